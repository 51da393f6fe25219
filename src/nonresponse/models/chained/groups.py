"""Clusters, strata and persons in the imputation models."""

from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.models.chained.layout import Entry, Layout

FEW_GROUPS = 30
"""Up to so many get an indicator each. More are represented by their means."""


class Groups:
    """`codes` numbers each row's group, and every number is used."""

    def __init__(self, name: str, codes: Ints) -> None:
        self.name = name
        _, self.first, self.codes = np.unique(codes, return_index=True, return_inverse=True)
        self.sizes = np.bincount(self.codes).astype(float)

    def __len__(self) -> int:
        return len(self.sizes)

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values, len(self)).astype(float, copy=False)

    def varies(self, values: Floats) -> bool:
        return bool((values != values[self.first][self.codes]).any())

    def shared_values(self, values: Floats) -> Floats | None:
        """Each group's value, NaN if it has none, if a variable is constant within groups by more
        than chance."""
        observed: Bools = ~np.isnan(values)
        found = np.full(len(self), np.nan)
        found[self.codes[observed]] = values[observed]
        if (values != found[self.codes])[observed].any():
            return None
        known = found[~np.isnan(found)]
        agreement = np.square(np.unique(known, return_counts=True)[1] / len(known)).sum()
        return found if agreement ** (observed.sum() - len(known)) < 1e-4 else None

    def indicators(self, layout: Layout) -> list[int]:
        entries = (Entry(f"{self.name} {k + 1}", frozenset()) for k in range(len(self)))
        return [layout.add(e, (self.codes == k).astype(float)) for k, e in enumerate(entries)]


@dataclass(frozen=True, eq=False)
class GroupMean:
    """Column `position` is the mean of column `source` over the other rows of each row's group.

    It is shrunk as a random intercept would be, so that one slope suits groups of any size.
    """

    groups: Groups
    source: int
    position: int
    factor: Floats

    @classmethod
    def of(cls, groups: Groups, layout: Layout, source: int) -> "GroupMean":
        values, sizes = layout.raw(source) - layout.center[source], groups.sizes
        totals = groups.totals(values)
        pairs = (totals @ totals - values @ values) / max(sizes @ (sizes - 1), 1)
        correlation = np.clip(pairs / max(values.var(), 1e-300), 0.02, 0.98)
        factor = (1 / (sizes - 2 + 1 / correlation))[groups.codes]
        name = f"{groups.name}'s mean of {layout.entries[source].name}"
        means = (totals[groups.codes] - values) * factor / layout.scale[source]
        return cls(groups, source, layout.add(Entry(name, frozenset()), means), factor)

    def update(self, layout: Layout, matrix: Floats) -> None:
        values = matrix[self.source]
        others = self.groups.totals(values)[self.groups.codes] - values
        layout.write(matrix, self.position, others * self.factor)
