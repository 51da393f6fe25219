"""Estimates with a covariance matrix, and the Wald inference that follows from them."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError, check_flag
from nonresponse.inference.analysis import Analysis
from nonresponse.inference.estimator import AnyVariance
from nonresponse.inference.rubin import Rubin

EDGE = 1e-9
"""A proportion this near to 0 or 1 differs from it by rounding alone."""


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives 95% intervals.")


def critical_value(alpha: float, df: Floats) -> Floats:
    """The multiple of a standard error in a two-sided interval."""
    check_alpha(alpha)
    return np.where(np.isinf(df), -special.ndtri(alpha / 2), -special.stdtrit(df, alpha / 2))


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each estimate has its own `df`. `trials` is NaN except for a proportion whose interval must
    stay between 0 and 1, where it is the effective number of rows.
    """

    names: list[str]
    values: Floats
    covariance: Floats
    df: Floats
    trials: Floats | None = None

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        scale = np.exp if check_flag("exponentiate", exponentiate) else np.array
        low, high = scale(self.interval(alpha))
        return pd.DataFrame(
            {
                "term": self.names,
                "estimate": scale(self.values),
                "std_error": self.errors,
                "statistic": self.statistics,
                "p_value": self.pvalues,
                "conf_low": low,
                "conf_high": high,
                "df": self.df,
            }
        )

    def series(self, values: Floats) -> pd.Series:
        return pd.Series(values.copy(), index=self.names)

    def interval(self, alpha: float) -> Floats:
        half = critical_value(alpha, self.df) * self.errors
        limits = np.array([self.values - half, self.values + half])
        if self.trials is not None:
            chosen = ~np.isnan(self.trials)
            given = self.values[chosen], half[chosen], self.trials[chosen]
            limits[:, chosen] = _proportion_limits(*given, alpha)
        return limits

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    @property
    def statistics(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.values / self.errors

    @property
    def pvalues(self) -> Floats:
        tail = -np.abs(self.statistics)
        return 2 * np.where(np.isinf(self.df), special.ndtr(tail), special.stdtr(self.df, tail))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledEstimates(Estimates):
    """By Rubin's rules, with each one's fraction of missing information and Monte Carlo error."""

    fmi: Floats
    mc_error: Floats

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        table = super().tidy(exponentiate=exponentiate, alpha=alpha)
        return table.assign(fmi=self.fmi, mc_error=self.mc_error)


@dataclass(frozen=True, eq=False)
class FixedVariance:
    """Stands for a `Variance` where only theta's covariance and one `common_df` are known."""

    covariance: Floats
    common_df: float

    def standard_errors(self, gradient: Floats) -> Floats:
        return np.asarray(np.sqrt(((gradient @ self.covariance) * gradient).sum(axis=1)))

    def covariance_of(self, gradient: Floats) -> Floats:
        return gradient @ self.covariance @ gradient.T

    def df(self, gradient: Floats) -> Floats:
        return np.full(len(gradient), float(self.common_df))

    def joint_df(self, gradient: Floats) -> float:
        return self.common_df


def estimates_of(analysis: Analysis, kind: str) -> Estimates:
    """With the variance of that kind."""
    target, variance = analysis.target, analysis.variance(kind)
    values, gradient = target.report(analysis.theta())
    if not (np.isfinite(values).all() and np.isfinite(variance.covariance_of(gradient)).all()):
        raise EstimationError(
            "The estimates or their variances overflowed. Rescale very large columns, or "
            "simplify the working models."
        )
    trials = None
    if kind == "adjusted" and np.any(target.is_proportion):
        trials = np.where(target.is_proportion, analysis.effective_rows(), np.nan)
    return estimates_from(list(target.names), values, variance, gradient, trials)


def estimates_from(
    names: list[str],
    values: Floats,
    variance: AnyVariance,
    gradient: Floats,
    trials: Floats | None = None,
) -> Estimates:
    """Of functions of theta, which have these values and this gradient."""
    covariance, df = variance.covariance_of(gradient), variance.df(gradient)
    if not isinstance(variance, Rubin):
        return Estimates(names, values, covariance, df, trials)
    fmi, mc_error = variance.fmi(gradient, df), variance.mc_error(gradient)
    if trials is not None:  # a proportion that is 0 in every imputation says nothing of its fmi
        trials = trials * (1 - np.where(fmi > 0, fmi, fmi.max(initial=0)))
    return PooledEstimates(names, values, covariance, df, trials, fmi=fmi, mc_error=mc_error)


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
