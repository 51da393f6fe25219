"""Bootstrap standard errors and intervals."""

from collections import Counter
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError, check_choice, check_seed
from nonresponse.findings import warn
from nonresponse.inference.bootstrap import UNDRAWN_WEIGHT, resample
from nonresponse.inference.variance import acceleration
from nonresponse.prose import listing
from nonresponse.results.display.blocks import Heading, Paragraph
from nonresponse.results.display.numbers import estimate_columns
from nonresponse.results.display.summary import Summarised, Summary
from nonresponse.results.estimates import Estimates, check_alpha
from nonresponse.results.summary import estimate_table
from nonresponse.results.terms import summary_rows

if TYPE_CHECKING:
    from nonresponse.results.fit import Fit

INTERVALS = {
    "bca": "bias-corrected and accelerated",
    "percentile": "percentile",
    "normal": "normal",
}
LEAST_RESAMPLES = 10
FAILURES_WARNED, FAILURES_REFUSED = 0.01, 0.1


class Bootstrap(Estimates, Summarised):
    """A fit's estimates, with errors, intervals and p-values from refitting it to resamples.

    A p-value is the level at which the interval would just reach zero. Where zero lies beyond every
    resample that is only a bound, and the normal p-value is given if it is smaller.
    """

    _replicates: Floats
    _failures: Counter[str]
    _supported: int
    _bias: Floats
    _acceleration: Floats

    def __init__(
        self,
        fit: "Fit",
        resamples: int,
        interval: str,
        seed: int | None,
        n_jobs: int | None,
        progress: bool | None,
    ) -> None:
        self._kind, self._seed = check_choice("interval", interval, INTERVALS), check_seed(seed)
        if not (isinstance(resamples, Integral) and resamples >= LEAST_RESAMPLES):
            raise InputError(
                f"resamples={resamples!r} must be a whole number, at least {LEAST_RESAMPLES}. "
                "Intervals need about 1000."
            )
        analysis = fit._analysis
        self._target_title: str = analysis.target.title
        self._tests_zero: bool = analysis.target.tests_zero
        self._rows: list[int] = summary_rows(analysis.target)
        self._by_design: bool = analysis.sample.design.stratum_size is not None
        replicates = resample(analysis, resamples, self._seed, n_jobs, progress)
        self._replicates, self._failures = replicates.values, replicates.failures
        self._supported = replicates.supported
        if self.failures > FAILURES_REFUSED * resamples:
            raise EstimationError(
                f"{self._failure_report()} That is too many for the rest to be trusted. Merge rare "
                "levels or simplify the models."
            )
        if self.failures > FAILURES_WARNED * resamples:
            warn(f"{self._failure_report()} The intervals leave them out, and may be too narrow.")
        covariance = np.atleast_2d(np.cov(self._replicates, rowvar=False))
        super().__init__(fit._names, fit._values, covariance, fit._df, fit._trials)
        self._review_tails()
        self._bias = self._acceleration = np.zeros(len(self._names))
        if interval == "bca":
            self._bias = self._normal_score(self._values)
            self._acceleration = acceleration(
                analysis.reported_influence("sandwich"), analysis.sample.design
            )

    @property
    def replicates(self) -> pd.DataFrame:
        """The estimates of each resample that could be fitted."""
        return pd.DataFrame(self._replicates.copy(), columns=self._names)

    @property
    def failures(self) -> int:
        """The number of resamples that could not be fitted."""
        return self._failures.total()

    @property
    def seed(self) -> int:
        """The seed that repeats this result."""
        return self._seed

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """How the resamples were drawn, and the estimates with their intervals."""
        text = (
            f"{len(self._replicates) + self.failures:,} resamples of "
            f"{'the sampling units within strata' if self._by_design else 'the rows'}, refitting "
            f"every stage (seed {self._seed}); {INTERVALS[self._kind]} intervals. "
            f"{self._failure_report() if self.failures else 'None failed.'}"
        )
        if self._supported:
            text += (
                f" In {self._supported:,} there was no finite estimate, as when a rare level "
                f"vanishes or separates, so the rows not drawn kept a weight of {UNDRAWN_WEIGHT}."
            )
        table = estimate_table(
            estimate_columns(self, alpha, self._tests_zero, exponentiate), self._rows
        )
        return Summary([Heading(self._target_title), Paragraph("Bootstrap", text), table])

    def _review_tails(self) -> None:
        low, high = np.quantile(self._replicates, [0.025, 0.975], axis=0)
        spread = (high - low) / (2 * special.ndtri(0.975))
        if wild := list(np.compress((self._errors > 2 * spread) & (spread > 0), self._names)):
            warn(
                f"A few resamples decide the bootstrap standard error of {listing(wild, 3)}, "
                "which is over twice what the middle 95% of them suggest. Go by the percentile or "
                "BCa interval, or simplify the models."
            )

    def _failure_report(self) -> str:
        total = len(self._replicates) + self.failures
        reason = self._failures.most_common(1)[0][0]
        return f'{self.failures:,} of {total:,} resamples failed, for instance with: "{reason}"'

    def _normal_score(self, point: Floats) -> Floats:
        """Of the share of replicates below `point`, which is kept off 0 and 1."""
        below = (np.sign(point - self._replicates).sum(axis=0) + len(self._replicates)) / 2
        return np.asarray(special.ndtri((below + 0.5) / (len(self._replicates) + 1)))

    def _interval(self, alpha: float) -> Floats:
        if self._kind == "normal":
            return super()._interval(alpha)
        check_alpha(alpha)
        z = self._bias + special.ndtri([[alpha / 2], [1 - alpha / 2]])
        levels = special.ndtr(self._bias + z / np.maximum(1 - self._acceleration * z, 1e-9))
        # The (B + 1) p-th of B resamples. NumPy's default rule would lose 2 / B of the coverage.
        each = zip(self._replicates.T, levels.T, strict=True)
        return np.array([np.quantile(values, p, method="weibull") for values, p in each]).T

    @property
    def _pvalues(self) -> Floats:
        if self._kind == "normal":
            return super()._pvalues
        z = self._normal_score(np.zeros(len(self._names))) - self._bias
        level = z / np.maximum(1 + self._acceleration * z, 1e-9) - self._bias
        found = 2 * special.ndtr(-np.abs(level))
        beyond = (self._replicates > 0).all(axis=0) | (self._replicates < 0).all(axis=0)
        return np.where(beyond, np.fmin(found, super()._pvalues), found)
