"""One analysis under several assumptions and methods."""

from collections.abc import Mapping

import pandas as pd

from nonresponse.errors import InputError
from nonresponse.faces.estimates import EstimatesFace
from nonresponse.faces.fit import Fit, result_of
from nonresponse.faces.inference import Pooled
from nonresponse.findings import warn
from nonresponse.postestimation.choices import Choice, Choices
from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.contrast import Hypothesis
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.comparison import summarise_comparison
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.estimates import plot_comparison


def compare(
    fit: Fit,
    choices: Choice | Choices | None = None,
    *,
    progress: bool | None = None,
    contrast: Hypothesis | None = None,
) -> "Comparison":
    """Repeat a fit's analysis under other assumptions and methods.

    An analysis that cannot run keeps its rows, with the reason.

    Parameters
    ----------
    fit
        The analysis to repeat.
    choices
        A list, or a dict from labels, of: "cc"; an assumption's string, which inherits the fit's
        shared arguments as in `refit`; that string with a method, as in "ccmv:ipw", or with all of
        them, "ccmv:all"; an assumption object, or a pair of one and a method; "mi" or an `MI`, for
        multiple imputation under MAR; or "mice", for R's. By default: complete cases, every
        assumption, plain weighting under MAR, and mice where R has it.
    progress
        Whether to show a bar; by default only for long work in a terminal or a notebook.
    contrast
        Compare this in place of the terms. It is written as for `Fit.contrast`.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")
    >>> fit = nr.glm("wt82_71 ~ qsmk + age + income", data)
    >>> table = nr.compare(fit, ["cc", "mar", "ccmv"]).tidy().query("term == 'qsmk'")
    >>> print(table[["analysis", "estimate"]].round(2).to_string(index=False))
    analysis  estimate
          cc      2.87
         mar      3.05
        ccmv      3.05
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"compare() takes a fit, such as nr.glm(...) returns, and not a {type(fit).__name__}. "
            "The assumptions to try go in its second argument."
        )
    compared = Compared(result_of(fit), choices, progress, contrast)
    for labels, message in compared.warnings:
        if message not in compared.result.findings.warnings:
            warn(f"In {labels}: {message}")
    return Comparison(fit, compared)


class Comparison(Summarised):
    """The same estimates from several analyses. Made by `compare`."""

    def __init__(self, fit: Fit, compared: Compared) -> None:
        self._compared = compared
        self._fits = {
            label: fit if each is compared.result else Pooled(each) if each.pooling else Fit(each)
            for label, each in compared.results.items()
        }

    @property
    def fits(self) -> Mapping[str, EstimatesFace]:
        """The result of each analysis that ran: a `Fit`, or for mice the pooled estimates."""
        return dict(self._fits)

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each `analysis` and term; where one could not run, NaN and the `reason`."""
        return self._compared.tidy(exponentiate, alpha)

    def summary(
        self, alpha: float = 0.05, *, exponentiate: bool = False, terms: TermNames = None
    ) -> Summary:
        """The analyses side by side, term by term; by default all terms but an intercept."""
        return Summary(summarise_comparison(self._compared, alpha, exponentiate, terms))

    def plot(
        self,
        terms: TermNames = None,
        *,
        exponentiate: bool = False,
        alpha: float = 0.05,
        ax: Where = None,
    ) -> Drawn:
        """A forest plot with a panel for each term. Returns the Axes, or an array of several."""
        return plot_comparison(self._compared, terms, exponentiate, alpha, ax)


def compared_of(comparison: Comparison) -> Compared:
    """The record behind a Comparison, for the front doors."""
    return comparison._compared
