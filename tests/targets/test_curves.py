"""Kaplan-Meier and Cox survival curves, and the test of proportional hazards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import cohort
from support.rscript import run_r

DATA = cohort()
FULL = DATA.dropna()
TIMES, PLAIN = [2, 5, 12], {"variance": "sandwich"}
ROWS = pd.DataFrame({"x": [0.5, -1], "g": ["b", "a"], "w": 1.2, "arm": ["control", "treated"]})
COX = "Surv(entry, time, died) ~ x + g + offset(log(w)) + strata(arm)"


@pytest.fixture(scope="module")
def in_r():
    code = f"""
    times <- c(2, 5, 12)
    curve <- function(fit) {{
      at <- summary(fit, times)
      table <- summary(fit, rmean = 12)$table
      list(at$surv, at$std.err, table[, "median"], table[, "rmean"], table[, "se(rmean)"])
    }}
    rows <- data.frame(x = c(0.5, -1), g = c("b", "a"), w = 1.2, arm = c("control", "treated"))
    cox <- lapply(c(efron = "efron", breslow = "breslow"), function(ties) {{
      fit <- coxph({COX}, data, ties = ties, model = TRUE)
      list(summary(survfit(fit, rows), times)$surv, unname(cox.zph(fit)$table))
    }})
    list(plain = curve(survfit(Surv(time, died) ~ g, data)), cox = cox, weighted = curve(
      survfit(Surv(entry, time, died) ~ g, data, w, robust = TRUE, id = seq_along(w))
    ))
    """
    return run_r(code, FULL, ["survival"])


def test_kaplan_meier_agrees_with_survfit(in_r):
    fit = nr.survival("Surv(time, died) ~ g", FULL, TIMES, **PLAIN)
    curves, (*probabilities, medians, means, errors) = fit.survival(), in_r["plain"]
    assert_allclose([fit.params, fit.bse], probabilities, rtol=1e-9)
    assert_allclose(curves.tidy()[["estimate", "std_error"]].T, probabilities, rtol=1e-9)
    assert_allclose(curves.medians()["estimate"], medians)
    assert_allclose(curves.restricted_means()[["estimate", "std_error"]].T, [means, errors])
    assert fit.params.index[3] == "g=b @ 2"


def test_weights_and_delayed_entry_agree_with_survfit(in_r):
    fit = nr.survival("Surv(entry, time, died) ~ g", FULL, TIMES, weights="w", **PLAIN)
    assert_allclose([fit.params, fit.bse], in_r["weighted"][:2], rtol=1e-9)
    assert_allclose(fit.survival().medians()["estimate"], in_r["weighted"][2])


@pytest.mark.filterwarnings("ignore:Hazard")
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_curves_and_tests_agree_with_survfit_and_cox_zph(in_r, ties):
    fit, (curves, tests) = nr.cox(COX, FULL, ties), in_r["cox"][ties]
    assert_allclose(fit.survival(ROWS, TIMES).tidy()["estimate"], curves, rtol=1e-7)
    assert_allclose(fit.diagnostics().tests[["statistic", "df", "p_value"]], tests, rtol=1e-6)


@pytest.mark.parametrize("model", [nr.cox, nr.survival])
def test_errors_are_those_of_the_infinitesimal_jackknife(model):
    """The variance of the estimate is the sum over clusters of its squared derivative."""
    data, formula = DATA.assign(k=np.arange(len(DATA)) % 4, one=1.0), "Surv(time, died) ~ g"
    rows = pd.DataFrame({"g": ["a", "b"]}) if model is nr.cox else None
    options = {"weights": "one", "cluster": "k", "method": "ipw", "auxiliary": "z", **PLAIN}

    def differences(data):
        table = model(formula, data, **options).survival(rows, [3, 8]).differences()
        return table[table["quantity"] != "median"]

    slopes = [
        (differences(data.assign(one=1 + 1e-6 * (data["k"] == k)))["estimate"]) for k in range(4)
    ]
    found = differences(data)
    slopes = (np.array(slopes) - found["estimate"].to_numpy()) / 1e-6
    assert_allclose(found["std_error"], np.sqrt((slopes**2).sum(axis=0) * 4 / 3), rtol=1e-4)


def test_the_median_of_uncensored_times_has_the_error_of_a_quantile():
    data = DATA.assign(died=1)
    ours = nr.survival("Surv(exact, died) ~ 1", data).survival().medians()
    other = nr.quantile("exact", data).tidy()
    assert_allclose(ours["estimate"], other["estimate"])
    assert_allclose(ours["std_error"], other["std_error"], rtol=0.02)


def test_whole_curves_fall_and_stay_within_their_bands():
    fit = nr.survival("Surv(exact, died) ~ g", DATA, auxiliary="x + z")
    for _, curve in fit.survival().curves().groupby("curve"):
        assert curve["estimate"].iloc[0] == 1
        assert curve["estimate"].is_monotonic_decreasing
        assert (
            np.diff(curve[["conf_low", "estimate", "conf_high"]], prepend=0, append=1) >= 0
        ).all()
    assert len(fit.plot().lines) == 3


def test_a_median_that_is_not_reached_is_blank():
    data = DATA.assign(died=DATA["died"] * ((DATA["g"] != "b") | (DATA["time"] < 2)))
    curves = nr.survival("Surv(time, died) ~ g", data, auxiliary="z").survival(reference="c")
    assert curves.medians().set_index("curve")["std_error"].isna().tolist() == [False, True, False]
    apart = curves.differences().query("quantity == 'median'").set_index("curve")["estimate"]
    assert apart.isna().to_dict() == {"g=a - g=c": False, "g=b - g=c": True}
    assert "Not reached during follow-up: g=b" in curves.summary()


def test_a_time_beyond_follow_up_is_refused():
    with pytest.raises(nr.InputError, match=r"follow-up of the complete rows with g=. ends at"):
        nr.survival("Surv(time, died) ~ g", DATA, [5, 500])
    fit = nr.cox("Surv(time, died) ~ x + z", DATA)
    with pytest.raises(nr.InputError, match="nothing is known of survival beyond"):
        fit.survival(times=500)
    with pytest.raises(nr.InputError, match="x has missing values"):
        fit.survival(DATA.head(50))
    with pytest.raises(nr.InputError, match=r"needs a fit by survival\(\) or cox\(\)"):
        nr.mean("z", DATA).survival()


@pytest.mark.parametrize("model", [nr.cox, nr.survival])
def test_split_follow_up_gives_the_same_curves(model):
    data = DATA.assign(id=DATA.index, start=0.0)
    early, late = data.assign(time=data["time"] / 2, died=0), data.assign(start=data["time"] / 2)
    options = {"method": "ipw", "auxiliary": "z", **PLAIN}
    whole = model("Surv(time, died) ~ g", data, **options)
    split = model("Surv(start, time, died) ~ g", pd.concat([early, late]), id="id", **options)
    rows = pd.DataFrame({"g": ["b"]}) if model is nr.cox else None
    first, second = (fit.survival(rows, TIMES).tidy().iloc[:, 1:4] for fit in (whole, split))
    assert_allclose(second, first, rtol=1e-6)


def test_hazards_that_cross_are_found_with_missing_values():
    rng = np.random.default_rng(0)
    data = DATA.assign(exact=rng.weibull(np.where(DATA["arm"] == "treated", 2.5, 0.8)))
    checks = nr.cox("Surv(exact, died) ~ arm + x", data).diagnostics()
    p = checks.tests.set_index("test")["p_value"]
    assert p["Proportional hazards, arm"] < 1e-6 < 1e-3 < p["Proportional hazards, x"]
    assert "as for arm" in checks.findings.set_index("topic").loc["Hazards", "finding"]
