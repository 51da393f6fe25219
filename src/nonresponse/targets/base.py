"""The interface between what is estimated and how missing values are handled."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.formula.columns import Columns
from nonresponse.numerics.families import Family
from nonresponse.targets.expectation import Expectation, Noise


class Target(ABC):
    """A full-data estimating function U(row; theta) with mean zero at the truth.

    `columns` holds all that U reads. A `weight` array covers the first rows of the sample, on which
    all columns are seen. theta is on whatever scale suits the arithmetic; `report` converts it.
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
    is_additive: bool = True
    """Whether a row's U involves that row alone. If not, U is the derivative of the estimating
    equation with respect to the row's weight, and has a meaning only under those weights."""
    is_opaque: bool = False
    """Whether U has no closed conditional mean, so that only its regression on a basis serves."""
    is_separable: bool = False
    """Whether each parameter must come out the same whichever others are asked for."""
    is_portable: bool = False
    """Whether `on` can move it to other values of the raw variables."""
    usable: int | None = None
    """If incomplete rows have a `observed_terms`: the rows that the ordinary fit uses."""
    is_least_squares: bool = False
    """Whether theta holds regression slopes on the first columns: see `residual_map`."""
    outcomes: range = range(0)
    """Columns in which U is jointly linear: their means alone decide its mean."""
    outcome_family: Family | None = None
    """The regression that suits those columns, if the target knows of one."""
    is_binary = False
    """Whether it is a regression of a 0/1 outcome, whose variance follows from its mean."""
    is_proportion: Bools | bool = False
    """For each reported parameter, whether it lies between 0 and 1."""

    @abstractmethod
    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        """The root of sum weight U, or an EstimationError that explains why there is none."""

    @abstractmethod
    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """U, of shape (size, rows), and minus the derivative of sum weight U."""

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """Each row's hat value, per unit of its weight."""
        return np.full(len(weight), 1 / weight.sum())

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats | None:
        """U, had every row a residual of the usual size."""
        return None

    def fits_exactly(self, theta: Floats, stop: int) -> bool:
        """Whether a regression leaves no residual on the first rows."""
        return False

    def group_totals(self, weight: Floats) -> Floats:
        """For each reported parameter, the total over the rows that it is about."""
        return np.full(len(self.names), weight.sum())

    def observed_part(self, missing: frozenset[str]) -> "tuple[Ints, Target] | None":
        """The positions of the parameters that need none of these variables, and their target."""
        return None

    def step(self, theta: Floats, move: Floats, weight: Floats) -> Floats:
        """Where a Newton step leads from the root under these weights."""
        return theta + move

    def approximation(self, theta: Floats, covariance: Floats) -> Callable[[Floats], Floats]:
        """From the means of rows whose columns have this common covariance, to roughly E[U].

        It serves where a poor approximation costs precision but causes no bias.
        """
        raise NotImplementedError

    def approximate_information(
        self, theta: Floats, covariance: Floats, mean: Floats, weight: Floats
    ) -> Floats:
        """Roughly minus the derivative of the weighted sum of `approximation`."""
        raise NotImplementedError

    def on(self, columns: Columns) -> Self:
        """The same target on other rows."""
        moved = copy.copy(self)
        moved.columns = columns
        return moved

    def integrates(self, normal: Bools) -> bool:
        """Whether `expectation` works when these columns (maybe none) are normal."""
        return False

    def expectation(self, theta: Floats, mean: Floats, noise: Noise) -> Expectation:
        """E[U], for rows whose columns have these means and this noise."""
        raise NotImplementedError

    def observed_terms(
        self, theta: Floats, rows: slice, weight: Floats, missing: frozenset[str]
    ) -> tuple[Floats, Floats]:
        """As `equations`, for those terms of U that need none of the variables `missing`."""
        raise NotImplementedError

    def residual_map(self, theta: Floats) -> Floats:
        """From columns to residuals. U is each residual times each of the first columns in turn."""
        raise NotImplementedError

    def has_settled(self, last_step: Floats, stop: int) -> bool:
        """Whether a search whose equations are all but zero has a root, and is not running off."""
        return True

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        """The reported parameters, and their derivative with respect to theta."""
        return theta, np.eye(self.size)
