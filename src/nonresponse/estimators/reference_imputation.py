"""Multiple imputation of a trial's missed visits by reference to an arm, with Rubin's rules.

Each imputation draws the mixed model's parameters, and then the missed visits from
`ReferenceModel`. The variance is information-anchored: about as much information is lost as under
missing at random, so it exceeds the variance over repeated trials.

Source: Carpenter, Roger and Kenward, "Analysis of longitudinal trials with protocol deviation".
"""

from collections.abc import Callable
from functools import cached_property
from typing import cast

from nonresponse.estimators.mixed_model import completed_analysis
from nonresponse.estimators.multiple_imputation import MultipleImputation
from nonresponse.inference.estimator import Description
from nonresponse.models.imputation.reference import ReferenceModel
from nonresponse.models.imputation.reference_draws import ReferenceImputer
from nonresponse.models.problem import Problem
from nonresponse.models.shift import ShiftSpec
from nonresponse.targets.mmrm.target import MMRM


class ReferenceImputation(MultipleImputation):
    """`outcome` is the column to impute, which the formula's response may be a condition on."""

    variance_meaning = (
        ", which give the information-anchored variance, and not the smaller one of repeated trials"
    )

    def __init__(
        self,
        problem: Problem,
        meaning: str,
        shift: ShiftSpec,
        outcome: str,
        model_of: Callable[[MMRM], ReferenceModel],
    ) -> None:
        super().__init__(problem, meaning, None, shift, analyser=completed_analysis)
        self._outcome, self._model_of = outcome, model_of
        self.description = Description(
            "Reference-based multiple imputation",
            f"Missed visits are drawn from a mixed model for {outcome}, whose covariance is drawn "
            "by the Bayesian bootstrap. The formula is then fitted by REML.",
        )

    @cached_property
    def imputer(self) -> ReferenceImputer:
        visits = cast(MMRM, self.problem.target).variables_of(self._outcome)
        chained = self.chained() if self.completion.missing.keys() - visits else None
        shared = vars(self.completion).setdefault("draws", {})
        own = self._outcome, visits, self._model_of, self.shift
        return ReferenceImputer(self.completion, *own, chained, shared)
