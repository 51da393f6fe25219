"""Every variance, from influence values and the sampling design.

With phi the influence values of the sampling units, the variance is sum phi^2. The degrees of
freedom are the least of three:

- Satterthwaite's, 2 (sum phi^2)^2 / sum phi^4, but at least `LEAST_DF`;
- what the rows of high leverage allow, as `Correction.df` finds it;
- the sampling units that the estimate uses, less their strata.

In a regression of a 0/1 outcome the variance follows from the fitted probabilities, and Wald's
interval is already wide, so without clusters only the last applies.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.sample import Design
from nonresponse.inference.leverage import Correction
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.rows import SMALL_PIECE, cross_products, gram
from nonresponse.numerics.threads import pieces, sum_over_rows

VARIANCES = ("adjusted", "sandwich", "known-weights")

LEAST_DF = 4.0
"""One outlier takes Satterthwaite's rule to 2, though it has already widened the standard error."""

MOST_PRODUCTS = 10**8
HEAVIEST = 1000
"""Beyond so many functions times units, as in predictions for a large table, fourth moments come
from this many of the most influential units. The others are taken to be normal."""


@dataclass(frozen=True)
class _Units:
    """Each independent unit's total, how many times it counts, and its stratum's m / (m - 1)."""

    values: Floats
    copies: Floats
    factor: Floats | float = 1.0


class Variance:
    """The covariance of theta, and the degrees of freedom of any linear function of it.

    `influence` has shape (parameters, rows). Without `correction`, the distribution is the normal.
    `members` has the rows that each parameter is about: the working models give others some
    influence too, but their clusters say nothing of how it varies.
    """

    def __init__(
        self,
        influence: Floats,
        design: Design,
        correction: Correction | None = None,
        members: Bools | None = None,
    ) -> None:
        self._members = True if members is None else members
        self._influence, self._design, self._correction = influence, design, correction
        self._is_binary = correction is not None and correction.is_binary and design.cluster is None
        self._units = units = _sampling_units(influence, design)
        if design.names:
            index = np.arange(len(influence))
            self.covariance = gram(units.values, index, 0, units.copies * units.factor)
        else:
            self.covariance = cross_products(influence)

    def standard_errors(self, gradient: Floats) -> Floats:
        """The standard error for each row of `gradient`."""
        variances = ((gradient @ self.covariance) * gradient).sum(axis=1)
        if (lost := self._cancels(gradient, variances)).any():
            units = self._units
            weights = units.copies * units.factor
            variances[lost] = _power_sums(gradient[lost], units.values, weights, 2)
        return np.asarray(np.sqrt(variances))

    def covariance_of(self, gradient: Floats) -> Floats:
        found = gradient @ self.covariance @ gradient.T
        if self._cancels(gradient, found.diagonal()).any():
            return covariance(gradient @ self._influence, self._design)
        return found

    def _cancels(self, gradient: Floats, variances: Floats) -> Bools:
        """Whether rounding spoils a variance that is a small difference of large ones."""
        return np.asarray(variances < 1e-9 * (gradient**2 @ self.covariance.diagonal()))

    def df(self, gradient: Floats) -> Floats:
        """For each row of `gradient`. It is NaN for an estimate that lies within one cluster."""
        if self._correction is None:
            return np.inf * self._most(gradient)
        if self._is_binary:
            return self._most(gradient)
        size = self.standard_errors(gradient)
        fourth = self._kurtosis(gradient / np.where(size > 0, size, np.inf)[:, None])
        df = np.minimum(np.maximum(2 / np.maximum(fourth, 1e-300), LEAST_DF), self._most(gradient))
        return np.asarray(np.minimum(df, self._correction.df(gradient, self._design)))

    def joint_df(self, gradient: Floats) -> float:
        """Of the Wishart distribution whose total variance is that of the estimated covariance."""
        if self._correction is None:
            return np.inf
        if len(gradient) == 1:
            return float(self.df(gradient)[0])
        most = self._most(np.abs(gradient).sum(axis=0)[None])[0]
        if self._is_binary:
            return float(most)
        white = whitener(self.covariance_of(gradient)) @ gradient
        lengths, count = np.square(white @ self._units.values).sum(axis=0), len(white)
        df = count * (count + 1) / max(lengths**2 @ self._fourth_weights, 1e-300)
        df = min(max(df, LEAST_DF), *self._correction.df(gradient, self._design, is_joint=True))
        return float(np.minimum(max(df, count), most))

    @cached_property
    def _fourth_weights(self) -> Floats:
        return np.asarray(self._units.copies * self._units.factor**2)

    def _kurtosis(self, gradient: Floats) -> Floats:
        """The weighted sum of phi^4, for functions of variance one."""
        units, weights = self._units, self._fourth_weights
        if len(weights) <= HEAVIEST or len(gradient) * len(weights) <= MOST_PRODUCTS:
            return _power_sums(gradient, units.values, weights, 4)
        lengths = np.square(whitener(self.covariance) @ units.values).sum(axis=0)
        kept = np.argpartition(lengths, -HEAVIEST)[-HEAVIEST:]
        values, copies = units.values[:, kept], (units.copies * units.factor)[kept]
        rest = np.maximum(1 - _power_sums(gradient, values, copies, 2), 0)
        others = units.copies.sum() - units.copies[kept].sum()
        return _power_sums(gradient, values, weights[kept], 4) + 3 * rest**2 / max(others, 1)

    def _most(self, gradient: Floats) -> Floats:
        """The sampling units less the strata, counting only the clusters that the function uses."""
        design = self._design
        if design.cluster is None or design.cluster_stratum is None:
            strata = 1 if design.stratum is None else np.count_nonzero(np.bincount(design.stratum))
            rows = self._influence.shape[1] if design.counts is None else design.counts.sum()
            return np.full(len(gradient), max(rows - strata, 1), dtype=float)
        stratum, ones = design.cluster_stratum, np.ones(len(design.cluster))
        sizes = np.abs(self._influence) * self._members
        touches = _totals(sizes, ones, design.cluster, len(stratum)) > 0
        kinds, kind = np.unique(gradient != 0, axis=0, return_inverse=True)
        most = []
        for parameters in kinds:
            used = stratum[touches[parameters].any(axis=0)]
            most.append(np.nan if len(used) == 1 else max(len(used) - len(np.unique(used)), 1))
        return np.array(most, dtype=float)[kind.ravel()]


def _power_sums(gradient: Floats, values: Floats, weights: Floats, power: int) -> Floats:
    def sums(some: Floats) -> Floats:
        def piece(rows: slice) -> tuple[Floats]:
            powers = some @ values[:, rows]
            for _ in range(power // 2):
                np.square(powers, out=powers)
            return (powers @ weights[rows],)

        return np.asarray(sum_over_rows(piece, len(weights), SMALL_PIECE)[0])

    parts = [sums(gradient[rows]) for rows in pieces(slice(0, len(gradient)), 256)]
    return np.concatenate([np.zeros(0), *parts])


def covariance(values: Floats, design: Design) -> Floats:
    """The variance of the weighted total of `values`, of shape (parameters, rows).

    With clusters or strata it is the usual with-replacement survey variance: sampling units are
    centred within their strata, and a stratum of m units gets the factor m / (m - 1).
    """
    return Variance(values, design).covariance


def variance_weights(frequency: Floats, design: Design) -> Floats:
    """How much each row's squared influence counts in the variance, clustering aside."""
    return frequency if design.weights is None else frequency * design.weights


def acceleration(values: Floats, design: Design) -> Floats:
    """Of a BCa interval: a sixth of the skewness of the total of the influence values."""
    units = _sampling_units(values, design)
    copies = units.copies * units.factor
    spread = np.sqrt(units.values**2 @ copies)
    return np.asarray((units.values / np.where(spread > 0, spread, 1)[:, None]) ** 3 @ copies / 6)


def design_df(design: Design) -> float:
    """The clusters less the strata, of those with rows of positive weight; infinite without any."""
    if design.cluster is None or design.cluster_stratum is None:
        return np.inf
    used = design.cluster_stratum[np.unique(design.cluster)]
    return float(max(len(used) - len(np.unique(used)), 1))


def _sampling_units(values: Floats, design: Design) -> _Units:
    counts = np.ones(values.shape[1]) if design.counts is None else design.counts
    if design.weights is not None:
        values = values * design.weights
    size, stratum = design.stratum_size, design.stratum
    if design.cluster is not None and design.cluster_stratum is not None:
        stratum = design.cluster_stratum
        values = _totals(values, counts, design.cluster, len(stratum))
        counts = np.ones(len(stratum))
    if size is None or stratum is None:
        return _Units(values, counts)
    means = _totals(values, counts, stratum, len(size)) / size
    factor = size / (size - 1)
    absent = size - np.bincount(stratum, counts, len(size))  # units of zero weight
    units = np.ascontiguousarray(np.hstack([values - means[:, stratum], -means]))
    return _Units(units, np.append(counts, absent), np.append(factor[stratum], factor))


def _totals(values: Floats, counts: Floats, group: Ints, groups: int) -> Floats:
    return np.array([np.bincount(group, row * counts, groups) for row in values])
