"""Sheets as people and survey platforms lay them out."""

import csv
import datetime

import openpyxl
import pandas as pd
import pytest

import nonresponse as nr

pytestmark = pytest.mark.filterwarnings("error::nonresponse.NonresponseWarning")

TABLE = [["id", "x"], *([k, k / 2] for k in range(1, 9))]


@pytest.fixture
def read(tmp_path):
    def read(rows, change=lambda sheet: None, suffix="xlsx", **options):
        path = tmp_path / f"data.{suffix}"
        if suffix == "csv":
            with path.open("w", newline="") as file:
                csv.writer(file).writerows(rows)
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            change(book.active)
            book.save(path)
        return nr.read(path, **options)

    return read


def test_merged_cells_hold_their_value_throughout(read):
    def merge(sheet):
        for area in "A1:A2", "B1:C1", "A3:A4", "A5:A6", "B6:C6":
            sheet.merge_cells(area)

    rows = [
        ["arm", "Weight"],
        [None, "pre", "post"],
        ["a", 1, 2],
        [None, 3],
        ["b", 5, 6],
        [None, 7],
    ]
    assert read(rows, merge).fillna(0).to_dict("list") == {
        "arm": ["a", "a", "b", "b"],
        "pre": [1, 3, 5, 7],
        "post": [2, 0, 6, 7],
    }


def test_formulas_with_no_saved_result_are_named(read):
    with pytest.warns(nr.NonresponseWarning, match="2 formulas with no saved result.*B10.*B11"):
        read([*TABLE, [9, "=A10/2"], [10, "=A11/2"]])


def test_a_hidden_sheet_is_read_only_on_request(read):
    def hide(sheet):
        sheet.parent.create_sheet("lookup", 0).sheet_state = "hidden"
        for row in ["code", "label"], [1, "a"]:
            sheet.parent["lookup"].append(row)

    assert list(read(TABLE, hide)) == ["id", "x"]
    assert list(read(TABLE, hide, sheet="lookup")) == ["code", "label"]


@pytest.mark.parametrize("cell", ["A500", "AZ3", "Z1048576", "XFD1048576"])
def test_a_stray_cell_is_named_and_left_out(read, cell):
    with pytest.warns(nr.NonresponseWarning, match=f"far from the table went unread: {cell}"):
        frame = read(TABLE, lambda sheet: sheet.__setitem__(cell, "note"))
    assert [list(frame), *frame.to_numpy().tolist()] == TABLE


def test_a_sheet_too_vast_to_hold_is_refused(read):
    def scatter(sheet):
        for k in range(30):
            sheet[f"XFD{1_000_000 + k}"] = k

    with pytest.raises(nr.InputError, match="too much for the"):
        read(TABLE, scatter)


def test_codes_dates_and_durations_keep_their_types(read):
    day, long = datetime.datetime(2020, 1, 2), datetime.timedelta(hours=30)
    rows = [["site", "day", "stay"], ["01", day, long], ["10", -99, datetime.time(2)]]
    frame = read(rows, na_values=-99)
    assert frame.site.tolist() == ["01", "10"]
    assert frame.day.tolist() == [day, pd.NaT]
    assert (frame.stay / pd.Timedelta(hours=1)).tolist() == [30, 2]


NAMES, QUESTIONS = ["StartDate", "Q1", "Q2"], ["Start Date", "How old\nare you?", "Happy, or not?"]
ANSWERS = [["Monday", 30, "yes"], ["Tuesday", 41, "no"]]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("third", [[], [[f'{{"ImportId":"{name}"}}' for name in NAMES]]], ids=len)
def test_qualtrics(read, suffix, third):
    frame = read([NAMES, QUESTIONS, *third, *ANSWERS], suffix=suffix)
    assert [list(frame), *frame.to_numpy().tolist()] == [NAMES, *ANSWERS]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_surveymonkey(read, suffix):
    rows = [
        ["Respondent ID", "Age?", "Travel by", None],
        [None, "Open-Ended Response", "Car", "Bus"],
        [1, 30, "Car", "Bus"],
        [2, 41, "Car", None],
    ]
    with pytest.warns(nr.NonresponseWarning, match="'Travel by: Bus' are tick boxes"):
        frame = read(rows, suffix=suffix)
    assert list(frame) == ["Respondent ID", "Age?", "Travel by: Car", "Travel by: Bus"]
    assert frame["Age?"].tolist() == [30, 41]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_row_of_units_under_the_names(read, suffix):
    frame = read([TABLE[0], ["number", "kg"], *TABLE[1:]], suffix=suffix, header_rows=2)
    assert [list(frame), *frame.to_numpy().tolist()] == TABLE
