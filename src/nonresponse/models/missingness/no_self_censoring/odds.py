"""The odds under no self-censoring: a term for every pattern that occurs within a pattern.

    log odds_S = the sum of lambda_T over T within S,    sum h (1_S - 1_1 odds_S) = 0

S and T are sets of missing variables, and `below` lists the T of each S. lambda_T is linear in
`bases[T]`, and `how` chooses h.

Source: Malinsky, Shpitser and Tchetgen Tchetgen, "Semiparametric inference for nonmonotone
missing-not-at-random data: the no self-censoring model".
"""

from itertools import combinations, islice

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError
from nonresponse.findings import note, warn
from nonresponse.inference.regression import LinearStage, Regression
from nonresponse.inference.reverse_mode import Fitted
from nonresponse.models.missingness.log_odds import LogOdds, LogOddsModel
from nonresponse.models.missingness.no_self_censoring.terms import (
    Calibration,
    NoSolution,
    RobustTerm,
)
from nonresponse.models.problem import Problem
from nonresponse.models.sparse import supported_bases
from nonresponse.models.tilt import Tilt
from nonresponse.prose import listing

ROWS_PER_COEFFICIENT = 2
NAMED_TERMS = 6


class OddsModel(LogOddsModel):
    """`how` is "auto", "calibration", "logistic" or "robust"."""

    def __init__(
        self, problem: Problem, how: str, max_order: int | None, min_rows: float | None, tilt: Tilt
    ) -> None:
        sample = problem.sample
        missing = [pattern.missing for pattern in sample.patterns]
        incomplete = frozenset().union(*missing)
        # Beyond max_order a term uses no incomplete variable, and so keeps only its baseline.
        excluded = [m if max_order is None or len(m) <= max_order else incomplete for m in missing]
        bases = supported_bases(
            problem, problem.models["propensity"].bases(excluded), min_rows, ROWS_PER_COEFFICIENT
        )
        below = [[t for t in range(r) if missing[t] < missing[r]] for r in range(len(missing))]
        super().__init__(sample, bases, below, tilt)
        self._how, self._incomplete = how, incomplete
        self._centring = (
            problem.models["imputation"].bases([incomplete])[0] if how == "robust" else None
        )
        if excluded != missing:
            note(
                f"With max_order={max_order}, terms for larger sets do not depend on incomplete "
                "variables."
            )
        _note_absent_terms(sample)

    def name(self, pattern: int) -> str:
        missing = self.sample.patterns[pattern].missing
        kind = "odds" if len(missing) == 1 else "odds ratio"
        return f"{kind} of missing {self.sample.label(missing)}"

    def fit_term(
        self, pattern: int, frequency: Floats, weight: Fitted | None, start: LinearStage | None
    ) -> LinearStage:
        """A term that fell back to the logistic fit keeps it in resamples."""
        if self._how == "logistic" or isinstance(start, Regression):
            return super().fit_term(pattern, frequency, weight, start)
        sample, basis = self.sample, self.bases[pattern]
        initial = start.parameters if start else None
        rest = sample.patterns[pattern].rows, sample.n_complete, frequency, weight, initial
        needs = basis.columns.needs
        slopes = [j for j, column in enumerate(basis.index) if needs[column] & self._incomplete]
        try:
            if self._centring is not None and slopes:
                return RobustTerm(basis, slopes, self._centring, *rest)
            return Calibration(basis, *rest)
        except NoSolution:
            if self._how == "auto":
                return super().fit_term(pattern, frequency, weight, None)
            raise EstimationError(
                f"The {self._how} equations for the rows missing "
                f"{sample.label(sample.patterns[pattern].missing)} have no solution: those rows "
                "overlap too little with the complete ones. Use fit='auto' or 'logistic', fewer "
                "terms in propensity=, or a larger min_rows=."
            ) from None

    def review(self, fitted: LogOdds) -> None:
        sample = self.sample
        fallen = [
            sample.label(p.missing)
            for p, term in zip(sample.patterns, fitted.terms, strict=True)
            if isinstance(term, Regression)
        ]
        if fallen and self._how == "auto":
            warn(
                "Poor overlap: the complete rows cannot be reweighted to match the rows missing "
                f"{listing(fallen, 3, '; ')}, so those terms were fitted by logistic regression. "
                "The estimates may be biased and the intervals too narrow. Compare with "
                "NoSelfCensoring(fit='logistic', max_order=1), or with a larger min_rows=."
            )


def _note_absent_terms(sample: Sample) -> None:
    """Name the smallest few sets that lie within a pattern but never occur. It never lists 2^K."""
    occurring = {pattern.missing for pattern in sample.patterns}
    absent: dict[frozenset[str], None] = {}
    for size in range(1, max(map(len, occurring))):
        for pattern in sample.patterns:
            names = [name for name in sample.variables if name in pattern.missing]
            subsets = map(frozenset, combinations(names, size))
            absent.update(
                dict.fromkeys(islice((s for s in subsets if s not in occurring), NAMED_TERMS + 1))
            )
        if len(absent) > NAMED_TERMS:
            break
    if absent:
        named = "; ".join(map(sample.label, list(absent)[:NAMED_TERMS]))
        note(
            "A further assumption: no row is missing just "
            f"{named}{'; and other sets' if len(absent) > NAMED_TERMS else ''}. Their terms in the "
            "odds of larger patterns cannot be estimated, and are set to zero."
        )
