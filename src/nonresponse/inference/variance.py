"""Every variance, from influence values and the sampling design."""

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Design
from nonresponse.inference.estimator import Solution
from nonresponse.numerics.linear import solve
from nonresponse.numerics.rows import cross_products, gram, transform

VARIANCES = ("adjusted", "sandwich", "known-weights")

MAX_LEVERAGE = 0.75
"""A row that decides a coefficient alone has leverage 1; this caps its inflation at four times."""


def influence(solution: Solution, gradient: Floats, design: Design, variance: str) -> Floats:
    """The change in `gradient` theta per unit of each row's frequency, as `variance` reckons it."""
    if variance == "known-weights":
        tape, information = solution.linearize()
        values = transform(solve(information.T, gradient.T).T, tape.influence)
    else:
        values = solution.influence(gradient)
    if variance == "adjusted" and (leverage := solution.leverage()) is not None and leverage.any():
        if design.weights is not None:
            leverage = leverage * design.weights
        values /= 1 - np.clip(leverage, 0, MAX_LEVERAGE)
    return values


def covariance(values: Floats, design: Design) -> Floats:
    """The variance of the weighted total of `values`, of shape (parameters, rows).

    With clusters or strata it is the usual with-replacement survey variance: sampling units are
    centred within their strata, and a stratum of m units gets the factor m / (m - 1).
    """
    if not design.names:
        return cross_products(values)
    units, copies = _sampling_units(values, design)
    return gram(units, np.arange(len(units)), 0, copies)


def emphasis(frequency: Floats, design: Design) -> Floats:
    """How much each row's squared influence counts in the variance, clustering aside."""
    return frequency if design.weights is None else frequency * design.weights


def acceleration(values: Floats, design: Design) -> Floats:
    """Of a BCa interval: a sixth of the skewness of the total of the influence values."""
    units, copies = _sampling_units(values, design)
    spread = np.sqrt(units**2 @ copies)
    return np.asarray((units / np.where(spread > 0, spread, 1)[:, None]) ** 3 @ copies / 6)


def _sampling_units(values: Floats, design: Design) -> tuple[Floats, Floats]:
    """Each independent unit's contribution, and how many times it counts."""
    counts = np.ones(values.shape[1]) if design.counts is None else design.counts
    if design.weights is not None:
        values = values * design.weights
    size, stratum = design.stratum_size, design.stratum
    if design.cluster is not None and design.cluster_stratum is not None:
        stratum = design.cluster_stratum
        values = _totals(values, counts, design.cluster, len(stratum))
        counts = np.ones(len(stratum))
    if size is None or stratum is None:
        return values, counts
    means = _totals(values, counts, stratum, len(size)) / size
    factor = size / (size - 1)
    absent = size - np.bincount(stratum, counts, len(size))  # units of zero weight
    units = np.ascontiguousarray(np.hstack([values - means[:, stratum], -means]))
    return units, np.concatenate([counts * factor[stratum], absent * factor])


def degrees_of_freedom(design: Design, variance: str) -> float:
    """Of the t distribution behind intervals and tests; infinite for the normal."""
    if variance != "adjusted" or design.cluster is None or design.stratum_size is None:
        return np.inf
    return float(design.stratum_size.sum() - len(design.stratum_size))


def _totals(values: Floats, counts: Floats, group: Ints, groups: int) -> Floats:
    return np.array([np.bincount(group, row * counts, groups) for row in values])
