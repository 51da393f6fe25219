"""The pattern model's estimators against independent implementations and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from delicatessen import MEstimator
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from nonresponse.findings import collect
from nonresponse.numerics.families import FAMILIES, LINKS
from support.references import statsmodels_family

OBSERVED = [["Y", "A", "C1"], ["Y", "A"], ["C1", "C2"], ["Y", "C2"]]


def stacked_by_delicatessen(data, weight):
    observed, filled = data.notna(), data.fillna(0)
    complete = observed.all(axis=1).to_numpy()
    bases = [np.vstack([np.ones(len(data)), filled[names].T]) for names in OBSERVED]
    own = [(observed == data.columns.isin(names)).all(axis=1).to_numpy() for names in OBSERVED]
    x = np.vstack([np.ones(len(data)), filled[["A", "C1", "C2"]].T])

    def psi(theta):
        beta, *gammas = np.split(np.asarray(theta), np.cumsum([4, 4, 3, 3]))
        p = [expit(gamma @ b) for gamma, b in zip(gammas, bases, strict=True)]
        w = complete / np.where(complete, 1 - sum(p), 1)
        scores = [(r - w * pr) * (1 - pr) * b for r, pr, b in zip(own, p, bases, strict=True)]
        return np.vstack([w * (filled["Y"].to_numpy() - expit(beta @ x)) * x, *scores]) * weight

    start = [0] * 4 + [value for b in bases for value in [-2] + [0] * (len(b) - 1)]
    estimator = MEstimator(psi, init=start)
    estimator.estimate(solver="lm", tolerance=1e-13, deriv_method="capprox", dx=1e-6)
    return estimator.theta, np.sqrt(np.diag(estimator.variance))


@pytest.mark.parametrize("weighted", [False, True])
def test_ipw_equals_the_stacked_equations_solved_by_delicatessen(weighted):
    data = nr.simulate.nonmonotone(1500, seed=1).data
    weight = np.random.default_rng(0).uniform(0.5, 2, len(data)) if weighted else 1.0
    theta, errors = stacked_by_delicatessen(data, weight)
    options = {"weights": "w"} if weighted else {}
    fit = nr.glm(
        "Y ~ A + C1 + C2",
        data.assign(w=weight),
        "binomial",
        method="ipw",
        variance="sandwich",
        **options,
    )
    assert_allclose(fit.params, theta[:4], atol=1e-6, rtol=0)
    assert_allclose(fit.bse, errors[:4], atol=1e-6, rtol=0)
    assert_allclose(
        fit.models["missing C2"], np.transpose([theta[4:8], errors[4:8]]), atol=1e-6, rtol=0
    )


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(("family", "link"), [(f, link) for f in FAMILIES for link in FAMILIES[f]])
def test_with_nothing_missing_the_fit_is_statsmodels_with_robust_errors(family, link):
    rng, n = np.random.default_rng(2), 500
    data = pd.DataFrame(
        {"x": rng.uniform(-1, 1, n), "g": rng.choice(list("abc"), n), "o": rng.uniform(0, 0.05, n)}
    )
    reference = statsmodels_family(family, link)
    mu = reference.link.inverse(LINKS[link](np.array(0.5)) + 0.1 * data["x"] + data["o"])
    data["y"] = {
        "gaussian": rng.normal(mu, 0.1),
        "binomial": rng.binomial(1, mu),
        "poisson": rng.poisson(mu),
        "gamma": rng.gamma(4, mu / 4),
    }[family]
    model = smf.glm("y ~ x + g", data, family=reference, offset=data["o"])
    expected = model.fit(cov_type="HC0", tol=1e-13, tol_criterion="params")
    fit = nr.glm("y ~ x + g + offset(o)", data, family, link, variance="sandwich")
    assert_allclose(fit.params, expected.params[fit.params.index], atol=1e-8)
    assert_allclose(fit.bse, expected.bse[fit.params.index], rtol=1e-6)
    assert_allclose(fit.pvalues, expected.pvalues[fit.params.index], atol=1e-6)
    assert_allclose(fit.conf_int(0.1), expected.conf_int(0.1).loc[fit.params.index], atol=1e-6)
    assert_allclose(fit.predict(), expected.fittedvalues, rtol=1e-7)


def test_known_weights_give_what_other_software_gives():
    data = nr.simulate.interaction(800, seed=3).data
    fit = nr.glm("Y ~ A * V + W", data, method="ipw", variance="known-weights")
    kept = fit.weights > 0
    expected = smf.wls("Y ~ A * V + W", data[kept], weights=fit.weights[kept]).fit(cov_type="HC0")
    assert_allclose(fit.params, expected.params[fit.params.index], rtol=1e-9)
    assert_allclose(fit.bse, expected.bse[fit.params.index], rtol=1e-9)


@pytest.mark.parametrize("method", ["ipw", "aipw", "restricted"])
def test_saturated_models_recover_a_finite_distribution(method):
    rng = np.random.default_rng(4)
    cells = list(itertools.product([0, 1], repeat=3))
    population = rng.dirichlet(np.full(8, 5))
    probability = {observed: rng.uniform(0.03, 0.13, (2, 2, 2)) for observed in cells[:-1]}
    rows = []
    for cell, mass in zip(cells, population, strict=True):
        each = {
            observed: table[tuple(np.multiply(cell, observed))]
            for observed, table in probability.items()
        }
        for observed, p in {**each, (1, 1, 1): 1 - sum(each.values())}.items():
            rows.append([*np.where(observed, cell, np.nan), mass * p])
    data = pd.DataFrame(rows, columns=["a", "b", "c", "p"])
    assume = nr.MAR(propensity="saturated", imputation="saturated")
    with collect():  # the population has few rows, which "restricted" warns of
        fit = nr.proportions("a + b + c", data, weights="p", assume=assume, method=method)
    assert_allclose(fit.params, population, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Missing values in auxiliary")
def test_means_by_group_are_a_regression_on_indicators():
    data = nr.simulate.interaction(800, seed=5).data
    for method in "ipw", "aipw":
        means = nr.mean("Y", data, by="A", auxiliary="V + W", method=method)
        regression = nr.glm("Y ~ 0 + C(A)", data, auxiliary="V + W", method=method)
        assert_allclose(means.params, regression.params, rtol=1e-6)
        assert_allclose(means.bse, regression.bse, rtol=1e-6)
