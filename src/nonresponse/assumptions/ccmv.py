"""The complete-case missing value restriction.

Tchetgen Tchetgen, Wang and Sun, "Discrete Choice Models for Nonmonotone Nonignorable Missing Data:
Identification and Inference".
"""

from dataclasses import dataclass
from functools import partial

from nonresponse.assumptions.base import Assumption, Joined, WorkingSpec, check_limits
from nonresponse.errors import InputError
from nonresponse.estimators.augmented import Augmentation
from nonresponse.estimators.likelihood import MaximumLikelihood
from nonresponse.estimators.weighting import Weighting
from nonresponse.inference.estimator import Description
from nonresponse.inference.reverse_mode import Fitted
from nonresponse.models.imputation.choose import require_conditional_mean
from nonresponse.models.joint.pattern_mixture import PatternMixtureModel
from nonresponse.models.missingness.base import Propensity, PropensityModel, trimmed
from nonresponse.models.missingness.log_odds import Exponential, LogOddsModel
from nonresponse.models.problem import Problem
from nonresponse.models.sparse import pattern_imputations, supported_bases, warn_of_extrapolation
from nonresponse.models.tilt import Tilt, TiltSpec
from nonresponse.models.where import WhereSpec

ROWS_PER_COEFFICIENT = 2

_MEANING = (
    "a person's missing values are like those of the people with "
    "complete records who match them on everything that they did report."
)


@dataclass(frozen=True, kw_only=True)
class CCMV(Assumption):
    """Given a row's observed values, its missing ones are distributed as in the complete rows.

    Its methods are "aipw" (the default; doubly robust pattern by pattern), "ipw", "regression"
    (the pattern-mixture estimator) and "mle".

    Parameters
    ----------
    propensity, imputation, trim, tilt, where
        As for `MAR`. `propensity` models each pattern's odds against being complete.
    min_rows
        A pattern with fewer rows gets odds without slopes: by default two rows for each
        coefficient. 0 turns this off. Patterns are never pooled.

    References
    ----------
    Tchetgen Tchetgen EJ, Wang L, Sun B (2018). Discrete choice models for nonmonotone
    nonignorable missing data: identification and inference. Statistica Sinica 28, 2069-2088.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> assume = nr.CCMV(propensity="qsmk + age")
    >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data, assume=assume)
    >>> print(f"{fit.params['qsmk']:.1f}")
    3.1
    """

    propensity: WorkingSpec = None
    imputation: WorkingSpec = None
    min_rows: int | None = None
    trim: float | None = None
    tilt: TiltSpec = None
    where: WhereSpec = None

    def __post_init__(self) -> None:
        check_limits(self.min_rows, self.trim)


def join(assume: CCMV, problem: Problem, method: str) -> Joined:
    sample = problem.sample
    tilt = Tilt(sample, assume.tilt, problem.wheres)
    statement = _MEANING + tilt.statement
    warn_of_extrapolation(problem)
    if assume.trim and method in ("regression", "mle"):
        raise InputError(
            f"method={method!r} has no weights to trim. Leave out trim=, or use 'aipw' or 'ipw'."
        )
    if method == "regression":
        require_conditional_mean(problem.target)
        return Joined(_PatternMixture(problem, None, tilt, statement))
    bases = problem.models["propensity"].bases([pattern.missing for pattern in sample.patterns])
    bases = supported_bases(problem, bases, assume.min_rows, ROWS_PER_COEFFICIENT)
    if method == "mle":
        build = partial(PatternMixtureModel, sample, bases, tilt)
        return Joined(MaximumLikelihood(problem.target, build, assume.imputation, statement))
    model = trimmed(
        _Odds(sample, bases, [()] * len(bases), tilt), assume.trim, sample.design.counts
    )
    if method == "ipw":
        return Joined(Weighting(problem.target, model, statement))
    return Joined(_PatternMixture(problem, model, tilt, statement))


class _Odds(LogOddsModel):
    def name(self, pattern: int) -> str:
        return f"odds of missing {self.sample.label(self.sample.patterns[pattern].missing)}"


class _PatternMixture(Augmentation):
    """Each pattern's imputation model is fitted to the complete rows, weighted by exp(tilt)."""

    def __init__(
        self, problem: Problem, model: PropensityModel | None, tilt: Tilt, statement: str
    ) -> None:
        imputations = pattern_imputations(problem)
        robust = all(each.robust for each in imputations)
        if model is None:
            rough = "" if robust else ", which here only approximates the estimating function"
            description = Description(
                "Pattern-mixture regression", f"It relies on the imputation model{rough}."
            )
        elif robust:
            description = Description(
                "Doubly robust weighting: consistent if, for each pattern, either its odds model "
                "or its imputation model is right"
            )
        else:
            description = Description(
                "Augmented inverse probability weighting", "It relies on the odds models."
            )
        super().__init__(
            problem.sample, problem.target, model, imputations, statement, description, tilt
        )

    def imputation_weights(self, pattern: int, propensity: Propensity | None) -> Fitted | None:
        tilt = self.tilts[pattern]
        return None if tilt is None else Exponential((), tilt)
