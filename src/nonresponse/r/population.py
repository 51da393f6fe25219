"""Weighted rows on which a regression's predictors are distributed as in the population.

R's tools average over whatever rows they are given. Weights for the complete rows are raked to the
predictors' means, which are estimated as any mean is, so that those averages are doubly robust too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.call import Call
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.faces.fit import Fit
from nonresponse.findings import collect
from nonresponse.formula.condition import condition_on, parse_condition
from nonresponse.pipeline import run
from nonresponse.postestimation.completed import Completed
from nonresponse.postestimation.extension import Extension, derive
from nonresponse.r.names import Names
from nonresponse.r.regression import described
from nonresponse.result import Result
from nonresponse.targets.means.request import MeanRequest

COPIES = 10
"""Of the data, under multiple imputation."""

MOST_FILLED = 4
"""Long data get a row for every subject at every time, unless that makes them this much longer."""


def subset(fit: Result, names: Names) -> Floats:
    return _inside(fit.call, fit.call.frame)


def population(fit: Result, names: Names) -> dict[str, Any]:
    """The input's `rows`, numbered from 1, with the values that are `filled` in on them; and the
    predictors whose distribution is `unknown`, because the assumption does not identify it."""
    call, frame = fit.call, fit.call.frame
    predictors = described(call)["predictors"]
    weight, inside = _design_weight(call, frame), _inside(call, frame)
    weight[inside == 0] = 0
    gaps = [name for name in predictors if frame.is_missing(name)[weight > 0].any()]
    known = ~np.any([np.isnan(inside), *map(frame.is_missing, gaps)], axis=0)
    unknown: list[str] = []
    with collect():  # R gave any warnings when it made the fit
        if known[weight > 0].all() or fit.is_ordinary or (call.target.own and not fit.imputed):
            return _message([_every_visit(call, frame, predictors, weight * known)])
        if fit.imputed:
            return _message(_completed(fit, predictors))
        if call.assumption.identifies_population:
            weighted = fit if fit.weights else run(replace(call, method="ipw"))
            start = weight * known * Fit(weighted).weights.to_numpy().clip(0)
        else:
            start, unknown = weight * known, gaps
        if getattr(call.request, "id", None) is None:
            start = _calibrated(fit, [n for n in predictors if n not in unknown], start, weight)
    return {**_message([_part(frame, [], np.flatnonzero(start), start)]), "unknown": unknown}


def _design_weight(call: Call, frame: Frame) -> Floats:
    columns = [frame.variable(name).values for name in (call.weights, call.counts) if name]
    return np.asarray(np.prod([np.ones(len(frame)), *columns], axis=0))


def _inside(call: Call, frame: Frame) -> Floats:
    if call.subset is None:
        return np.ones(len(frame))
    return condition_on(frame, parse_condition(call.subset, frame, call.scope, "subset"), "subset")


_Part = tuple[Ints, Floats, pd.DataFrame]
"""Rows, their weights, and their values where those may not be the input's."""


def _part(frame: Frame, filled: Sequence[str], rows: Ints, weight: Floats) -> _Part:
    return rows, weight[rows], frame.table[list(filled)].iloc[rows]


def _message(parts: Sequence[_Part]) -> dict[str, Any]:
    rows, weights, tables = zip(*parts, strict=True)
    table = {"row": np.concatenate(rows) + 1, "weight": np.concatenate(weights) / len(parts)}
    filled = pd.concat(tables, ignore_index=True)
    return {"rows": pd.DataFrame(table), "filled": filled if filled.shape[1] else None}


def _every_visit(
    call: Call, frame: Frame, predictors: Sequence[str], weight: Floats, filled: Sequence[str] = ()
) -> _Part:
    """A subject counts no less for having dropped out, or more for having been split into rows."""
    rows = np.flatnonzero(weight)
    if (id := getattr(call.request, "id", None)) is None:
        return _part(frame, filled, rows, weight)
    _, first, subject = np.unique(frame.groups(id)[0][rows], True, True)
    if (time := getattr(call.request, "time", None)) is not None:
        _, sample, visit = np.unique(frame.groups(time)[0][rows], True, True)
        values = {name: frame.variable(name).values[rows] for name in predictors}
        changing = [name for name, x in values.items() if (x != x[first[subject]]).any()]
        is_planned = all((values[name] == values[name][sample[visit]]).all() for name in changing)
        if is_planned and len(rows) < len(first) * len(sample) <= MOST_FILLED * len(rows):
            own = np.full((len(first), len(sample)), -1)
            own[subject, visit] = np.arange(len(rows))
            found = _part(
                frame, filled, rows[np.where(own < 0, first[:, None], own).ravel()], weight
            )
            table = found[2].reset_index(drop=True)
            for name in dict.fromkeys([time, *changing]):
                table[name] = frame.table[name].array.take(np.tile(rows[sample], len(first)))
            return found[0], found[1], table
    shares = weight.copy()
    shares[rows] *= len(rows) / len(first) / np.bincount(subject)[subject]
    return _part(frame, filled, rows, shares)


def _completed(fit: Result, predictors: Sequence[str]) -> list[_Part]:
    call, frame, sample = fit.call, fit.call.frame, fit.sample
    others = [name for name in frame.names if name not in {*sample.variables, *sample.aliases}]
    completed = Completed(frame.table, replace(call.mi, m=COPIES), fit, others, {"subset": None})
    source = np.arange(len(frame))
    if call.counts is not None:
        source = source.repeat(frame.variable(call.counts).values.astype(np.intp))
    filled, parts = list(completed.cells[0]), []
    for copy in (Frame(completed.frame(k)) for k in range(COPIES)):
        weight = _design_weight(call, copy) * (_inside(call, copy) == 1)
        weight[np.any([copy.is_missing(name) for name in predictors], axis=0)] = 0
        rows, shares, table = _every_visit(call, copy, predictors, weight, filled)
        parts.append((source[rows], shares, table))
    return parts


def _calibrated(fit: Result, names: list[str], start: Floats, everyone: Floats) -> Floats:
    """Weights near `start`, that give each column its mean. `everyone` has the design's."""
    if not names:
        return start
    call, frame, used = fit.call, fit.call.frame, start > 0
    build = MeanRequest(names, None).parse(frame, {}, ()).build
    means = build(sample := build_sample(frame, names))
    columns = dict(
        zip(means.names, means.columns.values[1:, np.argsort(sample.order)], strict=True)
    )
    is_settled = not np.isnan(_inside(call, frame)).any()
    wanted = {
        name: np.average(x[everyone > 0], weights=everyone[everyone > 0]) if is_settled else np.nan
        for name, x in columns.items()
    }
    if np.isnan(list(wanted.values())).any() and call.assumption.identifies_population:
        own: list[str] = []

        def derivation(extension: Extension) -> tuple[slice, Bools | bool]:
            own.extend((target := build(extension.sample)).names)
            return extension.add(target), False

        values = derive(fit, derivation).values
        estimated = dict(zip(own, values, strict=True))
        wanted = {n: estimated.get(n, np.nan) if np.isnan(m) else m for n, m in wanted.items()}
    gaps = [columns[name][used] - mean for name, mean in wanted.items() if not np.isnan(mean)]
    weight = start.copy()
    weight[used] = _raked(np.reshape(gaps, (len(gaps), used.sum())), start[used])
    return np.asarray(weight * start.sum() / weight.sum())


def _raked(gaps: Floats, start: Floats) -> Floats:
    """Weights under which each row of `gaps` has mean zero; `start`, if there are none."""
    gaps, weight = gaps / gaps.std(axis=1, keepdims=True).clip(1e-300), start / start.sum()
    for _ in range(50):
        error = gaps @ weight
        if not (np.abs(error) > 1e-12).any():
            return weight
        centred = gaps - error[:, None]
        move = np.linalg.lstsq((centred * weight) @ centred.T, error, 1e-10)[0] @ centred
        weight = weight * np.exp(-move / max(1, np.abs(move).max()))
        weight /= weight.sum()
    return start
