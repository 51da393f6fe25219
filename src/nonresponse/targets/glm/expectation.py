"""The mean of x gain (y - mu) when x, y and the offset are jointly normal.

`mean` is laid out like a GLM's columns: the predictors, the outcome, and any offset.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from nonresponse._kernels.glm import glm_expectations
from nonresponse._kernels.linear import contract, gram, sum_of_products
from nonresponse.arrays import Floats
from nonresponse.numerics.families import Family
from nonresponse.targets.expectation import Expectation, Noise

NODES, FEW_NODES, NARROW = 24, 8, 0.3
"""Of the Gauss-Hermite rule along the linear predictor. Under a canonical link, the few integrate
to 1e-9 where its standard deviation is narrow."""

LEAST_VARIANCE = 1e-12
"""Added to that of the linear predictor, since the rule divides by its standard deviation."""


@cache
def _hermite_rules(nodes: int, orders: int) -> tuple[Floats, Floats]:
    """The nodes t, and their weights times He_n(t) and times t He_n(t), for n below `orders`."""
    t, weights = np.polynomial.hermite_e.hermegauss(nodes)
    rules = np.array([np.ones(nodes), t, t * t - 1][:orders]) * weights / weights.sum()
    return t, np.vstack([rules, rules * t])


_ONE = np.ones(1)


def _combination(theta: Floats, columns: int) -> Floats:
    """The linear predictor's coefficient on each column."""
    combination = np.ones(columns)
    combination[: len(theta)], combination[len(theta)] = theta, 0.0
    return combination


class LinearExpectation(Expectation):
    """The linear model: E[x e] = E[x] E[e] + Cov(x, e), with e the residual."""

    def __init__(self, theta: Floats, mean: Floats, noise: Noise) -> None:
        self._size, self._noise, self._x = len(theta), noise, mean[: len(theta)]
        combination = -_combination(theta, len(mean))
        combination[self._size] = 1.0
        self._error = combination @ mean
        self._error_loads = noise.of(combination)
        self._shared = noise.shared_with(self._error_loads, self._size)

    def value(self) -> Floats:
        value = self._x * self._error
        value += self._shared
        return value

    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        scaled, noise = self._x * coefficient, self._noise
        return (
            scaled @ self._error + self._shared @ noise.condense(coefficient),
            scaled @ self._x.T + noise.total(coefficient, self._size),
        )

    def by_mean(self, k: int) -> Floats:
        change = self._x * self._error_loads[k]
        change += self._noise.loads[: self._size, k] * self._error
        return change

    def by_covariance(self, coefficient: Floats) -> Floats:
        scaled = self._error_loads * self._noise.condense(coefficient)
        return self._noise.loads[: self._size] @ scaled.T


class OutcomeExpectation(Expectation):
    """Only the outcome is uncertain, and U is linear in it."""

    def __init__(self, family: Family, theta: Floats, mean: Floats, noise: Noise) -> None:
        size = len(theta)
        self._family, self._x, self._loads = family, mean[:size], noise.loads[size]
        self._eta = _combination(theta, len(mean)) @ mean
        self._residual, self._curvature = family.residuals(
            self._eta, np.ascontiguousarray(mean[size])
        )

    def value(self) -> Floats:
        return np.asarray(self._x * self._residual)

    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        scaled = self._x * coefficient
        return scaled @ self._residual, (scaled * self._curvature) @ self._x.T

    def by_mean(self, k: int) -> Floats:
        return np.asarray(self._x * (self._family.curve(self._eta)[3] * self._loads[k]))


class QuadratureExpectation(Expectation):
    """Any other GLM. Stein's lemma leaves integrals along the linear predictor eta alone.

    With r = gain (y - mu), the value is E[x] E[r] + Cov(x, eta) E[dr/deta] + Cov(x, y) E[gain].
    These three `terms` depend on the mean and variance of eta, on E[y] and on Cov(y, eta). The
    n-th derivative of f is integrated as f He_n / sd^n, so that the derivatives given here are
    exactly those of the quadrature rule.
    """

    def __init__(self, family: Family, theta: Floats, mean: Floats, noise: Noise) -> None:
        size = len(theta)
        self._size, self._noise = size, noise
        combination = _combination(theta, len(mean))
        self._eta_loads, self._y_loads = noise.of(combination), noise.loads[size]
        if noise.varies:
            with_eta = noise.shared_with(self._eta_loads, len(mean))
            with_y = noise.shared_with(self._y_loads, size)
        else:
            with_eta, with_y = noise.common @ combination[:, None], noise.common[:size, size, None]
        self._vectors = mean[:size], with_eta[:size], with_y

        sd = np.sqrt(np.maximum(combination @ with_eta, 0) + LEAST_VARIANCE)
        canonical = family.is_canonical
        nodes = FEW_NODES if canonical and sd.max(initial=0) < NARROW else NODES
        residual, *gain = glm_expectations(
            combination @ mean,
            sd,
            np.ascontiguousarray(mean[size]),
            *_hermite_rules(nodes, 2 if canonical else 3),
            *family.codes,
            not canonical,
        )
        self._residual, self._gain = residual, gain[0][0] if gain else None
        self._terms: Sequence[Any] = [(*residual[0], _ONE), residual[1], residual[2]]
        """The terms, then their derivatives by the mean of eta, then by its variance."""
        if gain:
            self._terms = [
                [r[0] + with_eta[size] * g[1], r[1] + with_eta[size] * g[2], g[0]]
                for r, g in zip(residual, gain[0], strict=True)
            ]

    @cached_property
    def _by_eta(self) -> Floats:
        return sum_of_products(self._vectors, self._terms[1])

    @cached_property
    def _by_y(self) -> Floats:
        gain = self._gain
        return self._vectors[0] if gain is None else sum_of_products(self._vectors, gain[:2])

    def _condensed(self, terms: Sequence[Floats], coefficient: Floats) -> Floats:
        """A combination of the vectors, times coefficients, in line with the noise's loads."""
        found = sum_of_products(self._vectors, terms)
        return found * coefficient if self._noise.varies else (found @ coefficient)[:, None]

    def value(self) -> Floats:
        return sum_of_products(self._vectors, self._terms[0])

    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        if self._gain is None and not self._noise.varies:
            return self._total_from_sums(coefficient)
        x, x_eta, x_y = self._vectors
        slope = contract(x, np.arange(self._size), 0, coefficient, self._by_eta)
        slope += 2 * self._condensed(self._terms[2], coefficient) @ x_eta.T
        if self._gain is not None:
            slope += self._condensed(self._gain[1:], coefficient) @ x_y.T
        slope += self._noise.total(coefficient * self._terms[0][1], self._size)
        return self.value() @ coefficient, -slope

    def _total_from_sums(self, coefficient: Floats) -> tuple[Floats, Floats]:
        """Where the gain is 1 and all rows share the covariances, no row's value is needed."""
        (x, x_eta, x_y), index = self._vectors, np.arange(self._size)
        terms, c = self._residual.reshape(6, -1), x_eta[:, 0]
        with_x, sums = contract(x, index, 0, coefficient, terms), terms[1::4] @ coefficient
        slope = gram(x, index, 0, coefficient * terms[2])
        slope += x_eta * with_x[3] + 2 * (with_x[4] + c * sums[1])[:, None] * c
        slope += self._noise.common[: self._size, : self._size] * sums[0]
        return with_x[0] + c * sums[0] + x_y[:, 0] * coefficient.sum(), -slope

    def by_mean(self, k: int) -> Floats:
        return sum_of_products(
            (self._by_eta, self._by_y, self._noise.loads[: self._size, k]),
            (self._eta_loads[k], self._y_loads[k], self._terms[0][0]),
        )

    def by_covariance(self, coefficient: Floats) -> Floats:
        eta, y, loads = self._eta_loads, self._y_loads, self._noise.loads[: self._size]
        slope, gain = (self._noise.condense(coefficient * term) for term in self._terms[0][1:])
        left = self._condensed(self._terms[2], coefficient)[:, None] * eta + loads * slope
        if self._gain is not None:
            left += self._condensed(self._gain[1:], coefficient)[:, None] * y
        return np.asarray(left @ eta.T + (loads * gain) @ y.T)
