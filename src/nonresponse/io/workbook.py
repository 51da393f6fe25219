"""Excel and OpenDocument workbooks."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd

from nonresponse.errors import InputError, nearest
from nonresponse.findings import warn
from nonresponse.io import layout
from nonresponse.io.cells import MISSING_MARKS, quoted, trim, whole_if_possible
from nonresponse.io.numbers import is_ambiguous
from nonresponse.io.options import Options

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
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        filled = [name for name in names if sheets[name].height] or names
        # A page of notes often comes before the data.
        tables = [name for name in filled if min(sheets[name].height, sheets[name].width) > 1]
        sheet = (tables or filled)[0]
        if others := [name for name in filled if name != sheet]:
            warn(
                f"The sheet {sheet!r} was read, but the workbook also has {quoted(others)}. "
                "Choose one with sheet=."
            )
    elif isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if not isinstance(sheet, str) or sheet not in names:
        raise InputError(
            f"The workbook has no sheet {sheet!r}; it has {quoted(names, 10)}."
            f"{nearest(sheet, names)}"
        )
    rows: list[list[Any]] = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    for row, column, error in _error_cells(path, sheet):
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = error
    return rows


def _error_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Those of an .xlsx sheet, such as #DIV/0!, which calamine gives as blanks."""
    try:
        with ZipFile(path) as archive:
            listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            [entry] = (each for each in listed if each.get("name") == sheet)
            [key] = (value for name, value in entry.items() if name.endswith("}id"))
            [part] = (link.attrib["Target"] for link in links if link.get("Id") == key)
            content = archive.read(part[1:] if part.startswith("/") else f"xl/{part}")
    except (BadZipFile, KeyError, ValueError):  # another kind of workbook
        return
    if b't="e"' in content:
        for cell in ElementTree.fromstring(content).iterfind(".//{*}c[@t='e']"):
            if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "")):
                column = reduce(lambda number, letter: 26 * number + ord(letter) - 64, place[1], 0)
                yield int(place[2]) - 1, column - 1, cell.findtext("{*}v", "")


def _written(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else trim(str(cell))


def _column(cells: Sequence[Any], name: str, options: Options) -> pd.Series:
    """As numbers or dates if all its values are stored so, and otherwise as text."""
    if options.is_text(name):
        return pd.Series(list(map(_written, cells)), dtype=object)
    marks = MISSING_MARKS | options.codes(name)
    values = [None if isinstance(cell, str) and trim(cell) in marks else cell for cell in cells]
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
