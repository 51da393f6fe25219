"""Warnings about estimates whose standard errors may not hold."""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.findings import warn
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.weights import WeightFacts
from nonresponse.prose import listing, plural

ROWS_PER_COEFFICIENT = 5
"""With fewer effective complete rows, weighting had over twice the error of the full data on the
test bed, and its errors were far from normal."""

ROUNDING = 1e-9


def review_fit(analysis: Analysis, weights: WeightFacts | None, values: Floats, df: Floats) -> None:
    """`values` and `df` are those of the reported estimates."""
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
            "variables with the most missing values, or use multiple imputation, as in "
            'compare(fit, ["mice"]).'
        )
    if len(found.alone):
        rows = [str(label) for label in sample.index[np.sort(sample.order[found.alone])]]
        warn(
            f"A single row decides a coefficient (row {listing(rows, 5)}), as when a level is "
            "observed once, so the data cannot show how much that coefficient varies. Merge rare "
            "levels, or drop the term."
        )
    if np.isnan(df).any():
        warn(
            f"Only one cluster informs {listing(list(names[np.isnan(df)]), 3)}, which therefore "
            "has no interval or p-value. Merge groups, or use smaller clusters."
        )
    if (outside := analysis.target.is_proportion & (np.abs(values - 0.5) > 0.5 + ROUNDING)).any():
        warn(
            f"The estimated proportion for {listing(list(names[outside]), 3)} lies outside 0 to 1, "
            "because few complete rows inform it. Merge rare levels, or use method='ipw'."
        )
