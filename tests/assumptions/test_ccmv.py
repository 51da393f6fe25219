import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import nonresponse as nr
from support.finite import FinitePopulation, subsets
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative
from support.properties import PROPERTIES

METHODS = ["aipw", "ipw", "regression", "mle"]
TILTS = [None, {"a": 0.7, "b": -0.4}]
PATTERNS = subsets("abc")


def finite_population(tilt):
    population = FinitePopulation("abc", seed=0)
    for missing in PATTERNS:
        population.add(
            missing, population.function_of_all_but(missing) - 1.5 + population.tilt(missing, tilt)
        )
    return population


def logistic_fit(population, method, **arguments):
    return nr.glm(
        "a ~ b + c",
        population.data,
        "binomial",
        weights="p",
        assume=nr.CCMV(**arguments),
        method=method,
    )


@pytest.mark.filterwarnings("ignore:The weights add up")
@pytest.mark.parametrize("tilt", TILTS)
def test_aipw_is_exact_in_every_mixed_assignment_of_right_and_wrong_models(tilt):
    population = finite_population(tilt)
    truth, data = population.logistic("a", ["b", "c"]), population.data
    for choices in itertools.product([("saturated", "1"), ("1", "saturated")], repeat=6):
        pairs = [
            *choices,
            ("saturated", "saturated"),
        ]  # a pattern that shows nothing has no wrong odds
        odds, models = (
            {s: pair[j] for s, pair in zip(PATTERNS, pairs, strict=True)} for j in (0, 1)
        )
        assume = nr.CCMV(propensity=odds, imputation=models, tilt=tilt)
        fit = nr.glm("a ~ b + c", data, "binomial", weights="p", assume=assume)
        assert_allclose(fit.params, truth, atol=1e-10, rtol=0)
    both_wrong = logistic_fit(population, "aipw", propensity="1", imputation="1", tilt=tilt)
    assert np.abs(both_wrong.params - truth).max() > 1e-3


@pytest.mark.parametrize("tilt", TILTS)
@pytest.mark.parametrize("method", METHODS)
def test_saturated_models_recover_a_finite_distribution_and_agree(method, tilt):
    population = finite_population(tilt)
    assume = nr.CCMV(propensity="saturated", imputation="saturated", tilt=tilt)
    fit = nr.proportions(
        "a + b + c", population.data, weights="p", assume=assume, method=method, variance="sandwich"
    )
    assert_allclose(fit.params, population.full, atol=1e-10, rtol=0)
    assert_allclose(fit.bse, fit.refit(method="ipw").bse, rtol=1e-7)


def test_mle_equals_direct_maximisation_for_normal_data():
    data = nr.simulate.ccmv(400, seed=0).data[["X", "Y"]]
    groups = [
        data[(data.notna() == observed).all(axis=1)].to_numpy()
        for observed in ([1, 1], [1, 0], [0, 1], [0, 0])
    ]
    proportions = np.array([len(group) for group in groups]) / len(data)

    def unpack(v):
        root = np.array([[v[2], 0], [v[3], v[4]]])
        sigma = root @ root.T
        return sigma, v[:2] + np.array([[0, 0], [v[5], 0], [0, v[6]], [0, 0]]) @ sigma

    def loss(v):
        sigma, means = unpack(v)
        total = stats.multivariate_normal(means[0], sigma).logpdf(groups[0]).sum()
        for j in 0, 1:
            total += (
                stats.norm(means[j + 1, j], np.sqrt(sigma[j, j])).logpdf(groups[j + 1][:, j]).sum()
            )
        return -total

    sigma, means = unpack(optimize.minimize(loss, [0, 0, 1, 1, 1, 0, 0], jac="3-point", tol=1e-9).x)
    mean = proportions @ means
    covariance = sigma + (means - mean).T * proportions @ (means - mean)
    assert_allclose(nr.mean("X + Y", data, assume="ccmv", method="mle").params, mean, atol=1e-6)
    slope = nr.glm("Y ~ X", data, assume="ccmv", method="mle").params["X"]
    assert slope == pytest.approx(covariance[0, 1] / covariance[0, 0], abs=1e-6)


def test_regression_integrates_over_the_residual_covariance():
    data = nr.simulate.ccmv(500, seed=1).data[["X", "Y"]]
    complete = data.dropna().to_numpy()
    mean, sigma = complete.mean(axis=0), np.cov(complete.T, bias=True)
    moments = np.zeros((3, 3))
    for row in data.to_numpy():
        observed = ~np.isnan(row)
        gain = sigma[:, observed] @ np.linalg.inv(sigma[np.ix_(observed, observed)])
        filled = np.append(1, mean + gain @ (row - mean)[observed])
        moments += np.outer(filled, filled) + np.pad(sigma - gain @ sigma[observed], (1, 0))
    fit = nr.glm("Y ~ X", data, assume="ccmv", method="regression")
    assert_allclose(fit.params, np.linalg.solve(moments[:2, :2], moments[:2, 2]), rtol=1e-8)


@pytest.mark.parametrize("tilt", [None, {"x": 0.3, "g": {"b": 0.5}}])
@pytest.mark.parametrize("method", METHODS)
def test_influence_is_the_derivative_of_the_estimate(method, tilt):
    options = {"assume": nr.CCMV(tilt=tilt), "method": method, "weights": "w"}
    assert_influence_is_the_derivative(nr.mean("y + x", study(), by="g", auxiliary="z", **options))
    # The likelihood's quasi-random points integrate fourth moments only approximately.
    tolerance = 0.02 if method == "mle" else 1e-5
    assert_influence_is_the_derivative(
        nr.glm("event ~ x + z + g", study(), "binomial", **options), tolerance
    )


@pytest.mark.parametrize("check", PROPERTIES)
@pytest.mark.parametrize("method", METHODS)
def test_properties(check, method):
    check(partial(nr.glm, "y ~ x + z + g", assume=nr.CCMV(min_rows=10), method=method), study())


def test_tiny_patterns_are_simplified_and_never_pooled():
    data = study()
    data.loc[:1, ["y", "x", "g"]] = None
    fit = nr.glm("y ~ x + z + g", data, assume="ccmv", method="ipw")
    assert len(fit.models) == len(fit._analysis.sample.patterns)
    assert list(fit.models["odds of missing y, x, g"].index) == ["Intercept"]
    assert "Simplified" in fit.summary()
    assert len(fit.refit(assume=nr.CCMV(min_rows=0)).models["odds of missing y, x, g"]) == 2


@pytest.mark.parametrize("assume", ["ccmv", "no-self-censoring"])
def test_a_pattern_beyond_the_complete_rows_is_named(assume):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 3)), columns=["y", "x", "z"])
    data.loc[:49, "y"] = data.loc[50:99, "x"] = np.nan
    data.loc[:49, "z"] += 4
    with pytest.warns(nr.NonresponseWarning) as caught:
        nr.glm("y ~ x + z", data, assume=assume)
    assert any("of the 50 rows missing y have z outside" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("formula", "arguments", "options", "message"),
    [
        ("y ~ x", {"trim": 0.1}, {"method": "regression"}, "no weights to trim"),
        (
            "y ~ x",
            {},
            {"method": "mle", "variance": "known-weights"},
            "no weights to treat as known",
        ),
        ("y ~ x", {"propensity": "I(x^2)"}, {"method": "mle"}, "linear in the numeric variables"),
        ("y ~ x", {"imputation": "x"}, {"method": "mle"}, "models all variables jointly"),
        ("y ~ log(w)", {}, {"method": "mle"}, "column of their own"),
        ("y ~ x", {}, {"method": "restricted"}, "'aipw', 'ipw', 'regression', 'mle', 'cc'"),
    ],
)
def test_what_cannot_work_is_refused(formula, arguments, options, message):
    with pytest.raises(nr.InputError, match=message):
        nr.glm(formula, study(), assume=nr.CCMV(**arguments), **options)


@pytest.mark.parametrize("method", METHODS)
def test_the_bootstrap_agrees_with_the_sandwich(method):
    fit = nr.mean(
        "Y",
        nr.simulate.ccmv(1500, seed=2, slopes=(0.4, 0.4)).data,
        auxiliary="X",
        assume="ccmv",
        method=method,
    )
    assert_allclose(fit.bootstrap(200, seed=0).bse, fit.bse, rtol=4 / np.sqrt(400))


@pytest.mark.parametrize("assume", ["ccmv", "probit", "no-self-censoring"])
def test_the_small_sample_correction_does_not_grow_with_the_patterns(assume):
    """Thirty patterns, whose models together have a term for every four complete rows."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 5)), columns=[*"abcde"])
    missing_counts = (rng.integers(-10, 31, 1500).clip(0)[:, None] >> np.arange(5)) % 2 == 1
    fit = nr.mean("a + b + c + d + e", data.mask(missing_counts), assume=assume, method="ipw")
    ratio = fit.bse / fit.refit(variance="sandwich").bse
    assert ratio.between(1, 1.1).all()
