"""The prepared data of one analysis: rows sorted by pattern, columns contiguous."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.limits import MAX_PATTERNS
from nonresponse.data.variable import Variable


@dataclass(frozen=True)
class Pattern:
    """The rows `start:stop`, in which exactly the variables `missing` are missing.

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
    """Each input row's subject and visit, and the variables that make a visit observed.

    A row that is left out has the visit -1. `planned` is by visit and input subject, or None if
    everyone was meant to have every visit.
    """

    index: pd.Index
    subject: Ints
    visit: Ints
    needs: tuple[frozenset[str], ...]
    planned: Bools | None = None

    def can_miss(self, variables: frozenset[str]) -> Bools | None:
        """The subjects for whom the first visit that has one of these was planned; None if all."""
        visits = [t for t, needs in enumerate(self.needs) if needs & variables]
        if self.planned is None or not visits or variables & frozenset.intersection(*self.needs):
            return None
        return np.asarray(self.planned[visits[0]])


class Requirements:
    """What a method needs of the rows, asked as the Sample and its columns are built.

    A check raises InputError. These accept everything; a method overrides those that it needs.
    """

    row_name = "row"
    """What messages call one of the `rank_rows`."""
    most_patterns = MAX_PATTERNS
    learned: dict[Any, Any] | None = None
    """If several samples must have the same knots, levels and scales, those of the first."""

    @property
    def of_visits(self) -> "Requirements":
        """If the rows are subjects, what is needed of their visits."""
        return self

    def rank_rows(self, sample: "Sample") -> slice:
        """The leading rows on which a model's columns must be linearly independent."""
        return slice(0, len(sample))

    def check_patterns(self, sample: "Sample") -> None:
        """Called once the rows are sorted, before any column is checked."""

    def check_levels(self, sample: "Sample", variable: Variable) -> None:
        """Called for each raw variable, and each categorical factor of a formula."""

    def check_size(self, sample: "Sample", size: int, model: str) -> None:
        """Called for each model, with its number of coefficients."""

    def check_cells(
        self, sample: "Sample", argument: str, first: Ints, describe: "DescribeCells"
    ) -> None:
        """Called for each saturated model, with the first row of each of its cells."""

    def review_dependent(self, sample: "Sample", name: str, column: Floats, others: Floats) -> None:
        """Called for a working model's column that the `others` determine on the `rank_rows`."""

    def review(self, sample: "Sample") -> None:
        """Called last, for notes and warnings."""


DescribeCells = Callable[[Bools], tuple[list[str], float]]
"""The names of the chosen cells, and their number of rows."""

NO_REQUIREMENTS = Requirements()


@dataclass(frozen=True, eq=False)
class Sample:
    """The variables named in a call, on the rows that have positive weight.

    Complete rows, if any, come first, then `patterns` by rising number of missing variables, so
    that with monotone data the rows on which any variable is observed are a prefix.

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
    requirements
        What the method needs of these rows.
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
    requirements: Requirements = NO_REQUIREMENTS
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    visits: Visits | None = None
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.order)

    @property
    def complete(self) -> slice:
        return slice(0, self.n_complete)

    @property
    def scaling_weight(self) -> Floats:
        """Frequencies of the rows that standardise columns: the complete ones, or else all."""
        return self.frequency[: self.n_complete or None]

    def count(self, rows: slice = slice(None)) -> float:
        """The number of these rows, with frequencies applied."""
        counts = self.design.counts
        return float(len(self.order[rows]) if counts is None else counts[rows].sum())

    def label(self, missing: frozenset[str]) -> str:
        """These variables in the order of the call, for messages."""
        return ", ".join(name for name in self.variables if name in missing)

    def row_labels(self, rows: Ints | Bools) -> list[str]:
        """The input's labels of these rows, in its order, for messages."""
        return [str(label) for label in self.index[np.sort(self.order[rows])]]
