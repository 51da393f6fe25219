"""Excel and OpenDocument workbooks."""

import re
from collections.abc import Sequence
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.errors import InputError, nearest
from nonresponse.findings import warn
from nonresponse.io import child, isolated, layout, xlsx
from nonresponse.io.cells import MISSING_MARKS, quoted, trim, whole_if_possible
from nonresponse.io.numbers import is_ambiguous
from nonresponse.io.options import Options, written
from nonresponse.io.source import Source
from nonresponse.prose import listing, plural

_Rows = list[list[Any]]
_Merged = Sequence[tuple[tuple[int, int], tuple[int, int]]]

_SAMPLE_ROWS = 300


def read_workbook(source: Source, options: Options) -> pd.DataFrame:
    rows, merged = _sheet(source.content[:], options.sheet)
    _fill_down(rows, merged)
    head = [list(map(_written, row)) for row in rows[: _SAMPLE_ROWS + (options.skip_rows or 0)]]
    header, at = layout.find_header(head, options)
    while at + 1 < len(head) and head[at + 1] == header:  # names merged over several rows
        at += 1
    _fill_across(rows, [area for area in merged if area[0][0] > at])
    names = layout.name_columns(header)
    raw = {name: [row[j] for row in rows[at + 1 :]] for j, name in enumerate(names)}
    codes = [name for name, cells in raw.items() if _holds_codes(cells)]
    body = pd.DataFrame({name: _column(cells, name, options) for name, cells in raw.items()})
    empty = np.array([not any(map(_written, row)) for row in rows[at + 1 :]], dtype=bool)
    body, empty = layout.without_footer(body, empty)
    return layout.finish(body, header, empty, options, None, labels=codes)


def _sheet(content: bytes, sheet: str | int | None) -> tuple[_Rows, _Merged]:
    package = xlsx.Package(content)
    found = isolated.run("python_calamine", child.workbook, package.without_strays(), sheet)
    if "rows" not in found:
        raise InputError(
            f"The workbook has no sheet {sheet!r}; it has {quoted(found['names'], 10)}."
            f"{nearest(sheet, found['names'])}"
        )
    name, rows = found["name"], found["rows"]
    if found["others"]:
        warn(
            f"The sheet {name!r} was read, but the workbook also has {quoted(found['others'])}. "
            "Choose one with sheet=."
        )
    errors, uncomputed = package.errors_and_uncomputed(name)
    for cell, value in (errors | dict.fromkeys(uncomputed, "")).items():
        row, column = xlsx.place(cell)
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = value
    if uncomputed:
        warn(
            f"The sheet has {plural(len(uncomputed), 'formula')} with no saved result, read as "
            f"missing: {listing(uncomputed, 5)}. Open the workbook in a spreadsheet program and "
            "save it, so that they are computed."
        )
    rows, far = _without_strays(rows)
    if far := far + package.removed.get(name, []):
        warn(
            f"{plural(len(far), 'cell')} far from the table went unread: {listing(far, 5)}. Move "
            "any that are data into the table, and delete the rest."
        )
    return rows, found["merged"]


def _without_strays(rows: _Rows) -> tuple[_Rows, list[str]]:
    if not rows:
        return rows, []
    down, across = np.nonzero(np.array(rows, dtype=object) != "")
    far = xlsx.strays(down, across)
    if not far.any():
        return rows, []
    kept = [row[: across[~far].max() + 1] for row in rows[: down[~far].max() + 1]]
    return kept, list(map(xlsx.reference, down[far].tolist(), across[far].tolist()))


def _fill_down(rows: _Rows, merged: _Merged) -> None:
    """A merged cell's value is stored once, at its top left."""
    for (top, left), (bottom, _) in merged:
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]


def _fill_across(rows: _Rows, merged: _Merged) -> None:
    """Except for a cell that is alone in its row, which is a heading or a note."""
    for (top, left), (bottom, right) in merged:
        for row in rows[top : bottom + 1]:
            if right > left and left < len(row) and sum(cell != "" for cell in row) > 1:
                row[left : right + 1] = [row[left]] * len(row[left : right + 1])


def _written(cell: object) -> str:
    return trim(written(cell))


def _holds_codes(cells: Sequence[Any]) -> bool:
    """Numbers are often stored as text by accident, but not with zeros before them."""
    return all(isinstance(cell, str) for cell in cells) and any(
        re.fullmatch(r"0\d+", cell) for cell in cells
    )


def _column(cells: Sequence[Any], name: str, options: Options) -> pd.Series:
    """As numbers, dates or durations if all its values are stored so, and otherwise as text."""
    if options.is_text(name):
        return pd.Series(list(map(_written, cells)), dtype=object)
    values = [None if isinstance(c, str) and trim(c) in MISSING_MARKS else c for c in cells]
    if codes := options.codes(name):
        texts = list(map(_written, cells))
        options.matched.update(codes.intersection(texts))
        values = [None if text in codes else v for text, v in zip(texts, values, strict=True)]
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        return whole_if_possible(np.array(values, dtype=float))
    if all(issubclass(kind, date) for kind in kinds):
        return pd.Series(np.array(values, dtype="M8[us]"))
    if kinds <= {time, timedelta}:
        spans = [str(value) if isinstance(value, time) else value for value in values]
        return pd.to_timedelta(pd.Series(spans, dtype=object))
    texts = ["" if cell is None else _unambiguous(cell, options.decimal) for cell in values]
    return pd.Series(texts, dtype=object)


def _unambiguous(cell: object, decimal: str | None) -> str:
    """A stored number among text must not be taken for grouped digits, as 1.234 could be."""
    text = _written(cell)
    if not isinstance(cell, float):
        return text
    return (text + "0" * is_ambiguous(text)).replace(".", decimal or ".")
