"""Each design has the truth that it claims, and is_missing values by the rule that it states."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from scipy.stats import norm

from nonresponse import InputError, simulate

N = 100_000
Z = 4.5  # standard errors: the few hundred comparisons here all pass with probability above .99

DESIGNS = {
    name: getattr(simulate, name) for name in simulate.__all__ if name not in ("Simulated", "study")
} | {
    "many_patterns-3": partial(simulate.many_patterns, incomplete=3),
    "missing_outcome-binomial": partial(simulate.missing_outcome, family="binomial"),
    "ccmv-tilt": partial(simulate.ccmv, slopes=(0.5, 0.3), tilt=0.3),
    "no_self_censoring-x": partial(simulate.no_self_censoring, covariates=True),
    "no_self_censoring-tilt": partial(simulate.no_self_censoring, strength=0.25, tilt=0.5),
    "no_self_censoring_binary-x": partial(simulate.no_self_censoring_binary, covariates=True),
}
every_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def assert_near(fit, expected):
    expected = pd.Series(expected)
    z = (fit.params[expected.index] - expected) / fit.bse[expected.index]
    assert (z.abs() < Z).all(), z


def regress(formula, data, family="gaussian"):
    families = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial()}
    return smf.glm(formula, data, family=families[family]).fit(cov_type="HC0")


def is_missing(sample, *names):
    return (sample.data.isna() == sample.data.columns.isin(names)).all(axis=1)


@every_design
def test_full_data_recover_the_truth(design):
    sample = design(N, seed=0)
    if "~" in sample.formula:
        fit = regress(sample.formula, sample.full, sample.family)
        assert list(fit.params.index) == list(sample.truth.index)
        assert_near(fit, sample.truth)
    else:
        fit = regress(f"{sample.formula} ~ 1", sample.full)
        assert_near(fit, {"Intercept": sample.truth[sample.formula]})


@every_design
def test_data_are_the_full_data_with_missing_values(design):
    sample = design(200, seed=0)
    assert sample.full.notna().all(axis=None)
    assert sample.data.isna().any(axis=None)
    pd.testing.assert_frame_equal(sample.data.fillna(sample.full), sample.full)


@every_design
def test_the_seed_decides_the_sample(design):
    assert design(50, seed=1).data.equals(design(50, seed=np.random.default_rng(1)).data)
    assert not design(50, seed=1).data.equals(design(50, seed=2).data)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("ccmv", (2 + np.e) / (2 + 2 * np.e)),
        ("no_self_censoring", 2.415593),
        ("no_self_censoring-x", 16.715119),
        ("no_self_censoring_binary", 0.292744),
        ("no_self_censoring_binary-x", 0.282605),
    ],
)
def test_truths_match_values_found_independently(name, truth):
    assert DESIGNS[name](1).truth.item() == pytest.approx(truth, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "missing", "terms", "expected"),
    [
        ("nonmonotone", ["C2"], "Y + A + C1 + C2", [-1.2, -1.2, -0.6, -0.3, 0]),
        ("nonmonotone", ["C1", "C2"], "Y + A + C1 + C2", [-1, -0.9, -0.8, 0, 0]),
        ("nonmonotone", ["Y", "A"], "Y + A + C1 + C2", [-1.2, 0, 0, -0.7, -0.8]),
        ("nonmonotone", ["A", "C1"], "Y + A + C1 + C2", [-1.1, -1, 0, 0, -0.8]),
        ("interaction", ["V"], "A + Y + V", [-1.2, -0.5, 0.1, 0]),
        ("interaction", ["V", "W"], "A + Y + V", [-2, 0.3, 0.1, 0]),
        ("interaction", ["Y"], "V + Y", [-2.2, -0.3, 0]),
        ("quadratic_outcome", ["Y"], "X + Y", [0, -3, 0]),
        ("exponential_outcome", ["Y"], "X + Y", [0, 3, 0]),
        ("missing_outcome", ["Y"], "Z + X + np.tanh(X * Z) + Y", [-0.7, -0.3, 0.6, 0.8, 0]),
        ("missing_covariate", ["M"], "np.tanh(Y - 1) + Z + np.tanh(X)", [-0.8, 0.8, -0.3, 1]),
        ("covariate_mnar_normal", ["X"], "X + Z + Y", [8 / 15, -16 / 15, 4 / 15, 0]),
        ("covariate_mnar_skewed", ["X"], "X + Z + W + Y", [-1, 0.5, -1, -1, 0]),
    ],
)
def test_probability_of_a_pattern(name, missing, terms, expected):
    sample = DESIGNS[name](N, seed=0)
    fit = regress(
        f"R ~ {terms}", sample.full.assign(R=1 * is_missing(sample, *missing)), "binomial"
    )
    assert_near(fit, dict(zip(fit.params.index, expected, strict=True)))


@pytest.mark.parametrize(
    ("name", "missing", "expected"),
    [
        ("ccmv", ["Y"], {"Intercept": -0.5, "X": 1, "Y": 0}),
        ("ccmv", ["X"], {"Intercept": -2, "X": 0, "Y": 1}),
        ("ccmv-tilt", ["Y"], {"X": 0.5, "Y": 0.3}),
        ("ccmv-tilt", ["X", "Y"], {"X": 0.3, "Y": 0.3}),
        ("no_self_censoring", ["L1"], {"L1": 0, "L2": -0.5, "L3": 1.2}),
        ("no_self_censoring-x", ["L2"], {"L1": -0.5, "L2": 0, "L3": 0.7, "X1": -0.5, "X2": 0.3}),
        ("no_self_censoring-tilt", ["L3"], {"L1": 0.225, "L2": -0.2, "L3": 0.5}),
        ("no_self_censoring_binary", ["L3"], {"Intercept": 0.5, "L1": 0.5, "L2": -0.5, "L3": 0}),
    ],
)
def test_odds_of_a_pattern_against_complete_rows(name, missing, expected):
    sample = DESIGNS[name](N, seed=0)
    pattern = is_missing(sample, *missing)
    rows = sample.full.assign(R=1 * pattern)[pattern | is_missing(sample)]
    assert_near(regress(f"R ~ {' + '.join(sample.full)}", rows, "binomial"), expected)


def test_many_patterns_hides_each_variable_by_the_same_rule():
    sample = simulate.many_patterns(N, seed=0)
    rows = sample.full.assign(missing=sample.data.isna().sum(axis=1))
    rows["excess"] = rows.missing - 8 * expit(-2.7 + 0.35 * rows.Y - 0.3 * rows.X)
    fit = regress("excess ~ Y + X + V1 + V8", rows)
    assert_near(fit, dict.fromkeys(fit.params.index, 0))


def test_probit_rows_are_complete_when_that_has_the_greatest_utility():
    sample = simulate.probit(N, seed=0)
    x, y = sample.full[["X"]].to_numpy(), sample.full[["Y"]].to_numpy()
    z, mass = np.polynomial.hermite_e.hermegauss(20)
    wins = norm.cdf(z + 0.5 - 0.5 * x) * norm.cdf(z + 0.7 - 0.4 * y) * norm.cdf(z + 1)
    fit = regress("e ~ X + Y", sample.full.assign(e=is_missing(sample) - wins @ mass / mass.sum()))
    assert_near(fit, dict.fromkeys(fit.params.index, 0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.nonmonotone(0), "n=0"),
        (lambda: simulate.nonmonotone(1e3), "whole number"),
        (lambda: simulate.nonmonotone(5, seed=-1), "seed=-1"),
        (lambda: simulate.many_patterns(5, incomplete=0), "incomplete=0"),
        (lambda: simulate.missing_outcome(5, family="binomal"), "Did you mean 'binomial'"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
