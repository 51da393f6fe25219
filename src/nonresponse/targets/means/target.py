"""Means within groups: U = g (y - mu_g), for each outcome column y and group indicator g.

A plain mean has one group, and proportions are the means of cell indicators.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.values import is_indicator
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Columns
from nonresponse.numerics.rows import contract
from nonresponse.targets.expectation import Expectation, Noise
from nonresponse.targets.protocols import (
    Approximable,
    HasObservedPart,
    HasTypicalScores,
    LeastSquares,
    Movable,
)
from nonresponse.targets.regression import HasRegressions, Regression


class Means(Approximable, LeastSquares, Movable, HasTypicalScores, HasObservedPart, HasRegressions):
    """`columns` holds `groups` indicators, then the outcomes. In theta, groups vary fastest."""

    tests_zero = False
    is_affine = True

    def __init__(self, title: str, names: tuple[str, ...], columns: Columns, groups: int) -> None:
        self.title, self.names, self.columns, self.groups = title, names, columns, groups
        self.size = len(names)
        self.outcomes = range(groups, len(columns))
        self.is_proportion = np.repeat([is_indicator(y) for y in columns.values[groups:]], groups)

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        values = self.columns.values
        sums = contract(values, np.arange(self.groups), 0, weight, values[:, : len(weight)])
        totals = np.diag(sums)
        if not (totals > 0).all():
            empty = self.columns.names[int(np.argmin(totals))]
            raise EstimationError(
                f"No complete row has {empty}, so its mean cannot be estimated. Merge that group "
                "with another, or leave its rows out."
            )
        return np.asarray(sums[self.groups :] / totals).ravel()

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        values = self.columns.values[:, : len(weight)]
        return _errors(theta, values, self.groups), np.diag(self.group_totals(weight))

    def regressions(self) -> Sequence[Regression]:
        """Main effects serve unless the groups are crossed."""
        if len(self.columns.parts[0]) < 2:
            return []
        return [
            Regression(self.columns, range(self.groups), [j], "gaussian") for j in self.outcomes
        ]

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        groups = self.columns.values[: self.groups, : len(weight)]
        return np.asarray(1 / (groups @ weight) @ groups)

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        squares = self.equations(theta, weight)[0] ** 2 @ weight
        spare = weight @ (1 - weight * self.leverage(theta, weight)).clip(0)
        pooled = np.sqrt(squares.reshape(-1, self.groups).sum(axis=1) / max(spare, 1e-300))
        return np.kron(pooled[:, None], self.columns.values[: self.groups, : len(weight)])

    def group_totals(self, weight: Floats) -> Floats:
        totals = self.columns.values[: self.groups, : len(weight)] @ weight
        return np.tile(totals, len(self.outcomes))

    def members(self) -> Bools | None:
        return np.tile(self.columns.values[: self.groups] == 1, (len(self.outcomes), 1))

    def observed_part(self, missing: frozenset[str]) -> "tuple[Ints, Means] | None":
        observed = np.array([needs.isdisjoint(missing) for needs in self.columns.needs])
        positions = np.flatnonzero(np.repeat(observed[self.groups :], self.groups))
        if not (len(positions) and observed[: self.groups].all()):
            return None
        names = tuple(self.names[j] for j in positions)
        columns = self.columns.select(np.flatnonzero(observed))
        return positions, Means(self.title, names, columns, self.groups)

    def approximation(self, theta: Floats, covariance: Floats) -> Callable[[Floats], Floats]:
        shared = covariance[self.groups :, : self.groups].reshape(-1, 1)
        return lambda mean: _errors(theta, mean, self.groups) + shared

    def approximate_information(
        self, theta: Floats, covariance: Floats, mean: Floats, weight: Floats
    ) -> Floats:
        return np.diag(np.tile(mean[: self.groups] @ weight, len(self.outcomes)))

    def residual_map(self, theta: Floats) -> Floats:
        return np.hstack([-theta.reshape(-1, self.groups), np.eye(len(self.outcomes))])

    def integrates(self, normal: Bools) -> bool:
        return not normal[: self.groups].any()

    def expectation(self, theta: Floats, mean: Floats, noise: Noise) -> Expectation:
        return _MeanExpectation(theta, mean, noise, self.groups)


class _MeanExpectation(Expectation):
    def __init__(self, theta: Floats, mean: Floats, noise: Noise, groups: int) -> None:
        self._theta, self._mean, self._noise, self._groups = theta, mean, noise, groups

    def value(self) -> Floats:
        return _errors(self._theta, self._mean, self._groups)

    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        totals = self._mean[: self._groups] @ coefficient
        return self.value() @ coefficient, np.diag(np.tile(totals, len(self._theta) // len(totals)))

    def by_mean(self, k: int) -> Floats:
        change = self._noise.loads[self._groups :, k, None] * self._mean[: self._groups]
        return change.reshape(len(self._theta), -1)


def _errors(theta: Floats, values: Floats, groups: int) -> Floats:
    errors = values[groups:, None] - theta.reshape(-1, groups, 1)
    errors *= values[:groups]
    return errors.reshape(len(theta), -1)
