"""The mean of x gain (y - mu) when x, y and the offset are jointly normal.

`mean` is laid out like a GLM's columns: the predictors, the outcome, and any offset.
"""

from functools import cache, cached_property

import numpy as np

from nonresponse._kernels.glm import glm_integrals
from nonresponse.arrays import Floats
from nonresponse.numerics.families import Family
from nonresponse.targets.expectation import Expectation, Noise

NODES, FEW_NODES, NARROW = 24, 8, 0.3
"""Of the Gauss-Hermite rule along the linear predictor. Under a canonical link, the few integrate
to 1e-9 where its standard deviation is narrow."""

LEAST_VARIANCE = 1e-12
"""Added to that of the linear predictor, since the rule divides by its standard deviation."""


@cache
def _hermite_rules(nodes: int) -> tuple[Floats, Floats]:
    """The nodes t, and their weights times He_n(t) and times t He_n(t), for n = 0, 1, 2."""
    t, weights = np.polynomial.hermite_e.hermegauss(nodes)
    rules = np.array([np.ones(nodes), t, t * t - 1]) * weights / weights.sum()
    return t, np.vstack([rules, rules * t])


_UNIT_GAIN = np.eye(1, 9).reshape(3, 3, 1)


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
        with_eta = noise.shared_with(self._eta_loads, len(mean))
        self._y_eta = with_eta[size]
        self._vectors = mean[:size], with_eta[:size], noise.shared_with(self._y_loads, size)

        sd = np.sqrt(np.maximum(combination @ with_eta, 0) + LEAST_VARIANCE)
        self._is_canonical = canonical = family.is_canonical
        sums = glm_integrals(
            combination @ mean,
            sd if len(sd) == mean.shape[1] else np.full(mean.shape[1], sd[0]),
            np.ascontiguousarray(mean[size]),
            *_hermite_rules(FEW_NODES if canonical and sd.max(initial=0) < NARROW else NODES),
            *family.codes,
            not canonical,
        )
        self._residual = _integrals(sums[:9], sd)
        self._gain = _UNIT_GAIN if canonical else _integrals(sums[9:], sd)

    @cached_property
    def _terms(self) -> list[list[Floats]]:
        """The terms, then their derivatives by the mean of eta, then by its variance."""
        if self._is_canonical:
            value, by_mean, by_variance = (list(r[:2]) for r in self._residual)
            return [[*value, _UNIT_GAIN[0, 0]], by_mean, by_variance]
        return [
            [r[0] + self._y_eta * g[1], r[1] + self._y_eta * g[2], g[0]]
            for r, g in zip(self._residual, self._gain, strict=True)
        ]

    def _combine(self, terms: list[Floats]) -> Floats:
        total = self._vectors[0] * terms[0]
        for vector, term in zip(self._vectors[1:], terms[1:], strict=False):
            total += vector * term
        return np.asarray(total)

    @cached_property
    def _by_eta(self) -> Floats:
        return self._combine(self._terms[1])

    @cached_property
    def _by_y(self) -> Floats:
        return self._vectors[0] if self._is_canonical else self._combine(list(self._gain[0, :2]))

    def _by_spread(self) -> tuple[Floats, Floats]:
        """The derivatives by Var(eta) and by Cov(y, eta)."""
        by_variance = self._combine(self._terms[2])
        if self._is_canonical:
            return by_variance, np.zeros((self._size, 1))
        return by_variance, self._combine(list(self._gain[0, 1:]))

    def value(self) -> Floats:
        return self._combine(self._terms[0])

    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        by_variance, by_y_eta = self._by_spread()
        x, x_eta, x_y = self._vectors
        slope = self._by_eta @ (x * coefficient).T + 2 * by_variance @ (x_eta * coefficient).T
        if not self._is_canonical:
            slope += by_y_eta @ (x_y * coefficient).T
        slope += self._noise.total(coefficient * self._terms[0][1], self._size)
        return self.value() @ coefficient, -slope

    def by_mean(self, k: int) -> Floats:
        change = self._by_eta * self._eta_loads[k]
        change += self._by_y * self._y_loads[k]
        change += self._noise.loads[: self._size, k] * self._terms[0][0]
        return change

    def by_covariance(self, coefficient: Floats) -> Floats:
        by_variance, by_y_eta = self._by_spread()
        _, slope, gain = self._terms[0]
        eta, y = self._eta_loads * coefficient, self._y_loads * coefficient
        result = np.empty((self._size, len(eta), len(eta)))
        for k, loads in enumerate(self._noise.loads[: self._size].transpose(1, 0, 2)):
            left = by_variance * self._eta_loads[k] + by_y_eta * self._y_loads[k] + loads * slope
            result[:, k] = left @ eta.T + (loads * np.broadcast_to(gain, y.shape[1])) @ y.T
        return result


def _integrals(sums: Floats, sd: Floats) -> Floats:
    """E of f's derivatives of order 0, 1, 2 (axis 1); as they are, by the mean, by the variance."""
    found = sums.reshape(3, 3, -1)
    found[:, 1] /= sd
    found[:, 2] /= sd * sd
    found[2, 1] -= found[0, 1] / sd
    found[2, 2] -= found[0, 2] * (2 / sd)
    found[2] /= 2 * sd
    return found
