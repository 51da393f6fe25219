"""A column of any type to a Variable: floats, NaN where missing, and levels if it has them."""

import datetime
import numbers
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError, nearest
from nonresponse.findings import note
from nonresponse.prose import listing, plural

BOOLEAN = (False, True)

NEAR_TIE = float(np.sqrt(np.finfo(float).eps))
"""As a proportion of the times' mean size. It is that of R's survival package."""

_KINDS: dict[str, Any] = {
    "text": str,
    "boolean": (bool, np.bool_),
    "duration": (datetime.timedelta, np.timedelta64),
    "date": (datetime.date, np.datetime64),
    "number": (numbers.Real, Decimal),
}


class UnusedLevelError(InputError):
    """A `term` has a level on these `rows` of the input that no row of the fit has."""

    def __init__(self, message: str, term: str = "", rows: Ints | None = None) -> None:
        super().__init__(message)
        self.term, self.rows = term, rows


def is_boolean(levels: tuple[object, ...] | None) -> bool:
    # Identity, because the levels (0, 1) compare equal to (False, True).
    return levels is not None and len(levels) == 2 and levels[0] is False and levels[1] is True


def from_pandas(name: str, column: "pd.Series[Any]") -> Variable:
    """The values may be a view of the column."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return Variable(name, column.to_numpy().astype(float, copy=False), None)
    if isinstance(dtype, pd.CategoricalDtype):
        return _from_codes(name, column.cat.codes.to_numpy(), dtype.categories.tolist())
    if isinstance(dtype, pd.SparseDtype):
        return from_pandas(name, pd.Series(column.to_numpy()))
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return from_pandas(name, column.array.__arrow_array__().to_pandas())
    if dtype.kind in "fiub":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return Variable(name, values, BOOLEAN if dtype.kind == "b" else None)
    if dtype.kind in "mM":
        return _from_times(name, column, "date" if dtype.kind == "M" else "duration")
    if isinstance(dtype, pd.StringDtype):
        return _from_text(name, column)
    return _from_objects(name, column.astype(object))


def from_polars(name: str, column: Any) -> Variable:
    """Without Arrow, which Polars does not require."""
    import polars as pl

    dtype = column.dtype
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        levels = BOOLEAN if dtype == pl.Boolean else None
        return Variable(name, column.cast(pl.Float64).to_numpy(), levels)
    if dtype in (pl.String, pl.Categorical):
        column = column.cast(pl.String)
        column = column.cast(pl.Enum(sorted(column.drop_nulls().unique())))
    if column.dtype == pl.Enum:
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return _from_codes(name, codes, column.dtype.categories.to_list())
    if dtype in (pl.Date, pl.Datetime, pl.Duration):
        return from_pandas(name, pd.Series(column.to_numpy()))
    return _from_objects(name, pd.Series(column.to_list(), dtype=object))


def to_pandas(variable: Variable, values: Floats) -> "pd.Series[Any]":
    """Some observed values of a variable, as the code in a formula receives them."""
    if variable.levels is None:
        return pd.Series(values, name=variable.name)
    if is_boolean(variable.levels):
        return pd.Series(values == 1, name=variable.name)
    levels = pd.Index(variable.levels, tupleize_cols=False)
    labels = pd.Categorical.from_codes(values.astype(np.intp), levels, ordered=True)
    return pd.Series(labels, name=variable.name)


def positions(values: Floats, fill: int) -> Ints:
    """Level positions as integers, with `fill`, which must exceed them all, where missing."""
    return np.fmin(values, fill).astype(np.intp)


def level_counts(values: Floats, size: int, counts: Floats | None = None) -> Floats:
    """How many rows have each of `size` levels."""
    return np.bincount(positions(values, size), counts, size + 1)[:size].astype(float)


def as_categorical(variable: Variable) -> Variable:
    """Numbers become levels in rising order; whole ones are named without a decimal point."""
    if variable.levels is not None:
        return variable
    codes, distinct = pd.factorize(variable.values, sort=True)
    levels = [int(x) if x.is_integer() and abs(x) < 2**53 else x for x in distinct.tolist()]
    return _from_codes(variable.name, codes, levels)


def without_unused_levels(variable: Variable) -> Variable:
    levels = variable.levels
    if levels is None or is_boolean(levels):
        return variable
    return _from_codes(variable.name, positions(variable.values, len(levels)), levels)


def with_levels(variable: Variable, levels: tuple[object, ...]) -> Variable:
    """Code a variable by levels that were learned from other rows."""
    variable = as_categorical(variable)
    own = variable.levels or ()
    if own == levels:
        return variable
    place = {level: float(j) for j, level in enumerate(levels)}
    table = np.array([*(place.get(level, -1.0) for level in own), np.nan])
    values = table[positions(variable.values, len(own))]
    if (unknown := values < 0).any():
        level, known = own[int(variable.values[unknown][0])], [str(x) for x in levels]
        raise UnusedLevelError(
            f"{variable.name} has a level that the fit never saw, such as {level!r}, on "
            f"{plural(unknown.sum(), 'row')}. Use one of {listing(known)}.{nearest(level, known)}",
            variable.name,
            np.flatnonzero(unknown),
        )
    return Variable(variable.name, values, levels)


def _from_codes(name: str, codes: Any, levels: Sequence[object]) -> Variable:
    """A missing value has the code -1 or len(levels). Levels that no row has are dropped."""
    used = np.zeros(len(levels) + 1, dtype=bool)
    used[codes] = True
    table = np.cumsum(used) - 1.0
    table[-1] = np.nan
    kept = tuple(level for level, occurs in zip(levels, used.tolist(), strict=False) if occurs)
    return Variable(name, table[codes], kept)


def _from_text(name: str, column: "pd.Series[Any]") -> Variable:
    codes, distinct = pd.factorize(column, sort=True)
    return _from_codes(name, codes, [str(level) for level in distinct.tolist()])


def _from_times(name: str, column: "pd.Series[Any]", kind: str) -> Variable:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object).where(column.notna(), None)
    spans: Any
    if kind == "date":
        note(f"The dates in {name} are counted in days since 1970-01-01.")
        spans = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
        spans = spans - np.datetime64("1970-01-01")
    else:
        note(f"The durations in {name} are counted in days.")
        spans = pd.to_timedelta(column).to_numpy()
    return Variable(name, spans / np.timedelta64(1, "D"), None)


def _from_objects(name: str, column: "pd.Series[Any]") -> Variable:
    missing = column.isna().to_numpy()
    observed = column.to_numpy()[~missing]
    kinds = {_kind(cls) for cls in set(map(type, observed))}
    if kinds == {"text"}:
        return _from_text(name, column.where(~missing, None))
    if kinds in ({"date"}, {"duration"}):
        return _from_times(name, column.where(~missing, None), kinds.pop())
    if not kinds <= {"number", "boolean"}:
        raise InputError(_describe_mixture(name, observed))
    values = np.full(len(column), np.nan)
    values[~missing] = observed.astype(float)
    return Variable(name, values, BOOLEAN if kinds == {"boolean"} else None)


def _kind(cls: type) -> str:
    return next((kind for kind, types in _KINDS.items() if issubclass(cls, types)), cls.__name__)


def _describe_mixture(name: str, observed: Iterable[object]) -> str:
    by_kind: dict[str, list[object]] = {}
    for value in observed:
        by_kind.setdefault(_kind(type(value)), []).append(value)
    found = [
        f"{plural(len(values), f'{kind} value')} such as {repr(values[0])[:40]}"
        for kind, values in by_kind.items()
    ]
    return (
        f"The column {name} holds {listing(found, 3, ' and ')}. A column must be all numbers, all "
        "text, all booleans or all dates: convert it, and mark its missing values with None or NaN."
    )


def value_range(values: Floats) -> tuple[float, float]:
    """The least and the greatest of the observed values."""
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))


def merge_near_ties(times: Floats) -> Floats:
    """Times that differ only by rounding take the least of their values."""
    distinct = np.unique(times[~np.isnan(times)])
    apart = np.diff(distinct) > NEAR_TIE * np.abs(distinct).sum() / max(len(distinct), 1)
    if apart.all():
        return times
    kept = distinct[np.append(True, apart)]
    return np.where(np.isnan(times), np.nan, kept[np.searchsorted(kept, times, side="right") - 1])


def two_values(values: Floats) -> tuple[float, float] | None:
    """The lower and the higher, if the observed values take exactly two."""
    for part in (values[:16], values):
        low, high = value_range(part)
        if ((part > low) & (part < high)).any():
            return None
    return (low, high) if low < high else None


def is_indicator(values: Floats) -> bool:
    """Whether every observed value is 0 or 1."""
    parts = values[:16], values
    return not any((np.abs(part * (1 - part)) > 0).any() for part in parts)


def has_two_values(values: Floats) -> bool:
    return not ((np.nanmin(values) < values) & (values < np.nanmax(values))).any()
