"""Workbooks and the files of statistical packages."""

import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import nonresponse as nr
from support.rscript import run_r

pytestmark = pytest.mark.filterwarnings("error::nonresponse.NonresponseWarning")

CLEAN = pd.DataFrame({"x": [0, np.nan, 1.234], "g": ["a", "b", np.nan]})
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
}


def values(column):
    return [None if pd.isna(value) else value for value in column]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", WRITERS)
def test_round_trip(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](CLEAN, path)
    frame = nr.read(path).rename(columns=str.lower)
    pd.testing.assert_frame_equal(frame, CLEAN)
    assert frame.x[0] == 0


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav", "xpt"])
def test_the_format_is_recognised_under_the_wrong_extension(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](CLEAN, path)
    pd.testing.assert_frame_equal(nr.read(path.rename(tmp_path / "data.csv")), CLEAN)


@pytest.mark.parametrize("suffix", [*WRITERS, "rds", "sas7bdat"])
@pytest.mark.filterwarnings("ignore::UserWarning:rdata")
def test_a_damaged_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    path.write_text("not what it claims to be")
    with pytest.raises(nr.InputError, match="cannot be read as"):
        nr.read(path)


def test_an_absent_library_is_named(tmp_path, monkeypatch):
    pyreadstat.write_sav(CLEAN, tmp_path / "data.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(nr.InputError, match=r"nonresponse\[io\]"):
        nr.read(tmp_path / "data.sav")


def test_a_sheet_as_people_lay_it_out(tmp_path):
    rows = [
        ["Our study"],
        [],
        [None, " id ", "x", "g"],
        [None, 1, 1.234, "a "],
        [],
        [None, 2, "#N/A", "a"],
        [None, 3, " 2 ", "NA"],
    ]
    frame = nr.read(workbook(tmp_path / "data.xlsx", data=rows))
    expected = pd.DataFrame({"id": [1, 2, 3], "x": [1.234, np.nan, 2], "g": ["a", "a", np.nan]})
    pd.testing.assert_frame_equal(frame, expected)


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "data.xlsx", one=[["x"], [1]], two=[["x"], [2]])
    assert nr.read(path, sheet="two").x.item() == nr.read(path, sheet=2).x.item() == 2
    with pytest.warns(nr.NonresponseWarning, match="'one' was read.*'two'"):
        assert nr.read(path).x.item() == 1
    with pytest.raises(nr.InputError, match="Did you mean 'two'"):
        nr.read(path, sheet="Two")


def test_notes_before_the_data_are_passed_over(tmp_path):
    path = workbook(
        tmp_path / "data.xlsx", notes=[["Our study"], ["2024"]], data=[["x", "y"], [1, 2]]
    )
    with pytest.warns(nr.NonresponseWarning, match="'data' was read.*'notes'"):
        assert nr.read(path).y.item() == 2


def test_a_failed_formula_is_not_silently_missing(tmp_path):
    rows = [["id", "x"], [1, 1.5], [2, "#DIV/0!"], [3, 2.5]]
    path = workbook(tmp_path / "data.xlsx", other=[["x"], ["#REF!"]], data=rows)
    with pytest.raises(nr.InputError, match="'x' holds numbers, but also '#DIV/0!'"):
        nr.read(path, sheet="data")
    assert values(nr.read(path, sheet="data", na_values="#DIV/0!").x) == [1.5, None, 2.5]


def test_a_word_among_a_sheets_numbers(tmp_path):
    path = workbook(tmp_path / "data.xlsx", data=[["x"], [1], [2.5], ["lost"]])
    with pytest.raises(nr.InputError, match="'x' holds numbers, but also 'lost'"):
        nr.read(path)
    assert values(nr.read(path, na_values="lost").x) == [1, 2.5, None]


def test_spss_labels_and_user_missing_codes(tmp_path):
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"g": [2.0, 1, 9], "x": [97.0, 5, 99]}),
        path,
        variable_value_labels={"g": {1: "low", 2: "high", 9: "refused"}},
        missing_ranges={"g": [9], "x": [{"lo": 97, "hi": 99}]},
    )
    frame = nr.read(path)
    assert values(frame.g) == ["high", "low", None]
    assert list(frame.g.cat.categories) == ["low", "high"]
    assert values(frame.x) == [None, 5, None]
    assert values(nr.read(path, labels=False).g) == [2, 1, None]
    assert values(nr.read(path, na_values="low").g) == ["high", None, None]


def test_stata_extended_missing_values(tmp_path):
    path = tmp_path / "data.dta"
    frame = pd.DataFrame({"x": [1.5, "a", "z"]})
    pyreadstat.write_dta(frame, path, missing_user_values={"x": ["a", "z"]})
    assert values(nr.read(path).x) == [1.5, None, None]


def test_partial_and_repeated_labels(tmp_path):
    path = tmp_path / "data.sav"
    labels = {"age": {99: "refused"}, "g": {1: "yes", 2: "no", 3: "no"}}
    frame = pd.DataFrame({"age": [30.0, 99, 40], "g": [1.0, 2, 3]})
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    with pytest.warns(nr.NonresponseWarning, match="'age' keeps its codes.*99 = 'refused'"):
        assert values(nr.read(path).age) == [30, 99, 40]
    frame = nr.read(path, na_values={"age": 99})
    assert values(frame.age) == [30, None, 40]
    assert values(frame.g) == ["yes", "no (2)", "no (3)"]


def test_rds_keeps_every_kind_of_missing_value(tmp_path):
    path = tmp_path / "data.rds"
    run_r(f"""
        d <- data.frame(
          i = c(1L, NA, 3L), x = c(1.5, NA, NaN), s = c("a", NA, "b"), l = c(TRUE, NA, FALSE),
          f = factor(c("b", NA, "a"), levels = c("b", "a")), day = as.Date(c("2020-01-02", NA, NA))
        )
        d$h <- structure(c(2, 9, 1), labels = c(no = 1, yes = 2), na_values = 9,
                         class = c("haven_labelled_spss", "haven_labelled", "double"))
        class(d) <- c("tbl_df", "tbl", "data.frame")
        saveRDS(d, "{path.as_posix()}")
        saveRDS(1:3, "{path.with_stem("vector").as_posix()}")
    """)
    frame = nr.read(path)
    assert {name: values(column) for name, column in frame.items()} == {
        "i": [1, None, 3],
        "x": [1.5, None, None],
        "s": ["a", None, "b"],
        "l": [True, None, False],
        "f": ["b", None, "a"],
        "day": [pd.Timestamp("2020-01-02"), None, None],
        "h": ["yes", None, "no"],
    }
    assert list(frame.f.cat.categories) == ["b", "a"]
    with pytest.raises(nr.InputError, match="no data frame"):
        nr.read(path.with_stem("vector"))
