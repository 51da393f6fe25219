"""How each pattern's rows compare with the complete rows that stand for them.

Under every assumption, the complete rows weighted by a pattern's odds have the distribution of that
pattern's rows. The two can be compared on the pattern's observed variables.
"""

from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.data.sample import Pattern, Sample
from nonresponse.inference.variance import variance_weights
from nonresponse.models.missingness.base import Propensity
from nonresponse.numerics.linear import whitener
from nonresponse.postestimation.diagnostics.covariates import Covariates, standardised

FAR = 0.99
"""The quantile of the complete rows' distances beyond which a row counts as distant."""

_BALANCE = ("pattern", "rows", "term", "before", "after", "std_error")
_OVERLAP = ("pattern", "rows", "outside", "variable", "distant", "effective_size", "represented")
_TEXT = {"pattern": str, "term": str, "variable": object}


def compare_patterns(
    sample: Sample, columns: Covariates, propensity: Propensity | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of balance and of overlap, with the commonest pattern first."""
    balance, overlap = [], []
    terms = _with_squares(sample, columns)
    for r in np.argsort([-pattern.count for pattern in sample.patterns], kind="stable"):
        pattern = sample.patterns[r]
        odds = None if propensity is None else propensity.odds_values(int(r))
        lead = [sample.label(pattern.missing), pattern.count]
        balance += [lead + row for row in _balance(sample, terms, pattern, odds)]
        overlap.append(lead + _range(sample, columns, pattern) + _support(sample, pattern, odds))
    return _frame(balance, _BALANCE), _frame(overlap, _OVERLAP)


def _frame(rows: list[list[Any]], names: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=names).astype({n: _TEXT.get(n, float) for n in names})


def _proportions(sample: Sample, rows: slice) -> Floats:
    return np.asarray(sample.frequency[rows] / sample.frequency[rows].sum())


def _with_squares(sample: Sample, columns: Covariates) -> list[tuple[str, str, Floats]]:
    """A model with main effects all but forces their balance; squares show what it leaves out."""
    terms = []
    for j, (name, variable) in enumerate(zip(columns.names, columns.variables, strict=True)):
        terms.append((name, variable, columns.values[j]))
        if columns.is_continuous[j]:
            square = columns.values[j] ** 2
            observed = ~np.isnan(square)
            square[observed] = standardised(square[observed], sample.frequency[observed])
            terms.append((f"{name}^2", variable, square))
    return terms


def _balance(
    sample: Sample, terms: list[tuple[str, str, Floats]], pattern: Pattern, odds: Floats | None
) -> list[list[Any]]:
    """The standard error takes the odds as known and right, and ignores clustering."""
    complete, frequency = sample.complete, sample.frequency
    squares = variance_weights(frequency, sample.design)
    own, plain = _proportions(sample, pattern.rows), _proportions(sample, complete)
    own_squares = squares[pattern.rows] / frequency[pattern.rows].sum() ** 2
    weighted = weighted_squares = np.full(sample.n_complete, np.nan)
    if odds is not None and (total := frequency[complete] @ odds) > 0:
        weighted = frequency[complete] * odds / total
        weighted_squares = squares[complete] * (odds / total) ** 2
    rows = []
    for name, variable, values in terms:
        if variable not in pattern.missing:
            theirs, others = values[pattern.rows], values[complete]
            mean, matched = own @ theirs, weighted @ others
            deviations = (others - matched) ** 2
            within = np.maximum(
                own_squares @ (theirs - matched) ** 2, own_squares.sum() * (weighted @ deviations)
            )
            error = np.sqrt(within + weighted_squares @ deviations)
            rows.append([name, mean - plain @ others, mean - matched, error])
    return rows


def _range(sample: Sample, columns: Covariates, pattern: Pattern) -> list[Any]:
    """`outside`, `variable` and `distant`, as `Diagnostics.overlap` describes them."""
    observed = columns.observed_without(pattern.missing)
    if not len(observed):
        return [np.nan, None, np.nan]
    theirs = columns.values[observed, pattern.rows]
    others = columns.values[observed, sample.complete]
    own, plain = _proportions(sample, pattern.rows), _proportions(sample, sample.complete)
    beyond = (theirs < others.min(axis=1)[:, None]) | (theirs > others.max(axis=1)[:, None])
    worst = columns.variables[observed[np.argmax(beyond @ own)]] if beyond.any() else None
    centre = (others @ plain)[:, None]
    others -= centre
    white = whitener((others * plain) @ others.T)
    usual, distances = (np.sum((white @ x) ** 2, axis=0) for x in (others, theirs - centre))
    limit = np.quantile(usual, FAR, weights=plain, method="inverted_cdf") * (1 + 1e-9)
    return [own @ beyond.any(axis=0), worst, own @ (distances > limit)]


def _support(sample: Sample, pattern: Pattern, odds: Floats | None) -> list[float]:
    """How many complete rows stand for the pattern, and for what proportion of its rows."""
    if odds is None:
        return [np.nan, np.nan]
    total = sample.frequency[sample.complete] @ odds
    squares = variance_weights(sample.frequency, sample.design)[sample.complete] @ odds**2
    size = total**2 / squares if squares > 0 else 0.0
    return [float(size), total / sample.frequency[pattern.rows].sum()]
