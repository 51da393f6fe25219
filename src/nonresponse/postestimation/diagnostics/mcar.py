"""Tests of missing completely at random.

Little, "A Test of Missing Completely at Random for Multivariate Data with Missing Values". That
test takes the rows to be independent and equally weighted, and each pattern's means to be about
normal. So it leaves out rare patterns, and a survey design, or mostly rare patterns, get another.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Pattern, Sample
from nonresponse.inference.estimator import Check
from nonresponse.inference.variance import covariance, design_df, variance_weights
from nonresponse.numerics.linear import whitener
from nonresponse.postestimation.diagnostics.covariates import Covariates

MCAR = "Missing completely at random"
EM_STEPS, EM_TOLERANCE = 500, 1e-8
LEAST_ROWS = 10
"""Of a pattern in Little's test. With fewer, a rare level or an outlier alone can reject."""
LEAST_MISSING = 20
"""In a contrast of the other test; with fewer, its statistic is far from t."""


class LittleTest(Check):
    """The outcome of Little's test, which a report cites."""


def mcar_test(sample: Sample, columns: Covariates) -> Check | None:
    """None if the data allow no test, as when the only variable is the one that is missing."""
    if not sample.patterns:
        return None
    common = [pattern for pattern in sample.patterns if pattern.count >= LEAST_ROWS]
    is_mostly_rare = 2 * sum(p.count for p in common) < sum(p.count for p in sample.patterns)
    if is_mostly_rare or set(sample.design.names) - {"counts"}:
        return _largest_t(sample, columns)
    return _little(sample, columns, common)


@dataclass(frozen=True)
class _Group:
    """The rows of one pattern: their number, and the moments of their observed values."""

    observed: Ints
    count: float
    mean: Floats
    scatter: Floats


def _little(sample: Sample, columns: Covariates, patterns: list[Pattern]) -> Check | None:
    kept = np.flatnonzero(~columns.is_reference)
    groups = []
    runs = [(p.missing, p.rows) for p in patterns]
    for missing, rows in [(frozenset[str](), sample.complete), *runs]:
        observed = np.flatnonzero(np.isin(kept, columns.observed_without(missing)))
        if len(observed):
            values, frequency = columns.values[kept[observed], rows], sample.frequency[rows]
            mean = values @ frequency / frequency.sum()
            values -= mean[:, None]
            scatter = (values * frequency) @ values.T / frequency.sum()
            groups.append(_Group(observed, float(frequency.sum()), mean, scatter))
    if len(groups) < 2:
        return None
    mean, spread = _normal_fit(groups, len(kept))
    statistic, df = 0.0, -len(whitener(spread))
    for group in groups:
        white = whitener(spread[np.ix_(group.observed, group.observed)])
        statistic += group.count * float(np.sum((white @ (group.mean - mean[group.observed])) ** 2))
        df += len(white)
    return LittleTest(f"{MCAR} (Little)", statistic, df, float(special.chdtrc(df, statistic)))


def _normal_fit(groups: list[_Group], size: int) -> tuple[Floats, Floats]:
    """The mean and covariance by EM, which needs only each pattern's own moments."""
    mean, spread = np.zeros(size), np.eye(size)
    total = sum(group.count for group in groups)
    for _ in range(EM_STEPS):
        shift, moments = np.zeros(size), np.zeros((size, size))
        for group in groups:
            white = whitener(spread[np.ix_(group.observed, group.observed)])
            slopes = spread[:, group.observed] @ white.T @ white
            deviation = slopes @ (group.mean - mean[group.observed])
            residual = spread - slopes @ spread[group.observed]
            shift += group.count / total * deviation
            own = slopes @ group.scatter @ slopes.T + np.outer(deviation, deviation) + residual
            moments += group.count / total * own
        moments = (moments + moments.T) / 2 - np.outer(shift, shift)
        change = max(np.abs(shift).max(), np.abs(moments - spread).max())
        mean, spread = mean + shift, moments
        if change < EM_TOLERANCE:
            break
    return mean, spread


def _largest_t(sample: Sample, columns: Covariates) -> Check | None:
    """The largest t for a covariance of one variable's missingness with another, by Bonferroni."""
    statistics = []
    counts = np.ones(len(sample)) if sample.design.counts is None else sample.design.counts
    indicators = [np.isnan(variable.values) for variable in sample.variables.values()]
    distinct = {each.tobytes(): each for each in indicators if each.any()}
    for is_missing in distinct.values():
        for values in columns.values:
            observed = ~np.isnan(values)
            sizes = counts @ (observed & is_missing), counts @ (observed & ~is_missing)
            if min(sizes) < LEAST_MISSING:
                continue
            frequency, values = sample.frequency * observed, np.where(observed, values, 0)
            proportion = frequency @ is_missing / frequency.sum()
            scores = values * (is_missing - proportion)
            total = float(frequency @ scores)
            # The sandwich alone is too small if no incomplete row happens to have a rare level.
            squares = variance_weights(frequency, sample.design) @ values**2
            at_random = proportion * (1 - proportion) * squares
            variance = max(covariance(scores[None], sample.design)[0, 0], at_random)
            if variance > 0:
                statistics.append(abs(total) / np.sqrt(variance))
    if not statistics:
        return None
    largest, df = float(max(statistics)), design_df(sample.design)
    tail = special.ndtr(-largest) if np.isinf(df) else special.stdtr(df, -largest)
    name = f"{MCAR} (largest t of {len(statistics)})"
    return Check(name, largest, df, min(1.0, 2 * len(statistics) * float(tail)))
