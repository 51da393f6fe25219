"""Each distribution against SciPy, its mean of U against integration, and all derivatives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

import nonresponse as nr
from nonresponse.estimators.covariate.moments import Stack
from support.gateaux import assert_influence_is_the_derivative

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

FAMILIES = {"y": "gaussian", "event": "binomial", "visits": "poisson"}


def frame(missing, n=400):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    data = pd.DataFrame(
        {
            "z": z,
            "real": 0.5 * z + rng.normal(size=n),
            "skewed": np.exp(0.2 * z + 0.8 * rng.normal(size=n)),
            "positive": np.abs(0.3 + rng.normal(size=n)),
            "count": rng.negative_binomial(3, expit(0.4 - 0.2 * z)).astype(float),
            "flag": rng.random(n) < expit(z),
            "group": rng.choice(["a", "b", "c"], n),
            "time": rng.uniform(1, 2, n),
        }
    )
    eta = 0.3 * (z + data["real"] + np.log(data["skewed"]) + data["flag"]) + 0.1 * data["count"]
    data["y"], data["visits"] = eta + rng.normal(size=n), rng.poisson(np.exp(eta / 2))
    data["event"] = rng.random(n) < expit(eta)
    probabilities = expit(1.5 + 0.5 * data["real"])
    return data.assign(
        **{name: data[name].where(rng.random(n) < probabilities) for name in missing}
    )


def fitted(formula, missing, method="acc", **arguments):
    family = FAMILIES[formula.split()[0]]
    assume = nr.CovariateMNAR(**arguments)
    return nr.glm(formula, frame(missing.split()), family, assume=assume, method=method)


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("real", "normal"),
        ("skewed", "log-normal"),
        ("positive", "normal truncated at 0"),
        ("count", "negative binomial"),
        ("flag", "Bernoulli"),
        ("group", "categorical"),
    ],
)
def test_the_distribution_is_chosen_from_the_column_and_named(name, distribution):
    summary = " ".join(str(fitted(f"y ~ {name} + z", name).summary()).split())
    assert f"Distribution of {name}: {distribution}." in summary


def test_discrete_distributions_are_those_of_statsmodels():
    data = frame(["count", "group"])
    expected = smf.negativebinomial("count ~ y + z", data).fit(disp=0, method="newton").params
    models = fitted("y ~ count + z", "count").models
    assert_allclose(models["law of count"]["estimate"], expected[:3], atol=1e-5)
    dispersion = np.exp(models["law of count: log dispersion"]["estimate"])
    assert_allclose(dispersion, expected["alpha"], rtol=1e-4)

    observed = frame(["group"]).dropna()
    codes = observed.assign(code=pd.Categorical(observed["group"]).codes)
    expected = smf.mnlogit("code ~ y + z", codes).fit(disp=0).params
    table = fitted("y ~ group + z", "group").models["law of group: c against a"]
    assert_allclose(table["estimate"], expected[1], atol=1e-5)


SCIPY = {
    "real": lambda mu, s: stats.norm(mu, s),
    "skewed": lambda mu, s: stats.lognorm(s, scale=np.exp(mu)),
    "positive": lambda mu, s: stats.truncnorm(-mu / s, np.inf, mu, s),
    "count": lambda mu, s: stats.nbinom(1 / s, 1 / (1 + s * np.exp(mu))),
}


@pytest.mark.parametrize("name", SCIPY)
def test_the_average_of_the_equations_and_the_pp_values_are_those_of_scipy(name):
    fit, data = fitted(f"event ~ {name} * z", name), frame([name])
    analysis, (_, location, spread) = fit._analysis, fit.models.values()
    data = data.iloc[analysis.sample.order].astype({"event": float})
    mu = location["estimate"].to_numpy() @ [np.ones(len(data)), data["event"], data["z"]]
    scale, solution = np.exp(spread["estimate"].item()), analysis.solution

    beta, gradient = analysis.target.report(solution.separate.parameters[:4])
    ours = np.linalg.solve(gradient.T, solution.separate.stack.expected.mean[:, -1])
    distribution, y, z = SCIPY[name](mu[-1], scale), *data[["event", "z"]].iloc[-1]

    def u(x):
        d = np.array([x**0, x, z * x**0, x * z])
        return d * (y - expit(beta @ d))

    if name == "count":
        expected = u(np.arange(500.0)) @ distribution.pmf(np.arange(500))
    else:
        limits = distribution.ppf([1e-12, 1 - 1e-12])
        expected = integrate.quad_vec(lambda x: u(x) * distribution.pdf(x), *limits, epsrel=1e-7)[0]
    assert_allclose(ours, expected, atol=1e-5)

    observed = slice(analysis.sample.n_complete)
    distribution, x = SCIPY[name](mu[observed], scale), data[name].to_numpy()[observed]
    values = solution.imputation_quantiles()[name]
    assert (values <= distribution.cdf(x) + 1e-9).all()
    assert (values >= distribution.cdf(x - (name == "count")) - 1e-9).all()
    assert stats.kstest(values, "uniform").pvalue > 0.01


CASES = [
    ("y ~ real * z + I(real^2)", "real"),
    ("event ~ log(skewed) + z", "skewed"),
    ("visits ~ positive + z + offset(log(time))", "positive"),
    ("y ~ log1p(count) + z", "count"),
    ("event ~ group + z", "group"),
    ("visits ~ real + flag + z", "real flag"),
    ("y ~ group + real * z", "group real"),
]


@pytest.mark.parametrize(("formula", "missing"), CASES)
@pytest.mark.parametrize("method", ["xz2", "el"])
def test_the_jacobian_of_every_moment_is_its_derivative(formula, missing, method):
    solution = fitted(formula, missing, method, marginal="z")._analysis.solution
    system, nodes, point = solution.system, solution.separate.nodes, solution.parameters
    weight = np.random.default_rng(1).uniform(0, 2, len(system.sample)) / len(system.sample)
    numerical = approx_fprime(
        point, lambda p: Stack(system, p, nodes).values @ weight, centered=True
    )
    assert_allclose(Stack(system, point, nodes).jacobian(weight), numerical, atol=1e-7)


@pytest.mark.parametrize(("formula", "missing"), CASES)
def test_the_influence_of_acc_is_its_derivative(formula, missing):
    assert_influence_is_the_derivative(fitted(formula, missing), tolerance=1e-4, step=1e-2)


def test_nodes_that_are_not_stored_give_the_same_fit(monkeypatch):
    stored = fitted("event ~ real + z", "real", "el")
    monkeypatch.setattr("nonresponse.models.imputation.chain.CHUNK", 1)
    monkeypatch.setattr("nonresponse.models.imputation.chain.KEPT", 1000)
    again = fitted("event ~ real + z", "real", "el")
    assert_allclose(again.params, stored.params, atol=1e-9)
    assert_allclose(again.bse, stored.bse, rtol=1e-8)


@pytest.mark.parametrize(
    ("term", "name", "distribution", "message"),
    [
        ("real", "real", "log-normal", "values below 0. Use law='normal'"),
        ("count", "count", "log-normal", "values of 0"),
        ("skewed", "skewed", "negative-binomial", "not whole numbers"),
        ("group", "group", "normal", "holds labels"),
        ("group", "group", "bernoulli", "has 3 values, and the limit is 2"),
        ("log(skewed)", "skewed", "normal", "undefined where skewed is negative"),
        ("real", "real", {"reel": "normal"}, "Did you mean 'real'"),
        ("real", "real", "lognormal", "Did you mean 'log-normal'"),
    ],
)
def test_a_distribution_that_cannot_suit_is_refused(term, name, distribution, message):
    with pytest.raises(nr.InputError, match=message):
        fitted(f"y ~ {term} + z", name, law=distribution)


def test_too_many_nodes_are_refused():
    with pytest.raises(nr.EstimationError, match="the limit is 20,000"):
        fitted("y ~ real + skewed + positive + count + time", "real skewed positive count time")
