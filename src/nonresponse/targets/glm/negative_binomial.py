"""Negative binomial regression: the mean is mu = exp(x' beta), and the variance mu + alpha mu^2.

Below alpha = 0, U goes on as Poisson regression with a linear equation for alpha. So the equations
have a root with any weights, and a negative one is reported as 0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.numerics.newton import Evaluation, maximize
from nonresponse.numerics.rows import hat_values
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.likelihood import Likelihood
from nonresponse.targets.protocols import HasTypicalScores
from nonresponse.targets.regression import HasRegressions, Regression

LARGEST_COUNT = 10**7


class NegativeBinomial(Likelihood, HasTypicalScores, HasRegressions):
    """`model` is the Poisson regression. theta holds its coefficients, and then alpha."""

    def __init__(self, model: GLM) -> None:
        self.model, self.columns, self.inputs = model, model.columns, model.inputs
        self.outcomes = model.outcomes
        self.outcome, y = model.columns.names[model.size], model.columns.values[model.size]
        if (wrong := (y % 1 > 0) | (y > LARGEST_COUNT)).any():
            raise InputError(
                f"The negative binomial family needs whole counts up to {LARGEST_COUNT:,}, and "
                f"{self.outcome} has {y[wrong][0]:g}. For a rate, model the count with "
                "offset(log(time)); the poisson family takes any numbers from zero up."
            )
        self.title = f"Negative binomial regression of {self.outcome}"
        self.names = (*model.names, "alpha" + "_" * ("alpha" in model.names))
        self.size, self.main = model.size + 1, slice(model.size)
        self.multiplies = [*model.multiplies, None]

    def regressions(self) -> Sequence[Regression]:
        return [replace(each, are_negative_binomial=True) for each in self.model.regressions()]

    def null_fit(self, weight: Floats) -> Floats:
        """The Poisson fit, and a root for alpha if there is no overdispersion about it."""
        theta = np.append(self.model.solve(weight), 0.0)
        _, score, information = self.objective(theta, weight)
        theta[-1] = score[-1] / information[-1, -1]
        return theta

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        """The search is on the logarithm of alpha."""

        def objective(point: Floats) -> Evaluation:
            alpha = np.exp(point[-1])
            value, score, information = self.objective(np.append(point[:-1], alpha), weight)
            score[-1] *= alpha
            information[-1] *= alpha
            information[:, -1] *= alpha
            information[-1, -1] += max(-score[-1], 0)
            return value, score, information

        if (theta := self.null_fit(weight))[-1] <= 0:
            return theta
        theta = theta if start is None or start[-1] <= 0 else start
        with np.errstate(all="ignore"):
            found = maximize(objective, np.append(theta[:-1], np.log(min(theta[-1], 10))), 1e-12)
        point = self.checked(found, len(weight))
        return np.append(point[:-1], np.exp(point[-1]))

    def log_likelihood(self, theta: Floats, values: Floats, weight: Floats) -> Evaluation:
        p, alpha = self.model.size, max(theta[-1], 0.0)
        x, y = values[:p], values[p]
        eta = theta[:p] @ x + values[p + 1 :].sum(axis=0)
        mean, counts = np.exp(eta), y.astype(np.intp)
        spread = alpha * mean
        shrink, error = 1 / (1 + spread), y - mean
        # The ratio of gamma functions, and its derivatives by alpha, are sums over j < y.
        j = np.arange(counts.max(initial=0), dtype=float)
        each = j / (1 + alpha * j)
        sums = [np.append(0, np.cumsum(t))[counts] for t in (np.log1p(alpha * j), each, each**2)]
        logs, tail, tail_slope = _logarithms(spread, shrink)
        u = np.empty((self.size, len(weight)))
        np.multiply(x, error * shrink, out=u[:p])
        u[p] = sums[1] + mean * (mean * tail - y * shrink)
        curvature = sums[2] - mean**2 * (y * shrink**2 + mean * tail_slope)
        rate = mean * shrink**2 * weight
        information = np.empty((self.size, self.size))
        information[:p, :p] = (x * (rate * (1 + alpha * y))) @ x.T
        information[p, :p] = information[:p, p] = x @ (rate * error)
        information[p, p] = curvature @ weight
        if not alpha:
            u[p] -= theta[p] * mean**2 / 2
            information[p, :p] += theta[p] * x @ (rate * mean)
            information[:p, p], information[p, p] = 0, rate @ mean / 2
            return float(weight @ (y * eta - mean)), u, information
        return float(weight @ (sums[0] + y * eta - (y + 1 / alpha) * logs)), u, information

    def predicted(self, theta: Floats, x: Floats, output: int = 0) -> tuple[Floats, Floats]:
        mean, gradient = self.model.predicted(theta[:-1], x)
        return mean, np.pad(gradient, ((0, 1), (0, 0)))

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        curvature = self._curvature(theta, len(weight))
        return hat_values(self.columns.values, self.model.index, curvature, weight)

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        x = self.columns.values[: self.model.size, : len(weight)]
        return np.pad(x * np.sqrt(self._curvature(theta, len(weight))), ((0, 1), (0, 0)))

    def reach(self, step: Floats, stop: int) -> float:
        return self.model.reach(step[:-1], stop)

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        gradient = np.pad(self.model.report(theta[:-1])[1], (0, 1))
        gradient[-1, -1] = theta[-1] > 0
        return gradient @ theta + 0.0, gradient

    def review(self, theta: Floats) -> None:
        if theta[-1] <= 0:
            warn(
                f"{self.outcome} is not overdispersed, so {self.names[-1]} is 0, with no standard "
                "error, and the estimates are those of a Poisson regression.",
                "Use family='poisson'.",
            )

    def _curvature(self, theta: Floats, stop: int) -> Floats:
        mean = np.exp(self.model.linear_predictor(theta[:-1], self.columns.values, stop))
        return np.asarray(mean / (1 + max(theta[-1], 0) * mean))


def _logarithms(u: Floats, shrink: Floats) -> tuple[Floats, Floats, Floats]:
    """log(1 + u); h = (log(1 + u) - u / (1 + u)) / u^2; and h', the last two by series near 0."""
    logs, safe = np.log1p(u), np.maximum(u, 1e-3)
    h = (logs - u * shrink) / safe**2
    slope = (shrink**2 - 2 * h) / safe
    if len(small := np.flatnonzero(u < 1e-3)):
        v = u[small]
        h[small] = 1 / 2 - v * (2 / 3 - v * (3 / 4 - v * 4 / 5))
        slope[small] = v * (3 / 2 - v * 12 / 5) - 2 / 3
    return logs, h, slope
