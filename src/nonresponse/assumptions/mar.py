"""Missing at random."""

from collections.abc import Sequence
from dataclasses import dataclass

from nonresponse.assumptions.base import Assumption, Joined, WorkingSpec, check_limits
from nonresponse.errors import InputError, check_choice, check_flag
from nonresponse.estimators import monotone
from nonresponse.estimators.multiple_imputation import MultipleImputation
from nonresponse.estimators.one_step import Augmenting
from nonresponse.estimators.restricted import Restricting
from nonresponse.estimators.weighting import Weighting
from nonresponse.findings import warn
from nonresponse.models.missingness.base import PropensityModel, trimmed
from nonresponse.models.missingness.calibrated_tilt import CalibratedTilt
from nonresponse.models.missingness.choice import better_model, is_by_pattern
from nonresponse.models.missingness.hazard.model import hazard_model
from nonresponse.models.missingness.pattern.bayes import Bayes, BayesModel
from nonresponse.models.missingness.pattern.model import PatternModel
from nonresponse.models.missingness.pattern.tilted import TiltedModel
from nonresponse.models.missingness.sequential.model import SequentialModel
from nonresponse.models.problem import Problem
from nonresponse.models.shift import ShiftSpec
from nonresponse.models.tilt import Tilt, TiltSpec
from nonresponse.models.where import WhereSpec
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.protocols import HasObservedTerms

_MEANING = (
    "whether a value is missing may depend on the observed values, but not on the missing ones."
)
_MODELS = {"hazard": "dropout", "pattern": "pattern", "sequential": "sequential"}


@dataclass(frozen=True, kw_only=True)
class MAR(Assumption):
    """Missing at random: a row's missingness pattern depends only on its observed values.

    Its methods are "aipw" (the default), "ipw", "restricted", "mi" and, with monotone data,
    "regression".

    Parameters
    ----------
    propensity, imputation
        Right-hand sides of the missingness model and the imputation model; by default the main
        effects of the variables in the call. Each pattern keeps the terms that it observes. Also
        "saturated", or a dict keyed by the tuple of missing variables.
    min_rows
        Patterns with fewer rows are pooled or simplified: by default three rows for each
        coefficient. 0 turns this off.
    trim
        A floor for the probability of being complete.
    tilt
        A departure from the assumption: with {"y": 0.5}, each unit of y adds 0.5 to the log odds
        of the patterns that miss it. {"g": {"level": 0.5}} tilts named levels.
    model
        "hazard" for dropout; "pattern" (a logistic term for each pattern) or "sequential" (a
        logistic regression for each variable) for any patterns. "auto" takes hazards for monotone
        data, and otherwise the better of the other two by Akaike's criterion.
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
    shift
        For "mi": {"y": 2} adds 2 to each imputed y, in y's own units.
    where
        A condition, such as "arm == 'drug'", that confines the tilt and the shift to some rows. A
        list of conditions goes with a list of as many shifts.

    References
    ----------
    Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal inference
    models. Biometrics 61, 962-973.

    Robins JM, Gill RD (1997). Non-response models for the analysis of non-monotone ignorable
    missing data. Statistics in Medicine 16, 39-56.

    Sun B, Tchetgen Tchetgen EJ (2018). On inverse probability weighting for nonmonotone missing
    at random data. Journal of the American Statistical Association 113, 369-379.

    Vansteelandt S, Carpenter J, Kenward MG (2010). Analysis of incomplete data using inverse
    probability weighting and doubly robust estimators. Methodology 6, 37-48.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> assume = nr.MAR(tilt={"wt82_71": 0.05})
    >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data, assume=assume)
    >>> print(f"{fit.params['qsmk']:.1f}")
    3.2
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
    shift: ShiftSpec = None
    where: WhereSpec = None

    def __post_init__(self) -> None:
        check_limits(self.min_rows, self.trim)
        check_choice("model", self.model, ("auto", *_MODELS))
        if not isinstance(self.fit, Bayes):
            check_choice("fit", self.fit, ("mle", "bayes"))
        check_flag("enrich", self.enrich)
        check_flag("iterate", self.iterate)


def join(assume: MAR, problem: Problem, method: str) -> Joined:
    if method == "mi":
        return Joined(MultipleImputation(problem, _MEANING, assume.tilt, assume.shift))
    tilt = Tilt(problem.sample, assume.tilt, problem.wheres)
    statement = _MEANING + tilt.statement
    counts = problem.sample.design.counts
    required = _required_model(assume, problem, method)
    if required == "hazard" or (required is None and monotone.is_monotone(problem.sample)):
        monotone.check_monotone(problem.sample)
        hazards = hazard_model(problem, shared=assume.shared, min_rows=assume.min_rows, tilt=tilt)
        model = trimmed(hazards, assume.trim, counts)
        if method == "ipw" and not isinstance(problem.target, HasObservedTerms):
            return Joined(Weighting(problem.target, model, statement), "hazard")
        regression = monotone.SequentialRegression(
            problem, method, model, statement, assume.min_rows, tilt
        )
        return Joined(regression, "hazard")
    if method != "restricted":
        model, name = _general_model(assume, problem, required, tilt)
        model = trimmed(model, assume.trim, counts)
        if method == "ipw":
            return Joined(Weighting(problem.target, model, statement), name)
        return Joined(Augmenting(problem, model, statement), name)
    patterns = _pattern_model(assume, problem, tilt)
    model = trimmed(patterns, assume.trim, counts)
    if not (assume.enrich or isinstance(problem.target, GLM)):
        warn("enrich= has no effect except in glm().", "Leave it out.")
    own = {
        "own_basis": assume.basis is not None,
        "enrich": assume.enrich,
        "iterate": assume.iterate,
    }
    return Joined(Restricting(problem, patterns, model, statement, **own), "pattern")


def _required_model(assume: MAR, problem: Problem, method: str) -> str | None:
    """The missingness model that the arguments ask for or imply."""
    implied = {
        f"model={assume.model!r}": None if assume.model == "auto" else assume.model,
        "method='regression'": "hazard" if method == "regression" else None,
        "shared=": "hazard" if assume.shared else None,
        "method='restricted'": "pattern" if method == "restricted" else None,
        "fit='bayes'": "pattern" if assume.fit != "mle" else None,
    }
    reasons = {model: why for why, model in reversed(implied.items()) if model}
    if len(reasons) > 1:
        first, second = [model for model in _MODELS if model in reasons][:2]
        raise InputError(
            f"{reasons[first]} belongs to the {_MODELS[first]} model and {reasons[second]} to "
            f"the {_MODELS[second]} model, so they cannot be combined. Leave one out; "
            "method='aipw' and 'ipw' work with both."
        )
    if assume.model == "sequential" and (is_by_pattern(problem) or assume.min_rows is not None):
        raise InputError(
            "The sequential model has a regression for each variable, not for each pattern, so "
            "it takes no min_rows= and only one formula as propensity=. Leave those out, or "
            "use model='pattern'."
        )
    return next(iter(reasons), None)


def _general_model(
    assume: MAR, problem: Problem, required: str | None, tilt: Tilt
) -> tuple[PropensityModel, str]:
    """A model that allows any patterns, and its name. The choice does not depend on the tilt."""
    model: PropensityModel | None = None
    if required == "sequential":
        model = SequentialModel(problem)
    elif required is None and assume.min_rows is None and not is_by_pattern(problem):
        model = better_model(problem)
    if model is None:
        return _pattern_model(assume, problem, tilt), "pattern"
    name = "sequential" if isinstance(model, SequentialModel) else "pattern"
    return CalibratedTilt(problem, model, tilt) if tilt else model, name


def _pattern_model(assume: MAR, problem: Problem, tilt: Tilt) -> PatternModel:
    if assume.fit == "mle":
        if tilt:
            return TiltedModel(problem, assume.min_rows, tilt)
        return PatternModel(problem, assume.min_rows)
    if tilt:
        raise InputError(
            "A tilted model has no likelihood, so it has no Bayes weights. Use MAR(fit='mle') "
            "with tilt=."
        )
    settings = assume.fit if isinstance(assume.fit, Bayes) else Bayes()
    return BayesModel(problem, assume.min_rows, settings)
