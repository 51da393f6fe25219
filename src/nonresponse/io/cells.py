"""Columns of text to numbers, truth values or levels. The work is done once per distinct cell."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Ints
from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.io import numbers
from nonresponse.io.options import Options
from nonresponse.prose import listing, plural

MISSING_MARKS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}
    | {"#N/A", "#NV", "#N/D", "#N/B", "#NULL!"}
)
"""Missing in any column. Those that begin with # are Excel's, in several languages."""

_MISSING_AMONG_NUMBERS = re.compile(r"\.[a-z_]|n\.?/?a\.?|nan|null", re.I)
_MAY_BE_MISSING = frozenset({"none", "missing", "na", "n.a", "n/a", "nan", "null", "-", "--", "?"})
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_MOST_STRAYS = 20


def trim(cell: str) -> str:
    """Without padding and invisible marks, and with one spelling for each accented letter."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\u00a0", " ")
    return cell.strip()


def quoted(values: Iterable[str], most: int = 4) -> str:
    return listing([repr(v if len(v) <= 40 else f"{v[:37]}...") for v in values], most)


@dataclass(frozen=True)
class Cells:
    """A column, and the distinct trimmed cells in it that are not missing."""

    name: str
    values: list[str]
    had_na: bool
    column: pd.Series
    places: Ints | None
    """For each distinct cell as written, its place in `values`; None if none needs changing."""

    @classmethod
    def of(cls, name: str, column: pd.Series, marks: Set[str], options: Options) -> "Cells":
        """`marks` are missing values, as are the user's codes."""
        distinct = pd.Series(column.unique())  # in the order of `factorize`, and twice as quick
        raw = distinct.dropna().tolist()
        trimmed = [_unwrapped(trim(str(cell))) for cell in raw]
        options.matched.update(options.codes(name).intersection(trimmed))
        marks = marks | options.codes(name)
        values = [cell for cell in dict.fromkeys(trimmed) if cell not in marks]
        if values == raw and column.dtype == pd.Series(values[:1]).dtype:
            return cls(name, values, False, column, None)
        place = {cell: at for at, cell in enumerate(values)}
        places = np.array([*(place.get(cell, -1) for cell in trimmed), -1])
        return cls(name, values, "NA" in marks and "NA" in trimmed, column, places)

    @cached_property
    def codes(self) -> Ints:
        """Each row's place in `values`, or -1 if it is missing."""
        codes = pd.factorize(self.column)[0]
        return codes if self.places is None else self.places[codes]

    def as_text(self) -> pd.Series:
        if self.places is None:
            return self.column.reset_index(drop=True)
        return pd.Series(pd.Series([*self.values, np.nan]).array.take(self.codes), copy=False)

    def rows_with(self, chosen: Bools) -> Ints:
        return np.flatnonzero(np.append(chosen, False)[self.codes])


def _unwrapped(cell: str) -> str:
    """Spreadsheets are made to keep a number as text by ="007" or '007."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and numbers.is_number(cell[1:]) else cell


def interpret(
    columns: Mapping[str, pd.Series], options: Options, usual_mark: str | None, firm: bool = False
) -> dict[str, pd.Series]:
    """Give each column its type, or raise one error for all that have none.

    `usual_mark` is the decimal mark for columns that do not show theirs. Unless it is `firm`, what
    the other columns show comes first.
    """
    cells = [
        Cells.of(name, column, {""} if options.is_text(name) else MISSING_MARKS, options)
        for name, column in columns.items()
    ]
    evident = {numbers.evident_mark(c.values[:200]) for c in cells if not options.is_text(c.name)}
    evident = (evident | {usual_mark} if firm else evident) - {None}
    mark = usual_mark if not evident else evident.pop() if len(evident) == 1 else None
    typed, problems = {}, []
    for column in cells:
        if options.is_text(column.name) or not options.needed(column.name):
            typed[column.name] = column.as_text()
            continue
        try:
            typed[column.name] = _typed(column, options, mark)
        except InputError as problem:
            problems.append(str(problem))
    if problems:
        more = f"\n{plural(len(problems) - 5, 'more column')} too." if len(problems) > 5 else ""
        raise InputError("\n".join(problems[:5]) + more)
    return typed


def _typed(cells: Cells, options: Options, file_mark: str | None) -> pd.Series:
    lowered = [value.lower() for value in cells.values]
    if lowered and set(lowered) <= {"true", "false"}:
        truth = pd.array([*(value == "true" for value in lowered), None], dtype="boolean")
        column = pd.Series(truth[cells.codes])
        return column if column.hasnans else column.astype(bool)
    digits = [value.removeprefix("-") for value in cells.values]
    if all(map(str.isdecimal, digits)) and any(len(value) > 15 for value in digits):
        return cells.as_text()  # identifiers that floating point would merge
    if (numeric := _as_numbers(cells, options, file_mark)) is not None:
        return numeric
    warn_of_levels(cells.name, cells.values)
    if cells.had_na and all(re.fullmatch("[A-Z]{2}", value) for value in cells.values):
        warn(
            f"In the column {cells.name!r}, 'NA' was read as missing, but it looks like the codes "
            f"{quoted(cells.values)}. If it is one, name the column in text=."
        )
    return cells.as_text()


def _as_numbers(cells: Cells, options: Options, file_mark: str | None) -> pd.Series | None:
    """None if the column is not one of numbers."""
    written, unit = numbers.without_unit(cells.values)
    mark = options.decimal or numbers.evident_mark(written) or file_mark
    parsed = [numbers.parse(cell, mark or ".") for cell in written]
    found = np.array([value is not None for value in parsed], dtype=bool)
    stray = ~found
    stray[stray] = [
        not _MISSING_AMONG_NUMBERS.fullmatch(written[at]) for at in np.flatnonzero(stray)
    ]
    if stray.any():
        _check_strays(cells, written, found, stray)
        return None
    if mark is None and (unclear := next(filter(numbers.is_ambiguous, written), None)):
        raise InputError(
            f"In the column {cells.name!r}, {unclear!r} could be {numbers.parse(unclear, '.'):g} "
            f"or {numbers.parse(unclear, ','):g}, and the file does not show which. "
            "Give decimal='.' or decimal=','."
        )
    if unit == "%" or unit[:1].isalpha():
        warn(
            f"The column {cells.name!r} was read as numbers without their {unit!r}, so that "
            f"{cells.values[0]!r} is {written[0]}. To keep it as written, name it in text=."
        )
    return whole_if_possible(np.array([*parsed, None], dtype=float)[cells.codes])


def whole_if_possible(values: np.ndarray) -> pd.Series:
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return pd.Series(values.astype(np.int64) if whole else values)


def _check_strays(cells: Cells, written: list[str], found: Bools, stray: Bools) -> None:
    """Refuse a column of numbers with a few words in it; let a column of words pass."""
    if not any(map(numbers.is_number, written)):
        return
    words = [cells.values[at] for at in np.flatnonzero(stray)]
    rows = cells.rows_with(stray)
    where = f"{quoted(words)} ({plural(len(rows), 'row')}, first in data row {rows[0] + 1:,})"
    if all(numbers.is_number(written[at]) for at in np.flatnonzero(stray)):
        raise InputError(
            f"The column {cells.name!r} has numbers with the other decimal mark: {where}. Correct "
            "the file or decimal=, or name the column in text= if they are labels."
        )
    if found.sum() <= len(words) and len(cells.rows_with(found)) < len(rows):
        return
    if len(words) > max(_MOST_STRAYS, found.sum() / 4):
        warn(
            f"The column {cells.name!r} was read as text, because beside its numbers it has "
            f"{where}. If it is meant to be text, name it in text=."
        )
        return
    header = " If the header has two rows, give header_rows=2." if rows.tolist() == [0] else ""
    raise InputError(
        f"The column {cells.name!r} holds numbers, but also {where}. List those that mean missing "
        f"in na_values=, or name the column in text= to keep all its values as levels.{header}"
    )


def warn_of_levels(name: str, levels: list[str]) -> None:
    """Warn of levels that may mean missing, or that may be one level spelled in two ways."""
    spellings = defaultdict(list)
    for level in levels:
        plain = unicodedata.normalize("NFKC", level).casefold().removesuffix(".")
        spellings[" ".join(plain.split())].append(level)
    if doubtful := [s for key in spellings if key in _MAY_BE_MISSING for s in spellings[key]]:
        warn(
            f"In the column {name!r}, {quoted(doubtful)} was kept as a level. If it means missing, "
            "list it in na_values=; if not, name the column in text=."
        )
    if twins := [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]:
        warn(
            f"The column {name!r} has levels that are spelled almost alike, and were kept apart: "
            f"{listing(twins, 3, '; ')}. If they are the same, recode them; if not, name the "
            "column in text=."
        )
