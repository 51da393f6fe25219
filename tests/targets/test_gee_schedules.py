"""Visits with labels, visits without outcomes, and schedules that differ between subjects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import trial
from support.gateaux import assert_influence_is_the_derivative
from support.properties import assert_same
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
FORMULA = "y ~ arm * visit + age"


def gee(data, formula=FORMULA, time="visit", **options):
    return nr.gee(formula, data, id="id", time=time, **options)


def assert_is_least_squares(fit, data, formula=FORMULA):
    expected = smf.ols(formula, data.dropna(subset="y")).fit().params
    assert_allclose(np.sort(fit.params), np.sort(expected), rtol=1e-8)


@pytest.mark.parametrize(
    "labels",
    [
        ["Week 0", "Week 4", "Week 8", "Week 12"],
        ["Screening", "Baseline", "V2", "V10"],
        ["Day -14", "Day -7", "2 weeks", "1 month"],
        ["pre", "3 months", "12 months", "Follow-up"],
        ["Cycle 1 Day 8", "Cycle 1 Day 15", "Cycle 2 Day 1", "Cycle 10 Day 1"],
        ["0.5", "2", "10", "100"],
    ],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_labelled_visits_take_their_natural_order(labels, kind):
    data = trial(100, intermittent=True).sample(frac=1, random_state=0)
    data["when"] = data["visit"].map(dict(enumerate(labels))).astype(kind)
    assert_same(gee(data, time="when", correlation="ar1"), gee(data, correlation="ar1"))


def test_labels_of_unknown_order_need_one_for_ar1():
    data, labels = trial(100), ["start", "middle", "late", "end"]
    data["when"] = data["visit"].map(dict(enumerate(labels)))
    with pytest.raises(nr.InputError, match="needs the order of the visits"):
        gee(data, time="when", correlation="ar1")
    assert_same(gee(data, time="when"), gee(data))
    data["when"] = pd.Categorical(data["when"], labels)
    assert_same(gee(data, time="when", correlation="ar1"), gee(data, correlation="ar1"))


def test_visits_that_differ_by_rounding_are_one():
    data = trial(100)
    assert_same(gee(data.assign(t=(data.visit / 10 + data.age) - data.age), time="t"), gee(data))


@pytest.mark.parametrize("formula", [FORMULA, "y ~ arm * C(visit)"])
def test_change_from_baseline_is_blank_at_baseline(formula):
    data = trial().assign(score=lambda d: d["y"])
    data["y"] = (data["y"] - data.groupby("id")["y"].transform("first")).where(data["visit"] > 0)
    later = data[data["visit"] > 0]
    fit = gee(data, formula)
    assert_is_least_squares(fit.refit(method="cc"), later, formula)
    assert_same(fit, gee(later, formula))
    assert_same(gee(data[data["score"].notna()], formula), fit)  # some have only a baseline row
    assert (fit.weights[data["visit"] == 0] == 0).all()
    assert_allclose(fit.predict()[later.index], fit.predict(later))
    assert "score[0]" in fit.refit(auxiliary="score").models["dropout at y[1], score[1]"].index


@pytest.mark.parametrize("when", [1.5, 7])
def test_an_unscheduled_visit(when):
    planned = trial()
    data = pd.concat([planned, planned.iloc[[5]].assign(visit=when, y=3.0)], ignore_index=True)
    assert_is_least_squares(gee(data, method="cc"), data)
    with pytest.warns(nr.NonresponseWarning, match=f"visit = {when}, which is taken as unsched"):
        fit = gee(data)
    assert_same(fit, gee(planned))
    assert fit.weights.iloc[-1] == 0
    full = data.fillna({"y": 0.5})
    assert_is_least_squares(gee(full), full)


def test_available_cases_need_no_complete_subject_and_drop_unused_levels():
    data = trial().assign(site=lambda d: np.where(d.id < 9, "c", np.where(d.id % 2, "a", "b")))
    data["y"] = data["y"].mask((data["visit"] == data["id"] % 4) | (data["site"] == "c"))
    fit = gee(data, "y ~ visit + site", method="cc")
    assert_is_least_squares(fit, data, "y ~ visit + site")
    assert fit.bootstrap(10, seed=0).bse.notna().all()


def own_times(n=200):
    """Each subject has times of their own, and up to four of them."""
    data = trial(n)
    data["visit"] = data["visit"] + np.random.default_rng(0).uniform(0, 0.9, len(data))
    return data[data["visit"] < 2 + data["id"] % 3]


def by_arm(n=200):
    return trial(n).query("arm == 0 or visit != 1")


@pytest.mark.parametrize("correlation", ["independence", "exchangeable", "ar1"])
@pytest.mark.parametrize(("make", "waves"), [(own_times, "NULL"), (by_arm, "visit + 1")])
def test_available_cases_on_differing_schedules_agree_with_geepack(make, waves, correlation):
    data = make()
    fit = gee(data, method="cc", correlation=correlation, variance="sandwich")
    code = f"""
    fit <- geeglm({FORMULA}, data = data, id = id, corstr = "{correlation}", waves = {waves},
                  control = geese.control(epsilon = 1e-12, maxit = 200))
    list(unname(coef(fit)), unname(sqrt(diag(vcov(fit)))))
    """
    assert_allclose([fit.params, fit.bse], run_r(code, data.dropna(), ["geepack"]), rtol=1e-6)


@pytest.mark.parametrize("make", [own_times, by_arm])
@pytest.mark.parametrize("options", [{"method": "ipw"}, {"correlation": "exchangeable"}])
def test_weighting_on_differing_schedules(make, options):
    assert_influence_is_the_derivative(gee(make(), **options), 1e-5)


def test_only_planned_visits_can_be_missed():
    data = own_times().assign(number=lambda d: d.groupby("id").cumcount())
    fit = gee(data, method="ipw", assume=nr.MAR(propensity="1"))
    was_there = data.groupby("id")["y"].shift(fill_value=0).notna()
    staying = data[was_there].groupby("number")["y"].agg(lambda y: y.notna().mean()).cumprod()
    assert_allclose(fit.weights, data["y"].notna() / data["number"].map(staying), rtol=1e-6)


def test_own_times_without_empty_cells_are_the_ordinary_fit_with_a_warning():
    data = own_times().dropna()
    with pytest.warns(nr.NonresponseWarning, match="no common schedule"):
        assert_is_least_squares(gee(data), data)


def test_a_term_that_is_lost_with_the_visit_costs_no_precision():
    data = trial(600)
    data["day"] = data["visit"] + data["dose"] / 5
    fits = [gee(data.dropna(), "y ~ arm * day + age", method=each) for each in ("aipw", "ipw")]
    assert (fits[0].bse < 1.05 * fits[1].bse).all()
