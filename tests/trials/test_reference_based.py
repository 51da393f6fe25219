"""Reference-based imputation against a plain implementation, and its jackknife against refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.estimators import conditional_mean
from nonresponse.models.imputation.reference import STRATEGIES
from support.trial import FORMULA, completed, mmrm, padded, trial

DATA = padded(trial())
LAST = DATA["visit"].where(DATA["y"].notna()).groupby(DATA["id"]).transform("max")
DROPOUT = (LAST + 1).where(LAST < 5)
EARLIER = DROPOUT.mask(DATA["id"] % 7 == 0, 3).mask(DATA["id"].isin([2, 5]), 1)
MIXED = DATA.assign(event=EARLIER, strategy=np.array(list(STRATEGIES))[DATA["id"] // 2 % 5])


def assume(**options):
    return nr.ReferenceBased(**{"arm": "arm", "reference": "placebo", **options})


BY_SUBJECT = assume(strategy="strategy", events="event")


def least_squares(data):
    return smf.ols(FORMULA, data).fit().params


@pytest.mark.parametrize("group", [None, "arm"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_strategy(strategy, group):
    fit = mmrm(trial(), assume=assume(strategy=strategy), group=group, variance="sandwich")
    expected = least_squares(completed(DATA.assign(event=DROPOUT, strategy=strategy), group))
    assert_allclose(fit.params, expected[fit.params.index], atol=1e-7)


@pytest.mark.parametrize("group", [None, "arm"])
def test_strategies_by_subject_with_events_before_the_last_observed_visit(group):
    fit = mmrm(MIXED, assume=BY_SUBJECT, group=group, variance="sandwich")
    assert_allclose(fit.params, least_squares(completed(MIXED, group))[fit.params.index], atol=1e-7)


def test_the_jackknife_is_that_of_refitting_without_each_subject():
    data = MIXED[MIXED["id"] <= 40]
    fit = mmrm(data, assume=BY_SUBJECT, covariance="heterogeneous-ar1")
    each = [fit.refit(data=data[data["id"] != i], variance="sandwich").params for i in range(1, 41)]
    assert_allclose(fit.cov_params(), 39 * np.cov(np.transpose(each), ddof=0), 1e-4, 1e-6)


def test_influence_is_the_derivative_by_a_subjects_weight():
    fit = mmrm(MIXED, assume=BY_SUBJECT, group="arm", variance="sandwich")
    for subject in 3, 7, 12:
        up, down = (
            fit.refit(data=MIXED.assign(w=1 + step * (MIXED["id"] == subject)), weights="w").params
            for step in (1e-3, -1e-3)
        )
        expected = (fit.influence.loc[subject] - fit.influence.mean()) / fit.nobs
        assert_allclose((up - down) / 2e-3, expected, atol=1e-6)


def test_a_large_trial_gets_the_linear_form_of_the_jackknife(monkeypatch):
    monkeypatch.setattr(conditional_mean, "MOST_REFITS", 50)
    fit = mmrm(DATA, assume=assume())
    assert_allclose(fit.bse, fit.refit(variance="sandwich").bse)
    assert "infinitesimal jackknife" in str(fit.summary())


def test_at_random_the_conditional_means_give_the_mixed_models_estimates():
    fit = mmrm(DATA, "y ~ C(visit) * (base + arm)")
    assert_allclose(fit.refit(method="conditional-mean").params, fit.params, atol=1e-8)


def test_arms_may_be_numbers_and_visits_text():
    names = DATA["visit"].map("week {}".format)
    event = EARLIER.map("week {:.0f}".format, na_action="ignore")
    coded = MIXED.assign(arm=1.0 * (DATA["arm"] == "placebo"), visit=names, event=event)
    options = {"strategy": "strategy", "events": "event", "reference": "1"}
    fit = mmrm(coded, assume=assume(**options), variance="sandwich")
    assert_allclose(fit.params, mmrm(MIXED, assume=BY_SUBJECT, variance="sandwich").params)


def test_compare_runs_the_primary_analysis_and_every_strategy():
    fit = mmrm(DATA, assume=assume(), variance="sandwich")
    table = nr.compare(fit).tidy().set_index("analysis")
    assert list(table.index.unique()) == ["cc", "mar", *list(STRATEGIES)[:-1]]
    last = fit.refit(assume=assume(strategy="last-mean"))
    effect = last.margins("arm", by="visit").params.iloc[-1]
    assert_allclose(table.loc["last-mean", "estimate"], [*last.params, effect])
    assert "drug - placebo, visit=5" in str(nr.compare(fit, "mar"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "Placebo"}, "Did you mean 'placebo'"),
        ({"arm": "strategy"}, "must be a variable on the right"),
        ({"arm": "visit", "reference": 1}, "visit changes between"),
        ({"strategy": "jump"}, "neither a column nor one of"),
        ({"strategy": "sex"}, "gives 'f'"),
        ({"strategy": "some"}, "gives no strategy for"),
        ({"events": "base"}, "must be one of 1, 2, 3, 4, 5"),
        ({"events": "event", "strategy": "last-mean"}, r"none for 2 subjects \(2, 5\)"),
        ({"reference": None}, "needs arm= and reference="),
    ],
)
def test_refusals(options, message):
    data = MIXED.assign(some=MIXED["strategy"].where(MIXED["id"] < 30))
    with pytest.raises(nr.InputError, match=message):
        mmrm(data, assume=assume(**options))


def test_other_targets_refuse_it():
    with pytest.raises(nr.InputError, match=r"It needs mmrm\(\)"):
        nr.gee(FORMULA, DATA, id="id", time="visit", assume=assume())


def test_a_subject_who_alone_determines_a_coefficient_is_named():
    with pytest.raises(nr.EstimationError, match="cannot leave out subject 8,"):
        mmrm(DATA.assign(sex=DATA["sex"].mask(DATA["id"] == 8, "x")), assume=assume())


def test_labelled_visits_are_put_in_order_or_refused():
    options = {"assume": assume(), "variance": "sandwich", "covariance": "ar1"}
    weeks = DATA.assign(visit=(4 * DATA["visit"]).map("Week {}".format))
    baseline = weeks.drop_duplicates("id").assign(visit="Baseline", y=np.nan)
    found = mmrm(pd.concat([weeks, baseline]), **options).margins("arm", by="visit")
    assert_allclose(found.params, mmrm(DATA, **options).margins("arm", by="visit").params)
    words = DATA.assign(visit=np.array(["one", "two", "three", "four", "five"])[DATA["visit"] - 1])
    for name in "assume", "covariance":
        with pytest.raises(nr.InputError, match="needs the order of the visits"):
            mmrm(words, **{name: options[name]})
