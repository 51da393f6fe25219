"""The prepared data of one analysis: rows sorted by pattern, columns contiguous."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.data.variable import Variable


@dataclass(frozen=True)
class Pattern:
    """The rows `start:stop`, which lack exactly the variables `missing`.

    `count` is their number with frequencies applied.
    """

    missing: frozenset[str]
    start: int
    stop: int
    count: float

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)


@dataclass(frozen=True, eq=False)
class Design:
    """How the rows were sampled. Arrays over rows are in the Sample's order.

    Attributes
    ----------
    counts, weights
        Frequencies, and sampling weights scaled to average one per counted row; None if not given.
    cluster
        Each row's sampling unit, numbered from 0 and nested within strata; None without clusters.
    stratum
        Each row's stratum, numbered from 0; None without strata.
    cluster_stratum
        With clusters, the stratum of each (all 0 without strata), those of zero weight included.
    stratum_size
        With clusters or strata, the sampling units in each stratum, those of zero weight included.
    names
        The column behind each of `counts`, `weights`, `cluster` and `survey_strata` that was given.
    """

    counts: Floats | None
    weights: Floats | None
    cluster: Ints | None
    stratum: Ints | None
    cluster_stratum: Ints | None
    stratum_size: Floats | None
    names: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Visits:
    """Each input row's subject and visit, and the variables that a visit needs to be seen."""

    index: pd.Index
    subject: Ints
    visit: Ints
    needs: tuple[frozenset[str], ...]


@dataclass(frozen=True, eq=False)
class Sample:
    """The variables named in a call, on the rows that have positive weight.

    Complete rows come first, then `patterns` by rising number of missing variables, so that
    with monotone data the rows that see any variable are a prefix.

    Attributes
    ----------
    analysis
        The variables that the target names; the rest of `variables` serve the working models.
    patterns
        The incomplete patterns only.
    order
        The position in the input of each row.
    index
        The index of the whole input, rows of zero weight included.
    frequency
        Count times sampling weight of each row: the weight that every fitted stage gives it.
    aliases
        Names that stand for several variables, such as an outcome measured at each visit.
    visits
        If the rows are the subjects of long data, how those data's rows map to them.
    cache
        Factors and working matrices that have been computed for these rows.
    """

    variables: Mapping[str, Variable]
    analysis: tuple[str, ...]
    n_complete: int
    patterns: tuple[Pattern, ...]
    order: Ints
    index: pd.Index
    frequency: Floats
    design: Design
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    visits: Visits | None = None
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.order)

    @property
    def complete(self) -> slice:
        return slice(0, self.n_complete)

    def count(self, rows: slice = slice(None)) -> float:
        """The number of these rows, with frequencies applied."""
        counts = self.design.counts
        return float(len(self.order[rows]) if counts is None else counts[rows].sum())

    def label(self, missing: frozenset[str]) -> str:
        """These variables in the order of the call, for messages."""
        return ", ".join(name for name in self.variables if name in missing)
