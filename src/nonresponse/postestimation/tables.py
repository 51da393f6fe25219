"""Predictions, influence values and curves, as tables."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.data.frame import Frame
from nonresponse.data.unused import without_unused
from nonresponse.data.values import UnusedLevelError
from nonresponse.errors import InputError, check_choice, check_flag, explaining_memory
from nonresponse.estimates import critical_value
from nonresponse.formula.factors import Evaluated
from nonresponse.result import Result
from nonresponse.targets.request import Prediction


@explaining_memory()
def predict(
    result: Result, data: object, scale: str, interval: bool, alpha: float
) -> pd.Series | pd.DataFrame:
    check_choice("scale", scale, ("response", "link"))
    frame = result.call.frame if data is None else Frame(data)
    theta = result.require_theta()
    at = partial(result.call.request.predictions, *result.unwrapped, theta=theta, scale=scale)
    if data is None:  # the input may have levels only on rows that the fit did not use
        found = without_unused(frame, _sources(result), at, UnusedLevelError)
    else:
        found = at(frame)
    options = frame.index, scale, check_flag("interval", interval), alpha
    tables = {level: _predicted(result, each, *options) for level, each in found.items()}
    if "" in tables and len(tables) == 1:
        return tables[""]
    if not interval:
        return pd.concat(tables, axis=1)
    return pd.concat(tables, names=["level"]).reset_index("level")


def _predicted(
    result: Result,
    prediction: Prediction,
    index: pd.Index,
    scale: str,
    interval: bool,
    alpha: float,
) -> Any:
    eta, x = prediction.eta, prediction.gradient
    convert = prediction.to_response if scale == "response" else lambda v: (v, np.ones(len(v)))
    estimate, slope = convert(eta)
    if not interval:
        return pd.Series(estimate, index=index, name="estimate")
    error = result.variance.standard_errors(x.T)
    df = result.variance.df(np.nan_to_num(x.T))
    half = critical_value(alpha, df) * error
    low, high = np.sort([convert(eta - half)[0], convert(eta + half)[0]], axis=0)
    columns = {
        "estimate": estimate,
        "std_error": np.abs(slope) * error,
        "conf_low": low,
        "conf_high": high,
        "df": np.where(np.isnan(eta), np.nan, df),
    }
    return pd.DataFrame(columns, index=index)


def _sources(result: Result) -> dict[str, tuple[str, ...]]:
    """The columns that each term is made from."""
    sample = getattr(result.unwrapped[0], "long", result.unwrapped[1])
    found = (each for each in sample.cache.values() if isinstance(each, Evaluated))
    return {each.name: tuple(each.variables) for each in found}


@explaining_memory()
def influence_table(result: Result) -> pd.DataFrame:
    sample, analysis = result.sample, result.require_analysis()
    values = analysis.reported_influence(result.call.variance) * result.nobs
    if sample.design.weights is not None:
        values *= sample.design.weights
    return pd.DataFrame(analysis.in_input_order(values).T, sample.index, result.estimates.names)


def cumulative(result: Result, alpha: float = 0.05) -> pd.DataFrame:
    if (grid := result.target.grid) is None:
        raise InputError("cumulative() needs a fit by aalen(). This fit's estimates are in params.")
    table = result.estimates.tidy(alpha=alpha).drop(columns=["term", "statistic", "p_value"])
    return table.set_index(pd.MultiIndex.from_product(grid, names=["term", "time"])).reset_index()
