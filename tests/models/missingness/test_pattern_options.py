"""Each option does what it says, and the summary says so."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.frames import study

FORMULA = "y ~ x + z + g"


def said(fit):
    return " ".join(fit.summary().split())


def test_rare_patterns_are_pooled_and_common_ones_keep_every_variable():
    design = nr.simulate.many_patterns(2000, seed=0)
    fit = nr.glm(design.formula, design.data, assume=nr.MAR(model="pattern"))
    missing_counts = design.data.isna()
    counts = (
        missing_counts[missing_counts.any(axis=1)]
        .apply(lambda row: ", ".join(row.index[row]), axis=1)
        .value_counts()
    )
    pools = {name: name.removeprefix("missing ").split(" | ") for name in fit.models}
    assert sorted(member for members in pools.values() for member in members) == sorted(
        counts.index
    )
    for name, members in pools.items():
        terms, missing = fit.models[name].index, set(", ".join(members).split(", "))
        assert counts[members].sum() >= 3 * len(terms)
        assert {"Y", "X"} <= set(terms)
        assert set(terms) == {"Intercept", *design.data.columns} - missing
    assert "Pooled" in said(fit)


def test_min_rows():
    fit = nr.glm(FORMULA, study(), assume=nr.MAR(min_rows=0))
    assert len(fit.models) == len(fit._analysis.sample.patterns)
    assert "Pooled" not in said(fit)
    everything = fit.refit(assume=nr.MAR(min_rows=10_000))
    assert len(everything.models) == 1
    assert "Simplified" in said(everything)


def test_propensity_sets_all_patterns_or_single_ones():
    fit = nr.glm(FORMULA, study(), assume=nr.MAR(propensity="x + I(z^2)", model="pattern"))
    assert len(fit.models["missing y"]) == 3
    assert len(fit.models["missing x"]) == 2
    single = fit.refit(assume=nr.MAR(propensity={("x",): "aux"}))
    assert list(single.models["missing x"].index) == ["Intercept", "aux"]
    assert "z" in single.models["missing y"].index


def test_a_constant_propensity_gives_the_complete_case_estimates():
    fit = nr.glm(FORMULA, study(), assume=nr.MAR(propensity="1"), method="ipw")
    assert_allclose(fit.params, fit.refit(method="cc").params, rtol=1e-9)


def test_auxiliaries_and_imputation_terms_add_precision():
    data = study(3000)
    plain = nr.glm(FORMULA, data)
    assert plain.refit(auxiliary="aux").bse["Intercept"] < plain.bse["Intercept"]
    assert plain.refit(assume=nr.MAR(imputation="aux")).bse["Intercept"] < plain.bse["Intercept"]


@pytest.mark.parametrize("model", ["pattern", "sequential"])
def test_trim_caps_the_weights_and_counts_the_rows(model):
    fit = nr.glm(FORMULA, study(), method="ipw", assume=nr.MAR(model=model))
    trimmed = fit.refit(assume=nr.MAR(trim=0.625, model=model))
    assert_allclose(trimmed.weights, fit.weights.clip(upper=1.6))
    assert f"raised to 0.625 on {(fit.weights > 1.6).sum()} complete rows" in said(trimmed)
    propensity = trimmed._analysis.solution.propensity
    odds = sum(propensity.odds(r).values for r in range(len(fit._analysis.sample.patterns)))
    assert_allclose(1 + odds, propensity.weights.values)


def test_complete_cases_ignore_auxiliaries():
    data = study()
    fit = nr.glm("y ~ z", data, auxiliary="x", method="cc")
    assert fit.nobs == data["y"].count()
    assert_allclose(fit.params, np.polyfit(*data[["z", "y"]].dropna().to_numpy().T, 1)[::-1])


def test_a_bare_mean_is_the_complete_case_mean_with_a_warning():
    data = study()
    with pytest.warns(
        nr.NonresponseWarning, match="Nothing in the call can predict the missingness of y"
    ) as caught:
        fit = nr.mean("y", data)
    assert caught[0].filename == __file__
    assert fit.params["y"] == pytest.approx(data["y"].mean())


def test_rows_that_resemble_no_complete_row_are_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 3)), columns=["y", "x", "z"])
    data.loc[data["z"] > 0.3, "y"] = np.nan
    data.loc[rng.random(600) < 0.1, "x"] = np.nan
    with pytest.warns(nr.NonresponseWarning, match=r"weights add up to 6\d% of the rows"):
        fit = nr.glm("y ~ x + z", data)
    assert re.search(r"Separation: .* missing y \(by z\)", said(fit))


def test_restricted_options():
    design = nr.simulate.nonmonotone(2000, seed=2)
    fit = nr.glm(design.formula, design.data, "binomial", method="restricted")
    for assume in nr.MAR(iterate=True), nr.MAR(enrich=False), nr.MAR(basis="Y * (A + C1 + C2)"):
        shift = (fit.refit(assume=assume).params - fit.params).abs() / fit.bse
        assert 1e-6 < shift.max() < 1
    solution = fit.refit(assume=nr.MAR(iterate=True))._analysis.solution
    assert_allclose(solution.linearize()[0].influence.sum(axis=1), 0, atol=1e-6)
    scores_only = fit.refit(assume=nr.MAR(basis="1", enrich=False))
    assert_allclose(scores_only.params, fit.refit(method="ipw").params, atol=1e-7)


def test_restricted_warns_where_the_basis_is_too_large():
    design = nr.simulate.many_patterns(2000, seed=0)
    with pytest.warns(
        nr.NonresponseWarning, match=r"basis is too large for .* rows missing V\d \(55 terms\)"
    ):
        nr.glm(design.formula, design.data, method="restricted")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"method": "aipww"}, "Did you mean 'aipw'"),
        (lambda: {"assume": "MAR"}, "Did you mean 'mar'"),
        (lambda: {"assume": nr.MAR}, r"write MAR\(\)"),
        (lambda: {"variance": "robust"}, "'adjusted', 'sandwich', 'known-weights'"),
        (lambda: {"auxilary": "aux"}, "Did you mean 'auxiliary'"),
        (lambda: {"trim": 0.1}, r"assume=nr.MAR\(trim="),
        (lambda: {"family": "poison"}, "Did you mean 'poisson'"),
        (lambda: {"link": "logit"}, "'identity', 'log', 'inverse'"),
        (lambda: {"family": "gamma"}, "above zero"),
        (lambda: {"assume": nr.MAR(trim=5)}, "probability below 1"),
        (lambda: {"assume": nr.MAR(min_rows=-1)}, "number of rows"),
        (lambda: {"assume": nr.MAR(model="hazard", fit="bayes")}, "cannot be combined"),
        (lambda: {"assume": nr.MAR(fit="bayes", tilt={"y": 1})}, "no Bayes weights"),
        (lambda: {"assume": nr.MAR(fit="bayes"), "cluster": "school"}, "wrong with cluster="),
    ],
)
def test_bad_options_are_explained(make, message):
    with pytest.raises(nr.InputError, match=message):
        nr.glm(FORMULA, study(), **make())
