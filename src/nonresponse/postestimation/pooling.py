"""Rubin's rules over fits to completed data sets, from this package or others."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError
from nonresponse.estimates import Estimates, estimates_from
from nonresponse.findings import warn
from nonresponse.inference.kenward_roger import SmallSampleVariance
from nonresponse.inference.rubin import Rubin, f_test_of
from nonresponse.prose import listing
from nonresponse.result import Result


@dataclass(frozen=True, eq=False)
class _One:
    """One fit's estimates. `df` is that of every contrast, unless the fit is a `result` of ours."""

    values: pd.Series
    covariance: Floats
    rows: float | None
    df: float = np.inf
    result: Result | None = None


class _CompleteData(SmallSampleVariance):
    """A fit's degrees of freedom, for functions of its reported estimates."""

    def __init__(self, fit: _One, df: float | None) -> None:
        self.covariance, self._df = fit.covariance, fit.df if df is None else df
        self._result = fit.result if df is None else None

    def df(self, gradient: Floats) -> Floats:
        if self._result is None:
            return np.full(len(gradient), self._df)
        return self._result.variance.df(gradient @ self._result.jacobian)

    def f_test(self, gradient: Floats) -> tuple[float, float]:
        if self._result is None:
            return 1.0, self._df
        return f_test_of(self._result.variance, gradient @ self._result.jacobian)


class Pool:
    """`df` is that of an analysis with nothing missing, if not the first fit's own."""

    def __init__(self, results: Iterable[object], df: float | None) -> None:
        if df is not None and not (isinstance(df, int | float) and df > 0):
            raise InputError(f"df={df!r} must be a positive number, such as a fit's residual df.")
        fits = [_read(result, k + 1) for k, result in enumerate(results)]
        if len(fits) < 2:
            raise InputError(
                f"pool() needs a fit to each of several imputations, and got {len(fits)}."
            )
        first, names = fits[0], list(fits[0].values.index)
        draws, within = [], np.zeros((len(names), len(names)))
        for k, fit in enumerate(fits, 1):
            if sorted(fit.values.index) != sorted(names):
                differ = sorted(set(names) ^ set(fit.values.index))
                raise InputError(
                    f"Fits 1 and {k} differ in their terms: {listing(differ)}. Fit the same model "
                    "to each, with the same levels."
                )
            order = fit.values.index.get_indexer(pd.Index(names))
            draws.append(fit.values.to_numpy()[order])
            within += fit.covariance[np.ix_(order, order)] / len(fits)
        self.m, self.jacobian = len(fits), np.eye(len(names))
        self.variance = Rubin(np.array(draws), within, _CompleteData(first, df))
        trials = first.result.estimates.trials if first.result else None
        self.estimates: Estimates = estimates_from(
            names, self.variance.mean, self.variance, self.jacobian, trials
        )
        if not self.variance.between.any():
            warn(
                f"The {self.m} fits have the same estimates. Check that each was made on its own "
                "completed frame."
            )
        if len({fit.rows for fit in fits}) > 1:
            warn(
                "The fits have different numbers of rows, as when a subgroup is defined by an "
                "imputed variable. Rubin's rules can then overstate the variance."
            )


def _read(fit: Any, number: int) -> _One:
    if isinstance(fit, Result):
        if fit.sample.patterns:
            raise InputError(
                f"Fit {number} is of data with missing values. Pool fits to completed frames."
            )
        own = fit.estimates
        return _One(own.series(own.values), own.covariance, fit.nobs, result=fit)
    if hasattr(fit, "cov_params") and hasattr(fit, "params"):  # statsmodels
        params, covariance = fit.params, fit.cov_params()
        rows, df = getattr(fit, "nobs", None), getattr(fit, "df_resid", np.inf)
    elif hasattr(fit, "variance_matrix_") and hasattr(fit, "params_"):  # lifelines
        params, covariance = fit.params_, fit.variance_matrix_
        rows, df = len(fit.event_observed), max(np.sum(fit.event_observed) - len(params), 1)
    else:
        raise InputError(
            f"pool() takes fits by nonresponse, statsmodels or lifelines, and number {number} is a "
            f"{type(fit).__name__}. With statsmodels, call .fit() on each model."
        )
    if np.ndim(params) == 2:  # a column for each category, as in MNLogit
        params = pd.DataFrame(params).unstack()
    values = pd.Series(params, dtype=float)
    values.index = [":".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in values.index]
    covariance = np.asarray(covariance, dtype=float)
    if covariance.shape != (len(values),) * 2 or not values.index.is_unique:
        raise InputError(f"Fit {number} does not give a covariance for each of its distinct terms.")
    if not (is_known := np.isfinite(values.to_numpy() + covariance.diagonal())).all():
        unknown = list(values.index[~is_known])
        raise InputError(
            f"Fit {number} has no estimate or variance for {listing(unknown)}. "
            "Mend that fit: leaving it out would bias the rest."
        )
    return _One(values, covariance, rows, float(df))
