"""What holds for each target under each assumption."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from support.cohort import CALLS, data_for
from support.gateaux import assert_influence_is_the_derivative
from support.properties import assert_same
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

WAYS = [
    ("mar", "ipw"),
    ("mar", "aipw"),
    ("dropout", "ipw"),
    ("dropout", "aipw"),
    ("ccmv", "ipw"),
    ("ccmv", "aipw"),
    ("probit", "ipw"),
    ("no-self-censoring", "ipw"),
    ("no-self-censoring", "aipw"),
    ("no-self-censoring", "efficient"),
]
LIKELIHOODS = ["ordinal", "multinomial", "negative-binomial"]
NEW = ["quantile", "cox", "aalen", "survival", "gee", "effect", "solve", *LIKELIHOODS]
DESIGN = {"weights": "w", "cluster": "school", "survey_strata": "region"}


def prepare(target, assume, method):
    def fit(data, **options):
        name = "mar" if assume == "dropout" else assume
        return CALLS[target](data, assume=name, method=method, **options)

    return fit, data_for(target, assume == "dropout")


def repeated(data):
    rows = data.loc[data.index.repeat(data["copies"])]
    if "id" in rows:
        rows = rows.assign(id=rows["id"] * 10 + rows.groupby(level=0).cumcount().to_numpy())
    return rows


@pytest.mark.parametrize(("assume", "method"), WAYS)
@pytest.mark.parametrize("target", NEW)
def test_counts_are_repeated_rows_in_any_order(target, assume, method):
    fit, data = prepare(target, assume, method)
    shuffled = repeated(data).sample(frac=1, random_state=0)
    assert_same(fit(data, counts="copies", **DESIGN), fit(shuffled, **DESIGN), 1e-5)


@pytest.mark.parametrize(("assume", "method"), WAYS)
@pytest.mark.parametrize("target", NEW[1:])
def test_influence_is_the_derivative(target, assume, method):
    """One-step estimates hold their augmentation fixed, so simulations check those instead."""
    fit, data = prepare(target, assume, method)
    one_step = method != "ipw" and (assume == "mar" or target in ("cox", "aalen", "survival"))
    result = fit(data, weights="w")
    if one_step:
        weighted = result.refit(method="ipw")
        assert (abs(result.params - weighted.params) < 2 * weighted.bse).all()
    else:
        assert_influence_is_the_derivative(result, 1e-5)


@pytest.mark.parametrize("target", CALLS)
def test_the_variance_is_that_of_survey_for_the_influence_values(target):
    frames, variances = [], []
    for assume, method in WAYS:
        fit, data = prepare(target, assume, method)
        result = fit(data, **DESIGN)
        units = data.groupby("id").first() if target == "gee" else data
        values = result.influence.iloc[:, -1] / result.nobs
        frames.append(values.rename(f"v{len(frames)}"))
        variances.append(result.bse.iloc[-1] ** 2)
    table = units[["school", "region"]].join(frames)
    code = """
    design <- svydesign(ids = ~school, strata = ~region, weights = rep(1, nrow(data)), data = data)
    unname(diag(vcov(svytotal(reformulate(grep("^v", names(data), value = TRUE)), design))))
    """
    assert_allclose(variances, run_r(code, table, ["survey"]), rtol=1e-8)


@pytest.mark.parametrize("target", CALLS)
def test_the_design_bootstrap_agrees_with_the_sandwich(target):
    """200 resamples give a standard error to 5%; few clusters add about as much."""
    result = CALLS[target](data_for(target), variance="sandwich", **DESIGN)
    ratios = result.bootstrap(200, seed=1).bse / result.bse
    assert 0.8 < ratios.median() < 1.25


@pytest.mark.parametrize("target", NEW)
def test_without_missing_values_every_assumption_gives_the_ordinary_fit(target):
    data = data_for(target)
    full = data.fillna({"y": 1.5}) if target == "gee" else data.dropna()
    ordinary = CALLS[target](full, method="cc")
    for assume in ("mar", "ccmv", "probit", "no-self-censoring"):
        assert_same(CALLS[target](full, assume=assume), ordinary, 1e-12)


@pytest.mark.parametrize("target", [name for name in NEW if name != "gee"])
def test_units_change_nothing_but_the_scale(target):
    data = data_for(target)
    first = CALLS[target](data)
    second = CALLS[target](data.assign(x=1e9 * data["x"], z=data["z"] / 1e4))
    assert_allclose(second.params / second.bse, first.params / first.bse, rtol=1e-5)


@pytest.mark.parametrize("target", NEW)
def test_fits_pickle_and_take_tilts_and_other_methods(target):
    fit = CALLS[target](data_for(target))
    assert_same(pickle.loads(pickle.dumps(fit)).refit(), fit, 1e-12)
    outcomes = {"effect": "event", "survival": "event", "negative-binomial": "falls"}
    name = outcomes.get(target, "grade" if target in LIKELIHOODS else "y")
    assert_same(fit.refit(assume=nr.MAR(tilt={name: 0})), fit, 1e-12)
    assert not np.allclose(fit.refit(assume=nr.MAR(tilt={name: 0.4})).params, fit.params)
    restricted = fit.refit(assume=nr.MAR(basis="1"), method="restricted", variance="sandwich")
    weighted = fit.refit(method="ipw")
    assert (abs(restricted.params - weighted.params) < weighted.bse).all()


@pytest.mark.parametrize("target", ["quantile", "cox", "aalen", "solve"])
def test_a_regression_on_a_basis_is_never_called_doubly_robust(target):
    for assume, dropout in (("mar", True), ("ccmv", False)):
        fit = CALLS[target](data_for(target, dropout), assume=assume)
        assert "oubly robust" not in str(fit.summary())
        with pytest.raises(nr.InputError, match="does not have in closed form"):
            fit.refit(method="regression")
    with pytest.raises(nr.InputError, match="not available for this target"):
        fit.refit(method="mle")


def test_glm_with_a_design_agrees_with_svyglm():
    data = data_for("glm")
    fits = {
        family: nr.glm(
            f"{y} ~ x + z + g", data, family, method="ipw", variance="known-weights", **DESIGN
        )
        for family, y in [("gaussian", "y"), ("binomial", "event"), ("poisson", "visits")]
    }
    table = data.assign(**{family: fit.weights * data["w"] for family, fit in fits.items()})
    code = """
    one <- function(y, w, family) {
      design <- svydesign(ids = ~school, strata = ~region, weights = w, data = data)
      fit <- svyglm(reformulate(c("x", "z", "g"), y), design, family = family, epsilon = 1e-14)
      list(unname(coef(fit)), unname(SE(fit)))
    }
    list(one("y", ~gaussian, gaussian()), one("event", ~binomial, quasibinomial()),
         one("visits", ~poisson, quasipoisson()))
    """
    for fit, expected in zip(fits.values(), run_r(code, table, ["survey"]), strict=True):
        assert_allclose([fit.params, fit.bse], expected, rtol=1e-6)
