"""Python's values to R's and back, with every missing value kept missing.

| Python | R |
|---|---|
| None, scalars, bytes | NULL, vectors of length one, raw |
| list, dict | list, named list |
| array | vector or matrix |
| Series | named vector |
| DataFrame | data.frame |
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, NonresponseError
from nonresponse.rcall import serial
from nonresponse.rcall.serial import DOUBLE, INTEGER, LIST, LOGICAL, NA_INTEGER, RAW, TEXT, Vector

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


@dataclass(frozen=True)
class Unusable:
    """Stands for each value of an R column that no model can use, such as a list."""

    description: str

    def __repr__(self) -> str:
        return self.description


def encode(value: Any) -> bytearray:
    return serial.dumps(_to_r(value))


def decode(message: Any) -> Any:
    return _from_r(serial.loads(message))


def matrix(table: pd.DataFrame) -> Vector:
    """A numeric matrix with the table's row and column names."""
    return named(table.to_numpy(dtype=float), list(table.index), list(table.columns))


def named(values: Floats, *names: Sequence[object]) -> Vector:
    """A vector with its names, or a matrix with those of its rows and columns."""
    if values.ndim == 1:
        return Vector(DOUBLE, values, {"names": _text(*names[0])})
    labels = Vector(LIST, [_text(*each) if len(each) else None for each in names])
    shape = Vector(INTEGER, values.shape)
    return Vector(DOUBLE, values.ravel(order="F"), {"dim": shape, "dimnames": labels})


def data_frame(columns: Mapping[str, Floats | list[str]]) -> Vector:
    """Of numbers and text, without the cost of making a DataFrame."""
    vectors = [_text(*x) if isinstance(x, list) else Vector(DOUBLE, x) for x in columns.values()]
    return _data_frame(list(columns), vectors, len(vectors[0].values))


def _data_frame(names: Sequence[object], columns: list[Vector], rows: int) -> Vector:
    attributes = {
        "names": _text(*names),
        "class": _text("data.frame"),
        "row.names": Vector(INTEGER, [NA_INTEGER, -rows]),
    }
    return Vector(LIST, columns, attributes)


def _text(*values: object) -> Vector:
    return Vector(TEXT, [str(value) for value in values])


def _to_r(value: Any) -> Vector | None:
    if value is None or isinstance(value, Vector):
        return value
    if isinstance(value, pd.DataFrame):
        columns = [_column_to_r(column) for _, column in value.items()]
        return _data_frame(list(value.columns), columns, len(value))
    if isinstance(value, pd.Series):
        plain = _column_to_r(value)
        return Vector(plain.kind, plain.values, plain.attributes | {"names": _text(*value.index)})
    if isinstance(value, np.ndarray):
        flat = value.ravel(order="F")
        plain = Vector(DOUBLE, flat) if flat.dtype.kind == "f" else _column_to_r(pd.Series(flat))
        shape = {"dim": Vector(INTEGER, value.shape)} if value.ndim > 1 else {}
        return Vector(plain.kind, plain.values, plain.attributes | shape)
    if isinstance(value, Mapping):
        return Vector(LIST, [_to_r(item) for item in value.values()], {"names": _text(*value)})
    if isinstance(value, list | tuple):
        return Vector(LIST, [_to_r(item) for item in value])
    if isinstance(value, bytes):
        return Vector(RAW, np.frombuffer(value, "u1"))
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, bool | np.bool_):
        return Vector(LOGICAL, [value])
    if isinstance(value, Real):
        fits = isinstance(value, Integral) and abs(int(value)) < 2**31
        return Vector(INTEGER if fits else DOUBLE, [value])
    raise InputError(
        f"R cannot take a {type(value).__name__}. Use numbers, text, lists, dicts or frames."
    )


def _column_to_r(column: "pd.Series[Any]") -> Vector:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy().astype("i4"), _text(*dtype.categories)
        if len(set(levels.values)) < len(levels.values):
            raise InputError(f"Two levels of {column.name} are the same as text. Rename one.")
        classes = _text(*["ordered"] * bool(dtype.ordered), "factor")
        values = np.where(codes < 0, NA_INTEGER, codes + 1)
        return Vector(INTEGER, values, {"levels": levels, "class": classes})
    kind: str = dtype.kind
    if kind == "O":
        inferred = pd.api.types.infer_dtype(column)
        if inferred in ("date", "datetime"):
            return _column_to_r(pd.to_datetime(column))
        kinds = {"boolean": "b", "integer": "i", "floating": "f", "mixed-integer-float": "f"}
        kind = (kinds | {"decimal": "f"}).get(inferred, "O")
    if kind == "M":
        times = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
        seconds = (times - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
        if np.nansum(seconds % _SECONDS["days"]) == 0:
            return Vector(DOUBLE, seconds / _SECONDS["days"], {"class": _text("Date")})
        return Vector(DOUBLE, seconds, {"class": _text("POSIXct", "POSIXt"), "tzone": _text("UTC")})
    if kind == "m":
        days = pd.to_timedelta(column).to_numpy() / np.timedelta64(1, "D")
        return Vector(DOUBLE, days, {"class": _text("difftime"), "units": _text("days")})
    if kind not in "biuf":
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return Vector(TEXT, [None if is_missing else str(value) for value, is_missing in pairs])
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if kind == "f" or (np.abs(values) >= 2**31).any():
        return Vector(DOUBLE, values)
    return Vector(LOGICAL if kind == "b" else INTEGER, np.nan_to_num(values, nan=NA_INTEGER))


def _from_r(vector: Vector | None) -> Any:
    if vector is None:
        return None
    names, classes = vector.attribute("names"), vector.attribute("class")
    if "data.frame" in classes:
        return _frame_from_r(vector)
    if vector.kind == RAW:
        return vector.values.tobytes()
    if vector.kind == LIST:
        items = [_from_r(item) for item in vector.values]
        return dict(zip(names, items, strict=True)) if "names" in vector.attributes else items
    if shape := vector.attribute("dim"):
        return np.asarray(_column_from_r(vector), dtype=float).reshape(shape, order="F")
    values = _elements(vector)
    if names:
        return dict(zip(names, values, strict=True))
    return values[0] if len(values) == 1 else values


def _elements(vector: Vector) -> list[Any]:
    """With None for NA. A message has dozens of short vectors, for which pandas is too slow."""
    if vector.kind == TEXT:
        return list(vector.values)
    if "class" in vector.attributes:
        return [None if pd.isna(x) else x for x in pd.Series(_column_from_r(vector)).tolist()]
    if vector.kind == DOUBLE:
        return [None if math.isnan(x) else x for x in vector.values.tolist()]
    kind = bool if vector.kind == LOGICAL else int
    return [None if x == NA_INTEGER else kind(x) for x in vector.values.tolist()]


def _frame_from_r(vector: Vector) -> pd.DataFrame:
    columns = {j: _column_from_r(column) for j, column in enumerate(vector.values)}
    frame, names = pd.DataFrame(columns, copy=False), vector.attribute("names")
    frame.columns = pd.Index(names)
    for name, column, count in zip(names, columns.values(), vector.attribute("gaps"), strict=False):
        if (found := np.count_nonzero(pd.isna(column))) != count:
            raise NonresponseError(
                f"{name} has {count:,} missing values in R and {found:,} in Python. Convert it to "
                "a plain numeric, logical or factor column."
            )
    return frame


def _column_from_r(vector: Vector) -> Any:
    values, classes = vector.values, vector.attribute("class")
    if vector.kind == TEXT:
        return pd.array(values, dtype="string")
    if vector.kind != DOUBLE:
        is_missing = values == NA_INTEGER
        if "unusable" in classes:
            return np.array([Unusable(vector.attribute("description")[0]), None])[
                is_missing.astype(int)
            ]
        if "factor" in classes:
            levels = pd.Index(vector.attribute("levels"), dtype=object)
            return pd.Categorical.from_codes(
                np.where(is_missing, 0, values) - 1, levels, ordered="ordered" in classes
            )
        if vector.kind == LOGICAL:
            return pd.arrays.BooleanArray(values != 0, is_missing)
        if not classes:
            return pd.arrays.IntegerArray(values.astype("i8"), is_missing)
        values = np.where(is_missing, np.nan, values)
    if "difftime" in classes:
        return (values * _SECONDS[vector.attribute("units")[0]] * 1e6).round().astype("m8[us]")
    if "Date" in classes or "POSIXct" in classes:
        seconds = values * _SECONDS["days" if "Date" in classes else "secs"]
        return (seconds * 1e6).round().astype("M8[us]")
    return values
