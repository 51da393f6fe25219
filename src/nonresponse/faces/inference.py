"""Results with estimates of their own: contrasts, the bootstrap, and mice's pooled estimates."""

import pandas as pd

from nonresponse.faces.estimates import EstimatesFace
from nonresponse.postestimation.bootstrap import Resampled
from nonresponse.postestimation.contrast import Contrasts
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.inference import (
    summarise_bootstrap,
    summarise_contrasts,
    summarise_pooled,
)
from nonresponse.result import Result


class Contrast(EstimatesFace, Summarised):
    """Functions of a fit's estimates, and the Wald test that all of them are zero.

    `statistic` is chi-squared on `df` degrees of freedom. Where the fit's intervals use t, `pvalue`
    comes from the F distribution, as for Hotelling's statistic. `tidy` has each function's own
    degrees of freedom.
    """

    def __init__(self, found: Contrasts) -> None:
        super().__init__(found.estimates)
        self._found = found

    @property
    def statistic(self) -> float:
        return self._found.statistic

    @property
    def df(self) -> int:
        return self._found.df

    @property
    def pvalue(self) -> float:
        return self._found.pvalue

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """The estimates with their intervals, and the joint test."""
        return Summary(summarise_contrasts(self._found, alpha, exponentiate))


class Bootstrap(EstimatesFace, Summarised):
    """A fit's estimates, with standard errors, intervals and p-values from resampling.

    A p-value is the level at which the interval would just reach zero. Where zero lies beyond every
    resample that is only a bound, and the normal p-value is given if it is smaller.
    """

    def __init__(self, found: Resampled) -> None:
        super().__init__(found)
        self._found = found

    @property
    def replicates(self) -> pd.DataFrame:
        """The estimates of each resample that could be fitted."""
        return pd.DataFrame(self._found.replicates.copy(), columns=self._found.names)

    @property
    def failures(self) -> int:
        """The number of resamples that could not be fitted."""
        return self._found.failures.total()

    @property
    def seed(self) -> int:
        """The seed that repeats this result."""
        return self._found.seed

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """How the resamples were drawn, and the estimates with their intervals."""
        return Summary(summarise_bootstrap(self._found, alpha, exponentiate))


class Pooled(EstimatesFace, Summarised):
    """mice's pooled estimates. Intervals and tests use each term's own degrees of freedom."""

    def __init__(self, result: Result) -> None:
        assert result.pooling is not None
        super().__init__(result.estimates)
        self._result, self._pooling = result, result.pooling

    @property
    def nobs(self) -> int:
        """The rows used, which is all of them."""
        return self._result.nobs

    @property
    def seed(self) -> int:
        """The seed that repeats this result, here or in R."""
        return self._pooling.seed

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        return self._result.estimates.series(self._result.estimates.df)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information."""
        return self._result.estimates.series(self._pooling.fmi)

    @property
    def logged_events(self) -> pd.DataFrame:
        """mice's `loggedEvents`: what it left `out` of the model for `dep`, and when."""
        return self._pooling.events.copy()

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """How the values were imputed, what mice logged, and the estimates."""
        return Summary(summarise_pooled(self._result, self._pooling, alpha, exponentiate))


def resampled_of(bootstrap: Bootstrap) -> Resampled:
    """The record behind a Bootstrap, for the front doors."""
    return bootstrap._found
