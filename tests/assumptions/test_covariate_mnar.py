"""Invariances, survey designs, the checks that guard a user, and refusals."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from nonresponse.registry import assumption_of
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative
from support.properties import PROPERTIES, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

METHODS = assumption_of(nr.CovariateMNAR()).method_names
DESIGN = {"weights": "w", "cluster": "school", "survey_strata": "region"}


@pytest.fixture(scope="module")
def data():
    """Only x is incomplete, and its missingness depends on x."""
    frame = study(1200).dropna().reset_index(drop=True)
    observed = np.random.default_rng(1).random(len(frame)) < expit(0.5 + 0.5 * frame["x"])
    return frame.assign(x=frame["x"].where(observed))


def fitting(method, frame, **options):
    assume = nr.CovariateMNAR(imputation="y" if method == "el2" else None)
    return nr.glm("y ~ x + z + g", frame, assume=assume, method=method, **options)


def study_1(method="el", n=1000, **arguments):
    sample = nr.simulate.covariate_mnar_normal(n, seed=0)
    return nr.glm(sample.formula, sample.data, assume=nr.CovariateMNAR(**arguments), method=method)


def checks(fit):
    return fit._analysis.solution.checks()


@pytest.mark.parametrize("holds", PROPERTIES)
@pytest.mark.parametrize("method", METHODS)
def test_properties(method, holds, data):
    holds(partial(fitting, method), data)


def test_the_default_is_acc2_and_a_fit_pickles(data):
    fit = nr.glm("y ~ x + z + g", data, assume="covariate-mnar")
    assert_same(fit, fitting("acc2", data))
    assert_allclose(pickle.loads(pickle.dumps(fit)).influence, fit.influence)


def test_influence_under_sampling_weights(data):
    assert_influence_is_the_derivative(fitting("acc", data, weights="w"), 1e-4, step=1e-2)


@pytest.mark.parametrize("method", ["acc2", "acc", "el", "el-plugin", "el-marginal"])
def test_the_bootstrap_agrees_with_the_errors_under_a_design(method, data):
    fit = fitting(method, data, **DESIGN)
    # The SD of 60 resamples is within 9% of its limit, on average.
    assert_allclose(fit.bootstrap(60, "normal", seed=0).bse, fit.bse, rtol=0.35)


@pytest.mark.parametrize("argument", DESIGN)
def test_a_design_has_wald_tests_and_no_profile(argument, data):
    fit = fitting("el", data, **{argument: DESIGN[argument]})
    assert [check.name.endswith("(Wald)") for check in checks(fit)] == [True] * 4
    with pytest.raises(nr.InputError, match="not chi-squared under sampling weights"):
        fit.conf_int(method="profile")


def test_counts_keep_the_likelihood(data):
    counted = fitting("el", data, counts="copies")
    repeated = fitting("el", data.loc[data.index.repeat(data["copies"])])
    assert "likelihood ratio" in checks(counted)[0].name
    assert_allclose(*([c.statistic for c in checks(f)] for f in (counted, repeated)), rtol=1e-5)


@pytest.mark.parametrize("method", ["xz2", "el", "el-marginal"])
def test_profile_intervals_approach_wald_intervals(method):
    fit = study_1(method, 4000)
    missing_counts = (fit.conf_int(method="profile") - fit.conf_int()).div(fit.bse, axis=0)
    assert 0 < np.abs(missing_counts.to_numpy()).max() < 0.1


@pytest.mark.parametrize("method", ["acc", "acc2", "xz1", "el-plugin"])
def test_profile_intervals_are_refused_where_they_are_invalid(method):
    with pytest.raises(nr.InputError, match="Use conf_int\\(\\) or bootstrap\\(\\)"):
        study_1(method).conf_int(method="profile")


@pytest.mark.parametrize("method", [method for method in METHODS if method != "el2"])
def test_every_summary_has_both_tests(method):
    summary = " ".join(str(study_1(method).summary()).split())
    assert "Over-identification" in summary
    assert "Difference from complete cases" in summary


def test_dependent_moments_do_not_count_as_degrees_of_freedom():
    assert checks(study_1())[0].df == 2


def test_a_wrong_imputation_model_draws_a_warning_only_where_it_matters():
    with pytest.warns(nr.NonresponseWarning, match="contradict.*imputation="):
        study_1("el", 4000, imputation="I(Y^2) + I(Z^2)")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = study_1("acc2", 4000, imputation="I(Y^2) + I(Z^2)")
    assert np.abs((fit.params - [0, 0.2, 0.2]) / fit.bse).max() < 3
    assert checks(fit)[-1].p_value < 1e-3


def test_a_wrong_propensity_draws_a_warning():
    sample = nr.simulate.covariate_mnar_skewed(4000, seed=0)
    with pytest.warns(nr.NonresponseWarning, match="contradict.*propensity="):
        nr.glm(sample.formula, sample.data, assume="covariate-mnar")


def test_a_coefficient_that_the_imputation_model_decides_draws_a_warning():
    data = nr.simulate.covariate_mnar_normal(1000, family="binomial", seed=0).data
    with pytest.warns(nr.NonresponseWarning, match="standard errors of X:Z are far smaller"):
        nr.glm("Y ~ X * Z", data, "binomial", assume="covariate-mnar", method="el")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The standard errors")
        assume = nr.CovariateMNAR(imputation="Y * Z")
        nr.glm("Y ~ X * Z", data, "binomial", assume=assume, method="el")


@pytest.mark.parametrize("method", ["acc2", "xz2", "el", "el-plugin"])
def test_with_nothing_to_gain_the_estimates_are_those_of_complete_cases(method):
    data = nr.simulate.covariate_mnar_normal(1000, family="binomial", seed=0).data
    fit = nr.glm("Y ~ X", data, "binomial", assume="covariate-mnar", method=method)
    assert_allclose(fit.params, fit.refit(method="cc").params, atol=1e-6)
    assert "next to nothing" in " ".join(str(fit.summary()).split())


def test_a_row_with_some_of_the_covariates_counts_as_having_none(data):
    some = data.assign(g=data["g"].mask(data.index % 7 == 0))
    none = some.assign(**{name: some[name].where(some.notna().all(axis=1)) for name in "xg"})
    assert_same(fitting("el", some), fitting("el", none))


def test_failure_is_an_error_and_never_an_estimate(data, monkeypatch):
    with pytest.raises(nr.EstimationError, match="outside their convex hull"):
        few = data.dropna().head(30).assign(x=lambda d: d["x"].mask(d.index % 5 == 0))
        assume = nr.CovariateMNAR(marginal="z + aux + w + school")
        nr.glm("y ~ x + z", few.head(16), assume=assume, method="el-marginal")
    monkeypatch.setattr("nonresponse.numerics.empirical.MAX_OUTER", 1)
    with pytest.raises(nr.EstimationError, match="did not converge"):
        study_1()


def test_an_incomplete_outcome_or_auxiliary_is_explained(data):
    missing_counts = data.index < 3
    with pytest.raises(
        nr.InputError, match="outcome on every row.*y \\(3 missing values\\).*assume='mar'"
    ):
        fitting("acc2", data.assign(y=data["y"].mask(missing_counts)))
    with pytest.raises(
        nr.InputError, match="auxiliary variables on every row.*aux \\(3 missing values\\)"
    ):
        fitting("acc2", data.assign(aux=data["aux"].mask(missing_counts)), auxiliary="aux")


def test_other_targets_are_refused_by_name(data):
    with pytest.raises(nr.InputError, match="cannot estimate this: Mean"):
        nr.mean("x", data, auxiliary="z", assume="covariate-mnar")


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("el2", {}, "fewer parameters than the regression: it has 4 against 3"),
        ("el2", {"imputation": "Y"}, "it has 3 against 3"),
        ("acc2", {"marginal": "Z"}, "cannot use marginal="),
        ("el-marginal", {"marginal": "X + Z"}, "cannot use X"),
        ("el-marginal", {"marginal": "1"}, "restricts nothing"),
        ("acc2", {"propensity": {("X",): "Y"}}, "not a dict of patterns"),
    ],
)
def test_refusals(method, arguments, message):
    with pytest.raises(nr.InputError, match=message):
        study_1(method, 200, **arguments)


@pytest.mark.parametrize("method", ["el", "el2", "el-plugin"])
def test_a_moment_of_almost_no_variance_does_not_stop_the_fit(method):
    """With a binary outcome and few imputation terms, complete cases start outside the hull."""
    assume = nr.CovariateMNAR(imputation="Y")
    for seed in range(5):
        sample = nr.simulate.covariate_mnar_normal(
            1000, family="binomial", small_law=True, seed=seed
        )
        fit = nr.glm(sample.formula, sample.data, "binomial", assume=assume, method=method)
        assert np.abs((fit.params - sample.truth) / fit.bse).max() < 4
    assert ("Kept the imputation model's score" in str(fit.summary())) == (method == "el2")


def test_quadrature_that_has_not_converged_draws_a_warning(monkeypatch):
    monkeypatch.setattr("nonresponse.estimators.covariate.empirical.MASS_ERROR", 0.0)
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 500))
    data = pd.DataFrame(
        {"y": x + z + noise, "x": np.where(rng.random(500) < 0.3, np.nan, x), "z": z}
    )
    with pytest.warns(nr.NonresponseWarning, match="numerical integration"):
        nr.glm("y ~ x + z", data, assume="covariate-mnar", method="el")
