from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.models.missingness.no_self_censoring.odds import OddsModel
from support.finite import FinitePopulation, subsets
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative
from support.properties import PROPERTIES

METHODS = ["aipw", "ipw", "efficient"]
FITS = ["calibration", "logistic", "robust"]
pytestmark = pytest.mark.filterwarnings(
    "ignore:The weights add up", "ignore:Missing values in auxiliary"
)


def finite_population(incomplete, always="", tilt=None, absent=(), term=None):
    population = FinitePopulation(incomplete + always, seed=len(incomplete))
    patterns = [s for s in subsets(incomplete) if s not in absent]
    term = term or (lambda population, missing: population.function_of_all_but(missing, 0.3))
    terms = {t: term(population, t) - (len(t) == 1) for t in patterns}
    for missing in patterns:
        population.add(
            missing,
            sum(terms[t] for t in patterns if set(t) <= set(missing))
            + population.tilt(missing, tilt),
        )
    return population


def plug_in(data, population, mass):
    """The mean of a b that no self-censoring identifies from these cell probabilities."""
    cells = population.cells
    by_pattern = data.assign(p=mass).groupby(
        data[list(cells)].isna().apply(lambda row: tuple(row.index[row]), axis=1)
    )
    complete = cells.merge(by_pattern.get_group(()))["p"].to_numpy()
    factors, total = {}, complete.copy()
    for missing in list(population.joint)[1:]:
        observed = cells.drop(columns=list(missing)).assign(one=1)
        lower = complete * np.prod([f for t, f in factors.items() if set(t) < set(missing)], axis=0)
        wanted = observed.merge(by_pattern.get_group(missing).assign(one=1), on=list(observed))[
            "p"
        ].to_numpy()
        factors[missing] = (
            wanted
            / observed.assign(m=lower).groupby(list(observed))["m"].transform("sum").to_numpy()
        )
        total += lower * factors[missing]
    return total @ (cells["a"] * cells["b"]) / total.sum()


def mean_of_product(population, method, **arguments):
    others = [name for name in population.cells if name not in "ab"] or None
    assume = nr.NoSelfCensoring(min_rows=0, **arguments)
    return nr.mean(
        "a:b",
        population.data,
        auxiliary=others,
        weights="p",
        assume=assume,
        method=method,
        variance="sandwich",
    )


@pytest.mark.parametrize(
    "population",
    [
        finite_population("ab"),
        finite_population("abc"),
        finite_population("abcd"),
        finite_population("ab", "x"),
        finite_population("abc", absent=[("a",)]),
    ],
)
def test_efficient_influence_values_are_the_gateaux_derivative(population):
    data = population.data
    fit = mean_of_product(population, "efficient", propensity="saturated", imputation="saturated")
    mass = data["p"].to_numpy()
    assert fit.params.item() == pytest.approx(
        population.full @ (population.cells["a"] * population.cells["b"]), abs=1e-10
    )
    rows = np.unique(np.linspace(0, len(data) - 1, 12, dtype=int))
    steps = 1e-7 * np.eye(len(data))[rows]
    expected = [
        (plug_in(data, population, mass + step) - plug_in(data, population, mass - step)) / 2e-7
        for step in steps
    ]
    assert_allclose(
        (fit.influence.iloc[:, 0] / (fit.nobs * mass))[rows], expected, atol=1e-6, rtol=0
    )


@pytest.mark.parametrize("how", FITS)
@pytest.mark.parametrize("method", METHODS)
def test_saturated_models_recover_a_self_censored_distribution(method, how):
    tilt = {"a": 0.6, "c": -0.3}
    population = finite_population("abc", tilt=tilt)
    assume = nr.NoSelfCensoring(propensity="saturated", imputation="saturated", tilt=tilt, fit=how)
    fit = nr.proportions("a + b + c", population.data, weights="p", assume=assume, method=method)
    assert_allclose(fit.params, population.full, atol=1e-10, rtol=0)


def linear_ratios(population, missing):
    """Linear in the incomplete variables, and anything in x and z."""
    observed = population.cells.drop(columns=[*missing, "x", "z"]).to_numpy()
    incomplete = [name for name in population.cells if name not in "xz"]
    return observed @ population.rng.normal(
        0, 0.4, observed.shape[1]
    ) + population.function_of_all_but(incomplete)


@pytest.mark.parametrize("method", ["aipw", "efficient"])
@pytest.mark.parametrize("incomplete", ["ab", "abc", "abcd"])
def test_the_robust_fit_needs_only_one_right_model_for_the_complete_variables(incomplete, method):
    population = finite_population(incomplete, "xz", term=linear_ratios)
    truth, main = (
        population.full @ (population.cells["a"] * population.cells["b"]),
        " + ".join(incomplete),
    )

    def error(baseline, imputation):
        fit = mean_of_product(
            population,
            method,
            fit="robust",
            propensity=f"{main} + {baseline}",
            imputation=imputation,
        )
        return abs(fit.params.item() - truth)

    assert error("x * z", "a") < 1e-10
    assert error("x", "saturated") < 1e-10
    assert error("x", "a") > 1e-5


@pytest.mark.parametrize("wrong", subsets("abc")[:-1])
def test_with_a_right_imputation_model_efficient_tolerates_one_wrong_term(wrong, monkeypatch):
    """The other terms are held at the truth: refitted, the larger ones would become wrong too."""
    population = finite_population("abc")
    truth = population.full @ (population.cells["a"] * population.cells["b"])
    saturated = {"propensity": "saturated", "imputation": "saturated"}
    analysis = mean_of_product(population, "ipw", **saturated)._analysis
    terms = analysis.solution.propensity.terms
    term = terms[[p.missing for p in analysis.sample.patterns].index(set(wrong))]
    term.parameters = term.parameters + population.rng.normal(0, 0.3, term.size)
    monkeypatch.setattr(OddsModel, "fit_term", lambda self, pattern, *rest: terms[pattern])
    assert abs(mean_of_product(population, "efficient", **saturated).params.item() - truth) < 1e-10
    assert abs(mean_of_product(population, "ipw", **saturated).params.item() - truth) > 1e-5


@pytest.mark.parametrize("how", FITS)
@pytest.mark.parametrize("method", METHODS)
def test_influence_is_the_derivative_of_the_estimate(method, how):
    assume = nr.NoSelfCensoring(
        fit=how, tilt={"x": 0.2}, imputation="y + x + g + z + I(z^2)", min_rows=40, trim=0.3
    )
    fit = nr.glm("y ~ x + z + g", study(1500), assume=assume, method=method, weights="w")
    assert_influence_is_the_derivative(fit, 1e-5)


@pytest.mark.parametrize("check", PROPERTIES)
@pytest.mark.parametrize("method", METHODS)
def test_properties(check, method):
    check(
        partial(nr.glm, "y ~ x + z + g", assume=nr.NoSelfCensoring(min_rows=30), method=method),
        study(),
    )


def test_max_order_keeps_only_the_baselines_of_larger_sets():
    fit = nr.glm("y ~ x + z + g", study(1500), assume=nr.NoSelfCensoring(max_order=1), method="ipw")
    assert list(fit.models["odds ratio of missing y, x"].index) == ["Intercept", "z"]
    assert "x" in fit.models["odds of missing y"].index


def test_absent_terms_are_named_and_work_does_not_grow_with_all_subsets():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(800, 41))).add_prefix("v")
    data.iloc[:100, 1:] = data.iloc[100:300, 1] = np.nan
    fit = nr.mean(list(data), data, assume="no-self-censoring", method="ipw")
    assert "no row is missing just v2; v3; v4; v5; v6; v7; and other sets" in " ".join(
        fit.summary().split()
    )


def test_poor_overlap_is_a_warning_for_auto_and_an_error_for_calibration():
    design = nr.simulate.no_self_censoring(2000, seed=0)
    analysis = partial(nr.mean, design.formula, design.data, auxiliary=design.auxiliary)
    with pytest.warns(nr.NonresponseWarning) as caught:
        analysis(assume="no-self-censoring")
    assert any("Poor overlap" in str(each.message) for each in caught)
    with pytest.raises(nr.EstimationError, match=r"rows missing L.* have no solution"):
        analysis(assume=nr.NoSelfCensoring(fit="calibration"))


def test_saturated_models_need_a_complete_row_for_each_incomplete_one():
    data = finite_population("abc").data
    complete = data.notna().all(axis=1)
    analysis = partial(
        nr.proportions,
        "a + b + c",
        weights="p",
        assume=nr.NoSelfCensoring(propensity="saturated", imputation="saturated"),
    )
    with pytest.raises(nr.InputError, match=r"a=1.*b=1"):
        analysis(data[~(complete & (data["a"] == 1) & (data["b"] == 1))])
    assert "No complete row has a=0, b=0, c=0" in " ".join(
        analysis(data.iloc[1:]).summary().split()
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_bootstrap_agrees_with_the_sandwich(method):
    fit = nr.mean("y + x", study(1500), auxiliary="z", assume="no-self-censoring", method=method)
    assert_allclose(fit.bootstrap(200, seed=0).bse, fit.bse, rtol=4 / np.sqrt(400))


def test_efficient_refuses_to_extrapolate_with_negative_weights():
    rng = np.random.default_rng(0)
    z = rng.normal(size=600)
    data = pd.DataFrame({"z": z, "x": rng.normal(size=600), "y": z + rng.normal(size=600)})
    data = data.assign(y=data["y"].mask(z < 0), x=data["x"].mask(z < -1.5), z=z - 5 * (z < 0))
    with pytest.raises(nr.EstimationError, match="negative weights that outweigh"):
        nr.glm("y ~ x + z", data, assume="no-self-censoring", method="efficient")
