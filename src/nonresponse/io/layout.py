"""Where the table lies in a sheet or a text file: its header, its names, and what is not data."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools
from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.io.cells import MISSING_MARKS, Cells, interpret, quoted, trim, whole_if_possible
from nonresponse.io.codes import without_codes
from nonresponse.io.numbers import is_number
from nonresponse.io.options import Options
from nonresponse.io.surveys import platform_header, warn_of_tick_boxes
from nonresponse.prose import plural

Rows = Sequence[Sequence[str]]

_ROW_NAMES = ("Unnamed: 0", "...1")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.I)
_MOST_FOOTER_ROWS = 5


def find_header(rows: Rows, options: Options) -> tuple[list[str], int]:
    """The header among the first rows, which are trimmed, and the position of its last row."""
    start = options.skip_rows or 0
    if options.header_rows is None and (found := platform_header(rows[start:])):
        return found[0], start + found[1] - 1
    at = _first_row(rows, options.skip_rows, options.header_rows is None)
    return list(rows[at]), min(at + (options.header_rows or 1), len(rows)) - 1


def _first_row(rows: Rows, skip_rows: int | None, may_be_later: bool) -> int:
    filled = [at for at, row in enumerate(rows) if any(row) and at >= (skip_rows or 0)]
    if not filled:
        raise InputError(
            "The file has no header and no data" + (" after skip_rows=." if skip_rows else ".")
        )
    if skip_rows is not None:
        return filled[0]
    body = [rows[at] for at in filled[len(filled) // 2 :]]
    used = len({j for row in body for j, cell in enumerate(row) if cell})
    wide = [at for at in filled if _is_wide(rows[at], used)] or filled
    header = wide[0]
    has_numbers = any(is_number(cell) for row in body for cell in row)
    if not rows[header][0] and _size(rows[header]) == used - 1 and not has_numbers:
        may_be_later = False  # R's header, with a blank over the row names
    # It may be a title with commas in it, or headings over groups of columns.
    for later in wide[1:10] if may_be_later else []:
        if _has_data(rows[later]) or _repeated(rows, later):
            break
        if _size(rows[later]) > _size(rows[header]) and any(map(_has_data, body)):
            header = later
    _check_header(rows, header)
    return header


def _size(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_wide(row: Sequence[str], used: int) -> bool:
    under_row_names = used == 2 and len(row) == 2 and not row[0]
    return 2 * _size(row) > used or under_row_names


def _has_data(row: Sequence[str]) -> bool:
    return any(is_number(cell) or (cell and cell in MISSING_MARKS) for cell in row)


def _repeated(rows: Rows, at: int) -> bool:
    """Whether a cell of this row comes again lower in its column, as a name would not."""
    return any(
        cell and cell == name
        for row in rows[at + 1 :]
        if row != rows[at]
        for name, cell in zip(rows[at], row, strict=False)
    )


def _check_header(rows: Rows, at: int) -> None:
    names = [cell for cell in rows[at] if cell]
    advice = "Put the names in the first row, or give the number of rows above them in skip_rows=."
    if all(is_number(name) or name in MISSING_MARKS for name in names):
        raise InputError(f"Row {at + 1} holds {quoted(names)}, not names of columns. {advice}")
    fractions = any(is_number(name) and not name.isdecimal() for name in names)
    if fractions or (_repeated(rows, at) and _has_data(names)):
        warn(
            f"Row {at + 1} was taken as the header, but looks like data: {quoted(names)}. {advice}"
        )


def name_columns(header: Sequence[str]) -> list[str]:
    """Distinct names on one line each. A column without one is named by its position."""
    given = [re.sub(r"\s*[\r\n]\s*", " ", cell) for cell in header]
    names: dict[str, None] = {}
    for at, cell in enumerate(given):
        stem = name = cell or f"column_{at + 1}"
        copy = 1
        while name in names or (name != cell and name in given):
            copy += 1
            name = f"{stem}_{copy}"
        if cell and name != cell:
            warn(f"The name {cell!r} is used twice, so column {at + 1} was renamed {name!r}.")
        names[name] = None
    return list(names)


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O"


def blanks(column: pd.Series, marks: frozenset[str] = frozenset({""})) -> Bools:
    if not is_text(column):
        return column.isna().to_numpy()
    codes, values = pd.factorize(column)
    return np.array([*(trim(str(value)) in marks for value in values.tolist()), True])[codes]


def blank_rows(body: pd.DataFrame) -> Bools:
    blank = np.ones(len(body), dtype=bool)
    for _, column in sorted(body.items(), key=lambda item: is_text(item[1])):
        if blank.all():
            blank &= blanks(column)
        else:
            blank[blank] = blanks(column[blank])
        if not blank.any():
            break
    return blank


def finish(
    body: pd.DataFrame,
    header: Sequence[str],
    empty: Bools,
    options: Options,
    usual_mark: str | None,
    firm: bool = False,
    labels: Sequence[str] = (),
) -> pd.DataFrame:
    """The frame, from named columns of numbers or raw text in which `empty` marks blank rows.

    The columns in `labels` are text, even if they spell numbers.
    """
    unnamed = [name for name, cell in zip(body.columns, header, strict=True) if not cell]
    body = body.drop(columns=[name for name in unnamed if blanks(body[name]).all()])
    body = _without_empty_rows(body, empty, options.empty_rows)
    if body.empty:
        raise InputError(f"The file has a header, {quoted(body.columns)}, but no rows of data.")
    body = body.reset_index(drop=True)
    if body.columns[0] in (*unnamed, *_ROW_NAMES) and body.shape[1] > 1:
        body, index = _without_row_names(body)
    else:
        index = body.index
    options.check_columns(list(body.columns))
    columns = {str(name): column for name, column in body.items()}
    text = {name: column for name, column in columns.items() if is_text(column)}
    for name in set(labels).intersection(text):
        if not options.is_text(name):
            columns[name] = Cells.of(name, text.pop(name), MISSING_MARKS, options).as_text()
    columns |= interpret(text, options, usual_mark, firm)
    for name, column in columns.items():
        if not is_text(column):
            columns[name] = without_codes(column, name, options, usual_mark or ".")
    frame = pd.DataFrame(columns, copy=False)
    warn_of_tick_boxes(frame, options)
    return frame.set_axis(index)


def _without_row_names(body: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    """Row numbers in the first column are dropped, and labels there become the index."""
    first = body.iloc[:, 0]
    if first.dtype.kind not in "iO" or first.hasnans or not first.is_unique:
        return body, body.index
    labels = [trim(str(cell)) for cell in first.tolist()] if is_text(first) else []
    return body.iloc[:, 1:], body.index if all(map(str.isdecimal, labels)) else pd.Index(labels)


def without_footer(body: pd.DataFrame, empty: Bools) -> tuple[pd.DataFrame, Bools]:
    """Both, up to any totals and footnotes."""
    end = len(body)
    labels: list[str] = []
    filled = (at for at in reversed(range(len(body))) if not empty[at])
    for at in islice(filled, _MOST_FOOTER_ROWS):
        row = {j: trim(str(cell)) for j, cell in enumerate(body.iloc[at]) if pd.notna(cell)}
        row = {j: cell for j, cell in row.items() if cell}
        if not row or at == 0:
            break
        j, label = next(iter(row.items()))
        alone = j == 0 and len(row) == 1 and body.shape[1] > 1
        prose = label.startswith(("#", "*")) or ": " in label or len(label.split()) > 3
        if not (_TOTAL.fullmatch(label) or (alone and (prose or (empty[at - 1] and " " in label)))):
            break
        if (body.iloc[:at, j] == body.iloc[at, j]).any():
            break
        labels.insert(0, label)
        end = at
    if labels:
        warn(
            f"{plural(len(labels), 'row')} at the end looked like totals or notes, not data, and "
            f"went unread: {quoted(labels)}. Check this, and delete or relabel them in the file."
        )
    return (_subset(body, np.arange(len(body)) < end) if labels else body), empty[:end]


def _subset(body: pd.DataFrame, rows: Bools) -> pd.DataFrame:
    """Integers that only the other rows' missing values made floats are integers again."""
    subset = body[rows].reset_index(drop=True)
    for name in subset.select_dtypes(float):
        subset[name] = whole_if_possible(subset[name].to_numpy())
    return subset


def _without_empty_rows(body: pd.DataFrame, empty: Bools, choice: str) -> pd.DataFrame:
    """A blank row may be spacing, or a person of whom nothing is known."""
    if choice == "keep" or not empty.any():
        return body
    filled = _subset(body, ~empty)
    if choice == "drop" or (
        body.shape[1] > 1
        and any(not blanks(column, MISSING_MARKS).any() for _, column in filled.items())
    ):
        return filled
    warn(
        f"The file has {plural(empty.sum(), 'blank row')}, kept as rows with every value missing. "
        "Say which they are with empty_rows='keep' or empty_rows='drop'."
    )
    return body
