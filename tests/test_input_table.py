"""The table of inputs in docs/input.md, row by row, through the public functions."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from support.frames import study

FORMULA = "y ~ x + z + g"
DATA = study()
COMPLETE = DATA[["y", "x", "z", "g"]].notna().all(axis=1)
SOLVER = 1e-6
"""Fits that differ only in rounding agree to the accuracy at which Newton's method stops."""


def assert_same(fit, other):
    assert_allclose(fit.params.to_numpy(), other.params.to_numpy(), rtol=SOLVER)
    assert_allclose(fit.bse.to_numpy(), other.bse.to_numpy(), rtol=SOLVER)


def summary(fit):
    return " ".join(str(fit.summary()).split())


def with_missing_values_as(marker):
    return DATA.astype(object).where(DATA.notna(), marker)


# The same result as clean floats and labels


FORMS = {
    "None": lambda: with_missing_values_as(None),
    "pd.NA": lambda: with_missing_values_as(pd.NA),
    "NaT": lambda: with_missing_values_as(pd.NaT),
    "nullable": DATA.convert_dtypes,
    "arrow": lambda: DATA.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda: DATA.astype({"g": pd.CategoricalDtype(["a", "unused", "b", "c"])}),
    "boolean": lambda: DATA.astype({"event": "boolean"}),
    "polars": lambda: pl.from_pandas(DATA),
    "dict": lambda: DATA.to_dict("list"),
    "duplicated index": lambda: DATA.set_index("school"),
    "shuffled rows": lambda: DATA.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_data_gives_the_same_fit(form):
    formula = "y ~ x + g + event + C(copies)"
    fit, clean = nr.glm(formula, FORMS[form]()), nr.glm(formula, DATA)
    assert fit.params.index.equals(clean.params.index)
    assert_same(fit, clean)


def test_row_results_follow_the_inputs_index_and_the_input_is_unchanged():
    data = DATA.set_index("school")
    before = data.copy(deep=True)
    fit = nr.glm(FORMULA, data)
    pd.testing.assert_frame_equal(data, before)
    assert fit.weights.index.equals(data.index)
    assert (fit.weights > 0).tolist() == COMPLETE.tolist()


# Works


@pytest.mark.parametrize(
    ("outcome", "event"),
    [
        (DATA.event.map({0: "no", 1: "yes"}), "yes"),
        (pd.Categorical(DATA.event.map({0: "well", 1: "ill"}), ["well", "ill"]), "ill"),
        (DATA.event.astype("boolean"), "True"),
    ],
)
def test_a_two_level_outcome(outcome, event):
    fit = nr.glm("event ~ x + z", DATA.assign(event=outcome), family="binomial")
    assert_same(fit, nr.glm("event ~ x + z", DATA, family="binomial"))
    assert f"event: {event}" in summary(fit)


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        ({"y": "y.1", "x": "Solar.R"}, "y.1 ~ exp(Solar.R) + z"),
        ({"y": "my y", "x": "x (mg/dl)"}, "`my y` ~ exp(`x (mg/dl)`) + z"),
        ({"y": "it's", "x": 'the "x"'}, '`it\'s` ~ exp(`the "x"`) + z'),
        ({"y": 0, "x": 1}, "`0` ~ exp(`1`) + z"),
        ({"y": "yield", "x": "exp"}, "yield ~ exp(exp) + z"),
    ],
)
def test_awkward_names(names, formula):
    assert_same(nr.glm(formula, DATA.rename(columns=names)), nr.glm("y ~ exp(x) + z", DATA))


def test_names_and_cells_are_never_run():
    code = "I(1 / 0)"
    data = DATA[["y", "x", "g"]].rename(columns={"x": code}).replace({"g": {"c": "{1 / 0}"}})
    assert_same(nr.glm("y ~ .", data), nr.glm("y ~ x + g", DATA))
    assert_same(nr.mean("y", data, auxiliary=[code]), nr.mean("y", DATA, auxiliary="x"))


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("x + I(x^2)", "x + I(x * x)"),
        ("factor(copies)", "C(copies)"),
        (".", "x + copies"),
        ("poly(x, 2)", "x + I(x * x)"),
        ("bs(x, df=3)", "x + I(x**2) + I(x**3)"),
        ("ns(x, df=3)", "ns(x, knots=quantile(x, c(1 / 3, 2 / 3)))"),
        ("x + log1p(copies)", "x + np.log(1 + copies)"),
    ],
)
def test_formulas_as_written_in_r(written, plain):
    data = DATA[["y", "x", "copies"]]
    fit, other = (nr.glm(f"y ~ {terms}", data, method="ipw") for terms in (written, plain))
    assert_allclose(fit.predict(), other.predict(), rtol=SOLVER)


def cube(values):
    return values**3


def test_the_callers_functions_and_constants_outlive_the_call():
    def analyse(middle):
        return nr.glm("y ~ cube(x - middle) + np.abs(z)", DATA)

    fit = pickle.loads(pickle.dumps(analyse(0.5))).refit(method="ipw")
    assert_same(fit, nr.glm("y ~ I((x - 0.5)^3) + abs(z)", DATA, method="ipw"))


# The same result as rescaled


def test_columns_of_very_different_sizes():
    clean = nr.glm("y ~ x + z", DATA, auxiliary="aux")
    data = DATA.assign(x=DATA.x * 1e11, z=DATA.z * 1e-9, aux=DATA.aux * 1e11 + 1e12)
    fit = nr.glm("y ~ x + z", data, auxiliary="aux")
    assert_allclose(fit.params * [1, 1e11, 1e-9], clean.params, rtol=SOLVER)
    assert_allclose(fit.bse * [1, 1e11, 1e-9], clean.bse, rtol=SOLVER)


@pytest.mark.parametrize("terms", ["year", "year + I(year^2)"])
@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("event", "binomial")])
def test_a_year_as_a_covariate(terms, outcome, family):
    fit, centred = (
        nr.glm(f"{outcome} ~ x + {terms}", DATA.assign(year=DATA.school + start), family=family)
        for start in (1985, -20)
    )
    assert_allclose(fit.params.iloc[[1, -1]], centred.params.iloc[[1, -1]], rtol=SOLVER)
    assert_allclose(fit.bse.iloc[[1, -1]], centred.bse.iloc[[1, -1]], rtol=SOLVER)


# The ordinary fit


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "Gaussian"), ("event", "Binomial"), ("visits", "Poisson")]
)
def test_nothing_missing(outcome, family):
    data, formula = DATA.dropna(), f"{outcome} ~ g + x + z"
    expected = smf.glm(formula, data, family=getattr(sm.families, family)()).fit(cov_type="HC0")
    assert_same(nr.glm(formula, data, family=family.lower(), variance="sandwich"), expected)


# Works, and the summary says what was done


def test_rows_with_nothing_observed():
    data = DATA.copy()
    data.loc[:6, ["y", "x", "z", "g"]] = None
    fit = nr.glm(FORMULA, data)
    assert fit.nobs == len(data)
    assert np.isfinite(fit.bse).all()
    assert "7 rows have nothing observed" in summary(fit)


def test_a_pattern_of_one_row():
    data = DATA.copy()
    data.loc[COMPLETE.idxmax(), "z"] = np.nan
    fit = nr.glm("y ~ x + z", data)
    assert np.isfinite(fit.bse).all()
    assert "z (1)" in summary(fit.refit(assume=nr.MAR(model="pattern")))


def test_separation_in_a_working_model():
    always_observed = (DATA.school < 10) & DATA.y.notna()
    fit = nr.glm("y ~ z", DATA.assign(keen=always_observed), auxiliary="keen")
    assert np.isfinite(fit.bse).all()
    assert_allclose(fit.weights[always_observed], 1, rtol=SOLVER)
    assert "Separation" in summary(fit)
    assert "keen" in summary(fit).split("Separation")[1]


# An error that names the fault, the count and a remedy


def changed(name, rows, value):
    return DATA.assign(**{name: DATA[name].mask(rows, value)})


def first(rows, count):
    return rows & (rows.cumsum() <= count)


FAULTS = {
    "a column wholly missing": (
        DATA.assign(x=None),
        FORMULA,
        "x is missing on all 600 rows.*Leave it out",
    ),
    "no complete rows": (
        changed("z", DATA.y.notna(), np.nan),
        FORMULA,
        r"no complete rows.* z \(\d+\).*Leaving out z would give \d+ complete rows",
    ),
    "no rows": (DATA[:0], FORMULA, "no rows"),
    "fewer complete rows than coefficients": (
        changed("z", COMPLETE & ~first(COMPLETE, 3) | DATA.g.isna(), np.nan),
        "y ~ x * z",
        "4 coefficients but only 3 complete rows.*leave out z",
    ),
    "a level that no complete row has": (
        changed("g", first(DATA.y.isna(), 4), "rare"),
        FORMULA,
        "No complete row has g = 'rare', which 4 incomplete rows have.*Merge",
    ),
    "the same, for numbers taken as levels": (
        changed("copies", first(DATA.y.isna(), 2), 7),
        "y ~ factor(copies)",
        r"factor\(copies\) = 7, which 2 incomplete rows",
    ),
    "the same, for a 0/1 variable": (
        DATA.assign(z=first(DATA.y.isna(), 5) * 1),
        FORMULA,
        "z = 1, which 5 incomplete rows",
    ),
    "collinear terms": (
        DATA.assign(total=DATA.x + 2 * DATA.z),
        FORMULA + " + total",
        rf"{COMPLETE.sum()} complete rows, total is a combination of x, z\. Drop",
    ),
    "a constant term": (DATA.assign(z=0.1), FORMULA, "z is constant. Drop"),
    "infinity": (
        changed("x", DATA.index < 2, -np.inf),
        FORMULA,
        "x is infinite on 2 rows.*set them to NaN",
    ),
    "log of a negative": (
        DATA,
        "y ~ log(x)",
        rf"log\(x\) is undefined or infinite on {(DATA.x <= 0).sum()} rows.*x = -.*Use a transform",
    ),
    "an unknown name": (DATA, "y ~ x + vists", "no column 'vists'.*Did you mean 'visits'"),
    "an unknown function": (DATA, "y ~ sqr(w)", "Did you mean 'sqrt'"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_data(fault):
    data, formula, message = FAULTS[fault]
    with pytest.raises(nr.InputError, match=message):
        nr.glm(formula, data)


def test_separation_in_the_target():
    data = changed("event", (DATA.g == "c") & DATA.event.notna(), 1)
    rows = (COMPLETE & (DATA.g == "c")).sum()
    with pytest.raises(nr.EstimationError, match=rf"Separation.* {rows} complete.*g\[T.c\].*Drop"):
        nr.glm("event ~ x + g", data, family="binomial")


@pytest.mark.parametrize("argument", ["weights", "counts"])
@pytest.mark.parametrize(("value", "fault"), [(-1, "negative"), (np.nan, "missing")])
def test_faulty_weights(argument, value, fault):
    with pytest.raises(nr.InputError, match=f"{argument}='copies' is {fault} on 3 rows.*zero"):
        nr.glm(FORMULA, changed("copies", DATA.index < 3, value), **{argument: "copies"})


@pytest.mark.parametrize(
    ("options", "meant"),
    [
        ({"family": "binomal"}, "binomial"),
        ({"method": "aipv"}, "aipw"),
        ({"variance": "sandwhich"}, "sandwich"),
        ({"assume": "marr"}, "mar"),
        ({"auxilary": "aux"}, "auxiliary"),
        ({"auxiliary": "auxx"}, "aux"),
        ({"cluster": "School"}, "school"),
    ],
)
def test_an_unknown_option_gets_the_nearest(options, meant):
    with pytest.raises(nr.InputError, match=f"Did you mean '{meant}'"):
        nr.glm(FORMULA, DATA, **options)


# A warning


def test_ordinary_data_give_no_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nr.glm(FORMULA, DATA, auxiliary="aux", weights="w", cluster="school")
    assert caught == []


def warnings_of(data):
    with pytest.warns(nr.NonresponseWarning) as caught:
        nr.mean("y", data, auxiliary="z")
    return " ".join(str(warning.message) for warning in caught)


def test_weights_far_from_summing_to_the_rows():
    data = DATA.assign(y=DATA.aux.where(DATA.z < 0))
    with pytest.warns(nr.NonresponseWarning, match="The weights add up to"):
        nr.mean("y", data, auxiliary="z", assume=nr.MAR(model="pattern"))
    with pytest.raises(nr.EstimationError, match="no probability of being observed: by z"):
        nr.mean("y", data, auxiliary="z")


def test_a_few_weights_that_dominate():
    z = np.linspace(-3, 3, 600)
    observed = np.diff(np.floor(np.cumsum(expit(-2 * z))), prepend=0) > 0  # evenly, at this rate
    observed[-1] = True
    data = pd.DataFrame({"y": DATA.aux.where(observed), "z": z})
    assert "A few weights dominate: row 599" in warnings_of(data)


@pytest.mark.parametrize("code", [-99, 999])
def test_a_code_that_seems_to_mean_missing(code):
    assert f"y has {code} on 5 rows" in warnings_of(changed("y", DATA.index < 5, code))


# A quick refusal


def wide(columns, rows, proportion):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, columns))
    values[1:][rng.random((rows - 1, columns)) < proportion] = np.nan
    return pd.DataFrame(values).add_prefix("v")


def labelled(rows=20_000):
    row = np.arange(rows)
    return pd.DataFrame({"y": row / 7, "id": row.astype(str), "a": row % 300, "b": row % 299})


LIMITS = {
    "more than 500 incomplete variables": lambda: nr.glm("v0 ~ .", wide(501, 30, 0.5)),
    "patterns, and the limit is 20,000": lambda: nr.glm("v0 ~ .", wide(25, 21_000, 0.5)),
    "coefficients, and the limit is 2,000": lambda: nr.glm("y ~ C(a) * C(b)", labelled()),
    "id has 20,000 levels, and the limit is 1,000": lambda: nr.glm("y ~ id", labelled()),
    "89,700 cells, and the limit is 2,000": lambda: nr.proportions("a + b", labelled()),
    "more than 50,000 products": lambda: nr.glm("v0 ~ (. - v0)^5", wide(30, 50, 0)),
    "the limit is 50,000,000": lambda: nr.glm(
        "y ~ poly(a, 2)", labelled().assign(n=9999), counts="n"
    ),
    "67 visits, and the limit is 50": lambda: nr.gee("y ~ 1", labelled(), id="b", time="a"),
    "the limit of 50 terms": lambda: nr.aalen("Surv(y, a > 9) ~ C(a % 60)", labelled()),
}


@pytest.mark.parametrize("message", LIMITS)
def test_limits_are_met_before_memory_is_taken(message):
    tracemalloc.start()
    try:
        with pytest.raises(nr.InputError, match=message):
            LIMITS[message]()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6  # any of these matrices would take gigabytes


def test_real_use_is_within_the_limits():
    fit = nr.mean("v0", wide(70, 1500, 0.003), auxiliary=[f"v{j}" for j in range(1, 70)])
    assert np.isfinite(fit.bse).all()


def test_a_matrix_past_the_limit_is_never_allocated():
    row = np.arange(3_400_000)
    with pytest.raises(nr.InputError, match="the limit is 2,000,000,000 values"):
        nr.glm("y ~ C(a) * b", {"y": row / 7, "a": row % 300, "b": row % 299})
