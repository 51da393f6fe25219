"""Proportional hazards: U is a row's score residual in the weighted partial likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nonresponse._kernels.risk import partial_likelihood
from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError, InputError, check_choice
from nonresponse.findings import note
from nonresponse.formula.columns import concatenate
from nonresponse.formula.encode import encode, encode_at, encode_offset
from nonresponse.formula.matrix import planned
from nonresponse.formula.rank import check_rank
from nonresponse.formula.terms import Terms
from nonresponse.numerics.newton import maximize
from nonresponse.numerics.rows import gram, hat_values, predictor
from nonresponse.prose import listing, plural
from nonresponse.targets.base import RUNAWAY_STEP
from nonresponse.targets.by_person import ByPerson, Survival
from nonresponse.targets.follow_up import SurvivalModel, follow_up, parse_survival
from nonresponse.targets.matched import Strata
from nonresponse.targets.protocols import HasTypicalScores, NonAdditive
from nonresponse.targets.regression import HasRegressions, Regression, proportional_hazards
from nonresponse.targets.request import Parsed, Prediction, Request
from nonresponse.targets.risk_sets import RiskSets

TIES = ("efron", "breslow")


@dataclass(frozen=True)
class CoxRequest(Request):
    formula: str
    ties: str
    id: str | None = None

    @property
    def text(self) -> str:
        return self.formula

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        check_choice("ties", self.ties, TIES)
        survival = parse_survival(self.formula, frame, scope, [*exclude, self.id or ""])
        return Survival(
            survival, frame, self.id, partial(Cox, survival, self.ties), CoxByPerson
        ).parsed

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        values = encode_at(sample, target.columns.select(range(target.width)), frame)
        x = values[: target.size]
        eta = theta @ x + values[target.size :].sum(axis=0) - target.mean_offset
        return Prediction(eta, x, lambda eta: (np.exp(eta), np.exp(eta)))


class Cox(NonAdditive, HasTypicalScores, HasRegressions):
    """`columns` holds the standardised predictors and any offset, `width` in all; then Surv()'s."""

    def __init__(
        self, survival: SurvivalModel, ties: str, strata: Strata | None, sample: Sample
    ) -> None:
        model, self.survival, self._strata = survival.model, survival, strata
        if not model.predictors.terms:
            raise InputError("A Cox model needs a predictor. Put at least one after the ~.")
        self.rows = rows = follow_up(sample, survival)
        # The baseline hazard is an intercept, whether or not the formula has one.
        predictors = encode(sample, Terms("", model.predictors.terms), standardize=True)
        check_rank(sample, predictors)
        parts = [predictors.select(range(1, len(predictors))), *encode_offset(sample, model.offset)]
        self.names, self.size, self.width = parts[0].names, len(parts[0]), sum(map(len, parts))
        self.columns = concatenate(*parts, rows.columns)
        self.multiplies = planned(parts[0])
        self.title = f"Cox regression of {rows.label}"
        self._efron, self._index = ties == "efron", np.arange(self.width)
        counts, frequency = sample.design.counts, sample.frequency[sample.complete]
        self._deaths = rows.event * (1.0 if counts is None else counts[sample.complete])
        offset = self.columns.values[self.size : self.width, sample.complete].sum(axis=0)
        self.mean_offset = float(np.average(offset, weights=frequency))
        within = f", in {rows.opens.sum():,} strata" if survival.strata.terms else ""
        note(
            f"The {sample.requirements.row_name}s have {plural(self._deaths.sum(), 'event')}"
            f"{within}. Ties are handled by {ties.capitalize()}'s method. The coefficients' "
            "exponentials are hazard ratios."
        )

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        def objective(theta: Floats) -> tuple[float, Floats, Floats]:
            value, u, information = self._evaluate(theta, weight)
            return value if np.isfinite(value) else -np.inf, u @ weight, information

        if not (events := weight @ self.rows.event) > 0:
            raise EstimationError("No event is left among the complete rows.")
        start = np.zeros(self.size) if start is None else start
        sizes, directions = np.linalg.eigh(objective(np.zeros(self.size))[2])
        if sizes[0] < 1e-11 * events:
            raise EstimationError(
                f"Rows at risk together never differ in {self._involved(directions[:, 0])}, so "
                "there is nothing to estimate it from. A term cannot be fixed by the strata or by "
                "time: leave it out."
            )
        outcome = maximize(objective, start)
        if not outcome.converged or np.abs(outcome.last_step).max() > RUNAWAY_STEP / 10:
            raise EstimationError(
                f"Separation: the order of events among the complete rows is predicted perfectly "
                f"by {self._involved(outcome.last_step)}, as when a level has no events, so no "
                "finite estimate exists. Drop or coarsen those terms, or merge their rare levels."
            )
        return outcome.point

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self._evaluate(theta, weight)[1:]

    def regressions(self) -> Sequence[Regression]:
        terms, offset = range(self.size), range(self.size, self.width)
        return [proportional_hazards(self.survival, self.columns, terms, offset)]

    def check_weighting(self) -> None:
        if self._strata is not None:
            self._strata.check_weighting()

    def expected_events(self, theta: Floats, weight: Floats) -> Floats:
        return self._risk_sums(theta, weight)[2]

    def risk_sets(self, theta: Floats, weight: Floats) -> RiskSets:
        return RiskSets(self.rows, weight, self._eta(theta), self._deaths if self._efron else None)

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """That of the Poisson regression with the same expected numbers of events."""
        x = np.vstack([np.ones(len(weight)), self.columns.values[: self.size, : len(weight)]])
        return hat_values(x, np.arange(len(x)), self.expected_events(theta, weight), weight)

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        x = self.columns.values[: self.size, : len(weight)]
        expected = self.expected_events(theta, weight)
        center = np.average(x, axis=1, weights=weight * expected)
        return np.asarray((x - center[:, None]) * np.sqrt(expected))

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        gradient = np.diag(1 / self.columns.scale[: self.size])
        return gradient @ theta, gradient

    def _evaluate(self, theta: Floats, weight: Floats) -> tuple[float, Floats, Floats]:
        value, u, expected, between = self._risk_sums(theta, weight)
        with np.errstate(all="ignore"):
            within = gram(self.columns.values, self._index[: self.size], 0, weight * expected)
            return value, u, within - between

    def _risk_sums(self, theta: Floats, weight: Floats) -> tuple[float, Floats, Floats, Floats]:
        values, rows, eta = self.columns.values, self.rows, self._eta(theta)
        eta -= (eta.max() + eta.min()) / 2
        risk_sets = self._deaths, rows.enter, rows.leave, rows.opens.view(np.uint8)
        return partial_likelihood(values, self.size, eta, weight, *risk_sets, self._efron)

    def _eta(self, theta: Floats) -> Floats:
        coefficients = np.append(theta, np.ones(self.width - self.size))
        return predictor(self.columns.values, self._index, 0, len(self._deaths), coefficients)

    def _involved(self, direction: Floats) -> str:
        large = np.abs(direction) >= 0.05 * np.abs(direction).max()
        return listing([name for name, runs in zip(self.names, large, strict=True) if runs])


class CoxByPerson(ByPerson, HasTypicalScores):
    model: Cox

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        return np.asarray(self.totals(self.model.leverage(theta, weight[self.owner])[None])[0])

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        expected = self.model.expected_events(theta, weight[self.owner]).clip(0)
        scores = self.model.typical_scores(theta, weight[self.owner]) * np.sqrt(expected)
        return np.asarray(self.totals(scores) / np.sqrt(self.totals(expected[None]) + 1e-300))
