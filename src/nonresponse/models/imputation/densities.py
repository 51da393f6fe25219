"""Parametric distributions of one variable, with the derivatives that a regression needs.

Each has `regressions` linear predictors, the rows of `eta`, and perhaps a log dispersion `s`.
Its methods take the variable as `code` gives it, in any shape whose last axis is the rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.numerics.linear import condition, whitener
from nonresponse.numerics.multinomial import probabilities
from nonresponse.numerics.rows import gram

TAIL = 1e-10
"""The probability that nodes may leave uncovered."""

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Density(ABC):
    name: ClassVar[str]
    dispersion: ClassVar[str | None] = None
    """What `s` is, if the distribution has one."""
    is_continuous: ClassVar[bool] = False

    @property
    def regressions(self) -> int:
        return 1

    @property
    def title(self) -> str:
        """The distribution's name in a sentence."""
        return self.name

    @property
    def units(self) -> tuple[float, float]:
        """The shift and the factor that take a predictor to the data's units."""
        return 0.0, 1.0

    @abstractmethod
    def code(self, values: Floats) -> Floats: ...

    @abstractmethod
    def decode(self, x: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, x: Floats, eta: Floats, s: float) -> Floats: ...

    @abstractmethod
    def scores(self, x: Floats, eta: Floats, s: float) -> Sequence[Floats]:
        """The derivatives of the log density with respect to each predictor, and then any `s`."""

    @abstractmethod
    def curvature(self, x: Floats, eta: Floats, s: float) -> Sequence[Sequence[Floats]]:
        """The lower triangle of minus the second derivatives."""

    @abstractmethod
    def node_count(self, eta: Floats, s: float, wanted: int) -> int:
        """The nodes needed to do as well as `wanted` nodes do for a normal distribution."""

    def nodes(self, eta: Floats, s: float, count: int) -> tuple[Floats, Floats]:
        """Points, and the log of the width that each stands for, of shape (count, rows or 1)."""
        return np.arange(float(count))[:, None], np.zeros((count, 1))

    def quantiles(self, x: Floats, eta: Floats, s: float) -> Floats | None:
        """Values that are uniform if the model is right; None if its values have no order."""
        return None


@dataclass(frozen=True)
class Normal(Density):
    center: float
    scale: float

    name: ClassVar[str] = "normal"
    dispersion: ClassVar[str | None] = "log standard deviation"
    is_continuous: ClassVar[bool] = True

    @property
    def units(self) -> tuple[float, float]:
        return self.center, self.scale

    def code(self, values: Floats) -> Floats:
        return (values - self.center) / self.scale

    def decode(self, x: Floats) -> Floats:
        return self.center + self.scale * x

    def log_stretch(self, values: Floats) -> Floats:
        """The log derivative of `code`, which makes different models' likelihoods comparable."""
        return np.full(len(values), -np.log(self.scale))

    def start(self, x: Floats, basis: Floats, weight: Floats) -> Floats:
        """Least squares coefficients, and then `s`."""
        moments = gram(np.vstack([basis, x]), np.arange(len(basis) + 1), 0, weight)
        slopes = condition(moments, whitener(moments[:-1, :-1], 1e-14))[0][0]
        variance = weight @ (x - slopes @ basis) ** 2 / weight.sum()  # accurate even near zero
        return np.append(slopes, 0.5 * np.log(max(variance, 1e-30)))

    def log_density(self, x: Floats, eta: Floats, s: float) -> Floats:
        z = x - eta[0]
        z *= z
        z *= -0.5 * np.exp(-2 * s)
        z -= s + _LOG_ROOT_TWO_PI
        return z

    def scores(self, x: Floats, eta: Floats, s: float) -> Sequence[Floats]:
        error = x - eta[0]
        slope = error * np.exp(-2 * s)
        return slope, slope * error - 1

    def curvature(self, x: Floats, eta: Floats, s: float) -> Sequence[Sequence[Floats]]:
        error, precision = x - eta[0], np.exp(-2 * s)
        return [np.full(len(x), precision)], [2 * precision * error, 2 * precision * error**2]

    def node_count(self, eta: Floats, s: float, wanted: int) -> int:
        return wanted

    def nodes(self, eta: Floats, s: float, count: int) -> tuple[Floats, Floats]:
        z, log_width = _hermite(count)
        return eta[0] + np.exp(s) * z, log_width + s

    def quantiles(self, x: Floats, eta: Floats, s: float) -> Floats | None:
        return special.ndtr((x - eta[0]) * np.exp(-s))


class LogNormal(Normal):
    """`center` and `scale` are those of the logarithm."""

    name: ClassVar[str] = "log-normal"

    def code(self, values: Floats) -> Floats:
        return super().code(np.log(values))

    def decode(self, x: Floats) -> Floats:
        return np.exp(super().decode(x))

    def log_stretch(self, values: Floats) -> Floats:
        return super().log_stretch(values) - np.log(values)


class TruncatedNormal(Normal):
    """A normal distribution cut off below zero. `center` is 0."""

    name: ClassVar[str] = "truncated-normal"

    @property
    def title(self) -> str:
        return "normal truncated at 0"

    def log_density(self, x: Floats, eta: Floats, s: float) -> Floats:
        return super().log_density(x, eta, s) - special.log_ndtr(eta[0] * np.exp(-s))

    def scores(self, x: Floats, eta: Floats, s: float) -> Sequence[Floats]:
        location, spread = super().scores(x, eta, s)
        a, hazard = self._edge(eta, s)
        return location - hazard * np.exp(-s), spread + hazard * a

    def curvature(self, x: Floats, eta: Floats, s: float) -> Sequence[Sequence[Floats]]:
        (location,), (cross, spread) = super().curvature(x, eta, s)
        a, hazard = self._edge(eta, s)
        slope = -hazard * (a + hazard)
        both = hazard + a * slope
        return [location + slope * np.exp(-2 * s)], [cross - both * np.exp(-s), spread + a * both]

    def node_count(self, eta: Floats, s: float, wanted: int) -> int:
        return 20 + wanted

    def nodes(self, eta: Floats, s: float, count: int) -> tuple[Floats, Floats]:
        """Gauss-Legendre points on the stretch that holds all but the tails."""
        edge, reach = -eta[0] * np.exp(-s), np.sqrt(-2 * np.log(TAIL))
        low = np.maximum(edge, -reach)
        length = np.exp(s) * (np.hypot(np.maximum(edge, 0), reach) - low)
        u, log_width = _legendre(count)
        return np.exp(s) * (low - edge) + length * u, log_width + np.log(length)

    def quantiles(self, x: Floats, eta: Floats, s: float) -> Floats | None:
        above = special.log_ndtr((eta[0] - x) * np.exp(-s))
        return -np.expm1(above - special.log_ndtr(eta[0] * np.exp(-s)))

    @staticmethod
    def _edge(eta: Floats, s: float) -> tuple[Floats, Floats]:
        """How many standard deviations the centre lies above zero, and d log Phi there."""
        a = eta[0] * np.exp(-s)
        return a, np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(a, 30) / np.sqrt(2))


@dataclass(frozen=True)
class NegativeBinomial(Density):
    """Of the count above `origin`, with mean mu = exp(eta) and variance mu + exp(s) mu^2.

    It is written so that it stays accurate near the Poisson distribution, where s falls without
    limit.
    """

    origin: int = 0

    name: ClassVar[str] = "negative-binomial"
    dispersion: ClassVar[str | None] = "log dispersion"

    @property
    def title(self) -> str:
        return "negative binomial" + (f" counted from {self.origin}" if self.origin else "")

    def code(self, values: Floats) -> Floats:
        return values - self.origin

    def decode(self, x: Floats) -> Floats:
        return x + self.origin

    def start(self, x: Floats, basis: Floats, weight: Floats) -> Floats:
        mean = max(float(np.average(x, weights=weight)), 1e-10)
        excess = (np.average((x - mean) ** 2, weights=weight) - mean) / mean**2
        return np.concatenate(
            [[np.log(mean)], np.zeros(len(basis) - 1), [np.log(max(excess, 0.1))]]
        )

    def log_density(self, x: Floats, eta: Floats, s: float) -> Floats:
        k, j = np.exp(s), np.arange(x.max())
        rising = _partial_sums(np.log1p(j * k) - np.log1p(j), x)
        damping = np.log1p(k * np.exp(eta[0]))
        return rising + x * (eta[0] - damping) - damping / k

    def scores(self, x: Floats, eta: Floats, s: float) -> Sequence[Floats]:
        k, j, mu = np.exp(s), np.arange(x.max()), np.exp(eta[0])
        location = (x - mu) / (1 + k * mu)
        rising = _partial_sums(j * k / (1 + j * k), x)
        return location, rising + (np.log1p(k * mu) / k - mu) - k * mu * location

    def curvature(self, x: Floats, eta: Floats, s: float) -> Sequence[Sequence[Floats]]:
        k, j, mu = np.exp(s), np.arange(x.max()), np.exp(eta[0])
        inflation = 1 + k * mu
        cross = k * mu * (x - mu) / inflation**2
        rising = _partial_sums(j * k / (1 + j * k) ** 2, x)
        spread = np.log1p(k * mu) / k - mu / inflation + cross - rising
        return [mu * (1 + k * x) / inflation**2], [cross, spread]

    def node_count(self, eta: Floats, s: float, wanted: int) -> int:
        k, mu = max(np.exp(s), 1e-6), np.exp(min(eta[0].max(), 30))
        counts = np.ceil(1.1 ** np.arange(20.0, 200))
        covered = special.betainc(counts, 1 / k, k * mu / (1 + k * mu)) < TAIL
        return int(counts[covered.argmax() if covered.any() else -1])

    def quantiles(self, x: Floats, eta: Floats, s: float) -> Floats | None:
        """Each count is spread at random over its step, as by Dunn and Smyth; the seed is fixed."""
        k, mu = max(np.exp(s), 1e-6), np.exp(eta[0])
        at_most = special.betainc(1 / k, x + 1, 1 / (1 + k * mu))
        mass = np.exp(self.log_density(x, eta, s))
        return at_most - np.random.default_rng(0).random(len(x)) * mass


@dataclass(frozen=True)
class Categorical(Density):
    """A multinomial logit on these sorted values, against the first."""

    support: tuple[float, ...]

    name: ClassVar[str] = "categorical"

    @property
    def regressions(self) -> int:
        return len(self.support) - 1

    def code(self, values: Floats) -> Floats:
        return np.searchsorted(self.support, values).astype(float)

    def decode(self, x: Floats) -> Floats:
        return np.take(self.support, x.astype(np.intp))

    def log_density(self, x: Floats, eta: Floats, s: float) -> Floats:
        logarithm = np.log(np.maximum(probabilities(eta), 1e-300))
        return logarithm[x.astype(np.intp), np.arange(eta.shape[1])]

    def scores(self, x: Floats, eta: Floats, s: float) -> Sequence[Floats]:
        return [(x == level) - p for level, p in enumerate(probabilities(eta)) if level]

    def curvature(self, x: Floats, eta: Floats, s: float) -> Sequence[Sequence[Floats]]:
        p = probabilities(eta)[1:]
        return [[p[a] * ((a == b) - p[b]) for b in range(a + 1)] for a in range(len(p))]

    def node_count(self, eta: Floats, s: float, wanted: int) -> int:
        return len(self.support)


class Bernoulli(Categorical):
    name: ClassVar[str] = "bernoulli"

    @property
    def title(self) -> str:
        return "Bernoulli"


def _partial_sums(terms: Floats, x: Floats) -> Floats:
    """The sum of the first x terms."""
    return np.concatenate([[0.0], np.cumsum(terms)])[x.astype(np.intp)]


@cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    z, weight = special.roots_hermitenorm(count)
    return z[:, None], (np.log(weight) + z**2 / 2)[:, None]


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    u, weight = special.roots_sh_legendre(count)
    return u[:, None], np.log(weight)[:, None]
