"""Excel and OpenDocument workbooks."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.data.files import layout
from nonresponse.data.files.cells import GAPS, quoted, trim, whole_if_possible
from nonresponse.data.files.numbers import is_ambiguous
from nonresponse.data.files.options import Options
from nonresponse.errors import InputError, nearest
from nonresponse.findings import warn

_SAMPLE_ROWS = 300


def read_workbook(path: Path, options: Options) -> pd.DataFrame:
    rows = _sheet(path, options.sheet)
    head = [list(map(_written, row)) for row in rows[: _SAMPLE_ROWS + (options.skip_rows or 0)]]
    at = layout.find_header(head, options.skip_rows)
    names = layout.name_columns(head[at])
    raw = {name: [row[j] for row in rows[at + 1 :]] for j, name in enumerate(names)}
    body = pd.DataFrame({name: _column(cells, name, options) for name, cells in raw.items()})
    empty = np.array([not any(map(_written, row)) for row in rows[at + 1 :]], dtype=bool)
    body, empty = layout.without_footer(body, empty)
    return layout.finish(body, head[at], empty, options, None)


def _sheet(path: Path, sheet: str | int | None) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if sheet is None:
        filled = [name for name in names if book.get_sheet_by_name(name).height] or names
        sheet = filled[0]
        if len(filled) > 1:
            warn(
                f"The sheet {sheet!r} was read, but the workbook also has {quoted(filled[1:])}. "
                "Choose one with sheet=."
            )
    elif isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if not isinstance(sheet, str) or sheet not in names:
        raise InputError(
            f"The workbook has no sheet {sheet!r}; it has {quoted(names, 10)}."
            f"{nearest(sheet, names)}"
        )
    return book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)


def _written(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else trim(str(cell))


def _column(cells: Sequence[Any], name: str, options: Options) -> pd.Series:
    """As numbers or dates if all its values are stored so, and otherwise as text."""
    if options.is_text(name):
        return pd.Series(list(map(_written, cells)), dtype=object)
    gaps = GAPS | options.codes(name)
    values = [None if isinstance(cell, str) and trim(cell) in gaps else cell for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        return whole_if_possible(np.array(values, dtype=float))
    if all(issubclass(kind, date) for kind in kinds):
        return pd.Series(pd.to_datetime(pd.Series(values)))
    return pd.Series([_unambiguous(cell, options.decimal) for cell in cells], dtype=object)


def _unambiguous(cell: object, decimal: str | None) -> str:
    """A stored number among text must not be taken for grouped digits, as 1.234 could be."""
    text = _written(cell)
    if not isinstance(cell, float):
        return text
    return (text + "0" * is_ambiguous(text)).replace(".", decimal or ".")
