"""Multiple imputation in a trial: against conditional means, and against pooling by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.faces.fit import result_of
from nonresponse.models.imputation.reference import ReferenceModel
from nonresponse.postestimation.trial import arms_in, dropout_in
from support.trial import matrix, mmrm, padded, trial

DATA = trial()
TERMS = "C(visit) * (base + arm)"
FORMULA, RESPONDER = f"y ~ {TERMS}", f"I(y < 0.3 * base) ~ {TERMS}"
JUMP = nr.ReferenceBased(arm="arm", reference="placebo")
NO_BASE = DATA.assign(base=DATA["base"].mask(DATA["id"] % 9 == 0))


def test_draws_have_the_conditional_covariance():
    fit = mmrm(DATA)
    target, s = result_of(fit).target, matrix(fit)
    model = ReferenceModel(target, None)
    given = model.mixed.coefficients(model.mixed.fitted), model.mixed.fitted.matrices
    moves = [
        model.complete(*given, np.tile(unit, (70, 1))) - model.complete(*given)
        for unit in np.eye(5)
    ]
    for o, root in zip(target.observed, np.transpose(moves, (1, 2, 0)), strict=True):
        expected = s - s[:, o] @ np.linalg.solve(s[o][:, o], s[o])
        assert_allclose(root @ root.T, expected, atol=1e-8)


def test_imputed_means_vary_as_the_posterior_says():
    """With one visit and no terms, by s^2 (1 / missing + 1 / observed)."""
    y = np.append(np.random.default_rng(0).normal(size=100), np.full(300, np.nan))
    data = pd.DataFrame({"id": range(400), "visit": 1, "y": y})
    target = result_of(mmrm(data, "y ~ 1", method="cc")).target
    model, rng = ReferenceModel(target, None), np.random.default_rng(1)
    means = [model.draw(rng, np.ones(400))[~target.observed].mean() for _ in range(300)]
    assert np.var(means) == pytest.approx(
        np.nanvar(y) * (1 / 300 + 1 / 100), rel=3 * (2 / 300) ** 0.5
    )


def test_at_random_it_agrees_with_the_likelihood_though_many_have_no_outcome():
    data = padded(DATA).assign(y=lambda rows: rows["y"].mask(rows["id"] % 5 < 2))
    fit, expected = mmrm(data, FORMULA, method=nr.MI(m=100)), mmrm(data, FORMULA)
    errors = fit.tidy().set_index("term")["mc_error"]
    assert (abs(fit.params - expected.params) < 4 * errors).all()
    assert_allclose(fit.bse, expected.bse, 0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"auxiliary": "sex"},
        {"assume": nr.MAR(tilt={"y": 0.1})},
        {"assume": nr.MAR(imputation="base")},
        {"method": nr.MI(m=2, models="pmm")},
        {"formula": f"log(y + 9) ~ {TERMS}"},
    ],
    ids=str,
)
def test_chains_do_what_the_mixed_model_cannot(options):
    fit = mmrm(DATA, **{"formula": FORMULA, "method": nr.MI(m=2), **options})
    assert "chained equations" in str(fit.summary())


def test_a_tilt_of_such_a_fit_is_by_chains():
    fit = mmrm(DATA, FORMULA, method=nr.MI(m=2))
    curve = fit.sensitivity("y", [0.1], terms=list(fit.params.index))
    assert_allclose(curve.tidy()["estimate"], fit.refit(assume=nr.MAR(tilt={"y": 0.1})).params)


def test_the_estimates_are_those_of_conditional_means_and_the_variance_is_anchored():
    fit = mmrm(DATA, FORMULA, assume=JUMP, method=nr.MI(m=100))
    table, means = fit.tidy().set_index("term"), mmrm(DATA, FORMULA, assume=JUMP)
    assert (abs(fit.params - means.params) <= 4 * table["mc_error"] + 1e-8).all()
    last = "C(visit)[T.5]:arm[T.placebo]"
    assert fit.bse[last] > 1.15 * means.bse[last]
    assert_allclose(fit.bse, mmrm(DATA, FORMULA).bse, 0.08)
    assert "information-anchored" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("assume", ["mar", JUMP], ids=["mar", "jump"])
@pytest.mark.parametrize(
    ("data", "formula"),
    [(DATA, FORMULA), (DATA, RESPONDER), (NO_BASE, FORMULA)],
    ids=["means", "responders", "missing baselines"],
)
def test_a_fit_is_the_pooled_analysis_of_its_completed_data(data, assume, formula):
    fit = mmrm(data, formula, assume=assume, method=nr.MI(m=4, seed=3))
    frames = nr.impute(data, m=4, seed=3, analysis=fit)
    pooled = nr.pool([mmrm(frame, formula) for frame in frames])
    assert_allclose([fit.params, fit.bse], [pooled.params, pooled.bse], 1e-6, 1e-9)
    assert fit.nobs == 70
    assert len(frames[0]) == 350
    assert (frames[0].groupby("id")["base"].nunique(dropna=False) == 1).all()
    pd.testing.assert_series_equal(frames[0]["y"][: len(data)], data["y"])


def test_a_responder_rate_counts_the_imputed_measurements():
    fit = mmrm(DATA, "I(y < 6) ~ C(visit) * arm", assume=JUMP, method=nr.MI(m=4))
    frames = nr.impute(DATA, m=4, analysis=mmrm(DATA, "y ~ C(visit) * arm", assume=JUMP)).long()
    frames = frames[frames[".imp"] > 0]
    rates = (frames["y"] < 6).groupby([frames["visit"], frames["arm"]]).mean()
    assert_allclose(fit.margins("arm", by="visit").means()["estimate"], rates)


def test_a_logistic_responder_analysis_pools():
    frames = nr.impute(DATA, m=4, analysis=mmrm(DATA, FORMULA, assume=JUMP))
    last = [frame.query("visit == 5").eval("better = 1 * (y < 6)") for frame in frames]
    ours = nr.pool([nr.glm("better ~ arm", each, "binomial") for each in last])
    theirs = [smf.logit("better ~ arm", each).fit(disp=0).params for each in last]
    assert_allclose(ours.params, np.mean(theirs, axis=0), 1e-6)


def test_missing_baselines_are_recovered_when_the_outcome_decides_which_are_missing():
    data = nr.simulate.trial(1500, seed=0).data
    first = data.groupby("patient")["change"].transform("first")
    hidden = data.assign(base=data["base"].mask((first > 0) & (data["patient"] % 3 > 0)))
    fit = nr.mmrm(f"change ~ {TERMS}", data, id="patient", time="visit")
    imputed, dropped = fit.refit(data=hidden, method=nr.MI(m=8)), fit.refit(data=hidden.dropna())
    at_first = [each.margins("visit").params["1"] for each in (fit, imputed, dropped)]
    assert at_first[1] == pytest.approx(at_first[0], abs=0.02)
    assert at_first[2] < at_first[0] - 0.5
    assert (abs(imputed.params - fit.params) < 2 * imputed.bse).all()


@pytest.mark.parametrize("data", [DATA, NO_BASE], ids=["baselines", "missing baselines"])
def test_it_pickles_and_has_diagnostics(data):
    fit = mmrm(data, assume=JUMP, method=nr.MI(m=4))
    table = pickle.loads(pickle.dumps(fit)).diagnostics().imputed.set_index("variable")
    assert table.loc["y[5]", "model"] == "mixed model"
    assert table.loc["y[5]", "missing"] == 70 - (DATA["visit"] == 5).sum()
    assert ("base" in table.index) == (data is NO_BASE)


@pytest.mark.parametrize("assume", ["mar", JUMP], ids=["mar", "jump"])
def test_dropout_is_that_of_the_data_as_given(assume):
    result = result_of(mmrm(NO_BASE, assume=assume, method=nr.MI(m=2)))
    found, expected = (
        dropout_in(result, arms_in(result)),
        nr.patterns(DATA, "y", id="id", time="visit", by="arm"),
    )
    pd.testing.assert_frame_equal(found.table(), expected.dropout)
    pd.testing.assert_frame_equal(found.profiles(), expected.profiles)


def test_a_model_that_is_not_used_is_pointed_out():
    with pytest.warns(nr.NonresponseWarning, match="models= has no effect"):
        mmrm(DATA, assume=JUMP, method=nr.MI(m=2, models={"y": "pmm"}))


def test_every_strategy_is_compared_with_imputation_at_random():
    found = nr.compare(mmrm(NO_BASE, assume=JUMP, method=nr.MI(m=2)))
    assert found.tidy()["reason"].isna().all()
    assert_allclose(found.fits["mar"].params, mmrm(NO_BASE, method=nr.MI(m=2)).params)


def test_absent_rows_and_empty_cells_give_the_same_draws():
    fits = [mmrm(data, assume=JUMP, method=nr.MI(m=4)) for data in (DATA, padded(DATA))]
    assert_allclose(fits[0].params, fits[1].params)


@pytest.mark.parametrize(
    ("formula", "method", "message"),
    [
        (RESPONDER, "conditional-mean", "use method='mi'"),
        (f"better ~ {TERMS}", "mi", "a condition on the measurement"),
        (f"log(y + 9) ~ {TERMS}", "mi", "an outcome that is a column"),
    ],
)
def test_refusals(formula, method, message):
    with pytest.raises(nr.InputError, match=message):
        mmrm(DATA.assign(better=DATA["y"] < 6), formula, assume=JUMP, method=method)


def test_a_rate_that_is_zero_for_certain_has_no_error():
    data = DATA.assign(y=DATA["y"] + 50 * (DATA["visit"] == 3))
    options = {"covariance": "compound-symmetry", "variance": "sandwich"}
    whole = data[data.groupby("id")["y"].transform("size") == 5]
    means = mmrm(whole, f"I(y < 6) ~ {TERMS}", **options).margins("arm", by="visit").means()
    assert_allclose(means.query("visit == '3'")[["estimate", "std_error"]], 0, atol=1e-12)
