"""Writing imputed values into copies of the user's frame, which keep its types and its index."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.data.frame import Frame


def holds_numbers(frame: Frame, name: str) -> bool:
    """If not, a cell can only be filled with a copy of another."""
    dtype = _column(frame, name).dtype
    if isinstance(frame.table, pd.DataFrame):
        return dtype.kind in "fiu" and not isinstance(dtype, pd.SparseDtype)
    return bool(dtype.is_float() or dtype.is_integer())


def filled(frame: Frame, cells: Mapping[str, tuple[Ints, Floats]]) -> Any:
    """With these values, as a `Variable` holds them, on these rows of each column."""
    is_pandas = isinstance(frame.table, pd.DataFrame)
    table = frame.table.copy() if is_pandas else frame.table
    for name, (rows, values) in cells.items():
        column, known = _column(frame, name), frame.variable(name).values
        if holds_numbers(frame, name):
            column = (_with_numbers if is_pandas else _with_polars_numbers)(column, rows, values)
        else:
            order, source = np.argsort(known, kind="stable"), np.arange(len(known))
            source[rows] = order[np.searchsorted(known[order], values)]
            column = (
                column.take(source).set_axis(frame.index) if is_pandas else column.gather(source)
            )
        if is_pandas:
            table.isetitem(frame.names.index(name), column)
        else:
            table = table.with_columns(column)
    return table


def repeated(frame: Frame, counts: str) -> Any:
    """Each row as many times as it counts, with a count of 1."""
    rows = np.arange(len(frame)).repeat(frame.variable(counts).values.astype(np.intp))
    is_pandas = isinstance(frame.table, pd.DataFrame)
    longer = Frame(frame.table.take(rows) if is_pandas else frame.table[rows])
    return filled(longer, {counts: (np.arange(len(rows)), np.ones(len(rows)))})


def _column(frame: Frame, name: str) -> Any:
    table, j = frame.table, frame.names.index(name)
    return table.iloc[:, j] if isinstance(table, pd.DataFrame) else table[:, j]


def _with_numbers(column: Any, rows: Ints, values: Floats) -> Any:
    """Whole numbers become floats if they have been shifted off them, or out of their range."""
    kind = getattr(column.dtype, "numpy_dtype", column.dtype)
    with np.errstate(invalid="ignore"):
        cast = values.astype(kind)
    if kind.kind != "f" and not np.array_equal(cast, values):
        column, cast = column.astype("Float64"), values
    column = column.copy()
    column.iloc[rows] = cast
    return column


def _with_polars_numbers(column: Any, rows: Ints, values: Floats) -> Any:
    import polars as pl

    new = pl.Series(values)
    cast = new.cast(column.dtype, strict=False)
    if column.dtype.is_integer() and not cast.cast(pl.Float64).equals(new):
        column, cast = column.cast(pl.Float64), new
    order = np.argsort(rows)
    return column.clone().scatter(rows[order], cast.gather(order))
