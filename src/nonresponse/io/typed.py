"""What is common to formats that store each column's type. What a file declares is kept."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.io.cells import Cells, quoted, trim, warn_of_levels
from nonresponse.io.codes import without_codes
from nonresponse.io.layout import name_columns
from nonresponse.io.numbers import PLAIN
from nonresponse.io.options import Options, written
from nonresponse.prose import listing, plural

Labels = Mapping[Any, str]

DAY = 86_400
_UNIX = np.datetime64("1970-01-01")
_CALENDAR = (np.array(["0001-01-01", "10000-01-01"], "M8[s]") - _UNIX).astype(float)


@dataclass(frozen=True)
class Clock:
    """Numbers that count units of `seconds` from `origin`; or without one, durations."""

    seconds: float
    origin: str | None = None
    zone: str | None = None


@dataclass(frozen=True)
class Stored:
    """A column as its file has it. `values` is None if it is of a type that cannot be read."""

    name: str
    values: pd.Series | None
    labels: Labels = field(default_factory=dict)
    clock: Clock | None = None


def finish(stored: Sequence[Stored], options: Options) -> pd.DataFrame:
    names = name_columns([column.name for column in stored])
    options.check_columns(names)
    columns, unread = {}, []
    for name, column in zip(names, stored, strict=True):
        if column.values is not None:
            columns[name] = _converted(column, column.values, name, options)
        elif options.needed(name):
            unread.append(name)
    if unread:
        warn(
            f"{plural(len(unread), 'column')} of a type that cannot be analysed went unread: "
            f"{quoted(unread)}. If you need any, save it as numbers or text."
        )
    return pd.DataFrame(columns, copy=False)


def _converted(stored: Stored, column: pd.Series, name: str, options: Options) -> pd.Series:
    column = without_codes(column, name, options)
    if options.labels and stored.labels and options.needed(name):
        column = _labelled(column, name, stored.labels, options)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _levels(column, name, options)
    if stored.clock is not None:
        column = without_codes(_times(column, name, stored.clock, options), name, options)
    if options.is_text(name):
        column = column.astype(object).map(written, na_action="ignore")
    elif pd.api.types.infer_dtype(column, skipna=True) != "string":
        return column
    cells = Cells.of(name, column, {""}, options)
    if options.needed(name) and not options.is_text(name):
        warn_of_levels(name, cells.values)
        _warn_of_numbers(cells)
    return cells.as_text()


def _warn_of_numbers(cells: Cells) -> None:
    """Whole numbers in text are often codes, but fractions seldom are."""
    if all(map(PLAIN["."].fullmatch, cells.values)) and any("." in v for v in cells.values):
        warn(
            f"The file declares the column {cells.name!r} to be text, so {quoted(cells.values)} "
            "are levels. For numbers use as.numeric() in the formula; for levels, name it in text=."
        )


def _times(column: pd.Series, name: str, clock: Clock, options: Options) -> pd.Series:
    origin = np.datetime64(clock.origin or "1970-01-01", "us")
    seconds = column.to_numpy(float, na_value=np.nan) * clock.seconds
    moments = seconds + (origin - _UNIX) / np.timedelta64(1, "s")
    if (impossible := (moments < _CALENDAR[0]) | (moments >= _CALENDAR[1])).any():
        if not options.needed(name):
            return column
        values = listing([written(value) for value in column[impossible].unique().tolist()], 4)
        raise InputError(
            f"The column {name!r} holds {'dates' if clock.origin else 'durations'}, but also "
            f"{values} ({plural(impossible.sum(), 'row')}, first in data row "
            f"{impossible.argmax() + 1:,}), which cannot be one. List it in na_values=, or correct "
            "the file."
        )
    spans = pd.Series(np.round(seconds * 1e6).astype("m8[us]"))
    return spans if clock.origin is None else (spans + origin).dt.tz_localize(clock.zone)


def _labelled(column: pd.Series, name: str, labels: Labels, options: Options) -> pd.Series:
    """Levels in the order of their codes, if every value has a label; otherwise the codes."""
    labels = {code: trim(label) for code, label in labels.items()}
    marks = options.codes(name)
    options.matched.update(marks.intersection(labels.values()))
    missing = [code for code, label in labels.items() if label in marks]
    column = column.mask(column.isin(missing if "" in labels else [*missing, ""]))
    codes = sorted(column.dropna().unique().tolist())
    named = [code for code in codes if code in labels]
    if not named:
        return column
    if len(named) < len(codes) and not options.is_text(name):
        examples = listing([f"{written(code)} = {labels[code]!r}" for code in named], 4)
        warn(
            f"The column {name!r} keeps its codes, because only some have labels: {examples}. List "
            "any that mean missing in na_values=, or name the column in text= for levels."
        )
        return column
    levels = [labels.get(code) or written(code) for code in codes]
    uses = Counter(levels)
    levels = [
        level if uses[level] == 1 else f"{level} ({written(code)})"
        for code, level in zip(codes, levels, strict=True)
    ]
    return pd.Series(
        pd.Categorical.from_codes(pd.Index(codes).get_indexer(pd.Index(column)), pd.Index(levels))
    )


def _levels(column: pd.Series, name: str, options: Options) -> pd.Series:
    blank = [level for level in column.cat.categories if not trim(str(level))]
    column = column.cat.remove_categories(blank)
    if options.needed(name) and not options.is_text(name):
        warn_of_levels(name, [str(level) for level in column.cat.categories])
    return column
