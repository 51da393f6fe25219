"""A fit's diagnostics and sensitivity analyses."""

import pandas as pd

from nonresponse.findings import warn
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.diagnostics.imputations import table_of
from nonresponse.postestimation.sensitivity.curves import Curves
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.advice import findings
from nonresponse.reporting.diagnostics import summarise_checks
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.diagnostics import draw
from nonresponse.reporting.plots.sensitivity import plot_curves
from nonresponse.reporting.sensitivity import failures, summarise_curves, tipping_points


class Diagnostics(Summarised):
    """Tables of checks, and findings with advice. Made by `Fit.diagnostics`.

    A pattern is named by its missing variables. A table that does not apply has no rows.
    """

    def __init__(self, checks: Checks) -> None:
        self._checks = checks

    @property
    def weights(self) -> pd.DataFrame:
        """One row: the `effective_size`, the `sum` to set against `rows`, and the extremes."""
        return self._checks.weights.copy()

    @property
    def balance(self) -> pd.DataFrame:
        """For each pattern and each observed term, its mean less that of the complete rows.

        Differences are in standard deviations, `before` and `after` the complete rows are weighted
        by the pattern's odds. `std_error` is about how far chance alone would take `after`.
        """
        return self._checks.balance.copy()

    @property
    def overlap(self) -> pd.DataFrame:
        """For each pattern, how well the complete rows can stand for it.

        `outside` is the proportion of its rows beyond the complete rows' range in some variable,
        most often in `variable`. `distant` is the proportion further from their centre than 99% of
        them, by Mahalanobis distance. Weighted by the pattern's odds, the complete rows have this
        `effective_size`, and add up to the proportion `represented` of its rows.
        """
        return self._checks.overlap.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """A test of missing completely at random, and a test of each working model's fit."""
        return self._checks.tests

    @property
    def influential(self) -> pd.DataFrame:
        """The ten rows whose removal would move some term most, and about how far it would move."""
        return self._checks.influential.copy()

    @property
    def imputed(self) -> pd.DataFrame:
        """Under multiple imputation: each variable's `model`, its observed beside its imputed
        `mean` and `sd`, and the chains' `r_hat`. A factor has a row for each level's proportion."""
        return table_of(self._checks.imputations)

    @property
    def findings(self) -> pd.DataFrame:
        """Each `topic`, its `level` ("ok", "note" or "warning"), the `finding` and its `advice`."""
        return pd.DataFrame(findings(self._checks))

    def summary(self) -> Summary:
        """The findings with their advice, and then the tables in brief."""
        return Summary(summarise_checks(self._checks))

    def plot(self, kind: str | None = None, *, terms: TermNames = None, ax: Where = None) -> Drawn:
        """Draw with matplotlib, and return the Axes, or an array of them for several panels.

        Parameters
        ----------
        kind
            "imputed" (beside the observed values), "laws" (P-P plots, under `CovariateMNAR`),
            "balance", "weights", "patterns" or "traces" (of imputations, or of Bayes weights). By
            default, the first of these that the fit has.
        terms
            The variables to show, the terms of "balance", or the keys of `Fit.draws` to trace.
        """
        return draw(self._checks, kind, terms, ax)


class Sensitivity(Summarised):
    """A fit's estimates along a tilt, or over a grid of two. Made by `Fit.sensitivity`."""

    def __init__(self, curves: Curves) -> None:
        self._curves = curves
        if any(point.failure for point in curves.points):
            warn(failures(curves))

    def tidy(self, *, exponentiate: bool = False, alpha: float | None = None) -> pd.DataFrame:
        """A row for each `tilt` (and `tilt_2`), or `shift`, and term; NaN without a solution."""
        return self._curves.tidy(exponentiate=exponentiate, alpha=alpha)

    @property
    def tipping_points(self) -> pd.DataFrame:
        """Where a term's `estimate`, `conf_low` or `conf_high` (the `crossing`) meets the null.

        Each is the root nearest to no tilt, on each side of it for one variable, and along the
        grid's lines for two. It is given as a `tilt`, as an `odds_ratio` for one SD or level, and
        in a `statement`; or as a `shift`. A term that has none in the range has one row, with NaN
        and a statement.
        """
        return tipping_points(self._curves)

    def summary(self, *, exponentiate: bool = False) -> Summary:
        """What was tilted, the estimates across the range, and the tipping points."""
        return Summary(summarise_curves(self._curves, exponentiate))

    def plot(
        self, terms: TermNames = None, *, exponentiate: bool = False, ax: Where = None
    ) -> Drawn:
        """Curves with intervals, or contours for two variables, in a panel for each term.

        Returns the Axes, or an array of several.
        """
        return plot_curves(self._curves, terms, exponentiate, ax)
