"""The default estimator's step, its multiple and its information, against direct calculation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from nonresponse.estimators.one_step import _at_least_half
from nonresponse.faces.fit import result_of
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def test_a_mean_moves_by_the_multiple_of_the_augmentation_that_leaves_least_variance():
    """The outcome is far from linear in z, so the best multiple is far from 1."""
    rng = np.random.default_rng(0)
    z = rng.uniform(-2, 2, 2000)
    y, missing = 2 * z - 0.4 * z**2 + rng.normal(size=2000), rng.random(2000) < expit(z - 2)
    x = sm.add_constant(z)
    p = sm.Logit(missing, x).fit(disp=0).predict()
    weights = ~missing / (1 - p)
    start = np.average(y, weights=weights)
    t = sm.OLS(y[~missing], x[~missing]).fit().predict(x) - start
    a, u = (1 - weights) * t, weights * (y - start)
    influence = x * (missing - p)[:, None] @ np.linalg.inv(x.T * p * (1 - p) @ x)
    a_left = a - influence @ (x.T @ (weights * p * t))
    u_left = u + influence @ (x.T @ (p * u))
    ridge = a @ a / np.sqrt((~missing).sum())
    b = (ridge - a_left @ u_left) / (ridge + a_left @ a_left)
    assert 0 < b < 0.8

    data = pd.DataFrame({"y": np.where(missing, np.nan, y), "z": z})
    fit = nr.mean("y", data, auxiliary="z", assume=nr.MAR(model="pattern"), variance="sandwich")
    # Ten steps of EM leave the imputation model about 1e-4 from least squares.
    assert fit.params["y"] - start == pytest.approx(b * a.sum() / weights.sum(), rel=1e-3)
    expected = np.linalg.norm(u_left + b * a_left) / weights.sum()
    assert fit.bse["y"] == pytest.approx(expected, rel=1e-3)


def test_the_margin_of_a_fully_observed_factor_is_its_plain_proportion():
    data = study().assign(arm=lambda data: data["z"] > 0.3)
    fit = nr.proportions("event + arm", data, auxiliary="x + z", assume=nr.MAR(model="sequential"))
    assert fit.params.filter(like="True").sum() == pytest.approx(data["arm"].mean(), abs=1e-8)


def test_a_group_with_two_complete_rows_solves_its_augmented_equation():
    """Constant weights leave those two rows a thirtieth of the group's information."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 2)), columns=["y", "x"]).assign(g=np.arange(600) < 60)
    data.loc[2:59, "x"], data.loc[:1, "y"], data.loc[590:, "y"] = np.nan, [2.0, 3.0], np.nan
    fit = nr.mean("y", data, by="g", auxiliary="x", assume=nr.MAR(model="pattern", propensity="1"))
    b, weight = result_of(fit).require_analysis().solution._multiple[1, 1], fit.weights[0]
    weights = [weight - b * (weight - 1)] * 2 + [b] * 58
    # The ten missing outcomes of the other group give these two rows odds of 0.02, left out here.
    assert fit.params.iloc[1] == pytest.approx(
        np.average(data["y"][:60], weights=weights), abs=0.01
    )


def test_augmentation_never_takes_more_than_half_of_the_information():
    turn = np.array([[1.0, 2.0], [0.5, -1.0]])
    found = _at_least_half(turn @ turn.T, turn * [-0.9, 0.3] @ turn.T)
    assert_allclose(found, turn * [0.5, 1.3] @ turn.T)
