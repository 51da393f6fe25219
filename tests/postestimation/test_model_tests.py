"""The tests of the working models' fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.postestimation.diagnostics import models
from support.dropout import trial
from support.frames import study

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")


def curved(in_missingness, in_outcome, n=1500):
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, n))
    missing = rng.random(n) < expit(x / 2 - 1 + in_missingness * x * z)
    y = x + z + in_outcome * z**2 + noise * np.exp(x / 3)
    return pd.DataFrame({"y": np.where(missing, np.nan, y), "x": x, "z": z})


def found(fit):
    return fit.diagnostics().tests.set_index("test").filter(regex="^(?!Missing completely)", axis=0)


def test_they_are_raos_test_and_wooldridges_robust_one():
    data = curved(0.1, 0.05)
    table = found(nr.mean("y", data, auxiliary="x + z", assume="ccmv"))
    terms = sm.add_constant(data[["x", "z"]]).to_numpy()
    further = np.column_stack([data["x"] ** 2, data["x"] * data["z"], data["z"] ** 2])
    missing = data["y"].isna().to_numpy()
    logit = sm.GLM(1.0 * missing, terms, sm.families.Binomial()).fit()
    dispersion = np.sum(logit.resid_response**2) / np.sum(logit.mu * (1 - logit.mu))
    rao = np.ravel(logit.score_test(exog_extra=further, observed=False)[0])[0] / dispersion
    columns = np.column_stack([data["y"], further])[~missing]
    errors = columns - terms[~missing] @ np.linalg.lstsq(terms[~missing], columns)[0]
    robust = len(errors) - sm.OLS(np.ones(len(errors)), errors[:, :1] * errors[:, 1:]).fit().ssr
    assert_allclose(table[["statistic", "df"]], [[rao, 3], [robust, 3]], rtol=1e-6)


TILT = {"y": 0.2}


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("y ~ x + z", study, {"assume": nr.MAR(model="pattern", min_rows=60)}),
        ("y ~ x + z", study, {"assume": nr.MAR(model="pattern", tilt=TILT)}),
        ("y ~ x + z", study, {"assume": nr.MAR(model="sequential")}),
        ("y ~ x + z", study, {"assume": nr.DiscreteChoice(tilt=TILT)}),
        ("y ~ x + z", study, {"assume": nr.CCMV(tilt=TILT), "method": "mle"}),
        ("y ~ x + z", study, {"assume": nr.NoSelfCensoring(tilt=TILT)}),
        ("y ~ x * z + g", study, {"assume": "no-self-censoring"}),
        ("y ~ x * z + g", trial, {"assume": nr.MAR(tilt=TILT)}),
        ("event", trial, {"auxiliary": "x + z"}),
    ],
)
def test_the_residuals_derivatives_allow_for_every_stage(formula, data, options):
    fit = (nr.glm if "~" in formula else nr.mean)(formula, data(), weights="w", **options)
    analysis, frequency = fit._analysis, fit._analysis.sample.frequency
    move = np.random.default_rng(0).normal(size=len(frequency)) * 1e-3
    up, down = (analysis.estimator.estimate(frequency + side) for side in (move, -move))
    for model, *sides in zip(analysis.solution.models(), up.models(), down.models(), strict=True):
        rows, terms, fitted, _ = model.residuals()
        sweep, square = ReverseSweep(np.zeros((1, len(frequency)))), terms[-1:] ** 2
        fitted.pull(square, frequency[rows], sweep)
        high, low = (side.residuals().fitted.values for side in sides)
        expected = square @ (frequency[rows] * (high - low)) / 2
        assert_allclose(sweep.run() @ move, expected, rtol=1e-3, atol=1e-6, err_msg=model.name)


@pytest.mark.parametrize(
    ("faults", "named", "terms"),
    [((0.5, 0), "Odds of missing y", "propensity"), ((0, 0.3), "Imputation of y", "imputation")],
)
def test_the_model_at_fault_is_named_and_richer_terms_mend_it(faults, named, terms):
    fit = nr.mean("y", curved(*faults), auxiliary="x + z", assume="ccmv")
    level, finding = fit.diagnostics().findings.set_index("topic").loc["Models"].iloc[:2]
    assert level == "warning"
    assert named in finding
    assert ";" not in finding
    mended = fit.refit(assume=nr.CCMV(**{terms: "x * z + I(z^2)"})).diagnostics().findings
    assert mended.set_index("topic").loc["Models", "level"] == "ok"


def test_a_cell_in_which_nobody_is_missing_is_no_evidence():
    """Its 30 rows expect fewer than two to be."""
    row = np.arange(1200)
    data = pd.DataFrame({"a": row % 40 < 8, "b": row % 40 % 9 == 0, "y": row % 7})
    missing = np.random.default_rng(0).random(1200) < 0.05
    data["y"] = data["y"].mask(missing & ~(data["a"] & data["b"]))
    assert found(nr.mean("y", data, auxiliary="a + b", method="ipw"))["p_value"].item() > 0.05


def test_codings_and_units_do_not_matter():
    data = study(1500)
    recoded = data.assign(x=5 - 3 * data["x"], g=data["g"].map({"a": "r", "b": "q", "c": "p"}))
    first, second = (found(nr.glm("y ~ x + z + g", d, assume="probit")) for d in (data, recoded))
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_what_cannot_be_tested_is_said(monkeypatch):
    table = found(nr.mean("y", curved(0, 0, 18), assume=nr.MAR(propensity="x + z"), method="ipw"))
    assert list(table.index[table["p_value"].isna()]) == ["Missing y (too few rows)"]
    monkeypatch.setattr(models, "MOST_WORK", 1)
    table = found(nr.mean("y", curved(0, 0), auxiliary="x + z"))
    assert table.index[-1] == "1 more model (too many to test)"
