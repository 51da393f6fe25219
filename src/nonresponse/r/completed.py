"""Imputations for R's `mids`, and Rubin's rules over R's fits."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.call import Call
from nonresponse.errors import explaining_memory
from nonresponse.faces.imputation import Imputations, PooledFits
from nonresponse.findings import collect
from nonresponse.models.chained.settings import MI
from nonresponse.pipeline import run
from nonresponse.postestimation.completed import Completed
from nonresponse.postestimation.contrast import contrast
from nonresponse.postestimation.pooling import Pool
from nonresponse.r.checks import contrasts
from nonresponse.r.figures import imputations
from nonresponse.r.hypotheses import Hypotheses
from nonresponse.r.names import Names
from nonresponse.r.results import estimates
from nonresponse.result import Result


def impute(
    data: pd.DataFrame,
    analysis: Result | Call | str | None,
    options: Mapping[str, Any],
    names: Names,
    settings: MI,
    exclude: Sequence[str],
) -> dict[str, Any]:
    """For each column, the rows that were filled, from 1, and every imputation's values in turn."""
    if isinstance(analysis, Call) and analysis.target.own:
        with collect():  # a trial is imputed by its fit's own model
            analysis = run(analysis)
    with explaining_memory():
        completed = Completed(data, settings, analysis, exclude, options)
    rows = {name: cells[0] for name, cells in completed.cells[0].items()}
    values: dict[str, list[Any]] = {name: [] for name in rows}
    for frame in map(completed.frame, range(len(completed.cells))):
        for name, own in rows.items():
            values[name].append(frame[name].iloc[own])
    added = completed.data.table.iloc[len(data) :] if isinstance(analysis, Result) else ()
    return {
        "added": added if len(added) else None,
        "m": len(completed.cells),
        "seed": settings.seed,
        "columns": {
            name: {"rows": own + 1, "values": pd.concat(values[name]).to_frame("value")}
            for name, own in rows.items()
        },
        "text": names.summary(Imputations(completed).summary()),
        "table": completed.checks.table if rows else None,
        "figures": imputations(completed.checks, names) if rows else None,
    }


def pool(
    first: Result | None,
    names: Names,
    fits: Sequence[Mapping[str, Any]],
    df: float | None = None,
    hypothesis: Hypotheses | None = None,
    alpha: float = 0.05,
) -> dict[str, Any]:
    """`first` is the first of the `fits`, if that is one of ours."""
    results: list[Any] = [_like_statsmodels(fit, names) for fit in fits]
    found = Pool([first, *results[1:]] if first else results, df)
    if hypothesis is not None:
        return contrasts(contrast(found, hypothesis.of(found.estimates, names)), names, alpha)
    text = names.summary(PooledFits(found).summary())
    return {**estimates(found.estimates, names.term), "text": text, "tests_zero": True}


def _like_statsmodels(fit: Mapping[str, Any], names: Names) -> SimpleNamespace:
    values = pd.Series(np.array(fit["values"], float), list(map(names.original, fit["terms"])))
    return SimpleNamespace(
        params=values, cov_params=lambda: fit["covariance"], nobs=fit["rows"], df_resid=fit["df"]
    )
