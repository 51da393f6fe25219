"""Multiple imputation of a trial's missed visits, with a mixed model for each completed sample.

Each imputation draws the mixed model's parameters, and then the missed visits from
`ReferenceModel`. Under missing at random that agrees with the likelihood. By reference to an arm,
Rubin's variance is information-anchored: about as much information is lost as under missing at
random, so it exceeds the variance over repeated trials.

Source: Carpenter, Roger and Kenward, "Analysis of longitudinal trials with protocol deviation".
"""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.estimators.mixed_model import RestrictedLikelihood
from nonresponse.estimators.multiple_imputation import Imputed, MultipleImputation
from nonresponse.findings import warn
from nonresponse.inference.estimator import Description, Estimator, Solution
from nonresponse.models.imputation.reference import ReferenceModel
from nonresponse.models.imputation.reference_draws import ReferenceImputer
from nonresponse.models.problem import Problem
from nonresponse.models.shift import ShiftSpec
from nonresponse.targets.mmrm.target import MMRM

_ANCHORED = (
    ", which give the information-anchored variance, and not the smaller one of repeated trials"
)


class TrialImputation(MultipleImputation):
    """By chained equations. Where only outcomes are missing, the terms are encoded once."""

    def estimate(self, frequency: Floats, start: Solution | None = None) -> Imputed:
        """Draws from the mixed model have no schedule that chains could keep."""
        is_alike = isinstance(start, Imputed) and type(start.estimator) is type(self)
        return super().estimate(frequency, start if is_alike else None)

    def for_completed(self, sample: Sample) -> tuple[MMRM, Estimator]:
        target = None if self._encoded is None else self._encoded.with_outcomes_of(sample)
        if target is None or not np.isfinite(target.layout.y).all():
            target = cast(MMRM, self.completion.build(sample))
        return target, RestrictedLikelihood(target, "")

    @cached_property
    def _encoded(self) -> MMRM | None:
        target = cast(MMRM, self.completion.build(self.completion.filled))
        return None if target.needs_any(self.completion.missing) else target


class MixedModelImputation(TrialImputation):
    """`outcome` is the column to impute, which the formula's response may be a condition on."""

    def __init__(
        self,
        problem: Problem,
        meaning: str,
        shift: ShiftSpec,
        outcome: str,
        model_of: Callable[[MMRM], ReferenceModel],
        by_reference: bool,
    ) -> None:
        super().__init__(problem, meaning, None, shift)
        self._outcome, self._model_of = outcome, model_of
        self.variance_meaning = _ANCHORED if by_reference else ""
        self.description = Description(
            "Reference-based multiple imputation" if by_reference else "Multiple imputation",
            f"Missed visits are drawn from a mixed model for {outcome}, whose covariance is drawn "
            "by the Bayesian bootstrap. The formula is then fitted by REML.",
        )

    @cached_property
    def imputer(self) -> ReferenceImputer:
        visits = cast(MMRM, self.problem.target).variables_of(self._outcome)
        chained = self.chained() if self.completion.missing.keys() - visits else None
        if self.completion.settings.models and not chained:
            warn(f"models= has no effect, since {self._outcome} is drawn from the mixed model.")
        shared = vars(self.completion).setdefault("draws", {})
        own = self._outcome, visits, self._model_of, self.shift
        return ReferenceImputer(self.completion, *own, chained, shared)
