"""A generalised linear working model as one stage of the stacked equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import has_leverage
from nonresponse.inference.reverse_mode import Fitted, ReverseSweep, SolvedStage
from nonresponse.numerics.families import Family
from nonresponse.numerics.glm import GLMProblem, Run
from nonresponse.numerics.rows import contract, gram

RIDGE = 1e-12
"""Per unit of weight. It moves no estimate visibly, and keeps separated coefficients finite."""


class LinearStage(SolvedStage):
    """The coefficients of one linear predictor."""

    basis: Basis

    def predictor(self, rows: slice) -> "LinearPredictor":
        return LinearPredictor(self, rows)

    def add_leverage(self, leverage: Floats) -> None:
        """Add any hat values, per unit of frequency, to an array over all rows."""


class LinearPredictor(Fitted):
    """A stage's linear predictor on some rows."""

    def __init__(self, stage: LinearStage, rows: slice) -> None:
        self.stage, self.basis, self.rows = stage, stage.basis, rows
        self.values = stage.basis.predictor(rows, stage.parameters)

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        sweep.cotangent(self.stage)[:] += self.basis.contract(factor, left, self.rows.start)


def spread_balance(
    basis: Basis, rows: slice, odds: Floats, multiplier: Floats, sweep: ReverseSweep
) -> None:
    """Add `multiplier` x (1_rows - 1_1 odds), the equations that calibrate a pattern's odds."""
    basis.expand(odds, -multiplier, sweep.influence)
    basis.expand(np.ones(rows.stop - rows.start), multiplier, sweep.influence, rows.start)


def pull_sum(terms: Sequence[Fitted], left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
    """`Fitted.pull` for a sum. Predictors on one matrix share a single pass over it."""
    if len(terms) < 2 or not (linear := _on_one_matrix(terms)):
        for term in terms:
            term.pull(left, factor, sweep)
        return
    index, first = _union([term.basis for term in linear]), linear[0]
    sums = contract(first.basis.columns.values, index, first.rows.start, factor, left)
    _distribute(linear, index, sums, sweep)


def pull_sum_linear(
    terms: Sequence[Fitted],
    multiplier: Floats,
    basis: Basis,
    rows: slice,
    factor: Floats,
    sweep: ReverseSweep,
) -> None:
    """`Fitted.pull_linear` for a sum. On the predictors' own matrix, cross products are enough."""
    linear = _on_one_matrix(terms)
    if linear and linear[0].basis.columns is basis.columns and len(basis) <= 4 * len(multiplier):
        index = _union([basis, *(term.basis for term in linear)])
        moments = gram(basis.columns.values, index, rows.start, factor)
        _distribute(linear, index, multiplier @ moments[index.searchsorted(basis.index)], sweep)
    elif terms:
        pull_sum(terms, multiplier @ basis.take(rows), factor, sweep)


def _on_one_matrix(terms: Sequence[Fitted]) -> list[LinearPredictor]:
    """The terms, if they are all predictors on the same matrix; otherwise none."""
    linear = [term for term in terms if isinstance(term, LinearPredictor)]
    alike = len(linear) == len(terms) and len({term.basis.columns for term in linear}) == 1
    return linear if alike else []


def _union(bases: Sequence[Basis]) -> Ints:
    return np.array(sorted({j for basis in bases for j in basis.index.tolist()}), dtype=np.intp)


def _distribute(
    terms: Sequence[LinearPredictor], index: Ints, sums: Floats, sweep: ReverseSweep
) -> None:
    for term in terms:
        sweep.cotangent(term.stage)[:] += sums[:, index.searchsorted(term.basis.index)]


@dataclass(frozen=True)
class Cases:
    """A run of rows in a regression. `weight` multiplies their frequencies."""

    rows: slice
    y: float | Floats | Fitted
    weight: Fitted | None = None


class Regression(LinearStage):
    """A fitted GLM, whose outcomes and weights may themselves be fitted. `name` is for errors."""

    def __init__(
        self,
        name: str,
        basis: Basis,
        family: Family,
        cases: Sequence[Cases],
        frequency: Floats,
        start: Floats | None = None,
    ) -> None:
        self.basis, self.family = basis, family
        self._cases, self._frequency = cases, frequency
        runs = [_run(each, frequency) for each in cases]
        self._problem = GLMProblem(
            basis.columns.values, basis.index, runs, family, RIDGE, has_intercept=True
        )
        outcome = self._problem.solve(start) if self._problem.total > 0 else None
        if outcome is None or not outcome.converged:
            raise EstimationError(
                f"The {name} did not converge. Give it fewer terms with propensity= or imputation=."
            )
        super().__init__(outcome.point)

    @cached_property
    def information(self) -> Floats:
        penalty = RIDGE * self._problem.total * np.eye(self.size)
        return self._problem.evaluate(self.parameters)[2] + penalty

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        for cases, run in zip(self._cases, self._problem.runs, strict=True):
            eta = self.predictor(cases.rows).values
            residual = self.family.residuals(eta, run.y)[0]
            score = residual if cases.weight is None else residual * cases.weight.values
            self.basis.expand(score, multiplier, sweep.influence, run.start)
            along = multiplier, self.basis, cases.rows
            if cases.weight is not None:
                cases.weight.pull_linear(*along, self._frequency[cases.rows] * residual, sweep)
            if isinstance(cases.y, Fitted):
                cases.y.pull_linear(*along, run.weight * self.family.curve(eta)[3], sweep)

    def add_leverage(self, leverage: Floats) -> None:
        inverse = np.linalg.inv(self.information)
        for cases, run in zip(self._cases, self._problem.runs, strict=True):
            if not has_leverage(self._frequency[cases.rows], self.size):
                continue
            curvature = self.family.residuals(self.predictor(cases.rows).values, run.y)[1]
            if cases.weight is not None:
                curvature *= cases.weight.values
            leverage[cases.rows] += curvature * self.basis.quadratic_form(cases.rows, inverse)


def _run(cases: Cases, frequency: Floats) -> Run:
    weight = frequency[cases.rows]
    if cases.weight is not None:
        weight = weight * cases.weight.values
    y = cases.y.values if isinstance(cases.y, Fitted) else cases.y
    return Run(
        cases.rows.start, y if isinstance(y, np.ndarray) else np.full(len(weight), y, float), weight
    )
