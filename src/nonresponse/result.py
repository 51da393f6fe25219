"""What any method of estimation produces, and all that the layers above it may read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.call import Call
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.estimates import Estimates, FixedVariance
from nonresponse.estimators.multiple_imputation import Imputed, MultipleImputation
from nonresponse.findings import Findings, collect
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.estimator import AnyVariance, Description, SelfContained
from nonresponse.inference.weights import WeightFacts
from nonresponse.numerics.threads import threads_for
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import unwrapped


@dataclass(frozen=True, eq=False)
class Pooling:
    """Facts of a multiple imputation. `methods` is empty text for a variable that is complete."""

    m: int
    seed: int
    fmi: Floats
    methods: Mapping[str, str]
    events: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Result:
    """The estimates of one call, with what was done and noticed on the way.

    The fields that have defaults belong to some kinds of method only.
    """

    call: Call
    sample: Sample
    target: Target
    estimates: Estimates
    findings: Findings
    nobs: int
    description: Description
    meaning: str = ""
    """What the assumption says of these data."""
    is_ordinary: bool = False
    """Whether nothing was done about missing values: there are none, or they were left out."""
    missingness_model: str | None = None
    """Its name, where the assumption has several."""
    theta: Floats | None = None
    """The estimates on the target's own scale, for predictions and contrasts."""
    analysis: Analysis | None = None
    """The solved estimating equations, for influence values, working models and resampling."""
    fixed_variance: FixedVariance | None = None
    """That of `theta`, where there is no `analysis` to find it from."""
    weights: WeightFacts | None = None
    pooling: Pooling | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def statement(self) -> str:
        """The assumption as a sentence."""
        heading = "" if self.is_ordinary else f"{self.call.assumption.heading}: "
        return heading + self.meaning

    @property
    def unwrapped(self) -> tuple[Target, Sample]:
        """The target that the user named, and the rows that it is on, as within a subset.

        Under multiple imputation, their missing values are filled in arbitrarily.
        """
        estimator = self.analysis and self.analysis.estimator
        if isinstance(estimator, MultipleImputation):
            return unwrapped(self.target, estimator.completion.first_copies)
        return unwrapped(self.target, self.sample)

    @cached_property
    def variance(self) -> AnyVariance:
        """Of `theta`. It may hold a value for each row and term, so it is found when needed."""
        if self.fixed_variance is not None:
            return self.fixed_variance
        with collect(), threads_for(len(self.call.frame)):
            return self.require_analysis().variance(self.call.variance)

    @property
    def variance_name(self) -> str | None:
        """What the variance is, if the method has one of its own."""
        own = self.analysis and self.analysis.solution
        return own.variance_name(self.call.variance) if isinstance(own, SelfContained) else None

    @property
    def jacobian(self) -> Floats:
        """The derivative of the estimates with respect to `theta`."""
        return self.target.report(self.require_theta())[1]

    @property
    def models(self) -> Mapping[str, pd.DataFrame]:
        return {} if self.analysis is None else self.analysis.model_tables()

    @property
    def draws(self) -> dict[str, Floats]:
        return {} if self.analysis is None else self.analysis.draws()

    @property
    def imputed(self) -> Imputed | None:
        """The solution, if it is by our own multiple imputation."""
        solution = self.analysis and self.analysis.solution
        return solution if isinstance(solution, Imputed) else None

    def refuse_if_imputed(self, what: str) -> None:
        if self.imputed:
            raise InputError(
                f"Multiple imputation has no {what}. See diagnostics() for its checks, or take the "
                "completed data from impute(data, analysis=fit)."
            )

    def require_analysis(self) -> Analysis:
        if self.analysis is None:
            raise InputError("This needs a fit by estimating equations. Use a weighting method.")
        return self.analysis

    def require_theta(self) -> Floats:
        if self.theta is None:
            raise InputError("This fit has only its table of estimates. Use another method.")
        return self.theta

    def call_with(self, changes: Mapping[str, Any]) -> Call:
        """A changed call that estimates the same things: curves keep this result's times."""
        grid = self.target.grid
        return self.call.changed({**changes, **({"times": grid[1]} if grid else {})})
