"""Variables that determine each other, and so would hold each other's imputations in place."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import note, warn
from nonresponse.formula.rank import Span
from nonresponse.models.chained.layout import Layout
from nonresponse.prose import listing

SPARE_ROWS = 10
"""Beyond the number of columns, for a relation to count."""

MOST_ROWS = 2_000
"""That are searched for a relation, which is then checked on all."""


@dataclass(frozen=True, eq=False)
class Derived:
    """A variable that is a constant plus multiples of others."""

    constant: float
    slopes: Mapping[str, float]

    def at(self, variables: Mapping[str, Variable], rows: Ints) -> Floats:
        parts = (slope * variables[name].values[rows] for name, slope in self.slopes.items())
        return sum(parts, np.full(len(rows), self.constant))


class Relations:
    """One variable of each set is `redundant`, and predicts no other. It may be `derived`.

    The columns `analysed` have to stay as predictors.
    """

    def __init__(
        self,
        layout: Layout,
        columns: Sequence[int],
        missing: Mapping[str, Bools],
        analysed: Collection[int],
    ) -> None:
        self._layout, self._missing = layout, missing
        self.redundant: set[str] = set()
        self.derived: dict[str, Derived] = {}
        columns, kept = [j for j in dict.fromkeys(columns) if j], self._names(analysed)
        while found := next(self._search(columns), None):
            gone = self._resolve(found, kept)
            columns = [j for j in columns if j not in gone]

    def observed(self, names: Collection[str]) -> Bools:
        rows = np.ones(self._layout.rows, dtype=bool)
        for name in self._missing.keys() & set(names):
            rows &= ~self._missing[name]
        return rows

    def _names(self, columns: Collection[int]) -> list[str]:
        return list(
            dict.fromkeys(n for j in columns for n in sorted(self._layout.entries[j].needs))
        )

    def _resolve(self, columns: list[int], kept: Collection[str]) -> list[int]:
        """The columns to leave out of the further search."""
        layout, names = self._layout, self._names(columns)
        fact = f"{listing(names, 8)} are collinear"
        incomplete = [name for name in names if name in self._missing]
        free = [name for name in incomplete if name not in kept or len(incomplete) == 1]
        # One that is missing whenever another is holds no information of its own.
        spare = [name for name in free if (self._missing[name] != self.observed(names)).all()]
        are_numbers = [layout.entries[j].name for j in columns] == names
        if spare and are_numbers and not any(layout.variables[name].levels for name in names):
            name, rows = spare[-1], self.observed(names)
            others = [other for other in names if other != name]
            x = np.array([layout.variables[each].values[rows] for each in (name, *others)])
            center, scale = x.mean(axis=1), x.std(axis=1)
            x = (x.T - center) / scale
            slopes = np.linalg.lstsq(x[:, 1:], x[:, 0])[0] * scale[0] / scale[1:]
            constant = float(center[0] - slopes @ center[1:])
            self.derived[name] = Derived(constant, dict(zip(others, slopes.tolist(), strict=True)))
            note(f"{fact}, so {name} is computed from the rest.")
        elif len(incomplete) == 1:
            return layout.involving(incomplete[0], columns)
        elif all(layout.entries[j].has_two_values for j in columns):
            warn(f"{fact}, and their imputations may not agree.", "Leave one out.")
            return columns[-1:]
        elif free:
            name = (spare or free)[-1]
            warn(
                f"{fact}, so {name} predicts no other, and may not agree with them.",
                "Leave one out.",
            )
        else:
            raise InputError(
                f"{fact}, so chained equations cannot impute them. Leave one out, or compute it "
                "from the rest in the formula."
            )
        if len(incomplete) > 1:
            self.redundant.add(name)
        return layout.involving(name, columns)

    def _search(self, columns: list[int]) -> Iterator[list[int]]:
        rows = np.flatnonzero(self.observed(self._names(columns)))[:MOST_ROWS]
        is_enough = len(rows) > len(columns) + SPARE_ROWS
        for each in self._dependent(columns, rows) if is_enough else self._duplicates(columns):
            names = self._names(each)
            if len(names) > 1 and not self._missing.keys().isdisjoint(names):
                rows = np.flatnonzero(self.observed(names))
                if len(rows) > len(each) + SPARE_ROWS and each in self._dependent(each, rows):
                    yield each

    def _dependent(self, columns: list[int], rows: Ints) -> list[list[int]]:
        index = [0, *columns]
        span, every = Span(self._standardised(index, rows), len(rows)), np.arange(len(index))
        kept = span.independent(every)
        found = ([*span.explaining(j, kept[kept < j]), j] for j in np.setdiff1d(every, kept))
        return [[index[j] for j in each if j] for each in found]

    def _duplicates(self, columns: list[int]) -> list[list[int]]:
        """With few complete rows: pairs that are all but perfectly correlated where observed."""
        rows = np.arange(0, self._layout.rows, 1 + self._layout.rows // MOST_ROWS)
        seen = np.array([self.observed(self._names([j]))[rows] for j in columns], dtype=float)
        x = self._standardised(columns, rows) * seen
        count, sums = np.maximum(seen @ seen.T, 1), x @ seen.T
        squares, products = x**2 @ seen.T - sums**2 / count, x @ x.T - sums * sums.T / count
        is_alike = (products**2 > 0.9999 * squares * squares.T) & (squares * squares.T > 1e-6)
        return [[columns[a], columns[b]] for a, b in np.argwhere(np.triu(is_alike, 1))]

    def _standardised(self, columns: list[int], rows: Ints) -> Floats:
        layout = self._layout
        return np.array(
            [(layout.raw(j)[rows] - layout.center[j]) / layout.scale[j] for j in columns]
        )
