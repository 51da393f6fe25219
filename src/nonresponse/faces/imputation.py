"""Imputing for analyses that are made elsewhere, and pooling their results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from nonresponse.assumptions.base import Assumption
from nonresponse.call import DESIGN_ARGUMENTS
from nonresponse.errors import InputError, check_choice, check_flag, explaining_memory
from nonresponse.faces.estimates import EstimatesFace
from nonresponse.faces.fit import Fit, result_of
from nonresponse.faces.inference import Contrast
from nonresponse.models.chained.settings import MI
from nonresponse.postestimation.completed import Completed, long_layout
from nonresponse.postestimation.contrast import Hypothesis, contrast
from nonresponse.postestimation.pooling import Pool
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.display.summary import Summarised, Summary
from nonresponse.reporting.imputation import summarise_completed, summarise_pool
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.chains import plot_imputations


def impute(
    data: object,
    m: int = 20,
    seed: int | None = 0,
    analysis: str | Fit | None = None,
    *,
    assume: str | Assumption | None = None,
    models: str | Mapping[str, str] | None = None,
    exclude: str | Sequence[str] = (),
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
) -> "Imputations":
    """Fill in every column's missing values m times, each from all the other columns.

    Parameters
    ----------
    data
        A pandas or Polars frame. It is not changed.
    m, seed, models
        As for `MI`.
    analysis
        A formula, or a fit, whose interactions and transforms the imputations are to allow for. A
        fit also lends its assumption and its design, and for long data its `id` and `time`.
    assume
        "mar" (the default) or "no-self-censoring", or an object with `imputation=`, `tilt=`,
        `shift=` or `where=`.
    exclude
        Columns to leave as they are, and not to use as predictors.
    weights, counts, cluster, survey_strata
        The design's columns. With `counts`, each row is repeated that many times.

    References
    ----------
    Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple imputation of covariates by
    fully conditional specification: accommodating the substantive model. Statistical Methods in
    Medical Research 24, 462-487.

    Chen HY, Xie H, Qian Y (2011). Multiple imputation for missing values through conditional
    semiparametric odds ratio models. Biometrics 67, 799-809.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")[["wt82_71", "qsmk", "age", "income"]]
    >>> imputed = nr.impute(data, m=5, seed=1, analysis="wt82_71 ~ qsmk * income")
    >>> print(len(imputed), imputed[0].isna().sum().sum())
    5 0
    """
    if m is None:
        raise InputError("impute() needs a number of imputations, such as m=20.")
    given = zip(
        ("assume", *DESIGN_ARGUMENTS),
        (assume, weights, counts, cluster, survey_strata),
        strict=True,
    )
    options = {name: value for name, value in given if value is not None}
    source = result_of(analysis) if isinstance(analysis, Fit) else analysis
    left = [exclude] if isinstance(exclude, str) else list(map(str, exclude))
    with explaining_memory():
        return Imputations(Completed(data, MI(m, seed, models), source, left, options))


class Imputations(Sequence[Any], Summarised):
    """A sequence of completed frames, with the input's index and types. Made by `impute`.

    Each is made when it is asked for, so it is yours to change.
    """

    def __init__(self, completed: Completed) -> None:
        self._completed = completed

    def __len__(self) -> int:
        return len(self._completed.cells)

    def __getitem__(self, index: int | slice) -> Any:
        chosen = range(len(self))[index]
        frame = self._completed.frame
        return frame(chosen) if isinstance(chosen, int) else list(map(frame, chosen))

    @property
    def table(self) -> pd.DataFrame:
        """Observed beside imputed values, as in `Diagnostics.imputed`."""
        return self._completed.checks.table.copy()

    def long(self, include: bool = True) -> Any:
        """All the frames in one, as mice's `as.mids` reads them.

        `.imp` numbers the imputations from 1, and `.id` the rows. With `include`, the incomplete
        data come first, as `.imp` 0.
        """
        return long_layout(self._completed, check_flag("include", include))

    def summary(self) -> Summary:
        """What was assumed and done, and each variable's observed beside its imputed values."""
        return Summary(summarise_completed(self._completed))

    def plot(self, kind: str = "imputed", *, terms: TermNames = None, ax: Where = None) -> Drawn:
        """The "imputed" beside the observed distributions, or the chains' "traces".

        `terms` are the variables to show. Returns the Axes, or an array of several.
        """
        check_choice("kind", kind, ("imputed", "traces"))
        return plot_imputations(self._completed.checks, kind, terms, ax)


def completed_of(imputations: Imputations) -> Completed:
    """The record behind an Imputations, for the front doors."""
    return imputations._completed


def pool(results: Iterable[object], *, df: float | None = None) -> "PooledFits":
    """Combine fits to completed frames by Rubin's rules.

    Parameters
    ----------
    results
        Fits of one model, by this package, statsmodels or lifelines.
    df
        The degrees of freedom with nothing missing. By default the first fit's own: the residual
        ones for statsmodels, and the events less the terms for lifelines, as in mice.

    References
    ----------
    Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley, New York.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.datasets.load("nhefs")[["wt82_71", "qsmk", "age", "income"]]
    >>> fits = [nr.glm("wt82_71 ~ qsmk + age", frame) for frame in nr.impute(data)]
    >>> print(f"{nr.pool(fits).params['qsmk']:.0f}")
    3
    """
    if not isinstance(results, Iterable) or isinstance(results, Imputations):
        raise InputError("pool() takes a list of fits, one to each completed frame.")
    return PooledFits(Pool((result_of(x) if isinstance(x, Fit) else x for x in results), df))


class PooledFits(EstimatesFace, Summarised):
    """Estimates by Rubin's rules. Made by `pool`. `tidy` has their `df`, `fmi` and `mc_error`."""

    def __init__(self, found: Pool) -> None:
        super().__init__(found.estimates)
        self._found = found

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        return self._found.estimates.series(self._found.estimates.df)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information."""
        return self._found.estimates.series(self.tidy()["fmi"].to_numpy())

    def contrast(self, hypothesis: Hypothesis) -> Contrast:
        """As `Fit.contrast`. The joint test of several is D1."""
        return Contrast(contrast(self._found, hypothesis))

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """The estimates, with their degrees of freedom and fractions of missing information."""
        return Summary(summarise_pool(self._found, alpha, exponentiate))
