"""Completed data sets, for analyses that are made elsewhere."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats, Ints
from nonresponse.call import DESIGN_ARGUMENTS, Call
from nonresponse.data.completed import filled, holds_numbers, repeated, with_every_visit
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Sample
from nonresponse.data.survey import read_design
from nonresponse.data.usable import fault_of
from nonresponse.data.values import two_values
from nonresponse.errors import InputError
from nonresponse.estimators.multiple_imputation import MultipleImputation
from nonresponse.findings import collect, note, warn
from nonresponse.formula.encode import encode_outcomes
from nonresponse.formula.terms import caller_scope, parse_model
from nonresponse.models.chained.sampler import Schedule
from nonresponse.models.chained.settings import MI
from nonresponse.models.imputation.reference_draws import AnyImputer
from nonresponse.pipeline import analysis_of, prepare
from nonresponse.postestimation.diagnostics.imputations import ImputationChecks
from nonresponse.prose import listing, plural
from nonresponse.registry import TARGETS
from nonresponse.result import Result
from nonresponse.targets.mmrm.target import MMRM
from nonresponse.targets.request import Request

Cells = Mapping[str, tuple[Ints, Floats]]
"""For each column of the input, the rows that were filled, and their values."""


class Completed:
    """Only the imputed values are held; `frame(k)` writes them into a copy of the data.

    `options` are those of a `Call`, and replace any that an `analysis` has.
    """

    def __init__(
        self,
        data: object,
        settings: MI,
        analysis: Result | Call | str | None,
        exclude: Sequence[str],
        options: Mapping[str, Any],
    ) -> None:
        self.settings = settings
        self.analysis: str | None = None
        self.cells: list[Cells] = [{}] * (settings.m or 0)
        self._imputer: AnyImputer | None = None
        self.schedule: Schedule | None = None
        self.statement = "None is needed: there is nothing to impute."
        with collect() as self.findings:
            frame = Frame(data)
            if isinstance(analysis, Result) and isinstance(analysis.target, MMRM):
                frame, exclude = _for_trial(frame, analysis, exclude, options)
            if (call := self._call(frame, analysis, exclude, options)) is not None:
                self._impute(call)
            self._review(exclude)
        for message in self.findings.warnings:
            warn(message)

    def frame(self, k: int) -> Any:
        return filled(self.data, self.cells[k])

    @cached_property
    def checks(self) -> ImputationChecks:
        if self._imputer is None or self.schedule is None:
            raise InputError("Nothing was imputed, so there is nothing to check.")
        return ImputationChecks(self._imputer, self.schedule)

    def __getstate__(self) -> dict[str, Any]:
        """The chains do not pickle, so the checks are made first."""
        if self._imputer is not None:
            self.checks  # noqa: B018
        return {**vars(self), "_imputer": None}

    def _call(
        self,
        frame: Frame,
        analysis: Result | Call | str | None,
        exclude: Sequence[str],
        options: Mapping[str, Any],
    ) -> Call | None:
        analysis = analysis.call if isinstance(analysis, Result) else analysis
        own = analysis if isinstance(analysis, Call) else None
        for name in exclude:
            frame.require(name, "exclude=")
        design = {name: options.get(name, own and getattr(own, name)) for name in DESIGN_ARGUMENTS}
        if (counts := design.pop("counts")) is not None:
            read_design(frame, dict.fromkeys(DESIGN_ARGUMENTS) | {"counts": counts})
            frame = Frame(repeated(frame, counts))
            note(f"Each person is imputed separately, so rows are repeated as {counts} says.")
        self.data = frame
        skipped = [*exclude, counts, *design.values()]
        if own is not None:
            skipped += [getattr(own.request, key, None) for key in ("id", "time")]
        names = [name for name in dict.fromkeys(frame.names) if name not in skipped]
        if not (incomplete := [name for name in names if frame.is_missing(name).any()]):
            return None
        changes = {**options, **design, "counts": None}
        if own is not None:
            self.analysis = own.request.text
            call = own.changed({"method": "mi", **changes, "data": frame})
        else:
            request = _request(analysis, frame, incomplete[0])
            self.analysis = request.text if analysis else None
            call = Call.of(request, frame, {**changes, "method": "mi"})
        analysed = call.request.parse(frame, call.scope, list(filter(None, skipped))).variables
        further = _predictors(
            frame, [name for name in names if own is None or name not in analysed], analysed
        )
        written = [] if call.auxiliary in (None, ".") else np.ravel(call.auxiliary).tolist()
        auxiliary = [*written, *(name for name in further if name not in analysed)]
        models = _models(
            frame, self.settings.models, [n for n in incomplete if n in {*further, *analysed}]
        )
        return replace(call, auxiliary=auxiliary or None, mi=replace(self.settings, models=models))

    def _impute(self, call: Call) -> None:
        call.review_options()
        call, problem, is_ordinary = prepare(call, imputes_all=True)
        if is_ordinary:
            return
        estimator = analysis_of(problem, call)[0].estimator
        assert isinstance(estimator, MultipleImputation)
        completion, self._imputer = estimator.completion, estimator.imputer
        places = _places(completion.given, completion.subjects, self.data)

        def cells(sample: Sample, _: int) -> Cells:
            return {
                name: (rows, np.concatenate([sample.variables[v].values[at] for v, at in sources]))
                for name, (rows, sources) in places.items()
            }

        self.cells, self.schedule = self._imputer.settle(lambda: cells, len(self.cells))
        self._imputer.review(self.schedule)
        self.statement = f"{call.assumption.heading}: {estimator.statement}"
        if (subjects := completion.subjects) is not None:
            planned = subjects.schedule.planned
            expected = len(subjects) * len(subjects.labels) if planned is None else planned.sum()
            used = (subjects.visit >= 0) & (subjects.visit < len(subjects.labels))
            if (absent := expected - used.sum()) > 0:
                warn(
                    f"{plural(absent, 'missed visit')} have no row, so the completed frames lack "
                    "them.",
                    "Give every planned visit a row first, with empty cells.",
                )

    def _review(self, exclude: Sequence[str]) -> None:
        left = {
            name: self.data.is_missing(name).sum() - len(self.cells[0].get(name, [()])[0])
            for name in dict.fromkeys(self.data.names)
            if name not in exclude
        }
        if names := [f"{name} ({count:,})" for name, count in left.items() if count]:
            warn(
                f"Some cells are still missing, in {listing(names)}: those of the design's own "
                "columns, and of rows that have no weight or are at no planned visit."
            )


def _for_trial(
    frame: Frame, fit: Result, exclude: Sequence[str], options: Mapping[str, Any]
) -> tuple[Frame, list[str]]:
    """Every visit gets a row, and only the fit's variables are imputed. Another form of the
    outcome, imputed under another assumption, would mislead."""
    call = fit.call.changed({**options, "method": "mi", "data": frame})
    parsed = call.request.parse(frame, call.scope, ())
    assert parsed.subjects is not None
    assert isinstance(fit.target, MMRM)
    if absent := np.count_nonzero(~parsed.subjects.schedule.table()):
        frame = Frame(with_every_visit(frame, parsed.subjects.schedule, fit.target.responses))
        note(f"{plural(absent, 'missed visit')} without a row got one, at the end.")
    used = {*parsed.variables, *parsed.subjects.keys}
    if call.assumption.formulas:
        used.update(name.partition("[")[0] for name in fit.sample.variables)
    others = [name for name in frame.names if name not in used and name not in exclude]
    if left := [name for name in others if frame.is_missing(name).any()]:
        note(f"Left incomplete, since the fit does not model them: {listing(left, 12)}.")
    return frame, [*exclude, *others]


def long_layout(completed: Completed, include: bool) -> Any:
    """As mice's `complete(action="long")`: `.imp` counts from 1, and `.id` numbers the rows."""
    data, count = completed.data, len(completed.cells)
    if clash := [name for name in (".imp", ".id") if name in data]:
        raise InputError(f"The data have a column {clash[0]}, which this layout needs. Rename it.")
    frames = [data.table] * include + [completed.frame(k) for k in range(count)]
    keys = {
        ".imp": np.arange(1 - include, count + 1).repeat(len(data)),
        ".id": np.tile(np.arange(1, len(data) + 1), len(frames)),
    }
    if isinstance(data.table, pd.DataFrame):
        return pd.concat([pd.DataFrame(keys), pd.concat(frames, ignore_index=True)], axis=1)
    import polars as pl

    return pl.DataFrame(keys).hstack(pl.concat(frames, how="vertical_relaxed"))


def _request(analysis: object, frame: Frame, any_column: str) -> Request:
    """Without an analysis, a mean serves, since it adds nothing to the imputation models."""
    if analysis is None:
        return TARGETS["mean"].request([any_column], {})
    if not (isinstance(analysis, str) and "~" in analysis):
        raise InputError(
            f"analysis= takes a formula such as 'y ~ a * b', or a fit, not {analysis!r:.40}."
        )
    if re.match(r"\s*Surv\s*\(", analysis):
        return TARGETS["cox"].request(analysis, {})
    response = parse_model(analysis, frame, caller_scope()).response
    with collect():
        y = encode_outcomes(build_sample(frame, response.variables), response).columns.values[0]
    family = "binomial" if two_values(y) == (0, 1) else "gaussian"
    note(f"The analysis is taken to be a {family} regression.", "For another, give a fit.")
    return TARGETS["glm"].request(analysis, {"family": family})


def _predictors(frame: Frame, names: Sequence[str], analysed: Sequence[str]) -> list[str]:
    """All that can be imputed, or can help. An incomplete column that cannot be is an error."""
    kept, skipped = [], []
    for name in names:
        fault, count = fault_of(frame, name), frame.is_missing(name).sum()
        if fault is not None and fault.endswith(" levels"):
            levels = len(frame.variable(name).levels or ())
            fault = (
                "an identifier" if levels > (len(frame) - count) / 2 else None if count else fault
            )
        if fault is None or (count and fault == "constant") or (not count and name in analysed):
            kept.append(name)
        elif count:
            raise InputError(
                f"{name} has {plural(count, 'missing value')}, and cannot be imputed: {fault}. "
                f"Drop it, or leave it as it is with exclude=[{name!r}]."
            )
        else:
            skipped.append(f"{name} ({fault})")
    if skipped:
        advice = "If one marks clusters, give it as cluster=."
        is_groups = any(each.endswith(" levels)") for each in skipped)
        fact = f"Not used as predictors: {listing(skipped, 12)}."
        warn(fact, advice) if is_groups else note(fact)
    return kept


def _models(
    frame: Frame, asked: str | Mapping[str, str] | None, incomplete: Sequence[str]
) -> Mapping[str, str]:
    """Dates and the like can take only values that have been observed."""
    numbers = [name for name in incomplete if frame.variable(name).levels is None]
    models = dict(asked) if isinstance(asked, Mapping) else {}
    if isinstance(asked, str):
        models = {n: asked for n in numbers if len(np.unique(frame.variable(n).values)) > 3}
    for name in numbers:
        if not holds_numbers(frame, name) and models.get(name) != "pmm":
            models[name] = "odds-ratio"
    return models


def _places(
    sample: Sample, subjects: Any, frame: Frame
) -> dict[str, tuple[Ints, list[tuple[str, Ints]]]]:
    """For each column, the input's rows to fill; and in turn, where the sample has their values."""
    position = np.full(len(sample.index), -1)
    position[sample.order] = np.arange(len(sample))
    places = {}
    for name in dict.fromkeys(frame.names):
        parts = [(name, np.ones(len(frame), dtype=bool))]
        at = position if subjects is None else position[subjects.subject]
        if subjects is not None and name in sample.aliases:
            parts = [(subjects.at(name, t), subjects.visit == t) for t in subjects.chronology]
        empty = frame.is_missing(name) & (at >= 0)
        found = [(v, np.flatnonzero(empty & rows)) for v, rows in parts if v in sample.variables]
        if found and empty.any():
            places[name] = np.concatenate([r for _, r in found]), [(v, at[r]) for v, r in found]
    return places
