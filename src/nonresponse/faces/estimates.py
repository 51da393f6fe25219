"""What every result with estimates offers."""

import pandas as pd

from nonresponse.estimates import Estimates


class EstimatesFace:
    """Read-only: each property returns a fresh copy. Names follow statsmodels."""

    def __init__(self, estimates: Estimates) -> None:
        self._estimates = estimates

    @property
    def params(self) -> pd.Series:
        """The estimates, indexed by term."""
        return self._estimates.series(self._estimates.values)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._estimates.series(self._estimates.errors)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, against zero."""
        return self._estimates.series(self._estimates.pvalues)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        names = self._estimates.names
        return pd.DataFrame(self._estimates.covariance.copy(), index=names, columns=names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level 1 - alpha, with the limits in columns 0 and 1."""
        return pd.DataFrame(self._estimates.interval(alpha).T, index=self._estimates.names)

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term, with broom's columns, and the `df` of its t distribution.

        `exponentiate` gives odds, rate or hazard ratios and their limits. As in broom, the standard
        error and the test stay on the log scale.
        """
        return self._estimates.tidy(exponentiate=exponentiate, alpha=alpha)
