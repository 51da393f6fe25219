"""Rubin's rules for m estimates and their covariances.

With U the mean of the covariances and B the covariance of the estimates, the total is
T = U + (1 + 1/m) B. Degrees of freedom are from Barnard and Rubin, "Small-sample degrees of freedom
with multiple imputation". The joint test is D1 of Li, Raghunathan and Rubin, with the degrees of
freedom of Reiter, "Small-sample degrees of freedom for multi-component significance tests with
multiple imputation for missing data".
"""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.estimator import AnyVariance
from nonresponse.inference.kenward_roger import SmallSampleVariance
from nonresponse.numerics.linear import whitener


class Rubin(SmallSampleVariance):
    """`draws` has a row for each imputation. `complete` is the variance of one completed analysis,
    and gives the degrees of freedom that there would be with nothing missing."""

    def __init__(self, draws: Floats, within: Floats, complete: AnyVariance) -> None:
        self.m, self.within, self._complete = len(draws), within, complete
        self.mean: Floats = draws[0] + (draws - draws[0]).mean(axis=0)
        self.between: Floats = (draws - self.mean).T @ (draws - self.mean) / (self.m - 1)
        self.covariance = within + (1 + 1 / self.m) * self.between

    def df(self, gradient: Floats) -> Floats:
        return self._barnard_rubin(self._proportion(gradient), self._complete.df(gradient))

    def fmi(self, gradient: Floats, df: Floats) -> Floats:
        """The fraction of missing information; 0 for what no imputation changes."""
        proportion = self._proportion(gradient)
        return np.where(proportion > 0, proportion + (1 - proportion) * 2 / (df + 3), 0.0)

    def mc_error(self, gradient: Floats) -> Floats:
        """The standard deviation of the pooled estimate over seeds."""
        return np.asarray(np.sqrt(_quadratic(gradient, self.between) / self.m))

    def test_covariance(self, gradient: Floats) -> Floats:
        """B is too noisy to invert, so it is taken to be proportional to U."""
        return (1 + self._increase(gradient)[0]) * gradient @ self.within @ gradient.T

    def f_test(self, gradient: Floats) -> tuple[float, float]:
        r, k = self._increase(gradient)
        if k <= 1:
            return 1.0, float(np.min(self.df(gradient)))
        multiplier, most = f_test_of(self._complete, gradient)
        t, r = k * (self.m - 1), max(r, 1e-100)
        large = (
            4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
            if t > 4
            else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
        )
        if np.isinf(most):
            return multiplier, large
        a, observed = r * t / max(t - 2, 1), most * (most + 1) / (most + 3)
        c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
        if t <= 4 or not c2 > 0:  # where Reiter's expansion does not hold
            return multiplier, 1 / (1 / large + (1 + r) / observed) if most > 0 else np.nan
        terms = (
            c1 / ((1 + a) ** 2 * c2)
            + 8 * c1 / ((1 + a) * c2**2)
            + 4 / ((1 + a) * c2)
            + 4 / (c1 * c2)
            + 16 * c1 / c2**3
            + 8 / c2**2
        )
        return multiplier, 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))

    def _proportion(self, gradient: Floats) -> Floats:
        """Of the total variance, that due to the missing values."""
        added, total = (_quadratic(gradient, each) for each in (self.between, self.covariance))
        proportion = (1 + 1 / self.m) * added / np.where(total > 0, total, np.inf)
        return np.where(proportion > 1e-12, np.minimum(proportion, 1.0), 0.0)

    def _increase(self, gradient: Floats) -> tuple[float, int]:
        """The average relative increase in variance, and the rank."""
        white = whitener(gradient @ self.within @ gradient.T) @ gradient
        total = float(_quadratic(white, self.between).sum())
        return (1 + 1 / self.m) * total / max(len(white), 1), len(white)

    def _barnard_rubin(self, proportion: Floats, most: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            observed = most * (1 - 2 / (most + 3)) * (1 - proportion)
            return np.asarray(1 / (proportion**2 / (self.m - 1) + 1 / observed))


def f_test_of(variance: AnyVariance, gradient: Floats) -> tuple[float, float]:
    """As `SmallSampleVariance.f_test`. Other variances give Hotelling's statistic."""
    if isinstance(variance, SmallSampleVariance):
        return variance.f_test(gradient)
    joint, rank = variance.joint_df(gradient), len(whitener(variance.covariance_of(gradient)))
    return 1 - (rank - 1) / joint, joint - rank + 1


def _quadratic(gradient: Floats, matrix: Floats) -> Floats:
    return np.asarray(np.maximum(((gradient @ matrix) * gradient).sum(axis=1), 0))
