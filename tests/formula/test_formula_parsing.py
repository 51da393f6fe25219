"""What the names in a formula mean, and what is said when one cannot be read."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.errors import InputError
from nonresponse.findings import collect
from nonresponse.formula.encode import encode_outcomes
from nonresponse.formula.terms import caller_scope, parse_auxiliary, parse_model, parse_terms

NAMES = ["y", "x", "z", "g", "Solar.R", "blood pressure", "class", "C", "w"]
FRAME = Frame({name: [1.0, 2.0, 4.0] for name in NAMES})


def values(text, scope):
    terms = parse_terms(text, FRAME, scope)
    return encode_outcomes(build_sample(FRAME, terms.variables), terms).columns.values[0].tolist()


@pytest.mark.parametrize(
    ("text", "variables"),
    [
        ("y ~ x:z + g", "y,x,z,g"),
        ("log(y) ~ center(z) + poly(x, 2) + bs(w, df=4)", "y,z,x,w"),
        ("y ~ Solar.R + log(Solar.R) + I(Solar.R.abs())", "y,Solar.R"),
        ("y ~ log(`blood pressure`) + Q('Solar.R')", "y,blood pressure,Solar.R"),
        ("y ~ C(class) + C(C)", "y,class,C"),
        ("y ~ I(g == 'x ~ z)') + I(~(x > 1))", "y,g,x"),
        ("y ~ x.map(lambda z: z + 1) + I([v for v in g])", "y,x,g"),
        ("y ~ x + z - z + offset(log(w))", "y,x,w"),
        ("y ~ . - g - `blood pressure` - w", "y,x,z,Solar.R,class,C"),
    ],
)
def test_variables_in_order_of_appearance(text, variables):
    assert parse_model(text, FRAME, {}, exclude=["w"]).variables == tuple(variables.split(","))


@pytest.mark.parametrize(("text", "has"), [("x", True), ("0 + x", False), ("~ x - 1", False)])
def test_intercept(text, has):
    assert parse_terms(text, FRAME, {}).intercept is has


def test_offsets_are_summed_into_one_term():
    model = parse_model("y ~ offset(x) + g + offset(2 * z)", FRAME, {})
    assert model.predictors.variables == ("g",)
    columns = encode_outcomes(build_sample(FRAME, model.variables), model.offset).columns
    assert columns.values.tolist() == [[3, 6, 12]]


@pytest.mark.parametrize("left", ["y - 125", "y - 1", "y + 1", "y - z", "y / z", "-y", "y > 3"])
def test_operators_on_the_left_are_arithmetic(left):
    (factor,) = parse_model(f"{left} ~ x", FRAME, {}).response.factors
    assert factor.name == f"I({left})"


def test_an_outcome_does_not_lose_its_minus_one():
    with pytest.raises(InputError, match=r"I\(y - 1\)"):
        values("y - 1", {})


def test_a_caret_is_a_power_with_its_precedence():
    assert values("I(1 + x^2 * 3)", {}) == [4, 13, 49]
    assert parse_terms("I(x^2)", FRAME, {}).factors[0].name == "I(x^2)"


@settings(max_examples=60, deadline=None)
@given(st.text(min_size=1).filter(lambda name: name != "y"))
def test_any_name_is_a_name_and_never_code(name):
    frame = Frame({"y": [1.0], name: [2.0]})
    assert parse_terms([name], frame, {}).variables == (name,)
    assert parse_terms(name, frame, {}).variables == (name,)
    assert parse_model("y ~ .", frame, {}).variables == ("y", name)
    if "`" not in name:
        assert parse_model(f"y ~ log(`{name}`)", frame, {}).variables == ("y", name)


def test_a_wide_frame():
    frame = Frame(pd.DataFrame(np.ones((1, 1500))))
    assert len(parse_model("`0` ~ .", frame, {}).predictors.terms) == 1499


def test_only_the_names_used_are_kept_and_they_pickle():
    terms = parse_terms("I(numpy.sqrt(x) - k)", FRAME, {"numpy": np, "k": 1, "unused": 2, "x": 3})
    assert set(terms.scope) == {"numpy", "k"}
    assert values(terms.text, pickle.loads(pickle.dumps(terms.scope))) == [0, math.sqrt(2) - 1, 1]


def test_the_callers_names_are_seen_from_a_comprehension():
    shift = 5
    assert [caller_scope()["shift"] for _ in range(1)] == [shift]


def test_the_callers_functions_win_but_other_values_hide_no_function():
    assert values("scale(x)", {"scale": lambda x: 2 * x}) == [2, 4, 8]
    assert values("I(center(x * scale) * 3)", {"scale": 3, "center": 0}) == [-12, -3, 15]
    assert values("log(x, 2)", {"log": math.log}) == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y + x", "outcome ~ terms"),
        ("~ x", "outcome ~ terms"),
        (None, "outcome ~ terms"),
        ("1 ~ x", "names no outcome"),
        ("y ~ y + x", "y is on both sides"),
        ("y ~ solar.r", "Did you mean 'Solar.R'"),
        ("y ~ log(Solar.r)", "Did you mean 'Solar.R'"),
        ("y ~ . - clas", "Did you mean 'class'"),
        ("y ~ lgo(x)", "calls lgo.*Did you mean 'log'"),
        ("y ~ blood pressure", "backticks around the name `blood pressure`"),
        ("y ~ 'blood pressure'", "`blood pressure`"),
        ("y ~ x +", "Cannot read"),
        ("y ~ log(x", "Cannot read"),
        ("y ~ I(x +)", "Cannot read"),
        ("y ~ x + x^2", r"I\(x\^2\)"),
        ("y ~ x + (1 | g)", "cluster="),
        ("y ~ x + 50", r"inside I\(\)"),
        ("y ~ x - 125", r"inside I\(\)"),
        ("y ~ 2 * x", r"inside I\(\)"),
        ("y ~ 1 / x", r"inside I\(\)"),
        ("y ~ x - z", r"I\(a - b\)"),
        ("y ~ x:offset(z)", "offset is a term of its own"),
        ("y ~ I(1 + 2)", "uses no column"),
        ("y ~ I(x * outside)", "outside, which has a value for each row"),
        ("y ~ (.)^9", "more than 50,000 products"),
    ],
)
def test_faulty_formulas(text, message):
    with pytest.raises(InputError, match=message):
        parse_model(text, FRAME, {"outside": np.ones(3)})


@pytest.mark.parametrize("spec", ["y ~ x", "", 2.5, [None], {"x": 1}])
def test_faulty_terms_name_their_argument(spec):
    with pytest.raises(InputError, match="by="):
        parse_terms(spec, FRAME, {}, argument="by")


def test_a_dot_among_auxiliaries_says_what_it_took_and_skipped():
    rng = np.random.default_rng(0)
    n = 200
    columns = {
        "y": np.where(np.arange(n) < 20, np.nan, rng.normal(size=n)),
        "good": rng.normal(size=n),
        "incomplete": np.where(np.arange(n) % 10 == 0, np.nan, rng.normal(size=n)),
        "unwanted": rng.normal(size=n),
        "w": rng.random(n),
        "id": rng.permutation(n),
        "name": [f"person {i}" for i in range(n)],
        "same": np.ones(n),
        "empty": np.full(n, np.nan),
        "scarce": np.where(np.arange(n) < 25, rng.normal(size=n), np.nan),
        "responded": np.arange(n) >= 20,
        "things": [object()] * n,
    }
    with collect() as findings:
        terms = parse_auxiliary(". - unwanted", Frame(columns), {}, ["y"], exclude=["w"])
    assert terms.variables == ("good", "incomplete")
    assert findings.notes == [
        'auxiliary="." added good, incomplete. It skipped id (an identifier), name (200 levels), '
        "same (constant), empty (wholly missing), scarce (too few complete rows), responded "
        "(a level that no complete row has), things (not numbers or labels)."
    ]


@pytest.mark.parametrize("spec", [None, [], "1", "."])
def test_no_auxiliaries(spec):
    assert parse_auxiliary(spec, Frame({"y": [1.0]}), {}, ["y"]) is None
