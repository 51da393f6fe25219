"""Columns of every type reach the same Variable, and the user's frame stays apart."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from nonresponse.data.frame import Frame
from nonresponse.errors import InputError

NAN = np.nan
DICTIONARY = pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))


def read(column):
    table = column.to_frame("v") if isinstance(column, pl.Series) else pd.DataFrame({"v": column})
    return Frame(table).variable("v")


@pytest.mark.parametrize(
    "column",
    [
        *(
            pd.Series([3, None, 0], dtype=dtype)
            for dtype in ("float32", "Int64", "UInt8", "Float64", "int64[pyarrow]", "Sparse[float]")
        ),
        *(pd.Series([3, mark, 0], dtype=object) for mark in (None, NAN, pd.NA, pd.NaT)),
        pd.Series([Decimal(3), None, Decimal(0)]),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array([3.0, NAN, 0.0]))),
        pd.to_timedelta(pd.Series(["3 days", None, "0 days"])),
        pd.to_datetime(pd.Series(["1970-01-04", None, "1970-01-01"])),
        pd.to_datetime(pd.Series(["1970-01-04", None, "1970-01-01"]), utc=True),
        pd.Series([datetime.date(1970, 1, 4), None, datetime.date(1970, 1, 1)]),
        pd.Series(
            [datetime.date(1970, 1, 4), None, datetime.date(1970, 1, 1)], dtype="date32[pyarrow]"
        ),
        pl.Series([3, None, 0]),
        pl.Series([3.0, NAN, 0.0]),
        pl.Series([datetime.date(1970, 1, 4), None, datetime.date(1970, 1, 1)]),
    ],
    ids=lambda column: str(column.dtype),
)
def test_numbers_and_times_become_floats(column):
    variable = read(column)
    assert variable.levels is None
    assert_array_equal(variable.values, [3, NAN, 0])


@pytest.mark.parametrize(
    "column",
    [
        *(
            pd.Series(["b", None, "a"], dtype=dtype)
            for dtype in ("string", "string[python]", "category", pd.ArrowDtype(pa.string()))
        ),
        *(pd.Series(["b", mark, "a"], dtype=object) for mark in (None, NAN, pd.NA, pd.NaT)),
        *(pl.Series(["b", None, "a"], dtype=dtype) for dtype in (pl.String, pl.Categorical)),
    ],
    ids=lambda column: str(column.dtype),
)
def test_text_levels_are_sorted_and_a_missing_value_is_not_a_level(column):
    variable = read(column)
    assert variable.levels == ("a", "b")
    assert_array_equal(variable.values, [1, NAN, 0])


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(["low", None, "high"], ["low", "middle", "high"]),
        pd.Series(["low", None, "high"], dtype=DICTIONARY),
        pl.Series(["low", None, "high"], dtype=pl.Enum(["low", "middle", "high"])),
    ],
)
def test_categories_keep_their_order_without_unused_levels(column):
    variable = read(column)
    assert variable.levels == ("low", "high")
    assert_array_equal(variable.values, [0, NAN, 1])


@pytest.mark.parametrize(
    "column",
    [
        *(pd.Series([True, None, False], dtype=t) for t in ("boolean", "bool[pyarrow]", object)),
        pl.Series([True, None, False]),
    ],
)
def test_booleans(column):
    variable = read(column)
    assert repr(variable.levels) == "(False, True)"
    assert_array_equal(variable.values, [1, NAN, 0])


@pytest.mark.parametrize(
    ("odd", "message"), [(object(), "1 object value"), (7, "1 number value such as 7")]
)
def test_other_objects_among_text_are_refused_but_still_have_missing_values(odd, message):
    frame = Frame({"v": ["a", odd, None, "b"]})
    with pytest.raises(InputError, match=f"v holds 2 text values .* {message}"):
        frame.variable("v")
    assert frame.is_missing("v").tolist() == [False, False, True, False]


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
def test_later_changes_to_the_data_do_not_reach_the_frame(dtype):
    data = pd.DataFrame({"read": [1.0, 2.0], "unread": [3.0, 4.0]}, dtype=dtype)
    frame = Frame(data)
    frame.variable("read")
    data.loc[0, :] = 0.0
    data.index = [8, 9]
    assert data["read"].tolist() == [0, 2]
    for copy in (frame, pickle.loads(pickle.dumps(frame))):
        assert copy.variable("read").values.tolist() == [1, 2]
        assert copy.variable("unread").values.tolist() == [3, 4]
        assert copy.index.tolist() == [0, 1]


def test_names():
    frame = Frame(pd.DataFrame([[1, 2, 3, 4]], columns=[0, "income", "twice", "twice"]))
    assert frame.variable("0").values.tolist() == [1]
    with pytest.raises(InputError, match="Did you mean 'income'"):
        frame.variable("Incom")
    with pytest.raises(InputError, match="2 columns named 'twice'"):
        frame.variable("twice")


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_long_identifiers_stay_distinct(table):
    codes, _ = Frame(table({"id": [2**60 + 1, 2**60, 2**60 + 1]})).groups("id")
    assert codes.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("study.csv", "nr.read"),
        (np.ones((3, 2)), "not ndarray"),
        (pl.LazyFrame({"a": [1]}), "collect"),
        ({"a": [1, 2], "b": [1]}, "equal length"),
    ],
)
def test_what_is_not_a_table(data, message):
    with pytest.raises(InputError, match=message):
        Frame(data)
