"""The code inside a formula gives R's value, or is refused."""

import json
import random
import re
import tomllib
import warnings
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nonresponse as nr
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.formula.encode import encode
from nonresponse.formula.factors import evaluate
from nonresponse.formula.terms import parse_terms
from support.rscript import run_r

ROWS = 24


def table():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 6, ROWS), "D")
    return pd.DataFrame(
        {
            "x": rng.integers(1, 400, ROWS) / 64,
            "z": rng.integers(-200, 200, ROWS) / 64,
            "k": rng.integers(0, 4, ROWS),
            "cents": (rng.integers(0, 300, ROWS) * 10 + 5) / 1000,
            "a": rng.random(ROWS) < 0.5,
            "b": rng.random(ROWS) < 0.5,
            "g": rng.choice(["p", "q", "r"], ROWS),
            "h": rng.choice(["q", "r", "s"], ROWS),
            "code": rng.choice(["1", "2", "10"], ROWS),
            "f": pd.Categorical(rng.choice(["lo", "hi"], ROWS), ["lo", "hi"]),
            "d": days,
            "e": days[::-1],
        }
    )


# N is a number, L a truth value and T text. Pieces are pasted without parentheses, so that each
# language's own precedence decides what they mean. V is a number that differs between rows.
GRAMMAR = {
    "V": ["x", "z", "k", "a", "b", "as.numeric(d - e)", "as.numeric(code)"],
    "N": [
        *("N + N", "N - N", "N * N", "N / 4", "N^2", "-N", "(N)", "(L)", "L", "2 * N", "N + TRUE"),
        *("N %% 2", "N %/% 2", "2^V", "1 / V", "abs(N)", "sign(N)", "floor(N)", "ceiling(N)"),
        *("trunc(N)", "round(N)", "round(N, 1)", "round(N, digits=-1)", "sqrt(V)", "exp(V)"),
        *("log(V)", "log(V, 3)", "log(V, base=2)", "log1p(V)", "log2(V)", "log10(V)", "expm1(V)"),
        *("pmin(N, N)", "pmax(N, 1, N)", "ifelse(L, N, N)", "ifelse(N, 1, N)", "as.numeric(L)"),
        *("V - median(N)", "V - quantile(N, 0.25)", "V * max(V)", "V / sd(x)", "V - mean(V)"),
    ],
    "L": [
        *("N > N", "N <= 1", "N == V + 1", "N != 0", "L & L", "L | L", "!L", "(L)", "(L) == b"),
        *("V & L", "!V", "N %in% c(0, 2)", "T == T", "T != 'q'", "T %in% c('p', 's', 1)"),
        *("ifelse(L, L, L)", "g < 'r'", "f == 'hi'", "code == 10", "code == k", "(d > e)"),
        *("(d == '2020-01-03')", "(d + 1 >= as.Date('2020-01-04'))", "factor(k) == '2'"),
    ],
    "T": ["ifelse(L, T, T)", "ifelse(L, 'u', T)", "ifelse(L, V, 'v')"],
}
LEAVES = {"N": GRAMMAR["V"], "V": GRAMMAR["V"], "L": ["a", "b", "z > 0"], "T": ["g", "h", "code"]}


def generated(rng, symbol, depth):
    rule = rng.choice(GRAMMAR[symbol] if depth else LEAVES[symbol])
    return re.sub(r"\b[NLTV]\b", lambda m: generated(rng, m[0], rng.randrange(depth)), rule)


def in_r(terms):
    """Each term's model matrix without the intercept; None for an error or an undefined value."""
    listed = ",\n".join(map(json.dumps, terms))
    return run_r(
        f"""data$d <- as.Date(data$d); data$e <- as.Date(data$e)
        data$code <- as.character(data$code)
        lapply(c({listed}), function(term) tryCatch({{
          frame <- suppressWarnings(model.frame(reformulate(term), data, na.action = na.fail))
          v <- frame[[1]]
          if (is.character(v)) return(v)
          m <- if (is.factor(v)) model.matrix(terms(frame), frame)[, -1] else unclass(v) + 0
          if (all(is.finite(m))) as.vector(m) else NA
        }}, error = function(e) NA))""",
        table(),
        ["splines"],
    )


def ours(term, frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.NonresponseWarning)
        terms = parse_terms(term, frame, {})
        sample = build_sample(frame, terms.variables)
        found = evaluate(sample, terms.factors[0])
        if term.startswith("I(") and found.levels and isinstance(found.levels[0], str):
            return [found.levels[int(j)] for j in found.result.values[0]]
        return encode(sample, terms).values[1:].ravel()


def disagreements(terms):
    """The terms with another value than R's, and those that R evaluates and we refuse."""
    wrong, refused, frame = [], [], Frame(table())
    for term, expected in zip(terms, in_r(terms), strict=True):
        try:
            found = ours(term, frame)
        except nr.InputError:
            refused += [term] * (expected is not None)
            continue
        if isinstance(found, list) or expected is None or isinstance(expected[0], str):
            same = list(found) == expected
        else:
            same = len(found) == len(expected) and np.allclose(found, expected, 1e-9, 1e-9)
        wrong += [term] * (not same)
    return wrong, refused


def test_generated_expressions_have_rs_value_or_are_refused():
    rng = random.Random(0)
    terms = [f"I({generated(rng, symbol, 4)})" for symbol in "NNLLT" * 120]
    wrong, refused = disagreements(terms)
    assert wrong == []
    assert len(refused) < len(terms) / 10


CALLS = [
    *("I(a + b)", "I(a - b)", "I(-a)", "I(a * b / 2)", "I(a^b)", "I(b & z > 0)", "I(!a & b)"),
    *("I((a & b) == (k > 1))", "I(a | b & z > 0)", "I(2 * k %% 3)", "I((2 * k) %% 3)"),
    *("I(-k %/% 2)", "I(x * 2^-1)", "exp(a)", "log1p(b)", "pmin(x, z, k)", "pmax(a, z)"),
    *("round(cents, 2)", "round(cents * 10, 1)", "round(k / 2)", "floor(log(10^k, 10))"),
    *("ifelse(z > 0, log(z) > 0, 0)", "I(g == h)", "I(d - as.Date('2020-01-02'))"),
    *("I(x - mean(x, 0.2))", "I(x - mean(x, trim=0.1, na.rm=TRUE))", "I(x - median(a))"),
    *(f"I(x - quantile(x, probs=0.3, type={k}))" for k in range(1, 10)),
    *("cut(x, 3)", "cut(k, 3, right=FALSE)", "cut(x, c(9, 0, 3))", "cut(x, c(0, 1, 3) * 3)"),
    *("cut(k, c(0, 1, 3), include.lowest=TRUE)", "cut(k, c(0, 1, 3), c('l', 'h'), TRUE, FALSE)"),
    *("cut(z, c(-Inf, quantile(z, c(0.3, 0.6)), Inf))", "cut(x, 4, labels=FALSE)"),
    "cut(x, quantile(x), include.lowest=TRUE)",
    "cut(d, as.Date(c('2020-01-01', '2020-01-03', '2020-02-01')))",
    *("factor(k, c(3, 2, 1, 0))", "factor(k, levels=c('1', '0', '2', '3'))", "as.factor(a + b)"),
    "factor(g, levels=c('r', 'q', 'p'), labels=c('one', 'two', 'one'))",
    *("relevel(factor(k), '2')", "relevel(factor(g), 3)", "relevel(f, ref='hi')"),
    *(f"C(factor(k), contr.{name})" for name in ("sum", "helmert", "poly", "SAS", "treatment")),
    *("scale(a)", "scale(x, FALSE)", "scale(x, TRUE, FALSE)", "scale(x, center=1, scale=2)"),
    *("poly(x)", "poly(x, degree=3)", "poly(k, 2.0)", "poly(a + b, 2, raw=TRUE)", "poly(d, 2)"),
    *("bs(x)", "bs(x, knots=3)", "bs(x, knots=c(4, 2))", "bs(x, 4, degree=1)", "ns(x)"),
    *("bs(x, df=5, Boundary.knots=c(1, 5))", "ns(x, 3, Boundary.knots=c(1, 5))"),
    *("ns(x, knots=c(4, 2))", "ns(x, knots=median(x))", "ns(d, 2)"),
]


def test_each_function_takes_rs_arguments():
    assert disagreements(CALLS) == ([], [])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ifelse(log(z) > 0, 1, 0)", "undefined"),
        ("I(x - mean(log(z)))", "undefined"),
        ("I(x * (-8)^0.5)", "undefined"),
        ("I(x * 9^9^9)", "infinite"),
        ("I(k == '1')", "Leave out the quotes"),
        ("ifelse(g, 1, 0)", "neither true nor false"),
        ("I(0 < x < 2)", "join comparisons with &"),
        ("I(a && b)", "write & and"),
        ("I(a and b)", "Use &"),
        ("I(k.astype(int) & 1)", "bitwise_and"),
        ("sqrt(x, z)", "1 positional argument"),
        ("as.numeric(factor(k))", "positions of its levels"),
        ("relevel(factor(k), 2)", "Put the level in quotes"),
        ("poly(k, 4)", "distinct values, 4"),
        ("bs(x, knots=99)", "inside the range"),
        ("cut(x, 1e7)", "1,000 at most"),
        ("ns(x, 1e7)", "the limit is 2,000"),
        ("cr(x, df=1e7)", "the limit is 2,000"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(nr.InputError, match=message):
        ours(term, Frame(table()))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.exp(a)", lambda t: np.exp(t.a * 1.0)),
        ("I(~a & (z > 0))", lambda t: ~t.a & (t.z > 0)),
        ("I(g not in ['p'])", lambda t: t.g != "p"),
        ("I(d > pd.Timestamp('2020-01-02'))", lambda t: t.d > "2020-01-02"),
        ("x.map(lambda v: 1 < v < 3 or not (v > 4 and v < 5))", lambda t: ~t.x.between(4, 5)),
        ("x.where(b & z > 0, 0)", lambda t: t.x * (t.b & (t.z > 0))),
        ("{a + b & z > 0}", lambda t: (t.a | t.b) & (t.z > 0)),
        ("I(x.fillna(0))", lambda t: t.x),
    ],
)
def test_pythons_own_forms(term, expected):
    assert_allclose(ours(term, Frame(table())), expected(table()).astype(float), rtol=1e-14)


def test_a_name_shows_how_the_code_was_grouped():
    frame = Frame(table())
    terms = parse_terms("I(b & z>0) + I((a & b) == k) + I((x > 1) | (z > 0))", frame, {})
    names = ["I(b & (z > 0))", "I((a & b) == k)", "I((x > 1) | (z > 0))"]
    assert [factor.name for factor in terms.factors] == names


def test_conditions_on_the_left_of_a_formula():
    data = table()
    fit = nr.glm("b & z > 0 ~ 1", data)
    assert_allclose(fit.params, (data.b & (data.z > 0)).mean())
    events = data.assign(event=(data.a | data.b) == (data.k > 0))
    written, stored = (
        nr.cox(f"Surv(x, {event}) ~ z", events) for event in ("(a | b) == (k > 0)", "event")
    )
    assert_allclose(written.params, stored.params)


def zero_if_missing(x):
    return x.fillna(0)


def centred_on_observed(x):
    return x - x[x.notna()].mean()


@pytest.mark.parametrize(
    "term",
    [
        *("I(x.fillna(0))", "ifelse(x.isna(), 0, x)", "ifelse(is.na(x), 0, x)", "pd.notnull(x)"),
        *("np.nan_to_num(x)", "I(x != x)", "I(x == np.nan)", "x.replace(np.nan, 0)"),
        *("z.add(x, fill_value=0)", "np.fmax(x, 0)", "zero_if_missing(x)"),
    ],
)
def test_code_that_looks_at_missing_values_is_refused(term):
    data = table().assign(x=lambda t: t.x.mask(t.index < 5))
    with pytest.raises(nr.InputError, match="looks at missing values"):
        nr.mean(term, data)


def test_code_that_leaves_missing_values_missing_is_not():
    data = table().assign(x=lambda t: t.x.mask(t.index < 5))
    assert_allclose(nr.mean("centred_on_observed(x)", data, method="cc").params, 0, atol=1e-12)


@pytest.mark.parametrize("basis", ["cr(x, df=4)", "cc(x, df=4)"])
def test_splines_that_sum_to_one_lose_a_column_to_the_intercept(basis):
    data = table()
    fit, without = nr.glm(f"z ~ {basis}", data), nr.glm(f"z ~ 0 + {basis}", data)
    assert len(fit.params) == len(without.params) == 4
    assert_allclose(fit.predict(data), without.predict(data), atol=1e-9)


def test_formulaic_is_held_to_the_versions_whose_internals_are_known():
    """Its syntax tree and its transforms' state are not promised to stay as they are."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    major, minor = map(int, formulaic.__version__.split(".")[:2])
    [bound] = [line for line in project["dependencies"] if line.startswith("formulaic")]
    assert bound.endswith(f",<{major}.{minor + 1}")
    tree = formulaic.parser.DefaultFormulaParser(include_intercept=False).get_ast("a:f(b+1)")
    assert (tree.operator.symbol, [arg.token for arg in tree.args]) == (":", ["a", "f(b + 1)"])
    state, scale = {}, formulaic.transforms.TRANSFORMS["scale"]
    scale([1.0, 3.0], _state=state)
    assert scale.__is_stateful_transform__
    assert scale([2.0], _state=state) == 0
    assert formulaic.FactorValues({}, spans_intercept=True).__formulaic_metadata__.spans_intercept
