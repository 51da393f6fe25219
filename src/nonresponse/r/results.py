"""A fit and its patterns, as the lists that the R package keeps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, NonresponseError
from nonresponse.estimates import Estimates, PooledEstimates
from nonresponse.faces.fit import Fit
from nonresponse.faces.patterns import Patterns, dropout_of
from nonresponse.inference.variance import design_df
from nonresponse.pipeline import complete_cases
from nonresponse.postestimation.tables import cumulative, influence_table
from nonresponse.r.names import Names
from nonresponse.r.regression import described
from nonresponse.rcall.convert import data_frame, named
from nonresponse.rcall.serial import Vector
from nonresponse.reporting.summary import account, plain_name
from nonresponse.result import Result

VERSION = 3
"""Of the lists that R's users save. Version 1 has no `version`, `term_df` or `trials`. Version 2
has no subset, survey design or imputation, and does not keep what its formulas use."""

CHANGED = (
    "Repeating this fit gives other estimates, so a variable or function that it uses has "
    "changed, or the package has. Fit it again with update()."
)

MOST_STORED = 500_000
"""Rows times terms. A larger fit leaves its `details` until they are asked for."""


def patterns(found: Patterns) -> dict[str, Any]:
    long, dropout = {}, dropout_of(found)
    if dropout is not None:
        profiles = found.profiles if dropout.measures else None
        long = {"dropout": found.dropout, "profiles": profiles, "outcome": dropout.outcome}
    return {
        **long,
        "text": repr(found),
        "table": found.table,
        "variables": found.variables.reset_index(),
        "monotone": found.monotone,
    }


def fitted(fit: Result, names: Names) -> dict[str, Any]:
    sample, target, facts = fit.sample, fit.target, fit.weights
    is_small = len(fit.call.frame) * len(fit.estimates.names) <= MOST_STORED
    lines = [(label, names.text(text)) for label, text in account(fit)]
    return {
        **estimates(fit.estimates, names.term, design_of(fit)),
        "title": names.text(target.title),
        "account": data_frame({"label": [x for x, _ in lines], "text": [x for _, x in lines]}),
        "tests_zero": target.tests_zero,
        "plain_name": plain_name(fit).capitalize(),
        **described(fit.call),
        "nobs": fit.nobs,
        "complete": sample.count(sample.complete),
        "patterns": len(sample.patterns) + 1,
        "effective_size": facts.effective_size if facts else np.nan,
        "assumption": fit.call.assumption.name,
        "method": fit.call.chosen_method,
        "variance": fit.call.variance,
        "cumulative": None if target.grid is None else _curves(fit, names),
        "draws": {names.text(name): each.T for name, each in fit.draws.items()} or None,
        "details": details(fit, names) if is_small else None,
    }


def details(fit: Result, names: Names) -> dict[str, Any]:
    """What takes about as long again as the fit."""
    cases, counts = None if fit.is_ordinary else _complete_cases(fit), fit.sample.design.counts
    if fit.imputed:
        return {"complete_cases": cases}
    return {
        "counts": None if counts is None else fit.require_analysis().in_input_order(counts),
        "weights": Fit(fit).weights.to_numpy(),
        "influence": influence_table(fit).to_numpy(),
        "complete_cases": cases,
    }


def check_unchanged(fit: Result, values: Sequence[float]) -> None:
    """Refuse to go on from a repeated fit that is not the one that R holds."""
    if not is_same(fit.estimates.values, np.array(values, dtype=float), fit):
        raise InputError(CHANGED)


def is_same(found: Floats, stored: Floats, fit: Result) -> bool:
    """To within a negligible part of the fit's standard errors."""
    tolerance = 1e-4 * fit.estimates.errors + 1e-12
    return len(stored) == len(found) and np.allclose(stored, found, 1e-8, tolerance)


def estimates(found: Estimates, rename: Callable[[str], str], df: float = np.inf) -> dict[str, Any]:
    """`df` is the design's, for R's functions that take one number; intervals use `term_df`."""
    terms = list(map(rename, found.names))
    parts = {
        "coefficients": named(found.values, terms),
        "covariance": named(found.covariance, terms, terms),
        "df": df,
        "term_df": found.df,
        "trials": found.trials,
        "version": VERSION,
    }
    if isinstance(found, PooledEstimates):
        parts |= {"fmi": found.fmi, "mc_error": found.mc_error}
    return parts


def design_of(fit: Result) -> float:
    """Its degrees of freedom."""
    return design_df(fit.sample.design) if fit.call.variance == "adjusted" else np.inf


def _curves(fit: Result, names: Names) -> pd.DataFrame:
    table = cumulative(fit)
    return table.assign(term=table["term"].map(names.term))


def _complete_cases(fit: Result) -> Vector | None:
    try:
        other = complete_cases(fit).estimates
    except NonresponseError:
        return None
    place = {name: j for j, name in enumerate(other.names)}
    rows = [place.get(name, -1) for name in fit.estimates.names]
    columns = {"estimate": other.values, "std_error": other.errors}
    return data_frame({name: np.append(x, np.nan)[rows] for name, x in columns.items()})
