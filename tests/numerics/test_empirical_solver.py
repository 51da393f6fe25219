import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.emplike.descriptive import DescStatMV, DescStatUV

from nonresponse.numerics import empirical

ONES = np.ones(80)


def common_mean(*columns):
    """The moments of columns that share one mean."""
    values = np.array(columns)
    return lambda mean: (values - mean, lambda weight: np.full((len(values), 1), -weight.sum()))


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    return rng.exponential(size=80), 1 + rng.normal(size=80)


def test_the_likelihood_ratio_is_that_of_statsmodels(pair):
    g = np.array(pair) - [[1.2], [0.9]]
    ratio, _, weights = DescStatMV(g.T).mv_test_mean(np.zeros(2), return_weights=True)
    tilted = empirical.tilt(g, ONES)
    assert_allclose(2 * tilted.cost, ratio, rtol=1e-7)
    assert_allclose(tilted.weight / 80, weights.ravel(), rtol=1e-6)


def test_profile_limits_are_those_of_statsmodels(pair):
    moments, rise = common_mean(pair[0]), stats.chi2.ppf(0.95, 1) / 2
    best = empirical.minimize(moments, ONES, np.ones(1))
    limits = [
        best.parameters[0]
        + sign * empirical.profile_limit(moments, ONES, best, np.array([sign]), rise)
        for sign in (-1.0, 1.0)
    ]
    assert_allclose(limits, DescStatUV(pair[0]).ci_mean(), atol=1e-5)


def test_zero_outside_the_hull_has_no_value(pair):
    assert empirical.tilt(pair[0][None], ONES) is None
    with pytest.raises(empirical.OutsideHullError):
        empirical.minimize(common_mean(pair[0], pair[0].max() + 1 + pair[0]), ONES, np.ones(1))


def test_an_infeasible_start_reaches_the_same_estimate(pair):
    moments, start = common_mean(*pair), np.array([-0.5])
    assert empirical.tilt(moments(start)[0], ONES) is None
    near, far = (empirical.minimize(moments, ONES, s).parameters for s in (np.ones(1), start))
    assert_allclose(far, near, atol=1e-5)


def test_a_dependent_moment_changes_nothing(pair):
    plain, padded = (
        empirical.minimize(common_mean(*columns), ONES, np.ones(1))
        for columns in (pair, [*pair, (pair[0] + pair[1]) / 2])
    )
    assert_allclose(padded.parameters, plain.parameters, atol=1e-5)
    assert_allclose(padded.tilted.cost, plain.tilted.cost, atol=1e-8)
