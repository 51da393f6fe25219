import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonresponse as nr

DATA = pd.DataFrame(
    {"a": [1, 2, 3, 4, 5], "b": [1, None, None, 4, 5], "c": ["u", "v", "u", None, "v"]}
)


def random_missingness(variables, probability, name="a_long_name_for_question_{}"):
    missing = np.random.default_rng(0).random((500, variables)) < probability
    return pd.DataFrame(np.where(missing, np.nan, 1), columns=map(name.format, range(variables)))


def test_the_printed_table():
    assert str(nr.patterns(DATA)).splitlines() == [
        "5 rows and 3 variables; 2 complete (40.0%); 3 patterns, not monotone.",
        "",
        "Variable  Missing  Percent",
        "--------------------------",
        "b               2    40.0%",
        "c               1    20.0%",
        "No missing values in a.",
        "",
        "Rows  Percent  b  c",
        "-------------------",
        "   2    40.0%  .  .",
        "   2    40.0%  x  .",
        "   1    20.0%  .  x",
        "x marks a missing value.",
    ]


@pytest.mark.parametrize("variables", [3, 8, 100])
def test_counts_agree_with_pandas(variables):
    data = random_missingness(variables, 0.02)
    found = nr.patterns(data)
    counts = found.table.set_index(list(data)).rows
    assert counts.to_dict() == data.isna().value_counts().to_dict()
    assert found.variables.missing.to_dict() == data.isna().sum().to_dict()


@pytest.mark.parametrize("variables", [8, 25, 100])
def test_many_patterns_and_long_names_fit_the_page(variables):
    text = str(nr.patterns(random_missingness(variables, 0.2, "why_" * 30 + "{}")))
    assert max(map(len, text.splitlines())) <= 100
    assert f"why_{variables - 1} " in text
    assert "more patterns" in text


def test_counts_stand_for_repeated_rows():
    counted = DATA.assign(n=[3, 1, 2, 0, 1])
    repeated = DATA.loc[DATA.index.repeat(counted.n)]
    pd.testing.assert_frame_equal(
        nr.patterns(counted, counts="n").table, nr.patterns(repeated).table
    )


def test_polars_and_ways_to_name_variables():
    expected = nr.patterns(DATA, ["b", "c"]).table
    pd.testing.assert_frame_equal(nr.patterns(pl.from_pandas(DATA), "b + c").table, expected)


def test_monotone_whatever_the_order_of_columns():
    data = pd.DataFrame({"second": [1, 1, None], "third": [1, None, None], "first": [1, 1, 1]})
    assert nr.patterns(data).monotone
    assert not nr.patterns(DATA).monotone


def test_edge_cases_are_described():
    assert str(nr.patterns(DATA.head(1))) == "1 row and 3 variables, with nothing missing."
    text = str(nr.patterns(DATA.assign(d=None)))
    assert "0 complete" in text
    assert "Wholly missing: d." in text


def test_a_variable_called_rows_is_kept():
    table = nr.patterns({"rows": [1, None, None]}).table
    assert table[["rows", "rows_"]].to_numpy().tolist() == [[False, 1], [True, 2]]


def test_html_is_escaped():
    page = nr.patterns(DATA.set_axis(["<b>", "<script>", "c"], axis=1))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"variables": ["B"]}, "Did you mean 'b'"),
        (DATA, {"variables": []}, "no variables"),
        (DATA.head(0), {}, "no rows"),
        (DATA, {"counts": "b"}, "missing on 2 rows"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(nr.InputError, match=message):
        nr.patterns(data, **options)
