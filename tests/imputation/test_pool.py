"""Rubin's rules over fits that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import cohort
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")
COLUMNS = ["y", "event", "x", "z", "g", "exact", "died"]


@pytest.fixture(scope="module")
def imputed():
    return nr.impute(cohort(250)[COLUMNS], m=7)


@pytest.mark.filterwarnings("ignore:::lifelines")
def test_agrees_with_mice(imputed):
    found = run_r(
        """
        frames <- split(data, data$.imp)
        fits <- function(f) mice::as.mira(lapply(frames, f))
        table <- function(x) as.list(mice::pool(x)$pooled[c("estimate", "t", "df", "fmi")])
        linear <- fits(function(d) lm(y ~ g + x * z, d))
        logistic <- fits(function(d) {
          tight <- function(...) glm(event ~ x + z, binomial, d, epsilon = 1e-14, ...)
          tight(start = coef(tight()))
        })
        cox <- fits(function(d) survival::coxph(survival::Surv(exact, died) ~ x + y, d,
                                                 eps = 1e-13, toler.chol = 1e-14))
        joint <- mice::D1(linear, fits(function(d) lm(y ~ x + z, d)))$result
        list(linear = table(linear), logistic = table(logistic), cox = table(cox),
             joint = as.numeric(joint))
        """,
        data=imputed.long(include=False),
        packages=["mice", "survival"],
    )
    lifelines = pytest.importorskip("lifelines")
    tight = {"precision": 1e-12, "r_precision": 0, "step_size": 1}
    fits = {
        "linear": lambda d: smf.ols("y ~ g + x * z", d).fit(),
        "logistic": lambda d: smf.logit("event ~ x + z", d).fit(disp=0),
        "cox": lambda d: lifelines.CoxPHFitter().fit(
            d, "exact", "died", formula="x + y", fit_options=tight
        ),
    }
    pooled = {name: nr.pool(map(fit, imputed)) for name, fit in fits.items()}
    for name, each in pooled.items():
        ours, theirs = each.tidy(), found[name]
        assert_allclose(ours["std_error"] ** 2, theirs["t"], 1e-8, err_msg=name)
        for column in "estimate", "df", "fmi":
            assert_allclose(ours[column], theirs[column], 1e-8, err_msg=name)
    assert_allclose(pooled["linear"].fmi, found["linear"]["fmi"], 1e-8)
    joint = pooled["linear"].contrast(["g[T.b]", "g[T.c]", "x:z"])
    statistic, count, _, p, _ = found["joint"]
    assert_allclose([joint.statistic / 3, joint.df, joint.pvalue], [statistic, count, p], 1e-8)


def test_pooling_our_own_fits_is_the_method():
    data = cohort(300)[["y", "x", "z", "g"]]
    fit = nr.glm("y ~ x * g + z", data, method=nr.MI(m=8, seed=3))
    frames = nr.impute(data, m=8, seed=3, analysis=fit)
    pooled = nr.pool([nr.glm("y ~ x * g + z", frame) for frame in frames])
    pd.testing.assert_frame_equal(pooled.tidy(), fit.tidy(), rtol=1e-7)


def test_terms_are_matched_by_name(imputed):
    formulas = ["y ~ x + z", "y ~ z + x"]
    mixed = nr.pool(smf.ols(formulas[k % 2], d).fit() for k, d in enumerate(imputed))
    same = nr.pool(smf.ols(formulas[0], d).fit() for d in imputed)
    pd.testing.assert_frame_equal(mixed.tidy(), same.tidy())
    assert "fmi" in str(same).lower()


def test_what_cannot_be_pooled(imputed):
    fits = [smf.ols(formula, imputed[0]).fit() for formula in ("y ~ x", "y ~ z")]
    for results, message in [
        (fits, "differ in their terms: x, z"),
        (fits[:1], "several imputations"),
        (imputed, "a list of fits"),
        ([smf.ols("y ~ x", imputed[0])] * 2, r"call \.fit\(\)"),
        ([nr.glm("y ~ x", cohort(100))] * 2, "data with missing values"),
    ]:
        with pytest.raises(nr.InputError, match=message):
            nr.pool(results)
    with pytest.warns(nr.NonresponseWarning, match="the same estimates"):
        assert np.isfinite(nr.pool([fits[0]] * 3).df).all()
