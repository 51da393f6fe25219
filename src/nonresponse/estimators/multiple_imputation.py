"""Multiple imputation: solve sum U = 0 on each of m completed samples, and pool by Rubin's rules.

Source: Rubin, "Multiple Imputation for Nonresponse in Surveys". `models/chained` draws
the samples. None is kept: whatever needs them again repeats the chains from the same seed.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError, InputError
from nonresponse.estimators.weighting import CompleteCases
from nonresponse.findings import warn
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.estimator import (
    Description,
    Estimator,
    SelfContained,
    Solution,
)
from nonresponse.inference.review import review_fit
from nonresponse.inference.rubin import Rubin
from nonresponse.models.chained.model import ChainedModel
from nonresponse.models.chained.review import review
from nonresponse.models.chained.sampler import CHAINS, JUDGED, Imputer, Sampler, Schedule
from nonresponse.models.imputation.reference_draws import AnyImputer
from nonresponse.models.problem import Problem
from nonresponse.models.shift import Shift, ShiftSpec
from nonresponse.models.tilt import Tilt, TiltSpec
from nonresponse.numerics.rows import transform
from nonresponse.numerics.threads import single_threaded
from nonresponse.prose import listing
from nonresponse.targets.base import Target

Made = TypeVar("Made")

MOST_BY_DEFAULT = 200
MC_ERROR = 0.1
"""As a proportion of the standard error."""

_COMPLETED = Description("The ordinary fit")
_WITHIN = {"adjusted": "sandwich, corrected for each row's leverage", "sandwich": "sandwich"}


class MultipleImputation(Estimator):
    """With `by_missingness`, each variable's model has the others' missingness as predictors."""

    variance_meaning = ""

    def __init__(
        self,
        problem: Problem,
        meaning: str,
        tilt: TiltSpec,
        shift: ShiftSpec,
        by_missingness: bool = False,
    ) -> None:
        assert problem.completion is not None
        self.problem, self.completion, self.stop = problem, problem.completion, len(problem.sample)
        self._by_missingness = by_missingness
        self._tilt = Tilt(problem.sample, tilt, problem.wheres, is_imputed=True)
        self.shift = Shift(problem.sample, shift, problem.wheres)
        self.statement = meaning + self._tilt.statement + self.shift.statement
        self.description = Description(
            "Multiple imputation by chained equations",
            "It relies on the imputation models, which allow for the terms of the analysis.",
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "imputer"}

    @cached_property
    def imputer(self) -> AnyImputer:
        return self.chained()

    def chained(self) -> Imputer:
        """Tilts and shifts of one problem share a pilot."""
        problem, shared = self.problem, vars(self.completion)
        if "sampler" not in shared:
            terms, target = problem.models["imputation"], problem.target
            if problem.sample.design.counts is not None:
                target = self.completion.build(self.completion.filled)
            with single_threaded:
                model = ChainedModel(
                    self.completion, target, terms.default, terms.working, self._by_missingness
                )
                review(model)
                shared["sampler"] = Sampler(model)
        return Imputer(shared["sampler"], self._tilt, self.shift, next(iter(problem.wheres), None))

    def estimate(self, frequency: Floats, start: Solution | None = None) -> "Imputed":
        """After a `start`, its schedule is kept, and at the same frequencies its random numbers."""
        if not isinstance(start, Imputed):
            return Imputed(self)
        if frequency is self.problem.sample.frequency:
            return Imputed(self, start.schedule)
        seed = start.schedule.seed + 2**32 * (1 + zlib.crc32(frequency.data))
        schedule = replace(start.schedule, seed=seed, m=min(start.schedule.m, JUDGED))
        counts, copies = self.problem.sample.design.counts, self.completion.copies
        return Imputed(
            self, schedule, (frequency if counts is None else frequency / counts)[copies]
        )

    def for_completed(self, sample: Sample) -> tuple[Target, Estimator]:
        target = self.completion.build(sample)
        return target, CompleteCases(target, len(sample), "", _COMPLETED)

    def analysis(self, sample: Sample) -> Analysis:
        """Of a completed sample. Its theta means what the problem's does."""
        try:
            target, estimator = self.for_completed(sample)
            analysis = Analysis(sample, target, estimator)
            if target.names != self.problem.target.names:
                lost = set(target.names) ^ set(self.problem.target.names)
                raise InputError(
                    f"Only some imputations have {listing(sorted(lost))}. Merge groups."
                )
        except InputError as error:
            raise EstimationError(f"In a completed data set: {error}") from error
        return analysis


class Imputed(SelfContained):
    """`draws` has each imputation's theta. With a `frequency`, it is a resample without variances.

    The covariances are of the `kind` that the call asked for; any other repeats the chains.
    """

    def __init__(
        self,
        estimator: MultipleImputation,
        schedule: Schedule | None = None,
        frequency: Floats | None = None,
    ) -> None:
        self.estimator, self.imputer, self.weights = estimator, estimator.imputer, None
        self._frequency, self._kind = frequency, estimator.completion.variance
        self._target = estimator.problem.target
        if schedule is None:
            m = estimator.completion.settings.m
            is_enough = self._is_precise if m is None else lambda _: False
            draws, schedule = self.imputer.settle(
                self._begin, m or MOST_BY_DEFAULT, is_enough, self._that_vary
            )
        else:
            draws = self.imputer.replay(schedule, self._begin(), frequency)
        self.schedule, self.draws = schedule, np.array(draws)
        self.theta = self.draws[0] + (self.draws - self.draws[0]).mean(axis=0)

    def each(self, function: Callable[[Analysis], Made]) -> list[Made]:
        """Its result on the analysis of each completed sample, in order."""
        analysis = self.estimator.analysis
        return self.imputer.replay(self.schedule, lambda sample, _: function(analysis(sample)))

    def variance(self, kind: str) -> Rubin:
        if kind == "known-weights":
            self.linearize()
        if kind == self._kind:
            return self._pooled(self.draws)
        within = np.mean(self.each(lambda analysis: analysis.variance(kind).covariance), axis=0)
        return Rubin(self.draws, within, self.first.variance(kind))

    def variance_name(self, kind: str) -> str:
        own, within = self.first.solution, f"the {_WITHIN.get(kind, kind)}"
        if isinstance(own, SelfContained):
            within = own.variance_name(kind)
        return (
            f"Rubin's rules over {self.schedule.m} imputations (seed {self.schedule.seed})"
            f"{self.estimator.variance_meaning}; within each, {within}"
        )

    def influence(self, gradient: Floats) -> Floats:
        """In the first completed sample, averaged over the people that a row counts."""
        values, completion = self.first.influence("sandwich"), self.estimator.completion
        if (counts := completion.given.design.counts) is not None:
            values = np.array([np.bincount(completion.copies, row) for row in values]) / counts
        return transform(gradient, values)

    def tables(self) -> Mapping[str, pd.DataFrame]:
        return {}

    def review(self) -> None:
        self.imputer.review(self.schedule)
        first, pooled = self.first, self._pooled(self.draws)
        if not isinstance(first.solution, SelfContained):
            values, gradient = self._target.report(self.theta)
            errors, df = pooled.standard_errors(gradient), self._complete.df(gradient)
            review_fit(first, None, values, errors, df)
        if self.estimator.completion.settings.m is None and not self._is_precise(self.draws):
            warn(
                f"After {self.schedule.m} imputations, the Monte Carlo error is still over a tenth "
                "of a standard error.",
                "Ask for more, as in method=nr.MI(m=500).",
            )

    def _begin(self) -> Callable[[Sample, int], Floats]:
        self._totals = np.zeros((CHAINS, self._target.size, self._target.size))
        self._last: list[Solution | None] = [None] * CHAINS
        return self._analyse

    def _analyse(self, sample: Sample, number: int) -> Floats:
        analysis, chain = self.estimator.analysis(sample), number % CHAINS
        try:
            if self._frequency is not None:
                self._last[chain] = last = analysis.estimator.estimate(
                    self._frequency, self._last[chain]
                )
                return last.theta
            if (start := self._last[chain]) is not None:
                analysis.solve_from(start)
            self._last[chain] = analysis.solution
        except EstimationError as error:
            raise EstimationError(f"In a completed data set: {error}") from error
        variance = analysis.variance(self._kind)
        self._totals[chain] += variance.covariance
        if number == 0:
            self._check_scale(analysis)
            self.first, self._complete = analysis, variance
        return analysis.solution.theta

    def _check_scale(self, analysis: Analysis) -> None:
        theta = analysis.solution.theta
        if not np.allclose(
            analysis.target.report(theta)[0], self._target.report(theta)[0], 1e-9, 0
        ):
            raise EstimationError(
                "This target's parameters differ in meaning between completed data sets, so they "
                "cannot be pooled. Use another method, or nr.impute() and nr.pool()."
            )

    def _pooled(self, draws: Sequence[Floats] | Floats) -> Rubin:
        return Rubin(np.asarray(draws), self._totals.sum(axis=0) / len(draws), self._complete)

    def _is_precise(self, draws: Sequence[Floats] | Floats) -> bool:
        if len(draws) < JUDGED:
            return False
        pooled = self._pooled(draws)
        gradient = self._target.report(pooled.mean)[1]
        return bool(
            (pooled.mc_error(gradient) <= MC_ERROR * pooled.standard_errors(gradient)).all()
        )

    def _that_vary(self, draws: Sequence[Floats]) -> Floats:
        """The estimates in whose variance the missing values have a share worth the name."""
        pooled = self._pooled(draws)
        return np.array(draws)[:, pooled.between.diagonal() > 0.02 * pooled.within.diagonal()]
