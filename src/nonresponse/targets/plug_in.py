"""Targets whose U is linear in their outcomes, so that its mean is U at the outcomes' means."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.data.sample import Sample
from nonresponse.data.values import two_values
from nonresponse.formula.columns import Columns
from nonresponse.targets.expectation import Expectation, Noise
from nonresponse.targets.protocols import Approximable


class PlugIn(Approximable):
    @abstractmethod
    def evaluate(self, theta: Floats, values: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """As `equations`, for rows whose columns have these values."""

    @abstractmethod
    def by_outcomes(self, theta: Floats, values: Floats) -> Floats:
        """The derivative of U, of shape (outcomes, equations, rows)."""

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self.evaluate(theta, self.columns.values[:, : len(weight)], weight)

    def approximation(self, theta: Floats, covariance: Floats) -> Callable[[Floats], Floats]:
        def at(mean: Floats) -> Floats:
            with np.errstate(all="ignore"):
                u = self.evaluate(theta, mean, np.zeros(mean.shape[1]))[0]
            return np.nan_to_num(u, nan=0.0, posinf=0.0, neginf=0.0)

        return at

    def approximate_information(
        self, theta: Floats, covariance: Floats, mean: Floats, weight: Floats
    ) -> Floats:
        with np.errstate(all="ignore"):
            return self.evaluate(theta, mean, weight)[1]

    def integrates(self, normal: Bools) -> bool:
        return not np.delete(normal, self.outcomes).any()

    def expectation(self, theta: Floats, mean: Floats, noise: Noise) -> Expectation:
        return _AtMeans(self, theta, mean, noise)


def has_discrete_gaps(sample: Sample, predictors: Columns) -> bool:
    """Whether the only incomplete predictors are plain ones with a few levels."""
    missing = frozenset().union(*(pattern.missing for pattern in sample.patterns))
    factors = {factor for parts in predictors.parts for factor, _ in parts}
    return not any(
        len(f.variables) > 1 or (f.coding is None and not two_values(f.values.ravel()))
        for f in factors
        if f.variables & missing
    )


class _AtMeans(Expectation):
    def __init__(self, target: PlugIn, theta: Floats, mean: Floats, noise: Noise) -> None:
        self._target, self._theta, self._mean, self._noise = target, theta, mean, noise
        self._slopes: Floats | None = None

    def value(self) -> Floats:
        return self._target.evaluate(self._theta, self._mean, np.zeros(self._mean.shape[1]))[0]

    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        u, information = self._target.evaluate(self._theta, self._mean, coefficient)
        return u @ coefficient, information

    def by_mean(self, k: int) -> Floats:
        if self._slopes is None:
            self._slopes = self._target.by_outcomes(self._theta, self._mean)
        loads = self._noise.loads[self._target.outcomes, k]
        used = np.flatnonzero(loads.any(axis=1))
        return np.asarray((self._slopes[used] * loads[used, None]).sum(axis=0))
