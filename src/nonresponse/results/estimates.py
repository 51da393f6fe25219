"""Estimates with a covariance matrix, and the Wald inference that follows from them."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.errors import InputError


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives 95% intervals.")


def critical_value(alpha: float, df: float) -> float:
    """The multiple of a standard error in a two-sided interval."""
    check_alpha(alpha)
    return -float(special.ndtri(alpha / 2) if np.isinf(df) else special.stdtrit(df, alpha / 2))


class Estimates:
    """Read-only: each property returns a fresh copy. Names follow statsmodels."""

    def __init__(self, names: Sequence[str], values: Floats, covariance: Floats, df: float) -> None:
        self._names, self._values, self._covariance, self._df = list(names), values, covariance, df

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
        """One row for each term, with broom's columns.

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
            }
        )

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values.copy(), index=self._names)

    def _interval(self, alpha: float) -> Floats:
        half = critical_value(alpha, self._df) * self._errors
        return np.array([self._values - half, self._values + half])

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
        return np.asarray(
            2 * (special.ndtr(tail) if np.isinf(self._df) else special.stdtr(self._df, tail))
        )
