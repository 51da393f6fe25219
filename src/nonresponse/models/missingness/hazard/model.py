"""Discrete hazards of dropout: a logistic regression of leaving, among those still there.

Stage t is `sample.patterns[t]`, so stages run backwards in time. Its own rows leave, and all rows
before them stay. The odds of leaving are exp(b_t' beta_t + tilt), and a complete row's weight is
the product over stages of one plus those odds.

A tilt is unknown for those who leave, so it enters each fit as a weight on those who stay.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.findings import note
from nonresponse.inference.estimator import ModelTable, model_tables
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.residuals import Predictor, Residuals, odds_residuals
from nonresponse.inference.reverse_mode import Derived, Fitted, ReverseSweep, Stage
from nonresponse.models.missingness.base import Propensity, PropensityModel, note_separation
from nonresponse.models.missingness.hazard.terms import (
    Shared,
    first_missing,
    stage_name,
    stage_terms,
)
from nonresponse.models.missingness.hazard.tilt import StageTilt
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.families import LOGISTIC
from nonresponse.numerics.glm import GLMProblem, Run
from nonresponse.numerics.newton import (
    MAX_ITERATIONS,
    ascent_step,
    maximize_from,
    penalized,
)
from nonresponse.numerics.threads import blocks
from nonresponse.prose import listing, plural

HOPELESS = 9.0
RUNNING = 0.05
"""Log odds of leaving above the first, that a further step would raise by the second, diverge."""

MAX_LOG_ODDS = 200.0
"""Only rows of zero frequency, which enter no fit, can reach this."""


def hazard_model(
    problem: Problem, *, shared: Shared, min_rows: float | None, tilt: Tilt
) -> PropensityModel:
    """For monotone data."""
    sample = problem.sample
    stages = range(len(sample.patterns))
    if len(stages) > 1:
        order = [sample.label(first_missing(sample, t)) for t in reversed(stages)]
        note(
            f"Missingness is monotone, so it is modelled as dropout in {len(stages)} stages: rows "
            f"lose {listing(order, 8, '; then ')}."
        )
    return HazardModel(problem, shared, min_rows, tilt)


class HazardModel(PropensityModel):
    def __init__(
        self, problem: Problem, shared: Shared, min_rows: float | None, tilt: Tilt
    ) -> None:
        self.sample = problem.sample
        self.bases, self.sharing = stage_terms(problem.models["propensity"], shared, min_rows)
        self.values = self.bases[0].columns.values
        self.stages = range(len(self.bases))
        self.tilts = [StageTilt(self.sample, tilt, t) for t in self.stages]
        self.positions = blocks(map(len, self.bases))
        self.size: int = self.positions[-1].stop

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "HazardFit":
        initial = start.coefficients.free if isinstance(start, HazardFit) else None
        return HazardFit(HazardCoefficients(self, frequency, initial))


class HazardCoefficients(Stage):
    """Every stage's coefficients, end to end, made from the `free` ones."""

    def __init__(self, model: HazardModel, frequency: Floats, start: Floats | None) -> None:
        super().__init__(model.size)
        self.model, self.frequency = model, frequency
        self._precision = RIDGE * float(frequency.sum())
        if not frequency[model.sample.complete].any():
            raise EstimationError("No complete row is left to fit the missingness model.")
        self.staying = [tilt.weights(None) for tilt in model.tilts]
        # A tilt on later variables makes one stage's weights depend on the fits of others.
        for _ in range(MAX_ITERATIONS):
            self.free = start = self._maximize(start)
            self.values = self._all(self.free)
            self.odds = [self._odds(t) for t in model.stages]
            if not any(tilt.later is not None for tilt in model.tilts) or self._reweight():
                break
        else:
            raise EstimationError(
                "The tilted dropout model did not converge. Use a smaller tilt, or drop shared=."
            )
        self._require_positivity()

    def _all(self, free: Floats) -> Floats:
        return free if self.model.sharing is None else self.model.sharing @ free

    def predictor(self, t: int, rows: slice, values: Floats | None = None) -> Floats:
        beta = (self.values if values is None else values)[self.model.positions[t]]
        return self.model.bases[t].predictor(rows, beta)

    def _odds(self, t: int) -> Floats:
        """Before any tilt, of those who stay."""
        eta = self.predictor(t, slice(0, self.model.sample.patterns[t].start))
        return np.exp(np.minimum(eta, MAX_LOG_ODDS, out=eta), out=eta)

    def _problems(self) -> list[GLMProblem]:
        model, problems = self.model, []
        for pattern, basis, staying in zip(
            model.sample.patterns, model.bases, self.staying, strict=True
        ):
            left, weight = np.zeros(pattern.stop), self.frequency[: pattern.stop]
            left[pattern.rows] = 1.0
            if staying is not None:
                weight = np.concatenate([weight[: pattern.start] * staying, weight[pattern.rows]])
            run = Run(0, left, weight)
            problems.append(
                GLMProblem(model.values, basis.index, [run], LOGISTIC, has_intercept=True)
            )
        return problems

    def _evaluate(self, problems: list[GLMProblem], free: Floats) -> tuple[float, Floats, Floats]:
        values, total = self._all(free), 0.0
        score, information = np.empty(self.size), np.zeros((self.size, self.size))
        for problem, place in zip(problems, self.model.positions, strict=True):
            value, score[place], information[place, place] = problem.evaluate(values[place])
            total += value
        if (sharing := self.model.sharing) is not None:
            score, information = score @ sharing, sharing.T @ information @ sharing
        return penalized(total, score, information, free, self._precision)

    def _maximize(self, start: Floats | None) -> Floats:
        problems, sharing = self._problems(), self.model.sharing

        def null_fit() -> Floats:
            values = np.concatenate([problem.null_fit() for problem in problems])
            return values if sharing is None else values @ sharing

        outcome = maximize_from(partial(self._evaluate, problems), start, null_fit)
        if not outcome.converged:
            raise EstimationError(
                f"The missingness model ({len(outcome.point)} coefficients) did not converge. Use "
                "fewer terms with MAR(propensity=)."
            )
        return outcome.point

    def _reweight(self) -> bool:
        """Bring the weights of those who stay up to date, and say whether they have settled."""
        settled, carried = True, np.ones(self.model.sample.n_complete)
        for t, tilt in enumerate(self.model.tilts):
            old, new = self.staying[t], tilt.weights(carried)
            if old is not None and new is not None:
                settled &= np.allclose(old, new, rtol=1e-11, atol=0)
            self.staying[t] = new
            carried = carried * (1 + tilt.whole(self.odds[t]))
        return settled

    def _require_positivity(self) -> None:
        """Similar rows that stay must represent those that leave, so there must be some."""
        sample, step = self.model.sample, None
        for t, pattern in enumerate(sample.patterns):
            lost = (self.predictor(t, pattern.rows) > HOPELESS) & (self.frequency[pattern.rows] > 0)
            if not lost.any():
                continue
            if step is None:
                _, score, information = self._evaluate(self._problems(), self.free)
                step = self._all(ascent_step(information, score + self._precision * self.free))
            rows = pattern.start + np.flatnonzero(
                lost & (self.predictor(t, pattern.rows, step) > RUNNING)
            )
            if len(rows):
                basis, sizes = self.model.bases[t], np.abs(step[self.model.positions[t]][1:])
                large = basis.index[1:][sizes >= 0.3 * sizes.max(initial=0)]
                terms = list(dict.fromkeys(basis.columns.terms[j] for j in large))
                raise EstimationError(
                    f"The model for {stage_name(sample, t)} gives {plural(len(rows), 'row')} "
                    f"({listing(sample.row_labels(rows), 4)}) no probability of being observed: by "
                    f"{listing(terms, 4)}, no observed row is like them, so weighting cannot stand "
                    "in for them. Merge rare levels, use fewer terms with MAR(propensity=), leave "
                    'those rows out, or extrapolate to them with method="regression".'
                )

    @cached_property
    def inverse(self) -> Floats:
        """The derivative of all the coefficients with respect to the stages' summed scores."""
        model, sharing = self.model, self.model.sharing
        information = self._evaluate(self._problems(), self.free)[2]
        if any(tilt.later is not None for tilt in model.tilts):
            coupling = self._coupling()
            information += coupling if sharing is None else sharing.T @ coupling @ sharing
        inverse = np.asarray(np.linalg.inv(information), dtype=np.float64)
        return inverse if sharing is None else np.asarray(sharing @ inverse @ sharing.T)

    def _coupling(self) -> Floats:
        """Minus the derivative of each stage's score through the weights of those who stay."""
        model, complete = self.model, self.model.sample.complete
        coupling, carried = np.zeros((self.size, self.size)), self.frequency[complete]
        odds = [tilt.whole(each) for tilt, each in zip(model.tilts, self.odds, strict=True)]
        for t, tilt in enumerate(model.tilts):
            if tilt.later is not None:
                own = self.odds[t][complete]
                left = model.bases[t].take(complete) * (own / (1 + own) * tilt.slope * carried)
                for s in range(t):
                    block = model.bases[s].contract(odds[s] / (1 + odds[s]), left)
                    coupling[model.positions[t], model.positions[s]] = block
            carried = carried * (1 + odds[t])
        return coupling

    def weighted_hazards(self, t: int) -> Floats:
        """The hazards of the rows that stay, times their weights in the fit."""
        probabilities, staying = self.odds[t] / (1 + self.odds[t]), self.staying[t]
        return probabilities if staying is None else probabilities * staying

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        model, multiplier = self.model, cotangent @ self.inverse
        for t, pattern in enumerate(model.sample.patterns):
            residuals = [-self.weighted_hazards(t), expit(-self.predictor(t, pattern.rows))]
            part = multiplier[:, model.positions[t]]
            model.bases[t].expand(np.concatenate(residuals), part, sweep.influence)


class InverseSurvival(Fitted):
    """One over the probability of staying through some stages: the product of one plus their odds.

    `odds` has each stage's, on `rows`. Any tilt in them is known, so each is a multiple of
    exp(b' beta). The product is held at `cap`.
    """

    def __init__(
        self, stage: HazardCoefficients, rows: slice, odds: dict[int, Floats], cap: float = np.inf
    ) -> None:
        self._stage, self._rows, self._odds, self._cap = stage, rows, odds, cap
        self.values = np.ones(rows.stop - rows.start)
        for each in odds.values():
            self.values *= 1 + each
            np.minimum(self.values, min(cap, 1e200), out=self.values)

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        model, scaled = self._stage.model, factor * self.values
        if self._cap < np.inf:
            scaled *= self.values < self._cap
        for t, odds in self._odds.items():
            slope = odds / (1 + odds)
            slope *= scaled
            part = model.bases[t].contract(slope, left, self._rows.start)
            sweep.cotangent(self._stage)[:, model.positions[t]] += part


def difference(larger: Fitted, smaller: Fitted) -> Fitted:
    return Derived(larger.values - smaller.values, [(larger, np.ones(1)), (smaller, -np.ones(1))])


class HazardFit(Propensity):
    def __init__(self, coefficients: HazardCoefficients) -> None:
        self.coefficients, self.model = coefficients, coefficients.model
        self.whole = [
            tilt.whole(odds) for tilt, odds in zip(self.model.tilts, coefficients.odds, strict=True)
        ]
        """Each stage's odds on the complete rows, with all of the tilt."""
        self.weights = self.carried(len(self.whole))

    def carried(self, stage: int) -> Fitted:
        """The weights with which the complete rows stand for all who stay at a stage."""
        odds = dict(enumerate(self.whole[:stage]))
        return InverseSurvival(self.coefficients, self.model.sample.complete, odds)

    def odds(self, pattern: int) -> Fitted:
        return difference(self.carried(pattern + 1), self.carried(pattern))

    def models(self) -> Sequence[ModelTable]:
        model, stage = self.model, self.coefficients
        names = (stage_name(model.sample, t) for t in model.stages)
        return model_tables(names, stage, stage.values, model.bases, self._residuals)[::-1]

    def _residuals(self, t: int, predictor: Predictor) -> Residuals:
        stage, pattern = self.coefficients, self.model.sample.patterns[t]
        inverse = InverseSurvival(stage, slice(0, pattern.start), {t: stage.odds[t]})
        weight = self.model.tilts[t].fitted_weights(self.carried(t))
        weight = weight or Derived(np.ones(pattern.start))
        parents = [(inverse, weight.values), (weight, stage.odds[t])]
        odds = Derived(stage.odds[t] * weight.values, parents)
        return odds_residuals(predictor, [pattern.rows], odds)

    def leverage(self) -> Floats:
        model, stage = self.model, self.coefficients
        leverage = np.zeros(len(model.sample))
        for t, pattern in enumerate(model.sample.patterns):
            place = model.positions[t]
            inverse = np.ascontiguousarray(stage.inverse[place, place])
            form = model.bases[t].quadratic_form(slice(0, pattern.stop), inverse)
            form[: pattern.start] *= stage.weighted_hazards(t) / (1 + stage.odds[t])
            leaving = expit(stage.predictor(t, pattern.rows))
            form[pattern.rows] *= leaving * (1 - leaving)
            leverage[: pattern.stop] += form
        return leverage

    def review(self) -> None:
        note_separation(self.models(), [odds.min() for odds in reversed(self.coefficients.odds)])
