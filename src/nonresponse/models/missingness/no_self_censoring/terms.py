"""Fitting one term lambda = z'b of the odds from sum h (1_S - 1_1 w exp(lambda)) = 0.

Calibration takes h = z. The robust fit centres z's incomplete variables at their mean in the
pattern, given the variables that are always observed.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import has_leverage
from nonresponse.inference.regression import RIDGE, LinearStage, spread_balance
from nonresponse.inference.reverse_mode import Fitted, ReverseSweep
from nonresponse.numerics.families import Family
from nonresponse.numerics.glm import GLMProblem, Run
from nonresponse.numerics.newton import ascent_step, find_root, maximize, maximize_from, penalized

_EXPONENTIAL = Family("poisson", "log")


class NoSolution(Exception):  # noqa: N818
    """The pattern's means lie outside what reweighting the complete rows can reach."""


class Calibration(LinearStage):
    """The coefficients at which the reweighted complete rows have the pattern's totals of z."""

    def __init__(
        self,
        basis: Basis,
        rows: slice,
        stop: int,
        frequency: Floats,
        weight: Fitted | None,
        start: Floats | None,
    ) -> None:
        self.basis, self._rows, self._complete = basis, rows, slice(0, stop)
        self._frequency, self._weight = frequency, weight
        self._case_weight = frequency[:stop] if weight is None else frequency[:stop] * weight.values
        self._ridge = RIDGE * float(frequency[:stop].sum())
        self._totals = basis.totals(frequency[rows], rows.start)
        super().__init__(self._calibrate(start))

    def _calibrate(self, start: Floats | None) -> Floats:
        values, index, weight = self.basis.columns.values, self.basis.index, self._case_weight
        problem = GLMProblem(values, index, [Run(0, np.zeros(len(weight)), weight)], _EXPONENTIAL)
        size = max(self._totals[0], self._ridge)
        # At a solution the objective is a relative entropy, which cannot exceed this.
        bound = size * (np.log(size) - np.log(weight.min(where=weight > 0, initial=np.inf)) - 1)

        def objective(b: Floats, problem: GLMProblem = problem) -> tuple[float, Floats, Floats]:
            value, score, information = problem.evaluate(b)
            value += float(self._totals @ b)
            if value > bound + 1e-6 * (abs(bound) + 1):
                raise NoSolution
            return penalized(value, score + self._totals, information, b, self._ridge)

        flat = np.zeros(len(index))
        flat[0] = np.log(size / weight.sum())
        if start is None and (pilot := problem.thinned()) is not None:
            with suppress(NoSolution):
                start = maximize(partial(objective, problem=pilot), flat, 1.0).point
        if not (outcome := maximize_from(objective, start, lambda: flat)).converged:
            raise NoSolution
        return outcome.point

    def _ratio(self) -> Floats:
        """exp(lambda) on the complete rows; 0 on those of no weight, where it could overflow."""
        log_ratio = self.basis.predictor(self._complete, self.parameters)
        return np.exp(np.where(self._case_weight > 0, log_ratio, -np.inf))

    def _odds(self, ratio: Floats) -> Floats:
        return ratio if self._weight is None else ratio * self._weight.values

    @cached_property
    def information(self) -> Floats:
        return self._moments_of_basis()

    def _moments_of_basis(self) -> Floats:
        return self.basis.gram(self._case_weight * self._ratio()) + self._ridge * np.eye(self.size)

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        self._spread_on(self.basis, multiplier, sweep)

    def _spread_on(self, basis: Basis, multiplier: Floats, sweep: ReverseSweep) -> None:
        """For the equations sum basis (1_S - 1_1 odds_S)."""
        ratio = self._ratio()
        spread_balance(basis, self._rows, self._odds(ratio), multiplier, sweep)
        if self._weight is not None:
            factor = -self._frequency[self._complete] * ratio
            self._weight.pull_linear(multiplier, basis, self._complete, factor, sweep)

    def add_leverage(self, leverage: Floats) -> None:
        if not has_leverage(self._frequency[self._complete], self.size):
            return
        form = self.basis.quadratic_form(self._complete, np.linalg.inv(self._moments_of_basis()))
        leverage[self._complete] += self._odds(self._ratio()) * form


class RobustTerm(Calibration):
    """Slopes that stay consistent if either the baseline odds or the centring means are right.

    `slopes` marks the columns of the basis that involve incomplete variables, and `centring` holds
    the terms, all always observed, of their means. The stage's outputs are the coefficients alone:
    the centring regression is differentiated inside it.
    """

    def __init__(
        self,
        basis: Basis,
        slopes: Sequence[int],
        centring: Basis,
        rows: slice,
        stop: int,
        frequency: Floats,
        weight: Fitted | None,
        start: Floats | None,
    ) -> None:
        self._slopes, self._centring = list(slopes), centring
        super().__init__(basis, rows, stop, frequency, weight, start)

    def _calibrate(self, start: Floats | None) -> Floats:
        own, c = self._frequency[self._rows], self._centring.take(self._rows)
        self._moments = (c * own) @ c.T + self._ridge * np.eye(len(c))
        cross = (c * own) @ self.basis.take(self._rows)[self._slopes].T
        self._means = np.zeros((len(self.basis), len(c)))
        self._means[self._slopes] = ascent_step(self._moments, cross).T
        wanted = self._instruments(self._rows) @ own
        z, h = self.basis.take(self._complete), self._instruments(self._complete)
        ridge = self._ridge * np.eye(len(z))

        def equations(b: Floats) -> tuple[Floats, Floats]:
            weighted = h * (self._case_weight * np.exp(np.minimum(b @ z, 300)))
            return wanted - weighted.sum(axis=1) - ridge @ b, weighted @ z.T + ridge

        if start is None:
            start = super()._calibrate(None)
        outcome = find_root(equations, start, np.full(len(z), np.sqrt(max(own.sum(), 1e-3))))
        if not outcome.converged:
            raise NoSolution
        return outcome.point

    def _instruments(self, rows: slice) -> Floats:
        return self.basis.take(rows) - self._means @ self._centring.take(rows)

    @cached_property
    def information(self) -> Floats:
        weighted = self._instruments(self._complete) * (self._case_weight * self._ratio())
        return weighted @ self.basis.take(self._complete).T + self._ridge * np.eye(self.size)

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        self._spread_on(self.basis, multiplier, sweep)
        self._spread_on(self._centring, -multiplier @ self._means, sweep)
        rows, slopes = self._rows, self._slopes
        c = self._centring.take(rows)
        reached = self._centring.take(self._complete) @ (self._case_weight * self._ratio())
        imbalance = c @ self._frequency[rows] - reached
        reach = np.linalg.solve(self._moments, imbalance) @ c
        sweep.influence[:, rows] -= multiplier[:, slopes] @ self._instruments(rows)[slopes] * reach
