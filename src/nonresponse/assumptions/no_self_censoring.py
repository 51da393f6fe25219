"""No self-censoring.

Malinsky, Shpitser and Tchetgen Tchetgen, "Semiparametric Inference for Non-monotone
Missing-Not-at-Random Data: the No Self-Censoring Model".
"""

from dataclasses import dataclass
from numbers import Integral

from nonresponse.assumptions.base import Assumption, Joined, WorkingSpec, check_limits
from nonresponse.errors import InputError, check_choice
from nonresponse.estimators.augmented import Augmentation
from nonresponse.estimators.multiple_imputation import MultipleImputation
from nonresponse.estimators.weighting import Weighting
from nonresponse.inference.estimator import Description
from nonresponse.inference.reverse_mode import Fitted
from nonresponse.models.missingness.base import Propensity, trimmed
from nonresponse.models.missingness.log_odds import LogOdds
from nonresponse.models.missingness.no_self_censoring.efficient import RecalibratedModel
from nonresponse.models.missingness.no_self_censoring.odds import OddsModel
from nonresponse.models.problem import Problem
from nonresponse.models.shift import ShiftSpec
from nonresponse.models.sparse import pattern_imputations, warn_of_extrapolation
from nonresponse.models.tilt import Tilt, TiltSpec
from nonresponse.models.where import WhereSpec

_MEANING = (
    "whether a value is missing may depend on all the other variables, observed or "
    "not, and on which of them are missing, but not on that value itself."
)
_FITS = {
    "auto": "calibration",
    "calibration": "calibration",
    "logistic": "logistic regression",
    "robust": "the robust odds-ratio equations",
}


@dataclass(frozen=True, kw_only=True)
class NoSelfCensoring(Assumption):
    """Given all else, whether a value is missing does not depend on that value itself.

    Its methods are "aipw" (the default), "ipw", "efficient" and "mi".

    Parameters
    ----------
    propensity, imputation, trim, shift, where
        As for `MAR`. `propensity` gives the terms of each factor of the odds.
    min_rows
        A pattern with fewer rows gets a term without slopes: by default two rows for each
        coefficient. 0 turns this off.
    tilt
        Self-censoring: {"y": 0.5} makes 0.5 the log odds ratio of missing y for each unit of y.
    fit
        "calibration" matches each pattern's means; "logistic" needs less overlap; "auto" calibrates
        where it can. "robust" keeps the odds ratios consistent if either `propensity` or
        `imputation` has the right terms in the variables that are always observed.
    max_order
        Terms for more missing variables than this do not depend on incomplete variables.

    References
    ----------
    Malinsky D, Shpitser I, Tchetgen Tchetgen EJ (2022). Semiparametric inference for
    nonmonotone missing-not-at-random data: the no self-censoring model. Journal of the American
    Statistical Association 117, 1415-1423.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.simulate.no_self_censoring(2000, strength=0.25, seed=0).data
    >>> fit = nr.mean("L1 + L2 + L3", data, assume=nr.NoSelfCensoring(max_order=1))
    >>> print(fit.params.round(2).to_string())
    L1    6.55
    L2    9.22
    L3    1.37
    """

    propensity: WorkingSpec = None
    imputation: WorkingSpec = None
    min_rows: int | None = None
    trim: float | None = None
    tilt: TiltSpec = None
    fit: str = "auto"
    max_order: int | None = None
    shift: ShiftSpec = None
    where: WhereSpec = None

    def __post_init__(self) -> None:
        check_limits(self.min_rows, self.trim)
        check_choice("fit", self.fit, _FITS)
        if self.max_order is not None and not (
            isinstance(self.max_order, Integral) and self.max_order >= 1
        ):
            raise InputError(
                f"max_order={self.max_order!r} must be a whole number, at least 1, or None for no "
                "limit."
            )


def join(assume: NoSelfCensoring, problem: Problem, method: str) -> Joined:
    if method == "mi":
        return Joined(MultipleImputation(problem, _MEANING, assume.tilt, assume.shift, True))
    sample = problem.sample
    tilt = Tilt(sample, assume.tilt, problem.wheres)
    statement = _MEANING + tilt.statement
    warn_of_extrapolation(problem)
    odds = OddsModel(problem, assume.fit, assume.max_order, assume.min_rows, tilt)
    model = trimmed(odds, assume.trim, sample.design.counts)
    fitted = f"with odds fitted by {_FITS[assume.fit]}"
    if method == "ipw":
        name = f"Inverse probability weighting, {fitted}"
        description = Description(name, "It relies on the odds models.")
        return Joined(Weighting(problem.target, model, statement, description))
    imputations = pattern_imputations(problem)
    always_observed = set(sample.variables).difference(*(p.missing for p in sample.patterns))
    reliance = "the odds models."
    if assume.fit == "robust" and always_observed and all(each.robust for each in imputations):
        reliance = (
            "the odds' dependence on the incomplete variables. For those always observed, either "
            "the odds models or the imputation models must be right."
        )
    kind = "Augmented weighting"
    if method == "efficient":
        model, kind = RecalibratedModel(problem, odds, model), "The locally efficient estimator"
    description = Description(f"{kind}, {fitted}", f"It relies on {reliance}")
    return Joined(
        _Augmentation(sample, problem.target, model, imputations, statement, description, tilt)
    )


class _Augmentation(Augmentation):
    """a_S is the mean of U with weight odds_S. Its factor in S's observed values cancels."""

    def imputation_weights(self, pattern: int, propensity: Propensity | None) -> Fitted | None:
        assert propensity is not None
        odds = propensity.untrimmed
        assert isinstance(odds, LogOdds)
        return odds.others[pattern]
