"""Missing at random."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from nonresponse.assumptions.base import Assumption, Problem, WorkingSpec, check_limits
from nonresponse.assumptions.mar import monotone
from nonresponse.assumptions.mar.aipw import Augmenting
from nonresponse.assumptions.mar.bayes import Bayes, BayesModel
from nonresponse.assumptions.mar.hazard import hazard_model
from nonresponse.assumptions.mar.pattern import PatternModel
from nonresponse.assumptions.mar.restricted import Restricting
from nonresponse.assumptions.mar.tilted import TiltedModel
from nonresponse.assumptions.propensity import trimmed
from nonresponse.assumptions.tilt import Tilt, TiltSpec
from nonresponse.assumptions.weighting import Weighting
from nonresponse.errors import InputError, check_choice
from nonresponse.inference.estimator import Estimator

_STATEMENT = (
    "Missing at random: which values a row lacks may depend on the values that it has, but not on "
    "the missing ones."
)


@dataclass(frozen=True, kw_only=True)
class MAR(Assumption):
    """Missing at random: which values a row lacks depends only on the values that it has.

    Its methods are "aipw" (the default), "ipw", "restricted" and, with monotone data, "regression".

    Parameters
    ----------
    propensity, imputation
        Right-hand sides of the models for the gaps and for the missing values; by default the main
        effects of the variables in the call. Each pattern keeps the terms that it can see. Also
        "saturated", or a dict keyed by the tuple of missing variables.
    min_rows
        Patterns with fewer rows are pooled or simplified: by default three rows for each
        coefficient. 0 turns this off.
    trim
        A floor for the chance of being complete.
    tilt
        A departure from the assumption: with {"y": 0.5}, each unit of y adds 0.5 to the log odds
        of the patterns that hide it. {"g": {"level": 0.5}} tilts named levels.
    model
        "hazard" for dropout, "pattern" for any gaps, or "auto" to choose from the data.
    fit
        "mle", or "bayes" or a `Bayes` object for the constrained posterior of the pattern model.
    shared
        For hazards: True, or a list of terms, to give stages the same coefficients.
    basis
        For "restricted": its augmentation terms, written like `propensity`; by default quadratic.
    enrich
        For "restricted" in a regression: also use the residual's orthogonality to squares and
        products of the predictors, as the paper does. This assumes that the regression is right.
    iterate
        For "restricted": solve its equation fully instead of taking one step.
    """

    propensity: WorkingSpec = None
    imputation: WorkingSpec = None
    min_rows: int | None = None
    trim: float | None = None
    tilt: TiltSpec = None
    model: str = "auto"
    fit: str | Bayes = "mle"
    shared: bool | str | Sequence[str] = False
    basis: WorkingSpec = None
    enrich: bool = True
    iterate: bool = False

    _name: ClassVar[str] = "mar"
    _methods: ClassVar[Sequence[str]] = ("aipw", "ipw", "restricted", "regression")
    _formulas: ClassVar[Sequence[str]] = ("propensity", "imputation", "basis")
    _auxiliaries_are_optional: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_limits(self.min_rows, self.trim)
        check_choice("model", self.model, ("auto", "hazard", "pattern"))
        if not isinstance(self.fit, Bayes):
            check_choice("fit", self.fit, ("mle", "bayes"))

    def _estimator(self, problem: Problem, method: str) -> Estimator:
        tilt = Tilt(problem.sample, self.tilt)
        statement = _STATEMENT + tilt.statement
        counts = problem.sample.design.counts
        if self._uses_hazards(problem, method):
            hazards = hazard_model(problem, shared=self.shared, min_rows=self.min_rows, tilt=tilt)
            model = trimmed(hazards, self.trim, counts)
            if method == "ipw" and not problem.target.usable:
                return Weighting(problem.target, model, statement)
            return monotone.Sequential(problem, method, model, statement, self.min_rows, tilt)
        patterns = self._pattern_model(problem, tilt)
        model = trimmed(patterns, self.trim, counts)
        if method == "ipw":
            return Weighting(problem.target, model, statement)
        if method == "aipw":
            return Augmenting(problem, model, statement)
        return Restricting(
            problem,
            patterns,
            model,
            statement,
            own_basis=self.basis is not None,
            enrich=self.enrich,
            iterate=self.iterate,
        )

    def _uses_hazards(self, problem: Problem, method: str) -> bool:
        for_hazards = {
            "model='hazard'": self.model == "hazard",
            "method='regression'": method == "regression",
            "shared=": bool(self.shared),
        }
        for_patterns = {
            "model='pattern'": self.model == "pattern",
            "method='restricted'": method == "restricted",
            "fit='bayes'": self.fit != "mle",
        }
        hazards, patterns = (
            [k for k, given in side.items() if given] for side in (for_hazards, for_patterns)
        )
        if hazards and patterns:
            raise InputError(
                f"{hazards[0]} belongs to the dropout model and {patterns[0]} to the pattern "
                "model, so they cannot be combined. Leave one out; method='aipw' and 'ipw' work "
                "with both."
            )
        if hazards:
            monotone.check_monotone(problem.sample)
        return bool(hazards) or (not patterns and monotone.is_monotone(problem.sample))

    def _pattern_model(self, problem: Problem, tilt: Tilt) -> PatternModel:
        if self.fit == "mle":
            return (
                TiltedModel(problem, self.min_rows, tilt)
                if tilt
                else PatternModel(problem, self.min_rows)
            )
        if tilt:
            raise InputError(
                "A tilted model has no likelihood, so it has no Bayes weights. Use MAR(fit='mle') "
                "with tilt=."
            )
        return BayesModel(
            problem, self.min_rows, self.fit if isinstance(self.fit, Bayes) else Bayes()
        )
