"""The sequential missingness model: pi_r is a product of logistic regressions.

Stage j models whether its variables are missing, given the variables that are always observed,
whether each earlier one is missing, and its value if not. That is missing at random for any
patterns: it is Robins and Gill's randomised monotone missingness with a fixed order. On a complete
row odds_r = c_r pi_r / pi_1, where c_r makes the odds add up to the pattern's count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit

from nonresponse._kernels.sequential import sequential_contract, sequential_probability
from nonresponse.arrays import Floats, Ints
from nonresponse.errors import EstimationError
from nonresponse.findings import note
from nonresponse.inference.estimator import ModelTable, has_leverage, model_tables
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.residuals import Predictor, Residuals, regression_residuals
from nonresponse.inference.reverse_mode import (
    Delegated,
    Derived,
    Fitted,
    Gathered,
    ReverseSweep,
    Stage,
)
from nonresponse.inference.weights import review_total
from nonresponse.models.missingness.base import Propensity, PropensityModel
from nonresponse.models.missingness.sequential.stages import stages_of
from nonresponse.models.problem import Problem
from nonresponse.numerics.families import LOGISTIC
from nonresponse.numerics.glm import GLMProblem, Run
from nonresponse.numerics.linear import solve
from nonresponse.numerics.rows import SMALL_PIECE, filled
from nonresponse.numerics.threads import sum_over_rows
from nonresponse.prose import listing


@dataclass(frozen=True)
class _Mode:
    """One stage's posterior mode, with its log-likelihood and effective number of coefficients."""

    coefficients: Floats
    covariance: Floats
    log_likelihood: float
    size: float


def _mode(values: Floats, index: Ints, run: Run, prior: Floats, start: Floats) -> _Mode:
    problem = GLMProblem(values, index, [run], LOGISTIC, RIDGE, True, prior[np.ix_(index, index)])
    outcome = problem.solve(start)
    if not outcome.converged:
        raise EstimationError(
            "The sequential missingness model did not converge. Use fewer terms with "
            "MAR(propensity=)."
        )
    value, _, information = problem.evaluate(outcome.point)
    covariance = solve(information + problem.precision, np.eye(len(index)))
    return _Mode(outcome.point, covariance, value, float(np.sum(covariance * information)))


class SequentialModel(PropensityModel):
    def __init__(self, problem: Problem) -> None:
        self.sample, self.stages = problem.sample, stages_of(problem.models["propensity"])
        self.values = self.stages.columns.values
        self.starts = np.array([0, *(p.start for p in self.sample.patterns)], dtype=np.intp)

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "SequentialFit":
        earlier = start.coefficients if isinstance(start, SequentialFit) else None
        if isinstance(start, SequentialFit) and start.coefficients.frequency is frequency:
            return start
        return SequentialFit(self.coefficients(frequency, earlier))

    def coefficients(
        self, frequency: Floats, start: "StageCoefficients | None" = None
    ) -> "StageCoefficients":
        if not frequency[self.sample.complete].any():
            raise EstimationError("No complete row is left to fit the missingness model.")
        stages, modes = self.stages, []
        for j, initial in enumerate(start.modes if start else self.without_slopes(frequency)):
            index, beta = stages.bases[j].index, initial.coefficients
            if start is None:
                beta = np.zeros(len(index))
                beta[[0, *stages.indicators[:j]]] = initial.coefficients
            run = Run(0, self.values[stages.indicators[j]], frequency)
            modes.append(_mode(self.values, index, run, stages.precision, beta))
        return StageCoefficients(self, frequency, modes)

    def without_slopes(self, frequency: Floats) -> list[_Mode]:
        """The fit on the indicators alone, for which one row of each pattern is enough."""
        values = np.ascontiguousarray(self.values[:, self.starts])
        totals, modes = np.add.reduceat(frequency, self.starts), []
        for j, column in enumerate(self.stages.indicators):
            index, start = np.append(0, self.stages.indicators[:j]), np.zeros(j + 1)
            start[0] = logit(max(values[column] @ totals / totals.sum(), 1e-10))
            run = Run(0, values[column], totals)
            modes.append(_mode(values, index, run, self.stages.precision, start))
        return modes


class StageCoefficients(Stage):
    """Every stage's coefficients, end to end."""

    def __init__(self, model: SequentialModel, frequency: Floats, modes: Sequence[_Mode]) -> None:
        self.model, self.frequency, self.modes = model, frequency, modes
        self.values = np.concatenate([mode.coefficients for mode in modes])
        super().__init__(len(self.values))

    def gain(self) -> float:
        """The log-likelihood that the slopes add, less their effective number."""
        pairs = zip(self.modes, self.model.without_slopes(self.frequency), strict=True)
        return sum(a.log_likelihood - b.log_likelihood - (a.size - b.size) for a, b in pairs)

    def probabilities(self, j: int) -> Floats:
        """That stage j's variables are missing, on all rows."""
        basis, rows = self.model.stages.bases[j], slice(0, len(self.frequency))
        return np.asarray(expit(basis.predictor(rows, self.modes[j].coefficients)))

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        values, stages = self.model.values, self.model.stages
        for j, (mode, place) in enumerate(zip(self.modes, stages.positions, strict=True)):
            residual = values[stages.indicators[j]] - self.probabilities(j)
            multiplier = cotangent[:, place] @ mode.covariance
            stages.bases[j].expand(residual, multiplier, sweep.influence)


class _LogProbability(Fitted):
    """Of a pattern, or of being complete, on the complete rows."""

    def __init__(self, coefficients: StageCoefficients, pattern: int | None) -> None:
        model, self._coefficients = coefficients.model, coefficients
        stages = model.stages
        mask, missing = np.arange(len(model.values)), np.zeros(len(stages.variables))
        if pattern is not None:
            mask, missing = stages.masks[pattern], stages.missing[pattern]
        self._model = model.values, mask, stages.edges, coefficients.values, missing

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        return np.log(np.maximum(self.probability(), 1e-100))

    def probability(self) -> Floats:
        rows = self._coefficients.model.sample.n_complete
        return filled(lambda p: sequential_probability(*self._model, p.start, p.stop), (rows,))

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        contract = partial(sequential_contract, *self._model)
        sweep.cotangent(self._coefficients)[:] += sum_over_rows(
            lambda p: (contract(p.start, factor[p], left[:, p]),), len(factor), SMALL_PIECE
        )[0]


class SequentialFit(Propensity, Stage):
    """As a stage, its outputs are the logarithms of the c_r."""

    def __init__(self, coefficients: StageCoefficients) -> None:
        self.coefficients, self.model = coefficients, coefficients.model
        sample, frequency = self.model.sample, coefficients.frequency
        self._complete = Gathered(_LogProbability(coefficients, None))
        Stage.__init__(self, len(sample.patterns))
        self._patterns = [_LogProbability(coefficients, r) for r in range(self.size)]
        self._frequency = frequency[sample.complete]
        self._totals = np.maximum(np.add.reduceat(frequency, self.model.starts)[1:], 1e-100)
        self._odds = np.empty((self.size, sample.n_complete))
        inverse = np.exp(-self._complete.values)
        for odds, pattern, total in zip(self._odds, self._patterns, self._totals, strict=True):
            np.multiply(np.maximum(pattern.probability(), 1e-150), inverse, out=odds)
            odds *= total / (odds @ self._frequency)
        self.weights = Gathered(Delegated(1 + self._odds.sum(axis=0), self._pull_all))

    def odds(self, pattern: int) -> Fitted:
        return Delegated(self._odds[pattern], self.pull_odds, pattern)

    def _pull_all(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        for pattern in range(self.size):
            self.pull_odds(pattern, left, factor, sweep)

    def pull_odds(self, pattern: int, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        """The odds keep their total, so only departures from the mean of `left` move anything."""
        odds = self._odds[pattern]
        centred = left * factor
        total = centred @ odds
        sweep.cotangent(self)[:, pattern] += total
        centred -= np.outer(total / self._totals[pattern], self._frequency)
        self._patterns[pattern].pull(centred, odds, sweep)
        self._complete.pull(centred, -odds, sweep)

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        means, sample = cotangent / self._totals, self.model.sample
        sweep.influence[:, sample.complete] -= means @ self._odds
        for pattern, mean in zip(sample.patterns, means.T, strict=True):
            sweep.influence[:, pattern.rows] += mean[:, None]

    def models(self) -> Sequence[ModelTable]:
        stages, found = self.model.stages, self.coefficients
        names = (stages.columns.names[column] for column in stages.indicators)
        return model_tables(names, found, found.values, stages.bases, self._residuals)

    def _residuals(self, j: int, predictor: Predictor) -> Residuals:
        is_missing = self.model.values[self.model.stages.indicators[j]]
        return regression_residuals(predictor, LOGISTIC, Derived(is_missing))

    def review(self) -> None:
        sample = self.model.sample
        order = listing([sample.label(group) for group in self.model.stages.variables], 8, "; ")
        note(
            "Sequential missingness model: a logistic regression for each incomplete variable, "
            f"given those before it, in the order {order}."
        )
        weights, rows = np.exp(-self._complete.values), self.coefficients.frequency.sum()
        total = self._frequency @ weights / rows
        if total < 1 - np.sqrt(self._frequency @ (weights * (weights - 1))) / rows:
            review_total(total, "Before they are scaled to each pattern's count, the weights")

    def leverage(self) -> Floats | None:
        found, model = self.coefficients, self.model
        if not has_leverage(found.frequency, found.size):
            return None
        leverage = np.zeros(len(found.frequency))
        for j, (mode, basis) in enumerate(zip(found.modes, model.stages.bases, strict=True)):
            p, inverse = found.probabilities(j), np.ascontiguousarray(mode.covariance)
            leverage += p * (1 - p) * basis.quadratic_form(slice(0, len(p)), inverse)
        return leverage
