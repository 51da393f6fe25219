"""The mixed model against R's mmrm and nlme, closed forms and its own numerical derivatives."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.faces.fit import result_of
from nonresponse.numerics.covariance import STRUCTURES
from nonresponse.numerics.reml import Likelihood
from support.rscript import run_r
from support.trial import FIXTURES, matrix, mmrm, padded, trial

R = json.loads((FIXTURES / "mmrm.json").read_text())
DATA = trial()


def in_rs_order(table):
    first = ["Intercept", "base", "sex[T.m]"]
    return table.set_index("term").loc[lambda t: [*first, *t.index.drop(first)]]


def deviance(fit):
    result = result_of(fit)
    return -2 * result.target.log_likelihood(result.target.available)


@pytest.mark.parametrize(
    "case", R["fits"], ids=lambda c: f"{c['structure']}-{c['by_arm']}-{c['variance']}"
)
def test_it_agrees_with_mmrm(case):
    group = "arm" if case["by_arm"] else None
    fit = mmrm(DATA, covariance=case["structure"], group=group, variance=case["variance"])
    table = in_rs_order(fit.tidy())
    assert_allclose(table["estimate"], case["estimate"], atol=1e-5)
    assert_allclose(table[["std_error", "df"]].T, [case["std_error"], case["df"]], rtol=1e-5)
    assert_allclose(deviance(fit), case["deviance"], atol=1e-5)
    joint = fit.contrast([term for term in table.index if ":" in term])
    assert_allclose(joint.pvalue, case["joint_p"], rtol=1e-4)


def test_the_covariance_and_least_squares_means_are_those_of_mmrm_and_emmeans():
    fit = mmrm(DATA)
    assert_allclose(matrix(fit), R["covariance"], rtol=1e-5)
    means = fit.margins("arm", by="visit", average="emmeans").means()
    assert_allclose(means[["estimate", "std_error", "df"]].T, list(R["emmeans"].values()), 1e-5)


def test_it_agrees_with_gls():
    code = """
    fit <- function(correlation, weights) {
      control <- glsControl(msMaxIter = 500)
      found <- gls(y ~ base + sex + factor(visit) * arm, data, correlation, weights,
                   control = control)
      list(unname(coef(found)), unname(sqrt(diag(vcov(found)))), -2 * c(logLik(found)))
    }
    each <- varIdent(form = ~ 1 | visit)
    list("unstructured" = fit(corSymm(form = ~ visit | id), each),
         "heterogeneous-ar1" = fit(corAR1(form = ~ visit | id), each),
         "compound-symmetry" = fit(corCompSymm(form = ~ visit | id), NULL))
    """
    for name, (estimates, errors, expected) in run_r(code, DATA, ["nlme"]).items():
        fit = mmrm(DATA, covariance=name, variance="model-based")
        table = in_rs_order(fit.tidy())
        assert_allclose(table[["estimate", "std_error"]].T, [estimates, errors], atol=1e-4)
        assert_allclose(deviance(fit), expected, atol=1e-4)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_derivatives_away_from_the_maximum(structure):
    fitted = result_of(mmrm(DATA, covariance=structure, group="arm")).target.available.fitted
    point = fitted.parameters * 0.97

    def at(move):
        return Likelihood(fitted.data, fitted.structure, point + move.reshape(point.shape))

    pairs = [(at(move), at(-move)) for move in 1e-5 * np.eye(point.size)]
    here = at(0 * point)
    assert_allclose([(a.value - b.value) / 2e-5 for a, b in pairs], here.gradient, 1e-5, 1e-6)
    hessian = [(b.gradient - a.gradient) / 2e-5 for a, b in pairs]
    assert_allclose(hessian, here.information, 1e-5, 1e-5)


@pytest.mark.parametrize("variance", ["adjusted", "model-based"])
def test_with_nothing_missing_it_is_analysis_of_covariance(variance):
    whole = DATA[DATA.groupby("id")["y"].transform("size") == 5]
    fit = mmrm(whole, "y ~ C(visit) * (base + arm)", variance=variance)
    last = fit.margins("arm", by="visit").differences().iloc[-1]
    ancova = smf.ols("y ~ arm + base", whole[whole["visit"] == 5]).fit()
    expected = ancova.params.iloc[1], ancova.bse.iloc[1], ancova.df_resid
    assert_allclose(last[["estimate", "std_error", "df"]].tolist(), expected, 1e-7)
    cases = mmrm(DATA, "y ~ C(visit) * (base + arm)", variance=variance, method="cc")
    assert_allclose([cases.params, cases.bse], [fit.params, fit.bse], 1e-7)
    assert cases.nobs == whole["id"].nunique()


def test_the_form_of_the_data_does_not_matter():
    fit = mmrm(DATA)
    shuffled = padded(DATA).sample(frac=1, random_state=0)
    moved = shuffled.assign(y=1e6 + 1e-2 * shuffled["y"], id="p" + shuffled["id"].astype(str))
    other = mmrm(moved)
    assert_allclose(
        [other.params[1:], other.bse[1:]], [fit.params[1:] / 100, fit.bse[1:] / 100], 1e-5
    )
    assert_allclose(other.df, fit.df, 1e-5)
    assert_allclose(pickle.loads(pickle.dumps(fit)).margins("arm").bse, fit.margins("arm").bse)
    assert_allclose(mmrm(shuffled).weights, shuffled["y"].notna())


@pytest.mark.parametrize(
    "options", [{}, {"variance": "sandwich"}, {"method": "conditional-mean"}], ids=str
)
def test_counts_are_repeated_subjects(options):
    twice = DATA[DATA["id"] % 3 == 0]
    repeated = mmrm(pd.concat([DATA, twice.assign(id=-twice["id"])]), **options)
    counted = mmrm(DATA.assign(n=1 + (DATA["id"] % 3 == 0)), counts="n", **options)
    pd.testing.assert_frame_equal(counted.tidy(), repeated.tidy(), rtol=1e-6)


def test_a_survey_design_needs_the_sandwich():
    data = DATA.assign(site=DATA["id"] // 7)
    with pytest.raises(nr.InputError, match="only variance='sandwich'"):
        mmrm(data, cluster="site")
    influence = mmrm(data).influence
    totals = influence.groupby(influence.index // 7).sum() / len(influence)
    expected = np.sqrt(totals.var() * len(totals))
    assert_allclose(mmrm(data, cluster="site", variance="sandwich").bse, expected, 1e-6)


def test_two_visits_never_observed_together_are_named_and_a_fallback_serves():
    data = DATA[~(DATA["visit"] == np.where(DATA["id"] % 4 < 2, 2, 5))]
    with pytest.raises(nr.EstimationError, match="observed at both of visit = 2, 5"):
        mmrm(data)
    fit = mmrm(data, covariance=["unstructured", "heterogeneous-toeplitz"])
    assert_allclose(fit.bse, mmrm(data, covariance="heterogeneous-toeplitz").bse)
    text = " ".join(str(fit.summary()).split())
    assert "with a heterogeneous Toeplitz covariance" in text
    assert "both of visit = 2, 5" in text


def test_a_fit_that_cannot_converge_names_the_visits():
    data = padded(DATA)
    second = data["y"].where(data["visit"] == 2).groupby(data["id"]).transform("first")
    with pytest.raises(nr.EstimationError, match=r"did not converge.* visit = 2, 4\."):
        mmrm(data.assign(y=data["y"].mask(data["visit"] == 4, 2 * second)), "y ~ C(visit) * arm")
    with pytest.raises(nr.EstimationError, match=r"did not converge.* visit = 1\."):
        mmrm(DATA.assign(y=DATA["y"] * (DATA["visit"] > 1)), "y ~ C(visit) * (base + arm)")
    last = DATA[DATA["visit"] == 5].groupby("arm")["id"].first()
    with pytest.raises(nr.EstimationError, match=r"did not converge.* visit = .*5\."):
        mmrm(DATA[(DATA["visit"] < 5) | DATA["id"].isin(last)])


def test_a_missing_covariate_is_never_dropped_in_silence():
    data = DATA.assign(base=DATA["base"].mask(DATA["id"].isin([4, 9])))
    for options in {}, {"assume": nr.ReferenceBased(arm="arm", reference="placebo")}:
        with pytest.raises(nr.InputError, match=r"base is missing for 2 subjects \(4, 9\).*'mi'"):
            mmrm(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": "ccmv"}, "no method for a mixed model.*use gee"),
        ({"method": "ipw"}, "does not serve a mixed model.*use gee"),
        ({"assume": nr.MAR(trim=0.1)}, "No method of mmrm.. uses trim="),
        ({"variance": "known-weights"}, "'model-based'"),
        ({"covariance": "toeplits"}, "Did you mean 'toeplitz'"),
        ({"covariance": []}, "covariance="),
        ({"group": "y"}, "y changes between the visits"),
        ({"group": "base"}, "its own covariance matrix"),
        ({"formula": "y ~ arm + offset(base)"}, "no offset"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nr.InputError, match=message):
        mmrm(DATA, **options)


def test_a_visit_that_is_a_number_is_pointed_out():
    assert "write C(visit)" in " ".join(str(mmrm(DATA, "y ~ visit * arm").summary()).split())


def test_a_tilt_is_refused_and_not_ignored():
    with pytest.raises(nr.InputError, match="has a tilt"):
        mmrm(DATA).sensitivity("y")
