"""Margins, curves, joint tests and subsets under multiple imputation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from support.cohort import CALLS, cohort, trial
from support.properties import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

DATA, M = cohort(), 5
MI = nr.MI(m=M)


def completed_fits(fit):
    """The ordinary fit to each of the fit's own imputations, made from a plain frame."""

    def frame(analysis):
        sample = analysis.sample
        columns = {
            name: each.values
            if each.levels is None
            else np.take(each.levels, each.values.astype(int))
            for name, each in sample.variables.items()
        }
        return pd.DataFrame(columns)

    return [fit.refit(data=each, method="cc") for each in fit._result.imputed.each(frame)]


def assert_pooled(table, tables):
    values, errors = (np.array([t[name] for t in tables]) for name in ("estimate", "std_error"))
    total = (errors**2).mean(axis=0) + (1 + 1 / M) * values.var(axis=0, ddof=1)
    assert_allclose(table["estimate"], values.mean(axis=0), rtol=1e-6)
    assert_allclose(table["std_error"], np.sqrt(total), rtol=1e-6)
    assert_allclose(table["mc_error"], values.std(axis=0, ddof=1) / np.sqrt(M), 1e-5, 1e-9)


@pytest.mark.parametrize(
    ("target", "subset", "variable", "options"),
    [
        ("ordinal", None, "g", {}),
        ("multinomial", "g != 'a'", "x", {}),
        ("negative-binomial", "z > -1", "x", {}),
        ("cox", None, "g", {"times": [3, 8]}),
        ("aalen", None, "x", {}),
    ],
)
def test_estimates_and_margins_follow_rubins_rules(target, subset, variable, options):
    fit = CALLS[target](DATA, method=MI, subset=subset)
    fits = completed_fits(fit)
    assert_pooled(fit.tidy(), [each.tidy() for each in fits])
    tables = [each.margins(variable, **options).tidy() for each in [fit, *fits]]
    assert_pooled(tables[0], tables[1:])


@pytest.mark.parametrize("target", ["survival", "cox"])
def test_curves_follow_rubins_rules(target):
    fit = CALLS[target](DATA, method=MI)
    found = [each.survival(times=[3, 8]) for each in [fit, *completed_fits(fit)]]
    for name in ("tidy", "medians", "restricted_means", *["differences"] * (target == "survival")):
        tables = [getattr(each, name)() for each in found]
        assert_pooled(tables[0], tables[1:])


def test_follow_up_is_that_of_the_rows_that_need_no_imputing():
    late = (DATA["time"] > 12) & (DATA["g"] == "b")
    data = DATA.assign(g=DATA["g"].mask(late))
    with pytest.raises(nr.InputError, match="with g=b ends at 12,"):
        nr.survival("Surv(time, died) ~ g", data, 14, method=MI)
    curves = nr.survival("Surv(time, died) ~ g", data, method=MI).survival().curves()
    assert curves.loc[curves["curve"] == "g=b", "time"].max() == 12


def test_anova_is_the_pooled_wald_test():
    """D1 of Li, Raghunathan and Rubin, times its degrees of freedom."""
    fit, names = CALLS["ordinal"](DATA, method=MI), ["g[T.b]", "g[T.c]"]
    fits = completed_fits(fit)
    within = np.mean([each.cov_params().loc[names, names] for each in fits], axis=0)
    between = np.cov([each.params[names] for each in fits], rowvar=False)
    increase = (1 + 1 / M) * np.trace(np.linalg.solve(within, between)) / 2
    expected = fit.params[names] @ np.linalg.solve(within, fit.params[names]) / (1 + increase)
    assert fit.anova().set_index("term").loc["g", "statistic"] == pytest.approx(expected, rel=1e-6)


def test_hazards_that_cross_are_found():
    rng = np.random.default_rng(0)
    data = DATA.assign(exact=rng.weibull(np.where(DATA["arm"] == "treated", 2.5, 0.8)))
    tests = nr.cox("Surv(exact, died) ~ arm + x", data, method=MI).diagnostics().tests
    p = tests.set_index("test")["p_value"]
    assert p["Proportional hazards, arm"] < 1e-6 < 1e-3 < p["Proportional hazards, x"]


def test_a_known_subgroup_is_imputed_by_itself():
    fit = nr.glm("y ~ x + g", DATA, method=MI, subset="z > 0")
    assert_same(fit, nr.glm("y ~ x + g", DATA.query("z > 0"), method=MI))
    assert nr.impute(DATA[["y", "x", "g", "z"]], 2, analysis=fit)[0].notna().all(axis=None)


def test_an_incomplete_subgroup_keeps_a_slope_of_its_own():
    rng, n = np.random.default_rng(0), 4000
    x, s = rng.normal(size=n), rng.integers(0, 2, n)
    full = pd.DataFrame({"y": x * (2 * s - 1) + rng.normal(size=n), "x": x, "s": 1.0 * s})
    data = full.mask(rng.random((n, 3)) < 0.25)
    fit = nr.glm("y ~ x", data, method=MI, subset="s == 1")
    assert abs(fit.params["x"] - 1) < 3 * fit.bse["x"] < 0.15


@pytest.mark.parametrize("model", [nr.ordinal, nr.multinomial])
def test_an_interaction_survives_imputation(model):
    rng, n = np.random.default_rng(0), 3000
    x, z = rng.normal(size=(2, n))
    y = np.digitize(0.5 * x + x * z + rng.logistic(size=n), [-1, 1])
    full = pd.DataFrame({"y": y, "x": x, "z": z})
    data = full.assign(x=full["x"].mask(rng.random(n) < expit(-1 + 0.5 * y)))
    fit, truth = model("y ~ x * z", data, method=MI), model("y ~ x * z", full)
    assert (abs(fit.params - truth.params) < 2.5 * fit.bse).all()


def test_counts_are_imputed_with_their_own_likelihood():
    rng, n = np.random.default_rng(0), 40_000
    x = rng.normal(size=n)
    full = pd.DataFrame({"y": rng.poisson(np.exp(1 + 0.8 * x) * rng.gamma(1, 1, n)), "x": x})
    data = full.assign(x=full["x"].mask(rng.random(n) < 0.5))
    fit, truth = (nr.glm("y ~ x", each, "negative-binomial", method=MI) for each in (data, full))
    assert (abs(fit.params - truth.params) < 2.5 * fit.bse).all()


def test_curves_that_cross_survive_imputation():
    rng, n = np.random.default_rng(0), 20_000
    g = rng.integers(0, 2, n)
    time, censoring = rng.weibull(np.where(g, 2.5, 0.8)), rng.uniform(0, 3, n)
    full = pd.DataFrame({"t": np.minimum(time, censoring), "d": time < censoring, "g": 1.0 * g})
    data = full.assign(g=full["g"].mask(rng.random(n) < 0.4))
    fit, truth = (nr.survival("Surv(t, d) ~ g", d, [0.2, 1, 2], method=MI) for d in (data, full))
    assert (abs(fit.params - truth.params) < 2.5 * fit.bse).all()


def test_long_data_need_a_known_subgroup():
    data = trial()
    data["age"] = data["age"].mask(data["id"] < 20)
    with pytest.raises(nr.InputError, match="needs the subset to be known"):
        CALLS["gee"](data, method=MI, subset="age > 0")
