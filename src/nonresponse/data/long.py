"""Repeated measures in long form, reshaped to one row for each subject.

A column that varies within subjects becomes a variable for each visit, named like `y[2]`. One that
is constant within subjects keeps its name, and one that the visit decides needs no variable at
all. A visit without a row is thus the same as a row of empty cells.
"""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_VISITS
from nonresponse.data.sample import Sample, Visits
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.prose import listing, plural

Kind = Literal["subject", "visit", "both"]
"""What a column's value depends on."""


class WideFrame(Frame):
    """`names` are those of the long frame; the visits' own names are known besides."""

    def __init__(self, long: Frame, id: str, time: str, outcomes: Sequence[str]) -> None:
        self._long, self._id, self._outcomes = long, id, set(outcomes)
        self.keys = [id, time]
        self.subject, subjects = _identify(long, "id", id)
        self.visit, times = _identify(long, "time", time)
        if len(times) > MAX_VISITS:
            raise InputError(
                f"time={time!r} has {len(times):,} values, and the limit is {MAX_VISITS}. It must "
                "name the planned visit; the actual time can be a term of the formula."
            )
        levels = long.variable(time).levels
        if len(times) > 2 and levels and not _is_ordered(times):
            note(f"The visits are taken in this order: {listing(list(map(str, times)), 12)}.")
        self.labels = [f"{t:.12g}" if isinstance(t, float) else str(t) for t in times]
        self.names, self.index = long.names, pd.Index(subjects, name=id, tupleize_cols=False)
        cells = pd.Index(self.visit * len(subjects) + self.subject)
        if (repeated := np.flatnonzero(cells.duplicated())).size:
            first = repeated[0]
            raise InputError(
                f"{plural(len(repeated), 'row')} {'repeats' if len(repeated) == 1 else 'repeat'} "
                f"a visit, such as {id} = {subjects[self.subject[first]]} at {time} = "
                f"{self.labels[self.visit[first]]}. Keep one row for each subject and visit."
            )
        self._sources = {f"{n}[{t}]": (n, k) for n in self.names for k, t in enumerate(self.labels)}
        if clashes := [name for name in self.names if name in self._sources]:
            raise InputError(f"The column {clashes[0]} has the name of a visit's value. Rename it.")
        self._position = dict.fromkeys([*self.names, *self._sources], 0)
        self._tables: dict[str, tuple[Kind, Floats]] = {}

    def variable(self, name: str) -> Variable:
        self.require(name)
        source, visit = self._sources.get(name, (name, None))
        kind, table = self._spread(source)
        if visit is None and kind != "subject":
            raise InputError(
                f"{name} changes between a subject's visits, and must be the same at all of them."
            )
        return Variable(name, table[visit or 0], self._long.variable(source).levels)

    def groups(self, name: str) -> tuple[Ints, list[object]]:
        codes, labels = self._long.groups(name)
        found = np.full(len(self), -1)
        np.maximum.at(found, self.subject, codes)
        if (differs := (codes >= 0) & (codes != found[self.subject])).any():
            raise InputError(
                f"{name} changes between the visits of {self._id} = "
                f"{self.index[self.subject[differs][0]]}, and must be the same at all of them."
            )
        return found, labels

    def at(self, name: str, visit: int) -> str | None:
        """The variable that holds a column's value at a visit, if it takes one."""
        kind = "subject" if name in self._sources else self._spread(name)[0]
        return {"subject": name, "visit": None, "both": f"{name}[{self.labels[visit]}]"}[kind]

    def variables_of(self, names: Sequence[str]) -> list[str]:
        """Those of the subjects first, and then visit by visit."""
        found = [self.at(name, t) for t in range(len(self.labels)) for name in names]
        return list(dict.fromkeys(n for n in [*(n for n in names if n in found), *found] if n))

    def aliases(self, variables: Sequence[str]) -> dict[str, tuple[str, ...]]:
        found: dict[str, tuple[str, ...]] = {}
        for name in variables:
            if name in self._sources:
                found[self._sources[name][0]] = (*found.get(self._sources[name][0], ()), name)
        return found

    def stacked(self, sample: Sample, names: Sequence[str]) -> Frame:
        """These columns for the Sample's subjects, at every visit in turn."""
        rows = pd.MultiIndex.from_product([self.labels, self.index[sample.order]])
        variables = [
            Variable(n, self._spread(n)[1][:, sample.order].ravel(), self._long.variable(n).levels)
            for n in names
        ]
        return Frame.of(variables, rows)

    def visits(self, names: Sequence[str]) -> Visits:
        needs = (
            frozenset(filter(None, (self.at(name, t) for name in names)))
            for t in range(len(self.labels))
        )
        return Visits(self._long.index, self.subject, self.visit, tuple(needs))

    def _spread(self, name: str) -> tuple[Kind, Floats]:
        """The column's kind, and its values by visit and subject, filled as the kind allows."""
        if name not in self._tables:
            table = np.full((len(self.labels), len(self)), np.nan)
            values = table[self.visit, self.subject] = self._long.variable(name).values
            kind: Kind = "both"
            if name not in self._outcomes:
                for axis in (1, 0):
                    low, high = (f.reduce(table, axis, keepdims=True) for f in (np.fmin, np.fmax))
                    if not (low < high).any() and (axis == 0 or not np.isnan(low).any()):
                        kind, filled = "visit" if axis else "subject", low
            if kind != "both":
                table = np.broadcast_to(filled, table.shape)
                if mended := (np.isnan(values) & ~np.isnan(table[self.visit, self.subject])).sum():
                    note(
                        f"{name} never varies within a {kind}, so {plural(mended, 'empty cell')} "
                        f"took the {kind}'s value."
                    )
            self._tables[name] = kind, table
        return self._tables[name]


def _identify(long: Frame, argument: str, name: object) -> tuple[Ints, list[object]]:
    if not isinstance(name, str):
        raise InputError(f"{argument}= takes the name of a column, not a {type(name).__name__}.")
    long.require(name, f"{argument}=")
    codes, labels = long.groups(name)
    if missing := np.count_nonzero(codes < 0):
        raise InputError(
            f"{argument}={name!r} is missing on {plural(missing, 'row')}. Fill it in, or leave "
            "those rows out: a missed visit needs no row."
        )
    return codes, labels


def _is_ordered(times: Sequence[object]) -> bool:
    """Whether text such as "week 2" and "week 10" is in the order of its numbers."""
    found = [re.findall(r"\d+", str(time)) for time in times]
    numbers = [list(map(int, each)) for each in found]
    return all(found) and numbers == sorted(numbers)
