"""No result, guard or automatic choice depends on how a variable's values are labelled."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import nonresponse as nr
from nonresponse.registry import TARGETS
from support.cohort import cohort, trial
from support.properties import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

CODINGS = {
    "0/1": lambda v: v,
    "1/2": lambda v: v + 1,
    "boolean": lambda v: v.astype("boolean"),
    "text": lambda v: v.map({0: "no", 1: "yes"}),
    "categorical": lambda v: pd.Categorical(v.map({0: "low", 1: "high"}), ["low", "high"]),
}
LONG = {"id": "id", "time": "visit"}


def _slopes(theta, rows):
    x = np.column_stack([np.ones(len(rows)), rows["z"]])
    return x * (rows["y"].to_numpy() - x @ theta)[:, None]


CALLS = {
    "mean": lambda d, **o: nr.mean("y", d, by="b", auxiliary="z + a", **o),
    "proportions": lambda d, **o: nr.proportions("a + b", d, auxiliary="z + y", **o),
    "quantile": lambda d, **o: nr.quantile("y", d, auxiliary="z + a + b", **o),
    "glm": lambda d, **o: nr.glm("y ~ a + b + z", d, **o),
    "ordinal": lambda d, **o: nr.ordinal("region ~ a + b + y", d, **o),
    "multinomial": lambda d, **o: nr.multinomial("region ~ a + b + y", d, **o),
    "negative-binomial": lambda d, **o: nr.glm("visits ~ a + b + y", d, "negative-binomial", **o),
    "survival": lambda d, **o: nr.survival("Surv(time, died) ~ b", d, 5, auxiliary="a + y", **o),
    "cox": lambda d, **o: nr.cox("Surv(time, died) ~ b + y + strata(a)", d, **o),
    "aalen": lambda d, **o: nr.aalen("Surv(time, died) ~ a + b + y", d, 5, **o),
    "gee": lambda d, **o: nr.gee("y ~ a + b + visit", d, **LONG, **o),
    "mmrm": lambda d, **o: nr.mmrm("y ~ a + b + visit", d, **LONG, **o),
    "effect": lambda d, **o: nr.effect("y ~ a * b + z", d, treatment="b", **o),
    "solve": lambda d, **o: nr.solve(
        _slopes, d, variables=["y", "z"], start=[0, 0], auxiliary="a + b", **o
    ),
}
"""In each, `a` is complete and `b` is not."""

WAYS = [
    {},
    {"method": "ipw"},
    {"method": "cc"},
    {"method": "regression"},
    {"method": nr.MI(m=2)},
    {"assume": "ccmv"},
    {"assume": "ccmv", "method": "mle"},
    {"assume": "no-self-censoring"},
    {"assume": "covariate-mnar"},
    {"assume": nr.MAR(tilt={"b": 0.5})},
]
SHAPES = ["any", "monotone", "only b", "no overlap"]


def frame(target, shape):
    rng = np.random.default_rng(5)
    if target in ("gee", "mmrm"):
        data = trial(150, intermittent=shape == "any", visits=3).rename(columns={"arm": "a"})
        data["b"] = (data["age"] > 0).astype(float).mask(data["id"] % 9 == 0)
    else:
        data = cohort(300).assign(visits=lambda d: d["school"] // 4, region=lambda d: d.index % 3)
        data["a"] = (rng.random(300) < expit(data["z"])).astype(float)
        data["b"] = (data["arm"] == "treated").astype(float).mask(rng.random(300) < 0.2)
    if shape == "monotone":
        data["y"] = data["y"].where(data["b"].notna())
    if shape == "only b":
        data["y"] = data["y"].fillna(1.0)
    if shape == "no overlap":
        data["y"] = data["y"].where(data["a"] == 0)
    return data


def outcome(call, data, **options):
    """The estimates that do not move with the origin, with the warnings; or the kind of error."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", nr.NonresponseWarning)
            table = call(data, **options).tidy()
    except nr.NonresponseError as error:
        return type(error), None
    slopes = [not re.search(r"Intercept|\d\|\d", term) for term in table["term"]]
    return len(caught), table.loc[slopes, ["estimate", "std_error", "df"]]


def recoded(data, coding):
    return data.assign(
        **{name: CODINGS[coding](data[name]) for name in ("a", "b", "died") if name in data}
    )


def test_every_target_is_tried():
    assert set(CALLS) >= set(TARGETS)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("target", CALLS)
def test_results_and_guards_do_not_depend_on_the_coding(target, shape):
    data, fitted = frame(target, shape), 0
    for k, options in enumerate(WAYS):
        status, expected = outcome(CALLS[target], data, **options)
        fitted += expected is not None
        others = list(CODINGS)[1:]
        for coding in others if k == 0 else [("1/2", "text")[(k + SHAPES.index(shape)) % 2]]:
            found = outcome(CALLS[target], recoded(data, coding), **options)
            assert found[0] == status, (coding, options)
            draws_differ = coding == "1/2" and isinstance(options.get("method"), nr.MI)
            if expected is not None and not draws_differ:
                assert_allclose(found[1], expected, 1e-5, 1e-9, err_msg=f"{coding} {options}")
    assert fitted or shape == "no overlap"


@pytest.mark.parametrize("coding", CODINGS)
def test_a_level_without_complete_rows_is_refused_or_named(coding):
    data = recoded(frame("mean", "no overlap"), coding)[["y", "a", "z"]]
    with pytest.raises(nr.InputError, match="No complete row has a = "):
        nr.mean("y", data, auxiliary="a + z")
    with pytest.warns(nr.NonresponseWarning, match="No complete row has a = "):
        nr.mean("y", data, auxiliary=".")


@pytest.mark.parametrize("target", ["glm", "ordinal", "multinomial", "cox", "gee", "mmrm"])
def test_margins_and_joint_tests_do_not_depend_on_the_coding(target):
    def numbers(data):
        fit = CALLS[target](data, method="cc" if target == "mmrm" else None)
        margins = fit.margins("a", by="b")
        return [*margins.params, *margins.bse, *fit.anova()["p_value"]]

    first, *others = (numbers(recoded(frame(target, "any"), coding)) for coding in CODINGS)
    assert_allclose(others, [first] * len(others), 1e-5, 1e-9)


@pytest.mark.parametrize("target", ["mean", "survival"])
def test_imputing_groups_coded_1_and_2_differs_only_by_monte_carlo_error(target):
    first, second = (
        CALLS[target](recoded(frame(target, "any"), coding), method=nr.MI(m=50)).tidy()
        for coding in ("0/1", "1/2")
    )
    error = np.hypot(first["mc_error"], second["mc_error"])
    assert (abs(first["estimate"] - second["estimate"]) < 3 * error).all()


@pytest.mark.parametrize("options", WAYS[:6])
def test_the_mean_of_two_numbers_follows_the_proportion(options):
    data = frame("mean", "only b")
    plain, shifted = (
        nr.mean("b", recoded(data, c), auxiliary="z", **options) for c in ("0/1", "1/2")
    )
    assert_allclose([shifted.params - 1, shifted.bse], [plain.params, plain.bse], rtol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: nr.mean("y", d, by="k", auxiliary="z"),
        lambda d: nr.proportions("k + event", d, auxiliary="z"),
        lambda d: nr.cox("Surv(time, died) ~ x + strata(k)", d),
    ],
)
def test_numbers_that_label_groups_have_no_slope(call):
    data = cohort()
    data["k"] = data["region"] % 3
    assert_same(call(data), call(data.assign(k=data["k"].map({0: "p", 1: "q", 2: "r"}))))


@pytest.mark.parametrize(
    "term",
    [
        "C(arm, Treatment('treated'))",
        "relevel(arm, ref='treated')",
        "C(arm, levels=['treated', 'control'])",
        "C(arm, Sum, levels=['treated', 'control'])",
        "I(arm == 'control')",
    ],
)
def test_the_untreated_arm_is_the_reference_level(term):
    data = cohort()
    plain, turned = (nr.effect(f"y ~ {t} + z", data, treatment="arm") for t in ("arm", term))
    assert_allclose(turned.params.iloc[0], -plain.params.iloc[0])
    assert turned.params.index[1] == "mean | arm=treated"
    assert_allclose(turned.params[plain.params.index[1:]], plain.params.iloc[1:])


@pytest.mark.parametrize("term", ["g", "C(k)", "g * z"])
@pytest.mark.parametrize("rare", ["a", "d"])
def test_complete_cases_leave_out_a_level_that_only_incomplete_rows_have(term, rare):
    data = cohort().dropna(subset="g")
    data["g"] = (
        data["g"].astype(object).replace("a", "e").mask(data["y"].isna() & (data["z"] > 0), rare)
    )
    data["k"] = data["g"].map(ord)
    fit = nr.glm(f"y ~ {term}", data, method="cc")
    expected = smf.ols(f"y ~ {term}", data.dropna(subset="y")).fit()
    assert_allclose(fit.params, expected.params[fit.params.index])
    assert re.search(
        "No complete row has .* so the fit leaves that out", " ".join(str(fit.summary()).split())
    )
    assert fit.predict().isna().equals(data["g"] == rare)
    assert len(nr.mean("y", data, by="k", method="cc").params) == 3
    with pytest.raises(nr.InputError, match="cannot stand for them"):
        fit.refit(method="ipw")


def test_a_dot_skips_a_column_that_only_some_ages_have():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 20, 800)
    data = pd.DataFrame({"age": age, "y": np.sqrt(age) + rng.normal(size=800)})
    data["stage"] = (age + rng.normal(size=800)).round()
    data["height"] = np.where(rng.random(800) < 0.95, age + rng.normal(size=800), np.nan)
    data["stage"] = data["stage"].where((age > 8) | (data.index < 10))
    data["y"] = data["y"].mask(rng.random(800) < 0.1)
    fit = nr.mean("y", data, auxiliary=".")
    assert_same(fit, nr.mean("y", data, auxiliary="age + height"))
    assert "seldom observed at some values of age" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("auxiliary", ["first + second", "I(k > 1)"])
def test_a_level_without_complete_rows_is_found_however_it_is_written(auxiliary):
    data = cohort().assign(k=lambda d: d["region"] % 3)
    data = data.assign(y=data["y"].mask(data["k"] == 2), first=data.k == 0, second=data.k == 1)
    with pytest.warns(nr.NonresponseWarning, match="No complete row resembles .* other terms"):
        nr.mean("y", data, auxiliary=auxiliary)


def test_many_such_levels_draw_one_warning():
    data = cohort().assign(k=lambda d: d["school"] % 4)
    data = data.assign(y=data["y"].mask(data["k"] > 1))
    with pytest.warns(nr.NonresponseWarning) as caught:
        nr.mean("y", data, auxiliary="I(k == 2) + I(k == 3) + z")
    assert sum("other terms" in str(each.message) for each in caught) == 1
