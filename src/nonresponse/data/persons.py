"""Follow-up that is split into several rows, seen as a row for each person."""

from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Visits
from nonresponse.data.variable import Variable


class Persons(Frame):
    """A column has each person's last observed value.

    `person` numbers the rows of `long`, and `order` sorts them by person and then by time.
    """

    def __init__(self, long: Frame, person: Ints, order: Ints, index: pd.Index) -> None:
        self.long, self.person, self._order = long, person, order
        self.names, self.index = long.names, index
        self._starts = np.searchsorted(person[order], np.arange(len(index)))

    def on(self, long: Frame) -> "Persons":
        """The same persons, with the columns of another frame."""
        return Persons(long, self.person, self._order, self.index)

    def __contains__(self, name: object) -> bool:
        return name in self.long

    def require(self, name: str, argument: str | None = None) -> None:
        self.long.require(name, argument)

    def variable(self, name: str) -> Variable:
        variable = self.long.variable(name)
        return Variable(name, self.last(variable.values), variable.levels)

    def groups(self, name: str) -> tuple[Ints, list[object]]:
        codes, labels = self.long.groups(name)
        return codes[self._order[self._starts]], labels

    def first(self, values: Floats) -> Floats:
        return values[self._order[self._starts]]

    def last(self, values: Floats) -> Floats:
        ordered = values[self._order]
        place = np.where(np.isnan(ordered), -1, np.arange(len(ordered)))
        return np.append(ordered, np.nan)[np.maximum.reduceat(place, self._starts)]

    def varies(self, values: Any) -> bool:
        """Whether the values that are not NaN differ between any person's rows."""
        ordered = values[self._order].astype(float)
        low, high = (each.reduceat(ordered, self._starts) for each in (np.fmin, np.fmax))
        return bool((low < high).any())

    def visits(self, variables: frozenset[str]) -> Visits:
        """All of a person's rows are observed together, like one visit."""
        return Visits(self.long.index, self.person, np.zeros_like(self.person), (variables,))

    def _column(self, name: str) -> Any:
        return pd.Series(self.last(np.where(self.long.is_missing(name), np.nan, 0.0)))
