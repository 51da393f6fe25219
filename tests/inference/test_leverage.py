"""The leverages in the small-sample correction, against hat matrices worked out directly."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import nonresponse as nr
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def leverage_of(fit):
    """The h for which the adjusted influence values are the plain ones over sqrt(1 - h)."""
    plain = fit.refit(variance="sandwich").influence
    return 1 - (plain**2).sum(axis=1) / (fit.influence**2).sum(axis=1)


def hat(x, weight):
    scaled = np.asarray(x) * np.sqrt(np.asarray(weight))[:, None]
    return np.diag(scaled @ np.linalg.pinv(scaled))


def missing_outcome(n=80):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    y = np.where(rng.random(n) < expit(z - 1), np.nan, z + rng.normal(size=n))
    return pd.DataFrame({"y": y, "z": z})


def test_weighted_least_squares():
    data = study(60).dropna()
    expected = smf.wls("y ~ x + z", data, weights=data["w"]).fit(cov_type="HC2")
    assert_allclose(nr.glm("y ~ x + z", data, weights="w").bse, expected.bse)


def test_a_poisson_regression():
    data = study(60).dropna()
    expected = smf.glm("visits ~ x + z", data, family=sm.families.Poisson()).fit(tol=1e-12)
    found = leverage_of(nr.glm("visits ~ x + z", data, "poisson"))
    assert_allclose(found, hat(expected.model.exog, expected.mu), atol=1e-7)


def test_a_cox_model_weights_each_row_by_its_expected_events():
    data = study(60).dropna().assign(time=lambda data: np.exp(data["aux"]))
    fit = nr.cox("Surv(time, event) ~ x", data)
    risk, time = np.exp(fit.params["x"] * data["x"].to_numpy()), data["time"].to_numpy()
    at_risk = time[:, None] >= time
    expected_events = risk * (at_risk @ (data["event"].to_numpy() / (risk @ at_risk)))
    informed = expected_events > 0
    expected = hat(sm.add_constant(data["x"]), expected_events)
    assert_allclose(leverage_of(fit)[informed], expected[informed], atol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: nr.aalen("Surv(w, event) ~ arm + z", data.assign(event=1), [1.2]),
        lambda data: nr.effect("y ~ arm + z", data, treatment="arm"),
        lambda data: nr.solve(
            lambda theta, rows: (
                (x := np.column_stack([np.ones(len(rows)), rows["arm"], rows["z"]]))
                * (rows["y"].to_numpy() - x @ np.asarray(theta))[:, None]
            ),
            data,
            variables=["y", "arm", "z"],
            start=[0, 0, 0],
        ),
    ],
    ids=["aalen", "effect", "solve"],
)
def test_targets_built_on_least_squares(call):
    data = study(60).dropna().assign(arm=lambda data: 1.0 * (data["x"] > 0))
    expected = hat(sm.add_constant(data[["arm", "z"]]), np.ones(len(data)))
    found = leverage_of(call(data))
    assert_allclose(found, expected, atol=1e-6)


def test_gee_with_two_equal_visits_is_least_squares_on_the_subjects():
    data = study(60).dropna().reset_index(names="id")
    long = pd.concat([data.assign(visit=0), data.assign(visit=1)], ignore_index=True)
    fit = nr.gee("y ~ x + z", long, id="id", time="visit", correlation="independence")
    assert_allclose(fit.bse, smf.ols("y ~ x + z", data).fit(cov_type="HC2").bse)


@pytest.mark.parametrize("assume", [nr.MAR(model="hazard"), nr.CCMV()], ids=["hazard", "odds"])
def test_weighting_takes_the_larger_of_the_targets_and_the_missingness_models(assume):
    data = missing_outcome()
    missing, x = data["y"].isna(), sm.add_constant(data["z"])
    p = sm.Logit(missing, x).fit(disp=0).predict()
    weights = ~missing / (1 - p)
    expected = np.maximum(weights / weights.sum(), hat(x, p * (1 - p)))
    fit = nr.mean("y", data, auxiliary="z", assume=assume, method="ipw")
    assert_allclose(leverage_of(fit), expected, atol=1e-6)


def test_the_pattern_model_gives_a_complete_row_its_squared_score():
    data = missing_outcome()
    rows, x = data["y"].notna(), sm.add_constant(data["z"])
    p = sm.Logit(~rows, x).fit(disp=0).predict()
    fit = nr.mean("y", data, auxiliary="z", assume=nr.MAR(model="pattern"), method="ipw")
    expected = np.maximum(fit.weights / fit.weights.sum(), hat(x, p * (1 - p)) * p / (1 - p))
    assert_allclose(leverage_of(fit)[rows], expected[rows], atol=1e-6)


def test_utilities_with_gumbel_errors_have_the_leverage_of_calibration():
    data = missing_outcome()
    assume = nr.DiscreteChoice(errors="gumbel")
    fit, rows = nr.mean("y", data, auxiliary="z", assume=assume), data["y"].notna()
    weights = fit.weights[rows]
    expected = np.maximum(
        weights / weights.sum(), hat(sm.add_constant(data["z"][rows]), weights - 1)
    )
    assert_allclose(leverage_of(fit)[rows], expected, atol=1e-6)


def test_leverage_on_an_imputation_model_is_capped():
    data = missing_outcome()
    data.loc[0] = [1.0, 60.0]
    rows = data["y"].notna()
    own = hat(sm.add_constant(data["z"][rows]), np.ones(rows.sum()))
    assert own[0] > 0.95
    fit = nr.mean("y", data, auxiliary="z", method="regression")
    assert_allclose(leverage_of(fit)[rows], np.minimum(own, 0.75), atol=1e-6)


def test_a_small_group_of_counted_rows_has_its_own_t_interval():
    data = pd.DataFrame({"y": [1.0, 4, *np.sin(np.arange(50))], "g": ["a"] * 2 + ["b"] * 50})
    data["n"] = [2, 2] + [1] * 50
    expected = stats.ttest_1samp([1, 1, 4, 4], 0).confidence_interval()
    assert_allclose(nr.mean("y", data, by="g", counts="n").conf_int().iloc[0], expected)


def test_the_imputation_models_of_several_patterns_give_the_largest_leverage():
    data = study(100)[["y", "x", "z"]]
    data = data[data["x"].notna() | data["y"].notna()]
    rows = data.dropna()
    each = [hat(sm.add_constant(rows[[name, "z"]]), np.ones(len(rows))) for name in "xy"]
    fit = nr.mean("y + x", data, auxiliary="z", assume="ccmv", method="regression")
    assert_allclose(leverage_of(fit)[rows.index], np.maximum(*each), atol=1e-6)


def test_the_restricted_estimator_divides_by_the_whole_of_one_minus_its_leverage():
    data = missing_outcome()
    missing, z = data["y"].isna().to_numpy(), data["z"].to_numpy()
    p = sm.Logit(missing, sm.add_constant(z)).fit(disp=0).predict()
    columns = np.vander(z, 3) * (missing - p)[:, None]
    inverse = np.linalg.inv(np.cov(columns.T, ddof=0) * len(z))
    own = np.sum(columns @ inverse * columns, axis=1)[missing]
    fit = nr.mean("y", data, auxiliary="z", method="restricted")
    assert_allclose(leverage_of(fit)[missing], np.minimum(1 - (1 - own) ** 2, 0.75), atol=1e-6)
