"""The interface between what is estimated and how missing values are handled."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.formula.columns import Column, Columns

RUNAWAY_STEP = 0.01
"""A last Newton step this large, on a link scale without units, means there is no maximum."""


class Target(ABC):
    """A full-data estimating function U(row; theta) with mean zero at the truth.

    `columns` holds all that U reads. A `weight` array covers the first rows of the sample, on which
    all columns are observed. theta is on whatever scale suits the arithmetic; `report` converts it.

    `solve` and `equations` are enough: where a method needs the conditional mean of U, it regresses
    U on the observed values. `protocols` has the subclasses for targets that can do more.
    """

    title: str
    """What is estimated, as the summary's heading."""
    names: tuple[str, ...]
    """Of the reported parameters."""
    columns: Columns
    size: int
    """The length of U and of theta."""
    tests_zero: bool = True
    """Whether a test against zero is worth printing."""
    main: slice = slice(None)
    """The parameters that plots, comparisons and tipping points show by default."""
    grid: tuple[list[str], list[float]] | None = None
    """If the parameters are curves: their terms, and the times, which vary fastest."""
    is_affine: bool = False
    """Whether U is affine in theta, so that one Newton step solves any equation made from it."""
    is_binary: bool = False
    """Whether it is a regression of a 0/1 outcome, whose variance follows from its mean."""
    is_proportion: Bools | bool = False
    """For each reported parameter, whether it lies between 0 and 1."""
    multiplies: Sequence[Column | None] = ()
    """In a regression, the column that each reported parameter is a coefficient of, if any."""

    @abstractmethod
    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        """The root of sum weight U, or an EstimationError that explains why there is none."""

    @abstractmethod
    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """U, of shape (size, rows), and minus the derivative of sum weight U."""

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """Each row's hat value, per unit of its weight."""
        return np.full(len(weight), 1 / weight.sum())

    def group_totals(self, weight: Floats) -> Floats:
        """For each reported parameter, the total over the rows that it is about."""
        return np.full(len(self.names), weight.sum())

    def members(self) -> Bools | None:
        """If each of theta is about a group of rows: those known to be in it, of all the rows."""
        return None

    def step(self, theta: Floats, move: Floats, weight: Floats) -> Floats:
        """Where a Newton step leads from the root under these weights."""
        return theta + move

    def reach(self, step: Floats, stop: int) -> float:
        """The most that a step moves a linear predictor on the first rows, on a link scale without
        units; 0 if there is none."""
        return 0.0

    def has_settled(self, last_step: Floats, stop: int) -> bool:
        """Whether a search whose equations are all but zero has a root, and is not running off."""
        return self.reach(last_step, stop) < RUNAWAY_STEP

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        """The reported parameters, and their derivative with respect to theta."""
        return theta, np.eye(self.size)

    def review(self, theta: Floats) -> None:  # noqa: B027
        """Record notes and warnings about the estimate. It is not called for resamples."""
