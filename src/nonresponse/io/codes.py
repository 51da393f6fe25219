"""The user's codes for missing values, applied to a column of any type."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.findings import warn
from nonresponse.io import numbers
from nonresponse.io.cells import MISSING_MARKS, quoted, trim
from nonresponse.io.options import Options, written

_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_DURATION = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?")


def without_codes(column: pd.Series, name: str, options: Options, mark: str = ".") -> pd.Series:
    """`mark` is the decimal mark for a code that could be read with either."""
    is_levels = isinstance(column.dtype, pd.CategoricalDtype)
    values = pd.Series(column.cat.categories) if is_levels else column
    found = np.zeros(len(values), dtype=bool)
    for code in options.given_codes(name):
        matches = _matches(values, code, mark).to_numpy(bool, na_value=False)
        if matches.any():
            options.matched.add(written(code))
            found |= matches
    if not found.any():
        return column
    if is_levels:
        return column.cat.remove_categories(values[found].tolist())
    if column.dtype.kind == "b" or (column.dtype.kind in "iu" and is_too_long(column)):
        column = column.convert_dtypes()
    return column.mask(found)


def is_too_long(column: pd.Series) -> bool:
    """Whether it has numbers so large that floating point cannot tell them from the next."""
    return bool(column.notna().any() and max(int(column.max()), -int(column.min())) >= 2**53)


def _matches(values: pd.Series, code: object, mark: str) -> pd.Series:
    kind, text = values.dtype.kind, written(code)
    with suppress(ValueError, OverflowError):
        if kind in "iuf" and (number := _number(code, mark)) is not None:
            if kind != "f":
                return values == number
            # Stata and others store 99.9 in single precision, where it is another number.
            with np.errstate(over="ignore"):
                return values.isin([float(number), float(np.float32(number))])
        if kind == "M" and _DATE.fullmatch(text):
            return values.dt.tz_localize(None) == pd.Timestamp(text).tz_localize(None)
        if kind == "m" and _DURATION.fullmatch(text):
            return values == pd.Timedelta(text)
    if kind == "b" and text.lower() in ("true", "false"):
        return values == (text.lower() == "true")
    if kind == "O":
        return values.map(lambda value: isinstance(value, str) and trim(value) == text)
    return pd.Series(False, values.index)


def _number(code: Any, mark: str) -> float | None:
    if not isinstance(code, str):
        return float(code) if isinstance(code, float | np.floating) else _number(written(code), ".")
    if re.fullmatch(r"-?\d+", code.strip()):
        return int(code)
    readings = (numbers.parse(trim(code), each) for each in (mark, *numbers.MARKS))
    return next((number for number in readings if number is not None), None)


def warn_of_unmatched(options: Options) -> None:
    if unmatched := sorted(options.all_codes() - options.matched - MISSING_MARKS):
        warn(
            f"No observed value in the file matches {quoted(unmatched)} in na_values=. Check the "
            "spelling and the column, or leave it out."
        )
