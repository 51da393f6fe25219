"""Repeated measures in long form, reshaped to one row for each subject.

A column that varies within subjects becomes a variable for each visit, named like `y[2]`. One that
is constant within subjects keeps its name, and one that the visit decides needs no variable at
all. A visit without a row is thus the same as a row of empty cells, unless it was not planned for
that subject. Then it repeats the visit before, observed or not, which keeps dropout monotone.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_VISITS
from nonresponse.data.sample import Sample, Visits
from nonresponse.data.schedule import Schedule, common_schedule
from nonresponse.data.values import with_levels, without_unused_levels
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.prose import plural

Kind = Literal["subject", "visit", "both"]
"""What a column's value depends on."""


class WideFrame(Frame):
    """`names` are those of the long frame; the visits' own names are known besides."""

    def __init__(
        self,
        long: Frame,
        id: str,
        time: str,
        outcomes: Sequence[str],
        schedule: Schedule | None = None,
        predictors: Sequence[str] = (),
    ) -> None:
        """Visits before the first outcome give variables too, except of the `predictors`."""
        self._long, self._id, self._outcomes = long, id, set(outcomes)
        self._modelled = {*outcomes, *predictors}
        self.keys = [id, time]
        self.schedule = schedule = schedule or common_schedule(long, id, time)
        self.subject, self.visit, self.labels = schedule.subject, schedule.visit, schedule.labels
        if len(self.labels) > MAX_VISITS:
            raise InputError(
                f"time={time!r} has {len(self.labels):,} values, and the limit is {MAX_VISITS}. It "
                "must name the planned visit; the actual time can be a term of the formula."
            )
        self._all_labels = every = [*self.labels, *schedule.before]
        self.chronology = [*range(len(self.labels), len(every)), *range(len(self.labels))]
        """The positions of all the visits, with those before the first outcome."""
        self.names = long.names
        self.index = pd.Index(schedule.subjects, name=id, tupleize_cols=False)
        self._sources = {f"{n}[{t}]": (n, k) for n in self.names for k, t in enumerate(every)}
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
        if name in self._sources:
            return name
        kind, table = self._spread(name)
        is_early = kind == "both" and visit >= len(self.labels)
        if is_early and (name in self._modelled or np.isnan(table[visit]).all()):
            return None
        return {"subject": name, "visit": None, "both": f"{name}[{self._all_labels[visit]}]"}[kind]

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
        """These columns for the Sample's subjects, at every visit in turn; NaN if not planned."""
        rows = pd.MultiIndex.from_product([self.labels, self.index[sample.order]])
        variables, planned = [], self.schedule.planned
        for name in names:
            levels = self._long.variable(name).levels
            table = self._spread(name)[1][: len(self.labels), sample.order]
            for t, values in enumerate(table):
                if own := sample.variables.get(self.at(name, t) or ""):
                    values[:] = (with_levels(own, levels) if levels else own).values
            if planned is not None:
                table[~planned[:, sample.order]] = np.nan
            variables.append(without_unused_levels(Variable(name, table.ravel(), levels)))
        return Frame.of(variables, rows)

    def visits(self, names: Sequence[str]) -> Visits:
        needs = (
            frozenset(filter(None, (self.at(name, t) for name in names)))
            for t in range(len(self.labels))
        )
        visit = np.where(self.visit < len(self.labels), self.visit, -1)
        return Visits(self._long.index, self.subject, visit, tuple(needs), self.schedule.planned)

    def _spread(self, name: str) -> tuple[Kind, Floats]:
        """The column's kind, and its values by visit and subject, filled as the kind allows."""
        if name not in self._tables:
            table, used = np.full((len(self._all_labels), len(self)), np.nan), self.visit >= 0
            cells = self.visit[used], self.subject[used]
            values = table[cells] = self._long.variable(name).values[used]
            kind: Kind = "both"
            if name not in self._outcomes:
                for axis in (1, 0):
                    low, high = (f.reduce(table, axis, keepdims=True) for f in (np.fmin, np.fmax))
                    is_known = axis == 0 or not np.isnan(low[: len(self.labels)]).any()
                    if is_known and not (low < high).any():
                        kind, filled = "visit" if axis else "subject", low
            if kind != "both":
                table = np.broadcast_to(filled, table.shape)
                if mended := (np.isnan(values) & ~np.isnan(table[cells])).sum():
                    note(
                        f"{name} never varies within a {kind}, so {plural(mended, 'empty cell')} "
                        f"took the {kind}'s value."
                    )
            elif (planned := self.schedule.planned) is not None:
                for t, skips in enumerate(~planned):
                    table[t, skips] = table[t - 1, skips] if t else np.fmin.reduce(values)
            self._tables[name] = kind, table
        return self._tables[name]
