import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from support.frames import study


@pytest.fixture(scope="module")
def data():
    return study().set_axis(np.arange(600)[::-1] // 2)


@pytest.fixture(scope="module")
def fit(data):
    return nr.glm("event ~ x + z + g", data, "binomial", auxiliary="aux", weights="w")


@pytest.fixture(scope="module")
def pair():
    data, formula = study().dropna(), "event ~ x + z + g"
    return nr.glm(formula, data, "binomial", variance="sandwich"), smf.glm(
        formula, data, family=sm.families.Binomial()
    ).fit(cov_type="HC0")


def test_row_results_are_on_the_inputs_index(fit, data):
    assert fit.nobs == len(data)
    assert fit.weights.index.equals(data.index)
    assert ((fit.weights > 0) == data[["event", "x", "g"]].notna().all(axis=1)).all()
    assert_allclose(fit.influence.T @ fit.influence / fit.nobs**2, fit.cov_params(), rtol=1e-9)


def test_results_cannot_be_changed(fit):
    before = fit.tidy()
    params, covariance = fit.params, fit.cov_params()
    params.iloc[0] = covariance.iloc[0, 0] = 99
    with pytest.raises(AttributeError):
        fit.params = params
    assert fit.tidy().equals(before)


def test_tidy(fit):
    plain, ratios = fit.tidy(), fit.tidy(exponentiate=True)
    assert list(plain) == [
        "term",
        "estimate",
        "std_error",
        "statistic",
        "p_value",
        "conf_low",
        "conf_high",
        "df",
    ]
    scaled = ["estimate", "conf_low", "conf_high"]
    assert_allclose(ratios[scaled], np.exp(plain[scaled]))
    assert ratios.drop(columns=scaled).equals(plain.drop(columns=scaled))


def test_a_pickled_fit_does_all_that_the_original_does(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary() == fit.summary()
    assert_allclose(copy.influence, fit.influence)
    assert copy.refit(method="ipw").params.equals(fit.refit(method="ipw").params)


def test_refit_is_not_reached_by_later_changes_to_the_frame():
    data = study()
    fit = nr.glm("y ~ x", data)
    data.loc[:, "y"] = 0.0
    assert fit.refit().params.equals(fit.params)


def test_a_string_inherits_shared_arguments_and_an_object_does_not(data):
    fit = nr.glm("y ~ x + z", data, assume=nr.MAR(trim=0.6), method="ipw")
    assert fit.refit(assume="mar").params.equals(fit.params)
    assert fit.refit(assume=nr.MAR()).weights.max() > 1 / 0.6


def test_summary(fit, data):
    lines = fit.summary().splitlines()
    text = " ".join(fit.summary().split())
    complete = len(data[["event", "x", "g"]].dropna())
    for part in (
        "(event: 1)",
        "Missing at random",
        f"600: {complete} complete",
        "Sampling weights w",
        "Effective",
    ):
        assert part in text
    other = fit.refit(method="cc")
    row = next(line for line in lines if line.startswith("x "))
    assert row.split()[1] == f"{fit.params['x']:.3f}"
    assert row.endswith(f"{other.params['x']:.3f} ({other.bse['x']:.3f})")
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 100


def test_predictions_equal_statsmodels(pair):
    ours, theirs = pair
    new = pd.DataFrame(
        {"x": [0.0, 2.0, 1.0], "z": [1.0, -1.0, 0.0], "g": ["c", "c", None]}, index=[7, 8, 9]
    )
    found = ours.predict(new, interval=True, alpha=0.1)
    assert_allclose(
        found.loc[[7, 8], :"conf_high"],
        theirs.get_prediction(new.loc[[7, 8]]).summary_frame(0.1),
        rtol=1e-6,
    )
    assert found.loc[9].isna().all()
    assert_allclose(
        ours.predict(new, scale="link")[:2], theirs.predict(new[:2], which="linear"), rtol=1e-6
    )


def test_linear_and_joint_contrasts_equal_statsmodels(pair):
    ours, theirs = pair
    expected = theirs.t_test("x - 2 * z = 1")
    found = ours.contrast("x - 2 * z = 1")
    assert_allclose(
        [found.params.item() + 1, found.bse.item()],
        [expected.effect.item(), expected.sd.item()],
        rtol=1e-6,
    )
    for same in {"x": 1, "z": -2}, [0, 1, -2, 0, 0], "`x` - 2*z", lambda b: b["x"] - 2 * b["z"]:
        assert ours.contrast(same).bse.item() == pytest.approx(found.bse.item())
    joint = ours.contrast(["g[T.b]", "g[T.c]", "g[T.b] = g[T.c]"])
    expected = theirs.wald_test("g[T.b] = 0, g[T.c] = 0", scalar=True)
    assert_allclose(
        [joint.statistic, joint.df, joint.pvalue],
        [expected.statistic, 2, expected.pvalue],
        rtol=1e-6,
    )


def test_a_non_linear_contrast_uses_the_delta_method(fit):
    found = fit.contrast("exp(x)^2")
    ratio = np.exp(2 * fit.params["x"])
    assert_allclose(
        [found.params.item(), found.bse.item()], [ratio, 2 * ratio * fit.bse["x"]], rtol=1e-12
    )


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("Intercpt", "Did you mean 'Intercept'"),
        ("print(x)", "Cannot read"),
        ([1, 2], "5 numbers"),
        ("x / 0", "not finite"),
    ],
)
def test_bad_contrasts_are_explained(fit, hypothesis, message):
    with pytest.raises(nr.InputError, match=message):
        fit.contrast(hypothesis)


def test_a_small_sample_is_pointed_to_the_adjusted_variance():
    for n, pointed in (300, True), (2000, False):
        sample = nr.simulate.nonmonotone(n, seed=0)
        summary = nr.glm(sample.formula, sample.data, sample.family, variance="sandwich").summary()
        assert ("variance='adjusted'" in summary) == pointed
