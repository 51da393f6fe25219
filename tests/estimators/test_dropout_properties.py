"""Derivatives, invariances and messages of the dropout estimators."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.dropout import trial
from support.frames import study
from support.gateaux import assert_influence_is_the_derivative
from support.properties import PROPERTIES, assert_same

METHODS = ["ipw", "regression", "aipw"]
CALLS = {
    "mean": (nr.mean, "y", {"auxiliary": "z + x + g"}),
    "binary means": (nr.mean, "event + x", {"auxiliary": "z + g"}),
    "proportions": (nr.proportions, "event + g", {"auxiliary": "z + x"}),
    "counts": (nr.glm, "visits ~ z", {"auxiliary": "x", "family": "poisson"}),
    "linear": (nr.glm, "y ~ x * z + g", {}),
    "covariates": (nr.glm, "aux ~ x * y + y:z + event", {}),
    "auxiliaries go first": (nr.glm, "x ~ z", {"auxiliary": "y"}),
    "logistic": (nr.glm, "event ~ x + z", {"family": "binomial"}),
    "regression of U": (nr.glm, "I(w + 3) ~ x + y + g", {"family": "gamma"}),
}
ASSUMPTIONS = {
    "shared": nr.MAR(shared=True),
    "trimmed": nr.MAR(trim=0.5),
    "first tilt": nr.MAR(tilt={"g": {"b": 0.5}}),
    "later tilt": nr.MAR(tilt={"y": 0.3, "x": -0.2}),
    "everything": nr.MAR(tilt={"y": -0.3}, trim=0.5, shared=["z", ["aux", "x"]]),
}
linear = partial(nr.glm, "y ~ x + z + g", auxiliary="aux")


def text(fit):
    return " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("name", CALLS)
def test_influence_is_the_derivative_for_each_target(name):
    function, formula, options = CALLS[name]
    assert_influence_is_the_derivative(function(formula, trial(250), **options))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ASSUMPTIONS)
def test_influence_is_the_derivative_for_each_option(name, method):
    assume = ASSUMPTIONS[name]
    fit = nr.mean("y", trial(250), auxiliary="z + aux + x + g", assume=assume, method=method)
    assert_influence_is_the_derivative(fit)


@pytest.mark.parametrize("check", PROPERTIES)
@pytest.mark.parametrize("method", METHODS)
def test_properties(check, method):
    check(partial(linear, method=method, assume=nr.MAR(shared=["z"])), trial())


@pytest.mark.parametrize("method", METHODS)
def test_a_tilt_starts_smoothly_from_none(method):
    plain, zero, tiny, large = (
        nr.mean("y", trial(), auxiliary="z + x", method=method, assume=nr.MAR(tilt=tilt))
        for tilt in (None, {"y": 0}, {"y": 1e-7}, {"y": 0.5})
    )
    assert zero.params.equals(plain.params)
    assert_same(tiny, plain, rtol=1e-5)
    assert (large.params > plain.params).all()
    assert "Doubly robust" not in text(large)


def test_only_a_real_imputation_model_is_called_doubly_robust():
    assert "Doubly robust" in text(linear(trial()))
    assert "Doubly robust" not in text(nr.glm("I(w + 3) ~ x + y", trial(), family="gamma"))


def test_the_order_is_reported():
    assert "rows lose g; then x; then y" in text(linear(trial()))


def test_rows_that_break_the_order_are_named():
    data = trial()
    data.index = "id" + data.index.astype(str)
    label = data.dropna().index[5]
    data.loc[label, "x"] = np.nan
    with pytest.raises(nr.InputError, match=f"1 row: {label}. Row {label} is missing x but has y"):
        linear(data, assume=nr.MAR(model="hazard"))


def test_a_small_stage_keeps_the_last_observed_term():
    data = trial()
    data = data.drop(data.index[data["y"].isna() & data["x"].notna()][7:])
    fit = linear(data)
    assert list(fit.models["dropout at y"].index) == ["Intercept", "x"]
    assert "dropout at y (7 rows) leaves out" in text(fit)
    assert len(linear(data, assume=nr.MAR(min_rows=0)).models["dropout at y"]) == 6


def test_a_group_that_always_stays_is_noted():
    data = trial().assign(keen=lambda d: d["y"].notna() & (d["w"] > 1.7))
    fit = nr.mean("y", data, auxiliary="z + keen")
    assert "in the model for missing y (by keen)" in text(fit)
    assert_allclose(fit.weights[data["keen"]], 1, atol=1e-8)


def test_rows_with_no_probability_of_staying_are_an_error():
    data = trial()
    data["age"] = np.where(
        data["y"].isna() & (data["w"] > 1.8), 90, np.where(data["z"] > 0, 50, 60)
    )
    data.loc[data["y"].notna(), "age"] = data["age"].clip(upper=60)
    data.loc[data["y"].isna() & (data["age"] == 50), "age"] = 60
    with pytest.raises(nr.EstimationError, match="no probability of being observed: by age"):
        nr.mean("y", data, auxiliary="age")
    assert np.isfinite(nr.mean("y", data, auxiliary="age", method="regression").bse).all()


@pytest.mark.parametrize(
    ("assume", "message"),
    [
        (nr.MAR(shared=["zz"]), "Did you mean 'z'"),
        (nr.MAR(shared=["z", "z"]), "twice"),
        (nr.MAR(shared=[["z", "g"]]), "different numbers of coefficients"),
        (nr.MAR(shared=True, propensity="saturated"), "saturated"),
    ],
)
def test_bad_sharing_is_refused(assume, message):
    data = trial().assign(z=lambda d: d["z"] > 0)
    with pytest.raises(nr.InputError, match=message):
        nr.mean("y", data, auxiliary="z + g", assume=assume)


@pytest.mark.parametrize("method", METHODS)
def test_zero_frequencies_leave_rows_out(method):
    """Even all of one stage's, as a resample may."""
    data = trial()
    kept = ~(data["g"].notna() & data["x"].isna()) & (data["w"] > 0.7)
    fit = partial(linear, method=method, assume=nr.MAR(min_rows=0))
    analysis = pickle.loads(pickle.dumps(fit(data)._analysis))
    frequency = kept.to_numpy(float)[analysis.sample.order]
    theta = analysis.estimator.estimate(frequency, analysis.solution).theta
    # Without its rows the stage still has a model, which changes the others' a little.
    tolerance = 0.02 if method == "aipw" else 1e-7
    assert_allclose(analysis.target.report(theta)[0], fit(data[kept]).params, atol=tolerance)


def test_nonmonotone_data_do_not_get_the_dropout_model():
    assert not any(name.startswith("dropout") for name in linear(study()).models)
