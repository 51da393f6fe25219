"""Model matrices against formulaic and R, with missing values, with counts, and on new rows."""

import itertools
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.errors import InputError
from nonresponse.estimators.complete_rows import CompleteRows
from nonresponse.formula.columns import concatenate
from nonresponse.formula.encode import (
    encode,
    encode_cells,
    encode_outcomes,
    new_variables,
    reencode,
)
from nonresponse.formula.rank import check_rank
from nonresponse.formula.terms import parse_terms
from support.rscript import run_r

ROUNDING = {"rtol": 1e-10, "atol": 1e-12}


def table(n=150, missing=False):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, n),
            "z": rng.normal(size=n),
            "k": rng.integers(1, 4, n),
            "g": rng.choice(["a", "b", "c"], n),
            "h": pd.Categorical(rng.choice(["yes", "no"], n), ["yes", "no"]),
            "flag": rng.random(n) < 0.5,
            "my var": rng.uniform(1, 2, n),
            "copies": rng.integers(1, 4, n),
        }
    )
    for name in ["x", "z", "k", "g", "h", "flag"] if missing else []:
        data[name] = data[name].where(rng.random(n) > 0.1)
    return data


def prepare(text, data, scope=None, **design):
    frame = Frame(data)
    terms = parse_terms(text, frame, scope or {})
    return build_sample(frame, terms.variables, requirements=CompleteRows(), **design), terms


def in_input_order(sample, columns):
    return columns.values[:, np.argsort(sample.order)]


FORMULAS = [
    "1",
    "x + z + g + h + flag",
    "x * g * h",
    "0 + x + g + h",
    "0 + g:h",
    "x:z + g:x + z",
    "g / x",
    "x %in% g",
    "(x + g + h)^2",
    "flag * g + I(x > 3):z",
    "C(k) * x + C(flag)",
    "C(g, Treatment('b')) * h",
    "0 + C(g, Treatment(reference='c')) + C(k, contr.sum)",
    "C(g, Sum):x + C(k, Helmert) + C(h, Diff)",
    "C(k, Poly) + C(g, contr.SAS)",
    "C(g, levels=['c', 'a', 'b'])",
    "C(g, {'ab': [1, -1, 0], 'ac': [1, 0, -1]})",
    "log(x) + np.sqrt(x):g + I(x ** 2) + {x + z}",
    "center(x) + scale(z) + standardize(k)",
    "poly(x, 3) * h + poly(z, 2, raw=True)",
    "bs(x, df=5) + cr(z, df=4, constraints='center')",
    "bs(x, df=5, include_intercept=True) + bs(z, df=4):g",
    "`my var` + log(`my var`):g",
]
SUBSETS = [":".join(t) for r in (1, 2, 3) for t in itertools.combinations(["g", "h", "C(k)"], r)]
PAIRS = [f"{i} + {a} + {b}" for i in "01" for a, b in itertools.combinations(SUBSETS, 2)]


@pytest.mark.parametrize("text", FORMULAS + PAIRS)
def test_complete_data_give_formulaics_matrix(text):
    data = table()
    expected = formulaic.model_matrix(text, data)
    columns = encode(*prepare(text, data))
    assert columns.names == tuple(expected.columns)
    assert_allclose(columns.values.T, expected.to_numpy(dtype=float), **ROUNDING)
    assert columns.values.flags.c_contiguous


def test_functions_from_r_give_rs_matrix():
    text = (
        "ns(x, df=4) + ns(z, knots=c(-0.5, 0.5)) + bs(z, 4) + poly(x, 2) + poly(z, 2, raw=TRUE)"
        " + I(x^2) + log1p(x) + log(x, 10) + as.factor(k) + relevel(factor(g), ref='b')"
        " + cut(z, c(-9, 0, 1, 9)) + ifelse(z > 0, x, 0) + pmin(x, 3) + as.numeric(z > 1)"
    )
    data = table()
    new = data.head(20).assign(x=np.linspace(0.5, 7, 20), z=np.linspace(-4, 4, 20))
    expected = run_r(
        f"""frame <- model.frame(~ {text}, data[1:150, ])
        new <- suppressWarnings(model.frame(terms(frame), data))
        unname(model.matrix(terms(frame), new))""",
        pd.concat([data, new]),
        ["splines"],
    )
    sample, terms = prepare(text, data)
    columns = encode(sample, terms)
    beyond = reencode(columns, new_variables(sample, Frame(new), terms.variables))
    assert_allclose(np.hstack([columns.values, beyond]).T, expected, **ROUNDING)


@pytest.mark.parametrize(
    "term", ["g", "C(k)", "I(x > 2)", "center(x)", "scale(z)", "poly(x, 2)", "bs(x, df=4)", "g:x"]
)
def test_a_term_is_learned_and_evaluated_where_it_is_observed(term):
    data = table(missing=True)
    frame = Frame(data)
    terms = parse_terms(term, frame, {})
    sample = build_sample(frame, ["h", *terms.variables])
    values = in_input_order(sample, encode(sample, terms))[1:]
    observed = data[list(terms.variables)].notna().all(axis=1).to_numpy()
    expected = formulaic.model_matrix(term, data[observed]).to_numpy(dtype=float)[:, 1:]
    assert_allclose(values[:, observed].T, expected, **ROUNDING)
    assert np.isnan(values[:, ~observed]).all()


def ranks(x):
    return x.rank()


LEARNED = (
    "scale(x) + bs(z, df=5) + poly(k, 2) + ns(x, 3) + I(x > x.median()) + cut(z, 3) + g:flag"
    " + C(k):h + I(z - np.mean(z)) + relevel(g, 'c') + g.isin(['a']) + C(z > quantile(z, 0.3))"
)


def test_counts_equal_repeated_rows():
    data, text = table(missing=True), LEARNED + " + ranks(x)"
    counted, terms = prepare(text, data, {"ranks": ranks}, counts="copies")
    repeated, _ = prepare(text, data.loc[data.index.repeat(data["copies"])], {"ranks": ranks})
    assert_allclose(
        np.repeat(in_input_order(counted, encode(counted, terms, True)), data["copies"], axis=1),
        in_input_order(repeated, encode(repeated, terms, True)),
        **ROUNDING,
    )


@pytest.mark.parametrize("rows", [slice(None), slice(0, 1), slice(7, 10)])
def test_new_rows_get_the_values_that_they_had_in_the_sample(rows):
    data = table(missing=True)
    sample, terms = prepare(LEARNED, data)
    columns = concatenate(
        encode(sample, terms, standardize=True),
        encode_outcomes(sample, parse_terms("h + g", Frame(data), {})).columns,
        encode_cells(sample, parse_terms("k + flag", Frame(data), {})),
    )
    sample, columns = pickle.loads(pickle.dumps((sample, columns)))
    variables = new_variables(sample, Frame(data[rows]), terms.variables)
    assert_allclose(
        reencode(columns, variables), in_input_order(sample, columns)[:, rows], **ROUNDING
    )


def test_new_rows_on_which_a_variable_is_never_observed():
    sample, terms = prepare("bs(x, df=4) + g + z", table())
    new = Frame({"x": [None], "g": [None], "z": [2.0]})
    values = reencode(encode(sample, terms), new_variables(sample, new, terms.variables))
    assert_array_equal(values[:, 0], [1, *[np.nan] * 6, 2])


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("g", {"g": "d"}, "g has a level that the fit never saw, such as 'd', on 150 rows"),
        ("C(k)", {"k": 9}, "such as 9, on 150 rows. Use one of 1, 2, 3"),
        ("x", {"x": "a"}, "x held numbers in the fit"),
        ("x", {"x": np.inf}, "x is infinite on 150 rows"),
        ("ranks(x)", {}, "depends on the whole column"),
    ],
)
def test_new_rows_that_cannot_be_coded(text, change, message):
    sample, terms = prepare(text, table(), {"ranks": ranks})
    columns, new = encode(sample, terms), Frame(table().assign(**change))
    with pytest.raises(InputError, match=message):
        reencode(columns, new_variables(sample, new, terms.variables))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("np.cumsum(x)", "depends on the order of the rows"),
        ("I(x.shift(fill_value=0))", "depends on the order of the rows"),
        ("mean(x)", "1 value for 150 rows"),
        ("log(g)", r"Cannot evaluate log\(g\).*g holds labels"),
        ("I(1 / (k - 1))", r"infinite on \d+ rows, such as where k = 1"),
        ("C(g, Treatment('q'))", r"whose levels are \['a', 'b', 'c'\]"),
        ("C(g, levels=['a', 'b'])", "'c' occurs"),
        ("C(x > 0)", "only one level|constant"),
        ("C(k * 0)", "only one level"),
        ("poly(x, 0)", "no columns"),
        ("bs(x, df=10**9)", "the limit is 2,000"),
    ],
)
def test_terms_that_cannot_be_used(text, message):
    sample, terms = prepare(text, table())
    with pytest.raises(InputError, match=message):
        check_rank(sample, encode(sample, terms, standardize=True))


def test_a_factor_is_evaluated_once_for_a_sample():
    lengths = []

    def watched(x):
        lengths.append(len(x))
        return x

    sample, terms = prepare("watched(x) * g", table(), {"watched": watched})
    encode(sample, terms)
    encode_outcomes(sample, terms)
    assert lengths.count(150) == 1


@pytest.mark.parametrize("intercept", [True, False])
def test_standardising(intercept):
    data = table(missing=True).assign(same=0.1)
    sample, terms = prepare(f"{int(intercept)} + x + z + same", data, weights="copies")
    plain, standard = encode(sample, terms), encode(sample, terms, standardize=True)
    restored = standard.values * standard.scale[:, None] + standard.center[:, None]
    assert_allclose(restored, plain.values, **ROUNDING)
    varying, weight = standard.values[-3:-1, sample.complete], sample.frequency[sample.complete]
    assert_allclose(np.average(varying**2, 1, weight), 1)
    assert np.allclose(np.average(varying, 1, weight), 0) == intercept
    assert standard.scale[-1] == 1


def test_outcomes():
    data = table()
    outcomes = encode_outcomes(*prepare("x + h + I(z > 0) + g", data))
    assert outcomes.columns.names == ("x", "h", "I(z > 0)", "g[a]", "g[b]", "g[c]")
    assert outcomes.events == {"h": "no", "I(z > 0)": True}
    assert outcomes.levels == {"h": ("yes", "no"), "I(z > 0)": (False, True), "g": ("a", "b", "c")}
    expected = [data.x, data.h == "no", data.z > 0, *(data.g == level for level in "abc")]
    assert_array_equal(outcomes.columns.values, expected)


def test_cells():
    data = table(missing=True)
    sample, terms = prepare("h + k", data)
    cells = encode_cells(sample, terms)
    levels = list(itertools.product(["yes", "no"], [1, 2, 3]))
    assert cells.names == tuple(f"h={h}, k={k}" for h, k in levels)
    observed = data.h.notna() & data.k.notna()
    expected = [np.where(observed, (data.h == h) & (data.k == k), np.nan) for h, k in levels]
    assert_array_equal(in_input_order(sample, cells), expected)


def test_rank_is_judged_accurately_beside_ill_conditioned_terms():
    data = table().assign(year=lambda d: 2018 + d.k, big=lambda d: 1e11 * d.x)
    sample, terms = prepare("year + I(year^2) + big + z + I((year - 2020)^2)", data)
    columns = encode(sample, terms, standardize=True)
    check_rank(sample, columns.select(range(5)))
    with pytest.raises(InputError, match=r"\^2\) is a combination of year, I\(year\^2\)\. Drop"):
        check_rank(sample, columns)
