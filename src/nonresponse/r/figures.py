"""What R needs to draw the diagnostics: for each kind of figure, each panel's lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.diagnostics.imputations import Distribution, ImputationChecks
from nonresponse.postestimation.diagnostics.rows import copies
from nonresponse.r.names import Names
from nonresponse.reporting.plots.diagnostics import available, pp_curves

Panels = dict[str, dict[str, Any]]
"""By title: the positions `x`, a matrix `y` with a column for each line, and any `labels`."""

BINS = 40


def figures(checks: Checks, names: Names) -> dict[str, Panels]:
    if checks.imputations:
        return imputations(checks.imputations, names)
    kinds, found = available(checks), {}
    if "laws" in kinds:
        levels, curves = pp_curves(checks)
        found["laws"] = {name: {"x": levels, "y": y[:, None]} for name, y in curves.items()}
    if "weights" in kinds:
        values = checks.result.require_analysis().solution.weights
        assert values is not None
        span = values.min().clip(max=values.max() - 1e-3), values.max()
        counts, edges = np.histogram(values, BINS, span, weights=copies(checks.result.sample))
        found["weights"] = {"Weights": {"x": _centres(edges), "y": counts[:, None]}}
    if "traces" in kinds:
        found["traces"] = _traces(checks.result.draws, names)
    return found


def imputations(checks: ImputationChecks, names: Names) -> dict[str, Panels]:
    found = {"imputed": {name: _shares(each) for name, each in checks.distributions.items()}}
    return found | ({"traces": _traces(checks.traces, names)} if checks.traces else {})


def _shares(found: Distribution) -> dict[str, Any]:
    """The first line is of the observed values."""
    y = np.column_stack([found.observed, found.imputed.T])
    if found.edges is None:
        return {"x": np.arange(1.0, len(y) + 1), "y": y, "labels": np.array(found.labels)}
    return {"x": _centres(found.edges), "y": y}


def _traces(chains: Mapping[str, Floats], names: Names) -> Panels:
    return {
        names.text(name): {"x": np.arange(1.0, each.shape[1] + 1), "y": each.T}
        for name, each in chains.items()
    }


def _centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2
