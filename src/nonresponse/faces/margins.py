"""Adjusted means, and their differences."""

import pandas as pd

from nonresponse.errors import InputError
from nonresponse.faces.estimates import EstimatesFace
from nonresponse.postestimation.margins import Adjusted
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.margins import summarise_margins
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.margins import plot_margins


class Margins(EstimatesFace, Summarised):
    """The adjusted means of a factor's levels, and then each level's difference from the
    reference; or the average slopes of a number. Made by `Fit.margins`.

    Terms are named like "drug, visit=7" and "drug - placebo, visit=7".
    """

    def __init__(self, found: Adjusted) -> None:
        super().__init__(found.rows.estimates)
        self._found = found

    def means(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The rows of `tidy` that are means or slopes."""
        return self._found.means.tidy(alpha)

    def differences(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The rows of `tidy` that are differences."""
        return self.tidy(alpha=alpha).iloc[len(self._found.means.labels) :].reset_index(drop=True)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each term as a row of coefficients, which `Fit.contrast` and `Fit.sensitivity` take."""
        rows, names = self._found.rows, self._found.result.estimates.names
        if rows.coefficients is None:
            raise InputError(
                "Only the margins of mmrm() are rows of coefficients. These also rest on the "
                "predictors' distribution: combine them by params and cov_params()."
            )
        return pd.DataFrame(rows.coefficients.copy(), rows.estimates.names, names)

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each term: the levels that define it, and then the columns of `Fit.tidy`."""
        return self._found.rows.tidy(alpha, exponentiate)

    def summary(self, alpha: float = 0.05) -> Summary:
        """What was averaged over, the means and the differences."""
        return Summary(summarise_margins(self._found, alpha))

    def plot(self, *, alpha: float = 0.05, ax: Where = None) -> Drawn:
        """Draw the means, and beside them the differences, along `by`. Returns the Axes."""
        return plot_margins(self._found, alpha, ax)
