"""Formulas with Surv() on the left, and the risk sets that they define."""

import ast
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Sample
from nonresponse.data.values import merge_near_ties, value_range
from nonresponse.errors import InputError
from nonresponse.findings import collect
from nonresponse.formula import syntax
from nonresponse.formula.columns import Columns, concatenate
from nonresponse.formula.encode import encode_outcomes
from nonresponse.formula.expression import Expression, resolve
from nonresponse.formula.factors import evaluate
from nonresponse.formula.precedence import as_python
from nonresponse.formula.terms import Model, Terms, parse_response, with_predictors
from nonresponse.prose import listing, plural

_FORM = "'Surv(time, event) ~ terms', or with delayed entry 'Surv(entry, time, event) ~ terms'"
_SPECIALS = {"strata": len, "cluster": len}  # any function will do: these calls are never run


@dataclass(frozen=True)
class SurvivalModel:
    """The response of `model` is the event. `times` ends with the exit, after any entry."""

    model: Model
    times: tuple[Terms, ...]
    strata: Terms

    @property
    def terms(self) -> list[Terms]:
        model = self.model
        offset = [model.offset] if model.offset else []
        return [*self.times, model.response, model.predictors, *offset, self.strata]


def parse_survival(
    text: str, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]
) -> SurvivalModel:
    sides = syntax.split_sides(syntax.mask(text, frame)) if isinstance(text, str) else []
    arguments = _arguments(sides[0], "Surv") if len(sides) == 2 and sides[1] else []
    if len(arguments) not in (2, 3):
        raise InputError(f"The formula must have the form {_FORM}, and {text!r} has not.")
    *times, event = (parse_response(argument, frame, scope) for argument in arguments)
    taken = [*exclude, *(name for terms in times for name in terms.variables)]
    model = with_predictors(event, sides[1], frame, ChainMap(_SPECIALS, dict(scope)), taken)
    plain, strata = [], list[Expression]()
    for term in model.predictors.terms:
        if any(factor.function == "cluster" for factor in term):
            raise InputError("Give clusters as the argument cluster=, not in the formula.")
        if all(factor.function != "strata" for factor in term):
            plain.append(term)
        elif len(term) == 1 and (inner := _arguments(str(term[0].source), "strata")):
            strata += [resolve(each, frame, scope, "strata()") for each in inner]
        else:
            raise InputError(
                f"In {text!r}, strata() must be a term of its own. For slopes that differ between "
                "strata, write x:C(g) + strata(g)."
            )
    predictors = replace(model.predictors, terms=tuple(plain))
    return SurvivalModel(replace(model, predictors=predictors), tuple(times), Terms.of(strata))


def _arguments(masked: str, function: str) -> list[str]:
    """Those of a call to `function`, with R's keywords put in order; none if it is no such call."""
    try:
        call = ast.parse(as_python(masked), mode="eval").body
    except SyntaxError:
        return []
    if not (isinstance(call, ast.Call) and getattr(call.func, "id", "") == function):
        return []
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    later = [named.pop(name) for name in ("time", "time2", "event") if name in named]
    if "time" in (keyword.arg for keyword in call.keywords):
        call.args.insert(0, later.pop(0))
    return [] if named else [ast.unparse(node) for node in [*call.args, *later]]


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The complete rows' times, as slots: the distinct event times of each stratum, in order.

    A stratum's first slot, marked in `opens`, has no events and the time -inf. A row is at risk in
    the slots after `enter`, up to and including `leave`. `columns` has the times and the event on
    all rows, and `event_times` has every event time that is observed on any row.
    """

    columns: Columns
    label: str
    event: Bools
    enter: Ints
    leave: Ints
    times: Floats
    opens: Bools
    event_times: Floats

    def at_risk(self, weight: Floats) -> Floats:
        """The sum of weight over each slot's risk set."""
        slots = len(self.times)
        change = np.bincount(self.leave, weight, slots) - np.bincount(self.enter, weight, slots)
        return np.cumsum(change[::-1])[::-1]


def round_times(end: float, most: int) -> Floats:
    """Evenly spaced, up to a positive `end`."""
    steps = 10.0 ** np.floor(np.log10(end / most)) * np.array([1, 2, 5, 10])
    step = steps[steps * most >= end][0]
    return np.array([float(f"{k * step:.6g}") for k in range(1, int(end / step) + 1)])


def follow_up(sample: Sample, survival: SurvivalModel) -> FollowUp:
    clock = _clock(sample, survival)
    flag, label = _event(sample, survival.model.response)
    if len(clock) == 2 and (wrong := clock.values[0] >= clock.values[1]).any():
        raise InputError(
            f"{clock.names[1]} is not later than {clock.names[0]} on {plural(wrong.sum(), 'row')} "
            f"({_rows(sample, wrong)}). Correct the times, or leave those rows out."
        )
    happened = _happened(flag)
    event, exits = happened[sample.complete], clock.values[-1, sample.complete]
    if not event.any():
        raise InputError(
            f"There are no events: none of the {plural(sample.n_complete, 'complete row')} has "
            f"{label}. Check the last argument of Surv(), or leave out variables with many missing "
            "values."
        )
    stratum = np.zeros(sample.n_complete, dtype=np.intp)
    for factor in survival.strata.factors:
        found = evaluate(sample, factor, categorical=True)
        level = found.result.values[0, sample.complete].astype(np.intp)
        stratum = pd.factorize(stratum * len(found.levels or ()) + level)[0]

    # A key orders rows by stratum and then by the number of event times that have passed.
    distinct = np.unique(exits[event])
    base = stratum * (len(distinct) + 1)
    exit_keys = base + np.searchsorted(distinct, exits, side="right")
    entry_keys = base
    if len(clock) == 2:
        entry_keys = base + np.searchsorted(distinct, clock.values[0, : len(base)], side="right")
    keys = np.union1d(exit_keys[event], np.arange(stratum.max() + 1) * (len(distinct) + 1))
    enter, leave = (np.searchsorted(keys, k, side="right") - 1 for k in (entry_keys, exit_keys))
    ranks = keys % (len(distinct) + 1)
    observed = clock.values[-1, happened]
    return FollowUp(
        concatenate(clock, flag),
        f"{clock.names[-1]} (event: {label})",
        event,
        enter,
        leave,
        np.append(-np.inf, distinct)[ranks],
        ranks == 0,
        observed[~np.isnan(observed)],
    )


def times_and_events(frame: Frame, survival: SurvivalModel) -> tuple[Floats, Bools]:
    """In the frame's own order."""
    sides = [*survival.times, survival.model.response]
    with collect():  # the analysis will say the same again
        sample = build_sample(frame, [name for terms in sides for name in terms.variables])
        clock, flag = _clock(sample, survival), _event(sample, sides[-1])[0]
    place = np.argsort(sample.order)
    return clock.values[:, place], _happened(flag)[place]


def _clock(sample: Sample, survival: SurvivalModel) -> Columns:
    clock = concatenate(*(_time(sample, terms) for terms in survival.times))
    return replace(clock, values=merge_near_ties(clock.values))


def _happened(flag: Columns) -> Bools:
    return np.asarray(flag.values[0] == np.fmax.reduce(flag.values[0]).clip(1))


def _time(sample: Sample, terms: Terms) -> Columns:
    found = encode_outcomes(sample, terms)
    if found.levels or len(found.columns) != 1:
        raise InputError(f"The time {terms.text} in Surv() must be one column of numbers.")
    if (negative := found.columns.values[0] < 0).any():
        raise InputError(
            f"The time {terms.text} is negative on {plural(negative.sum(), 'row')} "
            f"({_rows(sample, negative)}). Correct them, or set them to NaN if they mark missing "
            "values."
        )
    return found.columns


def _event(sample: Sample, terms: Terms) -> tuple[Columns, str]:
    """A column that is largest at an event, and at least 1 there; and the event in words."""
    found = encode_outcomes(sample, terms)
    name, values = terms.factors[0].name, found.columns.values[0]
    low, high = value_range(values)
    if len(found.columns) == 1 and low == high > 0 and (blank := np.isnan(values).sum()):
        raise InputError(
            f"The event {name} is missing on {plural(blank, 'row')}, and no other row is censored. "
            "If a blank means censored, fill it in with 0 or a level of its own. If those "
            "outcomes are unknown, nothing observed can stand for a censored one."
        )
    if len(found.columns) == 1 and name in found.events:
        is_test = found.events[name] is True and name.startswith("I(")
        return found.columns, name[2:-1] if is_test else f"{name} = {found.events[name]}"
    codes = list(found.levels.get(name) or np.unique(values[~np.isnan(values)]).tolist())
    if len(found.columns) == 1 and (set(codes) <= {0, 1} or set(codes) == {1, 2}):
        return found.columns, f"{name} = {2 if 2 in codes else 1}"
    raise InputError(
        f"The event {name} has the values {listing([str(code) for code in codes])}, and must be "
        f"0 or 1, 1 or 2, or have two levels. Name the event: Surv(time, {name} == {codes[-1]!r})."
    )


def _rows(sample: Sample, marked: Bools) -> str:
    return listing([str(label) for label in sample.index[np.sort(sample.order[marked])[:6]]], 4)
