"""Generalised linear models: U = x gain (y - mu)."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from nonresponse._kernels.glm import glm_approximate
from nonresponse.arrays import Bools, Floats
from nonresponse.data.values import is_indicator, value_range
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Basis, Columns
from nonresponse.formula.matrix import planned
from nonresponse.numerics.families import LINEAR, LINKS, LOGISTIC, Family
from nonresponse.numerics.glm import GLMProblem, Run
from nonresponse.numerics.newton import SearchResult
from nonresponse.numerics.rows import filled, gram, hat_values, predictor
from nonresponse.numerics.threads import sum_over_rows
from nonresponse.targets.base import RUNAWAY_STEP
from nonresponse.targets.expectation import Expectation, Noise
from nonresponse.targets.glm.expectation import (
    LinearExpectation,
    OutcomeExpectation,
    QuadratureExpectation,
)
from nonresponse.targets.protocols import (
    Approximable,
    HasPredictions,
    HasTypicalScores,
    LeastSquares,
    Movable,
)
from nonresponse.targets.regression import HasRegressions, Regression


class GLM(Approximable, Movable, HasTypicalScores, HasPredictions, HasRegressions):
    """`columns` holds the `size` standardised predictors, the outcome, and then any offset."""

    def __init__(self, title: str, columns: Columns, size: int, family: Family) -> None:
        self.title, self.columns, self.size, self.family = title, columns, size, family
        self.names = columns.names[:size]
        self.index, self.multiplies = np.arange(size), planned(columns)[:size]
        self.inputs = [j for j in range(len(columns)) if j != size]
        self.predicts_proportions = family.name == "binomial"
        self._unscale = Basis(columns, self.index).unscale()
        self.has_offset = len(columns) > size + 1
        self.is_binary = family.name == "binomial" and is_indicator(columns.values[size])
        self.outcomes = range(size, size + 1)
        # The gamma family's canonical link can predict negative means; this one cannot.
        positive = Family("poisson", "log")
        self.outcome_family = {"gaussian": LINEAR, "binomial": LOGISTIC}.get(family.name, positive)

    def linear_predictor(self, theta: Floats, values: Floats, stop: int, start: int = 0) -> Floats:
        """On a run of rows of a matrix laid out like `columns`."""
        eta = predictor(values, self.index, start, stop, theta)
        if self.has_offset:
            eta += values[-1, start:stop]
        return eta

    def predicted(self, theta: Floats, x: Floats, output: int = 0) -> tuple[Floats, Floats]:
        mean, slope = self.family.curve(theta @ x[: self.size] + x[self.size :].sum(axis=0))[:2]
        return mean, x[: self.size] * slope

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        values, stop = self.columns.values, len(weight)
        offset = values[-1, :stop] if self.has_offset else None
        run = Run(0, values[self.size, :stop], weight, offset)
        problem = GLMProblem(values, self.index, [run], self.family, 0, not self.columns.parts[0])
        outcome = problem.solve(start)
        self._check(outcome, weight)
        return outcome.point

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        values, u = self.columns.values, np.empty((self.size, len(weight)))

        def piece(rows: slice) -> tuple[Floats]:
            eta = self.linear_predictor(theta, values, rows.stop, rows.start)
            residual, curvature = self.family.residuals(eta, values[self.size, rows])
            np.multiply(values[: self.size, rows], residual, out=u[:, rows])
            curvature *= weight[rows]
            return (gram(values, self.index, rows.start, curvature),)

        return u, sum_over_rows(piece, len(weight))[0]

    def regressions(self) -> Sequence[Regression]:
        """Another link borrows the family's usual one, in which an offset gets a slope."""
        name, link = self.family.name, self.family.link
        if name == "gaussian" and link == "log" and np.nanmin(self.columns.values[self.size]) >= 0:
            name = "poisson"
        terms, offset = range(self.size), range(self.size + 1, len(self.columns))
        if link != {"gaussian": "identity", "binomial": "logit"}.get(name, "log"):
            return [Regression(self.columns, [*terms, *offset], self.outcomes, name)]
        return [Regression(self.columns, terms, self.outcomes, name, offset)]

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        curvature = self._expected_curvature(theta, len(weight))
        return hat_values(self.columns.values, self.index, curvature, weight)

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        values, stop = self.columns.values, len(weight)
        eta = self.linear_predictor(theta, values, stop)
        residual = self.family.residuals(eta, values[self.size, :stop])[0]
        curvature = self._expected_curvature(theta, stop)
        spare = weight @ (curvature * (1 - weight * self.leverage(theta, weight)).clip(0))
        dispersion = weight @ residual**2 / max(spare, 1e-300)
        return np.asarray(values[: self.size, :stop] * np.sqrt(dispersion * curvature))

    def _expected_curvature(self, theta: Floats, stop: int) -> Floats:
        def piece(rows: slice) -> Floats:
            eta = self.linear_predictor(theta, self.columns.values, rows.stop, rows.start)
            _, slope, _, gain, _ = self.family.curve(eta)
            return np.minimum(slope * gain, 1e100)  # infinite where a log-binomial mean is 1

        return np.ones(stop) if self.family.is_linear else filled(piece, (stop,))

    def approximation(self, theta: Floats, covariance: Floats) -> Callable[[Floats], Floats]:
        p = self.size
        with_eta = covariance[:p, :p] @ theta
        if self.has_offset:
            with_eta += covariance[:p, -1]
        fixed = theta, covariance[p, :p], with_eta, *self._bounds, *self.family.codes
        return lambda mean: glm_approximate(
            mean, self.index, mean[p], mean[-1] if self.has_offset else None, *fixed
        )

    def approximate_information(
        self, theta: Floats, covariance: Floats, mean: Floats, weight: Floats
    ) -> Floats:
        if not self.family.is_linear:
            eta = self.linear_predictor(theta, mean, len(weight)).clip(*self._bounds)
            _, slope, _, gain, _ = self.family.curve(eta)
            weight = weight * slope * gain
        spread = covariance[: self.size, : self.size] * weight.sum()
        return np.asarray(gram(mean, self.index, 0, weight) + spread)

    def integrates(self, normal: Bools) -> bool:
        """A normal linear predictor needs a link that gives an allowed mean for every number."""
        family = self.family
        if family.is_linear or not np.delete(normal, self.size).any():
            return True
        bounded = family.name == "binomial" and family.link == "log"
        return not bounded and family.link not in ("identity", "inverse", "sqrt")

    def expectation(self, theta: Floats, mean: Floats, noise: Noise) -> Expectation:
        if self.family.is_linear:
            return LinearExpectation(theta, mean, noise)
        if noise.loads[: self.size].any() or noise.loads[self.size + 1 :].any():
            return QuadratureExpectation(self.family, theta, mean, noise)
        return OutcomeExpectation(self.family, theta, mean, noise)

    def reach(self, step: Floats, stop: int) -> float:
        if self.family.link in ("identity", "inverse", "sqrt"):
            return 0.0
        return float(np.abs(predictor(self.columns.values, self.index, 0, stop, step)).max())

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._unscale @ theta, self._unscale

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """Limits on the linear predictor that keep an extrapolated mean in the family's range."""
        family = self.family
        if family.is_linear or family.link in ("logit", "probit", "cloglog", "cauchit"):
            return -np.inf, np.inf
        least, most = value_range(self.columns.values[self.size])
        if family.name == "binomial":
            means = np.array([1e-3, 1 - 1e-3])
        elif family.link == "inverse" and least < 0:
            return -np.inf, np.inf
        else:
            means = np.array([max(least / 2, 1e-3 * abs(most) if least <= 0 else 0), 2 * abs(most)])
        low, high = np.sort(LINKS[family.link](means))
        return float(low), float(high)

    def _check(self, outcome: SearchResult, weight: Floats) -> None:
        family = self.family
        if family.link not in ("identity", "inverse", "sqrt"):
            moves = predictor(self.columns.values, self.index, 0, len(weight), outcome.last_step)
            running = np.count_nonzero(weight[np.abs(moves, out=moves) > RUNAWAY_STEP] > 0)
            if running and (outcome.converged or family.is_canonical):
                raise EstimationError(self._separation(outcome.last_step, int(running)))
        if not outcome.converged:
            raise EstimationError(
                f"The {family.name} model with the {family.link} link did not converge: its best "
                "fit may need means outside the range that the family allows. Use another link"
                f"{', or the poisson family for risk ratios' if family.name == 'binomial' else ''}"
                ", or fewer terms."
            )

    def _separation(self, step: Floats, rows: int) -> str:
        large = np.abs(step) > 0.05 * np.abs(step).max()
        names = [name for name, runs in zip(self.names, large, strict=True) if runs]
        terms = ", ".join([name for name in names if name != "Intercept"] or names)
        return (
            f"Separation: {self.columns.names[self.size]} is predicted perfectly on {rows} "
            f"complete rows by {terms}, so no finite estimate exists. Drop or coarsen those terms, "
            "or merge their rare levels."
        )


class LinearRegression(GLM, LeastSquares):
    is_affine = True

    def fits_exactly(self, theta: Floats, stop: int) -> bool:
        """Whether it leaves no residual on the first rows."""
        if stop <= self.size:
            return False
        y = self.columns.values[self.size, :stop]
        residual = y - self.linear_predictor(theta, self.columns.values, stop)
        return bool(np.ptp(residual) < 1e-6 * np.ptp(y))

    def residual_map(self, theta: Floats) -> Floats:
        return np.concatenate([-theta, [1.0, -1.0] if self.has_offset else [1.0]])[None]
