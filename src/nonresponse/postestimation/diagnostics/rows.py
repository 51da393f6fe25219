"""The weights, and the rows that move the estimates most."""

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.result import Result

MOST_ROWS = 10

_TOTALS = ("rows", "complete", "effective_size", "sum")
_SPREAD = ("smallest", "median", "percentile_99", "largest", "negative")


def copies(sample: Sample) -> Floats:
    """The number of people that each complete row stands for."""
    counts = sample.design.counts
    return np.ones(sample.n_complete) if counts is None else counts[sample.complete]


def weight_table(result: Result) -> pd.DataFrame:
    """One row, or none for a method without weights."""
    sample, facts = result.sample, result.weights
    weights = result.require_analysis().solution.weights
    if weights is None or facts is None:
        return pd.DataFrame(columns=_TOTALS + _SPREAD, dtype=float)
    counts = copies(sample)
    middle = np.quantile(weights, [0.5, 0.99], weights=counts, method="inverted_cdf")
    totals = sample.count(), counts.sum(), facts.effective_size, facts.total * sample.count()
    spread = weights.min(), *middle, weights.max(), counts @ (weights < 0)
    return pd.DataFrame([totals + spread], columns=_TOTALS + _SPREAD, dtype=float)


def influential_rows(result: Result) -> pd.DataFrame:
    """With counts, the change is for leaving out one copy of the row."""
    analysis, sample = result.require_analysis(), result.sample
    changes = -analysis.reported_influence("adjusted")
    if sample.design.weights is not None:
        changes *= sample.design.weights
    errors = result.estimates.errors
    varies = errors > 1e-9 * np.abs(result.estimates.values)
    scaled = changes / np.where(varies, errors, np.inf)[:, None]
    term = np.abs(scaled).argmax(axis=0)
    largest = scaled[term, np.arange(len(term))]
    rows = np.argsort(-np.abs(largest), kind="stable")[:MOST_ROWS]
    rows = rows[largest[rows] != 0]
    weights = np.zeros(len(sample))
    weights[sample.complete] = np.nan if (own := analysis.solution.weights) is None else own
    stops = [sample.n_complete, *(pattern.stop for pattern in sample.patterns)]
    labels = ["", *(sample.label(pattern.missing) for pattern in sample.patterns)]
    return pd.DataFrame(
        {
            "row": sample.index[sample.order[rows]].to_flat_index(),
            "missing": [labels[r] for r in np.searchsorted(stops, rows, side="right")],
            "weight": np.nan if own is None else weights[rows],
            "term": [result.estimates.names[j] for j in term[rows]],
            "change": changes[term[rows], rows],
            "change_in_se": largest[rows],
        }
    )
