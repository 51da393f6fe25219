"""Warnings about estimates whose standard errors may not hold."""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.values import has_two_values
from nonresponse.findings import warn
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.variance import variance_weights
from nonresponse.inference.weights import WeightFacts
from nonresponse.prose import listing, plural
from nonresponse.targets.glm.target import LinearRegression

ROWS_PER_COEFFICIENT = 5
"""With fewer effective complete rows, weighted estimates in simulations had over twice the error
of the full-data estimates, and were far from normal."""

MOST_LEVERAGE, LEAST_DF = 0.8, 1.5
"""Beyond either, standard errors on real data were a third of the bootstrap's."""

FEW_COMPLETE = 0.4
"""With a smaller proportion of complete rows, long tails took coverage below 90%."""

ROUNDING = 1e-9


def review_fit(
    analysis: Analysis, weights: WeightFacts | None, values: Floats, std_errors: Floats, df: Floats
) -> None:
    """`values`, `std_errors` and `df` are those of the reported estimates."""
    sample, names, found = analysis.sample, np.array(analysis.target.names), analysis.correction
    sampling = sample.design.weights
    available = sample.frequency.sum()
    if sampling is not None:
        available *= available / (sample.frequency @ sampling)
    if weights is not None and weights.effective_size < min(
        ROWS_PER_COEFFICIENT * found.coefficients, available / 2
    ):
        warn(
            f"Too few rows are complete for weighting: they count as {weights.effective_size:,.0f} "
            f"of {sample.count():,.0f}, for {plural(round(found.coefficients), 'coefficient')}. "
            "The estimates are imprecise, and their intervals may not hold. Leave out the "
            "variables with the most missing values, or use multiple imputation: method='mi'."
        )
    elif weights is not None and weights.mean > 1 / FEW_COMPLETE and not sample.visits:
        _review_skewness(analysis, weights.effective_size)
    if weights is not None:
        _review_overlap(sample)
    _review_leverage(analysis)
    target, theta = analysis.target, analysis.solution.theta
    if target.is_binary and found.typical is not None:
        rows = slice(found.typical.shape[1])
        squares = np.square(target.report(theta)[1] @ found.typical)
        expected = squares @ variance_weights(sample.frequency, sample.design)[rows]
        if (small := std_errors < np.sqrt(expected) / 3).any():
            warn(
                f"The complete rows say little about {listing(list(names[small]), 3)}, as when a "
                "level all but separates the outcome: the standard error is under a third of what "
                "their fitted probabilities imply, and may be far too small. Merge rare levels, or "
                "drop the term."
            )
    if isinstance(target, LinearRegression) and target.fits_exactly(theta, sample.n_complete):
        warn(
            "The outcome is an exact function of the predictors, so the standard errors reflect "
            "only rounding. Leave out any predictor that was computed from the outcome."
        )
    if np.isnan(df).any():
        warn(
            f"Only one cluster informs {listing(list(names[np.isnan(df)]), 3)}, which therefore "
            "has no interval or p-value. Merge groups, or use smaller clusters."
        )
    if (outside := target.is_proportion & (np.abs(values - 0.5) > 0.5 + ROUNDING)).any():
        warn(
            f"The estimated proportion for {listing(list(names[outside]), 3)} lies outside 0 to 1, "
            "because few complete rows inform it. Merge rare levels, or use method='ipw'."
        )


def _review_skewness(analysis: Analysis, effective_rows: float) -> None:
    """By Cochran's rule, a mean needs 25 rows times the squared skewness to be near normal. A
    sample can show half the skewness of a long tail, so this asks for four times as many."""
    columns, skewed = analysis.target.columns, []
    for name, values in zip(columns.names, columns.values, strict=True):
        observed = ~np.isnan(values)
        x, weight = values[observed], analysis.sample.frequency[observed]
        if not has_two_values(x):
            x = x - np.average(x, weights=weight)
            second, third = (np.average(x**power, weights=weight) for power in (2, 3))
            skewed += [name] * bool(100 * third**2 > effective_rows * second**3)
    if skewed:
        warn(
            f"The complete rows count as only {effective_rows:,.0f}, too few to stand for the long "
            f"tail of {listing(skewed, 3)}, so intervals may be too narrow. Leave out the "
            "variables with the most missing values, transform a skewed predictor, or use multiple "
            "imputation: method='mi'."
        )


def _review_leverage(analysis: Analysis) -> None:
    sample, found = analysis.sample, analysis.correction
    if (largest := found.on_target.max()) < 0.3:  # it takes more to bring the df so low
        return
    target = analysis.target
    df = found.df(target.report(analysis.solution.theta)[1], sample.design)
    # A level of two rows has its own honest interval. Two outliers may simply be wrong.
    pairs = zip(target.columns.names, target.columns.values, strict=True)
    few = set(np.compress(df < LEAST_DF, target.names))
    if largest > MOST_LEVERAGE or any(name in few and not has_two_values(x) for name, x in pairs):
        rows = sample.row_labels(np.flatnonzero(found.on_target > 0.75 * largest))
        warn(
            f"One or two rows all but decide a coefficient (row{'s' * (len(rows) > 1)} "
            f"{listing(rows, 5)}), so the data cannot show how much that coefficient varies. Check "
            "for a wrong value, merge rare levels, or transform a skewed predictor."
        )


def _review_overlap(sample: Sample) -> None:
    """By chance, about 2 / (complete rows + 1) of the others lie beyond the complete rows."""
    split, counts = sample.n_complete, sample.design.counts
    least = max(0.05 * sample.count(), 20 * sample.count(slice(split, None)) / (split + 1))
    for name, variable in sample.variables.items():
        if variable.levels is None:
            known, others = variable.values[:split], variable.values[split:]
            beyond = (others < known.min()) | (others > known.max())
            rows = np.count_nonzero(beyond) if counts is None else counts[split:] @ beyond
            if rows > least:
                warn(
                    f"No complete row resembles the {rows:,.0f} incomplete rows whose {name} lies "
                    f"outside {known.min():.4g} to {known.max():.4g}, so weighting cannot stand "
                    "for them and the estimates may be biased. Restrict the analysis to that "
                    "range, or use multiple imputation: method='mi'."
                )
