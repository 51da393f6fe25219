"""Split follow-up, matched sets, near ties, and subgroups of a survey."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

import nonresponse as nr
from support.cohort import cohort
from support.gateaux import assert_influence_is_the_derivative
from support.properties import assert_same
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def people(n=400):
    data = cohort(n).assign(id=np.arange(n))
    lost = np.random.default_rng(1).random(n) < 0.3 * (1 - data["died"])
    return data.assign(x=data["x"].mask(lost))


def split(data, cuts=(2, 5, 9), shuffle=True):
    pieces = [
        data[data["time"] > low].assign(
            start=low,
            stop=lambda d, high=high: d["time"].clip(upper=high),
            died=lambda d, high=high: d["died"] * (d["time"] <= high),
        )
        for low, high in zip([0, *cuts], [*cuts, np.inf], strict=True)
    ]
    rows = pd.concat(pieces).sort_values(["id", "start"], ignore_index=True)
    return rows.sample(frac=1, random_state=0) if shuffle else rows


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "ipw"},
        {"assume": "ccmv"},
        {"assume": "no-self-censoring", "auxiliary": "y"},
        {"assume": nr.MAR(tilt={"x": 0.3})},
        {"weights": "w", "counts": "copies", "cluster": "school", "survey_strata": "region"},
        {"method": "cc", "variance": "sandwich", "cluster": "id"},
    ],
)
@pytest.mark.parametrize(
    ("target", "right"), [(nr.cox, "x + g + strata(arm)"), (nr.aalen, "x + z")]
)
def test_splitting_follow_up_changes_nothing(target, right, options):
    whole = target(f"Surv(time, died) ~ {right}", people(), **options)
    parts = target(f"Surv(start, stop, died) ~ {right}", split(people()), id="id", **options)
    assert_same(parts, whole)
    assert_allclose(parts.df, whole.df, rtol=1e-6)


def test_clusters_without_overlap_are_persons():
    data, rows = people(), split(people())
    whole = nr.cox("Surv(time, died) ~ x + z", data, cluster="id")
    fit = nr.cox("Surv(start, stop, died) ~ x + z", rows, cluster="id")
    assert_same(fit, whole)
    assert_allclose(fit.weights, whole.weights[rows["id"]], rtol=1e-6)
    assert_allclose(
        fit.predict(),
        whole.predict()[rows["id"]] * np.nanmax(fit.predict()) / whole.predict().max(),
    )
    assert_allclose(fit.bootstrap(10, seed=0).bse, whole.bootstrap(10, seed=0).bse, rtol=1e-5)
    assert_same(pickle.loads(pickle.dumps(fit)).refit(), fit)
    assert fit.nobs == len(fit.influence) == 400
    assert "Complete cases (SE)" in str(fit.summary())


@pytest.mark.parametrize("by_row", [False, True])
def test_a_covariate_that_changes_agrees_with_coxph(by_row):
    rows = split(people())
    rows["dose"] = rows["z"] + np.sin(rows["start"] * rows["id"])
    if by_row:
        rows["dose"] = rows["dose"].mask(np.random.default_rng(2).random(len(rows)) < 0.2)
    formula = "Surv(start, stop, died) ~ x + dose"
    fit = nr.cox(formula, rows, id="id", method="ipw", variance="known-weights")
    code = f"""
    fit <- coxph({formula}, data, weights = ipw, cluster = id)
    list(unname(coef(fit)), unname(sqrt(diag(vcov(fit)))))
    """
    params, errors = run_r(code, rows.assign(ipw=fit.weights).query("ipw > 0"), ["survival"])
    assert_allclose(fit.params, params, rtol=1e-6)
    assert_allclose(fit.bse, np.array(errors) * (np.sqrt(400 / 399) if by_row else 1), rtol=1e-5)
    terms = set().union(*(table.index for table in fit.models.values()))
    assert ("died[last]" if by_row else "dose[first]") in terms
    assert_influence_is_the_derivative(fit.refit(variance="sandwich"), 1e-5)


def test_split_rows_without_their_persons_draw_a_warning():
    with pytest.warns(nr.NonresponseWarning, match="Name the column of persons as id="):
        nr.cox("Surv(start, stop, died) ~ x", split(people(), shuffle=False), cluster="school")
    with pytest.raises(nr.InputError, match="rows of school = 0 overlap"):
        nr.cox("Surv(start, stop, died) ~ x", split(people()), id="school")


def matched(sets, size):
    rng = np.random.default_rng(size)
    x = rng.normal(size=(sets, size)) + rng.normal(size=(sets, 1))
    score = 0.7 * x + rng.gumbel(size=x.shape)
    case = (score == score.max(axis=1, keepdims=True)).ravel()
    number = np.arange(sets).repeat(size)
    columns = {"x": x.ravel(), "case": case * 1, "set": number, "one": 1, "row": np.arange(x.size)}
    return pd.DataFrame(columns).assign(name=lambda d: "s" + d["set"].astype(str))


@pytest.mark.parametrize("size", [2, 4])
def test_matched_sets_are_the_units_of_the_variance(size):
    data = matched(1100, size)
    expected = ConditionalLogit(data["case"], data[["x"]], groups=data["set"]).fit(
        method="newton", disp=0
    )
    fit = nr.cox("Surv(one, case) ~ x + strata(set)", data)
    assert_allclose(fit.params, expected.params, rtol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=0.1)  # robust against model-based
    for same in (
        {"cluster": "set"},
        {"cluster": "row"},
        {"formula": "Surv(one, case) ~ x + strata(name)"},
    ):
        assert_same(fit.refit(**same), fit)
    with pytest.raises(nr.InputError, match="divides the matched sets"):
        fit.refit(survey_strata="case")


def test_many_small_strata_are_units_unless_the_design_divides_them():
    data = matched(60, 15).assign(side=lambda d: d["row"] % 2)
    fit = nr.cox("Surv(one, case) ~ x + strata(set)", data)
    assert_same(fit.refit(cluster="set"), fit)
    assert fit.df.item() <= 59
    assert_allclose(fit.refit(survey_strata="side").params, fit.params)


@pytest.mark.parametrize("stratum", ["set", "name"])
def test_weighting_is_refused_in_matched_sets(stratum):
    data = matched(200, 4)
    data["x"] = data["x"].mask(np.random.default_rng(0).random(800) > expit(2 * data["case"]))
    formula = f"Surv(one, case) ~ x + strata({stratum})"
    for options in ({}, {"method": "ipw"}, {"assume": "ccmv"}):
        with pytest.raises(nr.InputError, match="biased in such matched sets"):
            nr.cox(formula, data, **options)
    assert_allclose(
        nr.cox(formula, data, method="cc").params, nr.cox(formula, data.dropna()).params
    )


@pytest.mark.parametrize("value", [1, 2, True, "dead"])
@pytest.mark.parametrize("target", [nr.cox, nr.aalen])
def test_an_event_that_is_blank_for_the_censored_is_refused(target, value):
    data = cohort(200)
    data["died"] = [value if died else None for died in data["died"]]
    for method in ("aipw", "cc"):
        with pytest.raises(nr.InputError, match="If a blank means censored"):
            target("Surv(time, died) ~ z", data, method=method)
    with pytest.warns(nr.NonresponseWarning, match="If a blank means no"):
        nr.mean("died", data, auxiliary="z")


@pytest.mark.parametrize("left", ["{}", "entry / 10, {}"])
def test_times_that_differ_by_rounding_are_tied(left):
    data = cohort()
    age = np.round(50 + 10 * data["z"], 1)
    data = data.assign(exact=data["time"] / 10, rough=(age + data["time"] / 10) - age)
    assert data["rough"].nunique() > data["exact"].nunique()
    exact, rough = (f"Surv({left.format(name)}, died) ~ x + z" for name in ("exact", "rough"))
    assert_same(nr.cox(rough, data), nr.cox(exact, data))
    assert_same(nr.aalen(rough, data, [0.3, 0.7]), nr.aalen(exact, data, [0.3, 0.7]))


@pytest.mark.parametrize("variance", ["adjusted", "sandwich"])
def test_a_subgroup_inside_one_cluster_has_no_interval(variance):
    data = cohort().assign(inside=lambda d: d["school"] == 3)
    design = {
        "cluster": "school",
        "survey_strata": "region",
        "variance": variance,
        "auxiliary": "z",
    }
    with pytest.warns(nr.NonresponseWarning, match="Only one cluster"):
        alone = nr.mean("y", data, weights="inside", **design)
    assert alone.conf_int().isna().all(axis=None)
    with pytest.warns(nr.NonresponseWarning, match="Only one cluster"):
        both = nr.mean("y", data, by="inside", **design)
    assert both.conf_int()[0].isna().tolist() == [False, True]
    assert alone.bootstrap(20, seed=0).conf_int().isna().all(axis=None)


def test_a_subgroup_has_the_degrees_of_freedom_of_its_own_clusters():
    data = cohort().assign(psu=lambda d: d.index % 20, part=lambda d: d.index % 20 // 4)
    data["inside"] = data["psu"].isin([0, 1, 4, 5])
    design = {"cluster": "psu", "survey_strata": "part", "auxiliary": "z"}
    assert nr.mean("y", data, weights="inside", **design).df.item() == 2
    assert nr.mean("y", data, by="inside", **design).df.iloc[1] == 2
