"""Writing imputed values into copies of the user's frame, which keep its types and its index."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.schedule import Schedule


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


def with_every_visit(frame: Frame, schedule: Schedule, outcomes: Collection[str]) -> Any:
    """With a row at the end for each missed visit that has none. It has the values that the
    subject's rows share, or else the visit's rows, and its other cells are empty."""
    visit, subject = np.nonzero(~schedule.table())
    sources = []
    for name in frame.names:
        source = np.full(len(visit), -1)
        for codes, wanted in [(schedule.subject, subject), (schedule.visit, visit)]:
            if name not in outcomes and (shared := _shared_row(frame, name, codes)) is not None:
                source = shared[wanted]
                break
        sources.append(np.append(np.arange(len(frame)), source))
    table = frame.table
    if not isinstance(table, pd.DataFrame):
        import polars as pl

        rows = (pl.Series(source).replace(-1, None) for source in sources)
        return pl.DataFrame([c.gather(r) for c, r in zip(table.get_columns(), rows, strict=True)])
    index = table.index
    if index.dtype.kind in "iu":
        index = index.append(pd.Index(index.max() + 1 + np.arange(len(visit)), name=index.name))
    else:
        index = index.append(index[np.unique(schedule.subject, return_index=True)[1][subject]])
    columns = (table.iloc[:, j].array.take(s, allow_fill=True) for j, s in enumerate(sources))
    return pd.DataFrame(dict(enumerate(columns))).set_axis(index).set_axis(table.columns, axis=1)


def _shared_row(frame: Frame, name: str, group: Ints) -> Ints | None:
    """For each group, a row that has its one value, or -1; None if some group has several."""
    codes = frame.groups(name)[0]
    rows, found = np.flatnonzero((codes >= 0) & (group >= 0)), np.full(group.max() + 1, -1)
    found[group[rows]] = rows
    return found if np.array_equal(codes[found[group[rows]]], codes[rows]) else None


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
