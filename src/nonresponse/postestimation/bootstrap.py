"""Bootstrap standard errors and intervals."""

from collections import Counter
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError, check_choice, check_seed
from nonresponse.estimates import Estimates, check_alpha
from nonresponse.findings import warn
from nonresponse.inference.bootstrap import resample
from nonresponse.inference.variance import acceleration
from nonresponse.prose import listing
from nonresponse.result import Result

INTERVALS = {
    "bca": "bias-corrected and accelerated",
    "percentile": "percentile",
    "normal": "normal",
}
LEAST_RESAMPLES = 10
FAILURES_WARNED, FAILURES_REFUSED = 0.01, 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Resampled(Estimates):
    """A result's estimates, with the covariance, intervals and p-values of its `replicates`.

    `supported` counts the resamples in which the rows not drawn had to keep a small weight.
    """

    result: Result
    kind: str
    seed: int
    replicates: Floats
    failures: Counter[str]
    supported: int
    bias: Floats
    acceleration: Floats

    def normal_score(self, point: Floats) -> Floats:
        """Of the proportion of replicates below `point`, which is kept off 0 and 1."""
        below = (np.sign(point - self.replicates).sum(axis=0) + len(self.replicates)) / 2
        return np.asarray(special.ndtri((below + 0.5) / (len(self.replicates) + 1)))

    def interval(self, alpha: float) -> Floats:
        if self.kind == "normal":
            return super().interval(alpha)
        check_alpha(alpha)
        z = self.bias + special.ndtri([[alpha / 2], [1 - alpha / 2]])
        levels = special.ndtr(self.bias + z / np.maximum(1 - self.acceleration * z, 1e-9))
        # The (B + 1) p-th of B resamples. NumPy's default rule would lose 2 / B of the coverage.
        each = zip(self.replicates.T, levels.T, strict=True)
        limits = np.array([np.quantile(values, p, method="weibull") for values, p in each]).T
        return np.where(np.isnan(self.df), np.nan, limits)

    @property
    def pvalues(self) -> Floats:
        if self.kind == "normal":
            return super().pvalues
        z = self.normal_score(np.zeros(len(self.names))) - self.bias
        level = z / np.maximum(1 + self.acceleration * z, 1e-9) - self.bias
        found = 2 * special.ndtr(-np.abs(level))
        beyond = (self.replicates > 0).all(axis=0) | (self.replicates < 0).all(axis=0)
        found = np.where(beyond, np.fmin(found, super().pvalues), found)
        return np.where(np.isnan(self.df), np.nan, found)


def bootstrap(
    result: Result,
    resamples: int,
    interval: str,
    seed: int | None,
    n_jobs: int | None,
    progress: bool | None,
) -> Resampled:
    kind, seed = check_choice("interval", interval, INTERVALS), check_seed(seed)
    if not (isinstance(resamples, Integral) and resamples >= LEAST_RESAMPLES):
        raise InputError(
            f"resamples={resamples!r} must be a whole number, at least {LEAST_RESAMPLES}. "
            "Intervals need about 1000."
        )
    analysis, own = result.require_analysis(), result.estimates
    drawn = resample(analysis, resamples, seed, n_jobs, progress)
    if drawn.failures.total() > FAILURES_REFUSED * resamples:
        raise EstimationError(
            f"{failure_report(drawn.failures, resamples)} That is too many for the rest to be "
            "trusted. Merge rare levels or simplify the models."
        )
    if drawn.failures.total() > FAILURES_WARNED * resamples:
        warn(
            f"{failure_report(drawn.failures, resamples)} The intervals leave them out, and may be "
            "too narrow."
        )
    covariance, zeros = np.atleast_2d(np.cov(drawn.values, rowvar=False)), np.zeros(len(own.names))
    found = Resampled(
        own.names,
        own.values,
        covariance,
        own.df,
        own.trials,
        result=result,
        kind=kind,
        seed=seed,
        replicates=drawn.values,
        failures=drawn.failures,
        supported=drawn.supported,
        bias=zeros,
        acceleration=zeros,
    )
    _review_tails(found)
    if kind != "bca":
        return found
    skew = acceleration(analysis.reported_influence("sandwich"), result.sample.design)
    return replace(found, bias=found.normal_score(own.values), acceleration=skew)


def failure_report(failures: Counter[str], resamples: int) -> str:
    reason = failures.most_common(1)[0][0]
    return f'{failures.total():,} of {resamples:,} resamples failed, for instance with: "{reason}"'


def _review_tails(found: Resampled) -> None:
    low, high = np.quantile(found.replicates, [0.025, 0.975], axis=0)
    spread = (high - low) / (2 * special.ndtri(0.975))
    if wild := list(np.compress((found.errors > 2 * spread) & (spread > 0), found.names)):
        warn(
            f"A few resamples decide the bootstrap standard error of {listing(wild, 3)}, "
            "which is over twice what the middle 95% of them suggest. Go by the percentile or "
            "BCa interval, or simplify the models."
        )
