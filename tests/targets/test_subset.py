"""Estimates within a subgroup, and within the groups of `by`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import CALLS, cohort, data_for, trial
from support.gateaux import assert_influence_is_the_derivative
from support.properties import assert_same
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

DATA = cohort()
DESIGN = {"weights": "w", "cluster": "school", "survey_strata": "region"}


def condition(target):
    return "age > -0.5" if target == "gee" else "aux > 0.3"


def test_a_subset_of_a_design_agrees_with_survey():
    """Some clusters have no row in it, and so does a level of g."""
    full, subset = DATA.dropna(), "school > 7 & g != 'a'"
    code = f"""
    design <- svydesign(ids = ~school, strata = ~region, weights = ~w, data = data)
    fits <- list(svyglm(y ~ x + g, subset(design, {subset})), svymean(~y, subset(design, {subset})))
    lapply(fits, function(fit) rbind(unname(coef(fit)), c(SE(fit))))
    """
    options = {"subset": subset, "variance": "sandwich", **DESIGN}
    fits = nr.glm("y ~ x + g", full, **options), nr.mean("y", full, **options)
    for fit, expected in zip(fits, run_r(code, full, ["survey"]), strict=True):
        assert_allclose([fit.params, fit.bse], expected, rtol=1e-8)


@pytest.mark.parametrize("target", CALLS)
def test_complete_cases_are_those_of_the_subgroup(target):
    data = data_for(target)
    fit = CALLS[target](data, method="cc", subset=condition(target))
    assert_same(fit, CALLS[target](data.query(condition(target)), method="cc"))


@pytest.mark.parametrize("target", CALLS)
def test_every_target_takes_a_subset_under_weights(target):
    data = data_for(target)
    fit = CALLS[target](data, method="ipw", subset=condition(target), weights="w")
    if target != "quantile":
        assert_influence_is_the_derivative(fit, 1e-5)
    if target != "gee":
        inside = data.assign(w=data["w"] * fit.weights).query(f"{condition(target)} and w > 0")
        assert_allclose(fit.params, CALLS[target](inside, weights="w").params, rtol=1e-6, atol=1e-9)
    for assume in ("mar", "ccmv"):
        augmented = pickle.loads(pickle.dumps(fit.refit(assume=assume, method="aipw")))
        weighted = augmented.refit(method="ipw")
        assert (abs(augmented.params - weighted.params) < 2 * weighted.bse).all()


@pytest.mark.parametrize("method", ["ipw", "aipw", "regression", "mle"])
def test_an_incomplete_subgroup_is_a_group_of_by(method):
    options = {"assume": nr.CCMV(), "method": method, "variance": "sandwich"}
    within = nr.mean("y", DATA, subset="event == 1", auxiliary="z", **options)
    grouped = nr.mean("y", DATA, by="event", auxiliary="z", **options)
    assert_allclose([within.params, within.bse], [grouped.params[1:], grouped.bse[1:]], rtol=1e-6)


@pytest.mark.parametrize("subset", ["z > 0", "g != 'a'"])
@pytest.mark.parametrize("assume", ["ccmv", "mar"])
def test_double_robustness_is_kept(assume, subset):
    data = cohort(dropout=assume == "mar")
    fit = nr.glm("y ~ x + z", data, assume=assume, subset=subset)
    assert "Doubly robust" in fit.summary()
    assert_influence_is_the_derivative(fit, 1e-5)


def test_terms_need_only_be_defined_in_the_subset():
    fit = nr.glm("y ~ log(x) + g", DATA, subset="x > 0 & g != 'a'", auxiliary="z")
    assert list(fit.params.index) == ["Intercept", "log(x)", "g[T.c]"]
    assert fit.predict({"x": [1.0], "g": ["b"]}).iloc[0] == pytest.approx(fit.params.iloc[0])


def test_visits_keep_their_own_weights_under_dropout():
    data, options = trial(), {"id": "id", "time": "visit", "method": "ipw"}
    fit = nr.gee("y ~ visit", data, subset="arm == 1", **options)
    rows = data.assign(w=fit.weights).query("arm == 1 and w > 0")
    assert_allclose(fit.params, nr.glm("y ~ visit", rows, weights="w").params)
    with pytest.raises(nr.InputError, match="chooses whole subjects"):
        fit.refit(subset="visit > 0")
    own = {"id": "id", "time": "visit"}
    mixed = nr.mmrm("y ~ C(visit) * arm", data, subset="age > 0", **own)
    assert_same(mixed, nr.mmrm("y ~ C(visit) * arm", data.query("age > 0"), **own))


def test_a_question_that_only_the_subgroup_was_asked():
    data = DATA.assign(y=DATA["y"].where(DATA["arm"] == "treated"))
    fit = nr.glm("y ~ x + z", data, subset="arm == 'treated'")
    assert_same(fit, nr.glm("y ~ x + z", data.query("arm == 'treated'")))
    assert "The others lack y" in fit.summary()
    with pytest.raises(nr.InputError, match="fill it in with a value such as 0"):
        fit.refit(data=data.assign(arm=data["arm"].mask(data["z"] > 1.5)))


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("z > 100", "No row is known to have z > 100"),
        ("z", "must be true or false"),
        ("g", "as in g == 'a'"),
        ("zz > 1", "no column 'zz'"),
        (DATA["z"] > 0, "takes a condition as text"),
    ],
)
def test_a_bad_condition_is_explained(subset, message):
    with pytest.raises(nr.InputError, match=message):
        nr.glm("y ~ x", DATA, subset=subset)


def test_a_condition_may_use_the_callers_values():
    least = 0.25  # noqa: F841
    fit = nr.glm("y ~ x", DATA, subset="z > least")
    assert_same(fit.refit(), nr.glm("y ~ x", DATA, subset="z > 0.25"))
    assert_same(fit.refit(subset=None), nr.glm("y ~ x", DATA))


@pytest.mark.parametrize("method", ["cc", "ipw"])
def test_quantiles_and_proportions_by_group_are_those_of_each_subset(method):
    options = {"method": method, "auxiliary": "x + z", **DESIGN}
    for function, formula, own in [
        (nr.quantile, "y", {"q": [0.3, 0.5]}),
        (nr.proportions, "grade", {}),
    ]:
        grouped = function(formula, DATA, by="g", **own, **options).tidy()
        within = function(formula, DATA, subset="g == 'b'", **own, **options).tidy()
        rows = grouped[grouped["term"].str.contains("g=b")]
        assert_allclose(rows.iloc[:, 1:], within.iloc[:, 1:], rtol=1e-6)


def test_a_complete_variable_keeps_its_own_quantiles_in_each_group():
    fit = nr.quantile("y + z", DATA, by="arm")
    assert_allclose(fit.params.filter(like="z |"), DATA.groupby("arm")["z"].median())
    assert np.isfinite(fit.bse).all()
