"""Survival curves, and what summarises them."""

import pandas as pd

from nonresponse.postestimation.survival import SurvivalCurves
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.survival import plot_survival
from nonresponse.reporting.survival import summarise_survival


class Survival(Summarised):
    """Probabilities of being free of the event, with medians, restricted means and differences
    between curves. Made by `Fit.survival`.

    Each table has the `curve`, its `estimate`, `std_error`, `conf_low`, `conf_high` and `df`.
    """

    def __init__(self, found: SurvivalCurves) -> None:
        self._found = found

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each curve at each `time` asked for, with an interval formed on the logit scale."""
        return self._found.table("probability", alpha)

    def curves(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """As `tidy`, over the whole of follow-up: at every event time, or at 150 or fewer."""
        return self._found.whole(alpha)

    def medians(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """When each curve falls to one half; NaN if it does not."""
        return self._found.table("median", alpha)

    def restricted_means(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The mean time free of the event, up to the last `time` asked for."""
        return self._found.table("restricted mean", alpha)

    def differences(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each curve less the reference, in each `quantity`, with a test that this is zero."""
        return self._found.difference_table(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The probabilities, medians, restricted means and differences."""
        return Summary(summarise_survival(self._found, alpha))

    def plot(self, *, alpha: float = 0.05, ax: Where = None) -> Drawn:
        """Draw the whole curves with pointwise bands, and return the Axes."""
        return plot_survival(self._found, None, alpha, ax)
