"""Estimates with a covariance matrix, and the Wald inference that follows from them."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError
from nonresponse.inference.analysis import Analysis

EDGE = 1e-9
"""A proportion this near to 0 or 1 differs from it by rounding alone."""


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives 95% intervals.")


def critical_value(alpha: float, df: Floats) -> Floats:
    """The multiple of a standard error in a two-sided interval."""
    check_alpha(alpha)
    return np.where(np.isinf(df), -special.ndtri(alpha / 2), -special.stdtrit(df, alpha / 2))


class Estimates:
    """Read-only: each property returns a fresh copy. Names follow statsmodels.

    Each estimate has its own `df`. `trials` is NaN except for a proportion whose interval must
    stay between 0 and 1, where it is the effective number of rows.
    """

    def __init__(
        self,
        names: Sequence[str],
        values: Floats,
        covariance: Floats,
        df: Floats,
        trials: Floats | None = None,
    ) -> None:
        self._names, self._values, self._covariance, self._df = list(names), values, covariance, df
        self._trials = trials

    @property
    def params(self) -> pd.Series:
        """The estimates, indexed by term."""
        return self._series(self._values)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(self._errors)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, against zero."""
        return self._series(self._pvalues)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return pd.DataFrame(self._covariance.copy(), index=self._names, columns=self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level 1 - alpha, with the limits in columns 0 and 1."""
        return pd.DataFrame(self._interval(alpha).T, index=self._names)

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term, with broom's columns, and the `df` of its t distribution.

        `exponentiate` gives odds, rate or hazard ratios and their limits. As in broom, the standard
        error and the test stay on the log scale.
        """
        scale = np.exp if exponentiate else np.array
        low, high = scale(self._interval(alpha))
        return pd.DataFrame(
            {
                "term": self._names,
                "estimate": scale(self._values),
                "std_error": self._errors,
                "statistic": self._statistics,
                "p_value": self._pvalues,
                "conf_low": low,
                "conf_high": high,
                "df": self._df,
            }
        )

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values.copy(), index=self._names)

    def _interval(self, alpha: float) -> Floats:
        half = critical_value(alpha, self._df) * self._errors
        limits = np.array([self._values - half, self._values + half])
        if self._trials is not None:
            chosen = ~np.isnan(self._trials)
            given = self._values[chosen], half[chosen], self._trials[chosen]
            limits[:, chosen] = _proportion_limits(*given, alpha)
        return limits

    @property
    def _errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self._covariance), 0))

    @property
    def _statistics(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._values / self._errors

    @property
    def _pvalues(self) -> Floats:
        tail = -np.abs(self._statistics)
        return 2 * np.where(np.isinf(self._df), special.ndtr(tail), special.stdtr(self._df, tail))


def estimates_of(analysis: Analysis, kind: str) -> Estimates:
    """With the variance of that kind."""
    target, variance = analysis.target, analysis.variance(kind)
    values, gradient = target.report(analysis.theta())
    covariance = variance.covariance_of(gradient)
    if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
        raise EstimationError(
            "The estimates or their variances overflowed. Rescale very large columns, or "
            "simplify the working models."
        )
    trials = None
    if kind == "adjusted" and np.any(target.is_proportion):
        trials = np.where(target.is_proportion, analysis.effective_rows(), np.nan)
    return Estimates(target.names, values, covariance, variance.df(gradient), trials)


def _proportion_limits(p: Floats, half: Floats, trials: Floats, alpha: float) -> Floats:
    """On the logit scale. At 0 or 1 there is no such scale, and the exact binomial limit serves.

    Near them the scale stretches without bound, so no limit goes beyond twice that or Wald's.
    """
    inside, sides = (p > EDGE) & (p < 1 - EDGE), np.array([[-1.0], [1.0]])
    middle = np.where(inside, p, 0.5)
    logit = special.expit(special.logit(middle) + sides * half / (middle * (1 - middle)))
    reach = np.maximum(half, 1 - (alpha / 2) ** (1 / trials))
    logit = logit.clip(p - 2 * reach, p + 2 * reach)
    return np.where(inside, logit, np.clip(p.clip(0, 1) + sides * reach, 0, 1))
