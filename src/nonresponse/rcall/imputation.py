"""Multiple imputation by R's mice, of the same variables as one of our own fits."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.call import DESIGN_ARGUMENTS, Call
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.values import is_boolean
from nonresponse.data.variable import Variable
from nonresponse.errors import EstimationError, InputError
from nonresponse.estimators.complete_rows import CompleteRows
from nonresponse.findings import collect, warn
from nonresponse.formula.condition import parse_condition
from nonresponse.formula.terms import parse_auxiliary
from nonresponse.formula.working import parse_working
from nonresponse.inference.estimator import Description
from nonresponse.prose import listing, plural
from nonresponse.rcall.analyses import analyse_each, pool
from nonresponse.rcall.convert import matrix
from nonresponse.rcall.session import call_script
from nonresponse.result import Pooling, Result

IMPUTATIONS = 20
COMPARISON_SEED = 1
MAX_REPEATED_ROWS = 1_000_000

_SYNTACTIC = re.compile(r"[A-Za-z][A-Za-z0-9._]*")
_RESERVED = re.compile(
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_\w+_)?"
)


def mice_like(result: Result) -> Result:
    """The fit's own analysis, on data imputed by mice's defaults from the fit's variables."""
    call = result.call
    if design := [n for n in DESIGN_ARGUMENTS if n != "counts" and getattr(call, n) is not None]:
        raise InputError(
            f"mice's default imputations ignore {design[0]}=, so they would be no fair comparison. "
            "Build an imputation model for the design in R."
        )
    if result.sample.visits:
        raise InputError(
            "mice's default imputations treat a subject's rows as independent, so they would be no "
            "fair comparison. Impute in wide form, or with a multilevel model, in R."
        )
    return run_mice(call, result, IMPUTATIONS, COMPARISON_SEED, {})


@dataclass(frozen=True)
class Imputations:
    """`values` has each variable's imputed values, of shape (missing values, imputations)."""

    observed: Mapping[str, Variable]
    values: Mapping[str, Floats]
    m: int

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for k in range(self.m):
            columns = {}
            for name, variable in self.observed.items():
                values = variable.values.copy()
                values[np.isnan(values)] = self.values[name][:, k]
                columns[name] = _column(Variable(name, values, variable.levels))
            yield pd.DataFrame(columns)


def run_mice(call: Call, like: Result | None, m: int, seed: int, options: dict[str, Any]) -> Result:
    """With `like`, of its target and on its scale."""
    sample, target = (None, None) if like is None else (like.sample, like.target)
    with collect() as findings:
        exclude = [] if call.counts is None else [call.counts]
        parsed = call.request.parse(call.frame, call.scope, exclude)
        analysis = list(dict.fromkeys(n for terms in parsed.terms for n in terms.variables))
        if call.subset is not None:
            analysis += parse_condition(call.subset, call.frame, call.scope, "subset").variables
        observed = _observed(call, analysis, exclude)
        if target is None:  # so that knots and centres are those of our own fit
            with suppress(InputError):
                sample = build_sample(call.frame, analysis, requirements=CompleteRows())
                target = parsed.build(sample)
        imputations, facts = _impute(observed, _ordered(call.frame), m, seed, options)
        # mice needs no complete rows; any other fault is raised again here
        if sample is None or target is None:
            first = Frame(next(iter(imputations)))
            sample = build_sample(first, analysis, requirements=CompleteRows())
            target = parsed.build(sample)
        results = analyse_each(call, target, imputations)
    rows = len(next(iter(observed.values())).values)
    estimates, fmi = pool(target, results)
    for message in findings.warnings:
        warn(message)
    method = Description(f"Multiple imputation by mice {facts['version']}")
    pooling = Pooling(m, seed, fmi, facts["methods"], facts["events"])
    return Result(call, sample, target, estimates, findings, rows, method, pooling=pooling)


def _observed(call: Call, analysis: Sequence[str], exclude: Sequence[str]) -> dict[str, Variable]:
    """The variables that the call names, in the data's order, with counted rows repeated."""
    frame, scope, named = call.frame, call.scope, set(analysis)
    if not len(frame):
        raise InputError("The data have no rows.")
    if auxiliary := parse_auxiliary(call.auxiliary, frame, scope, analysis, exclude):
        named.update(auxiliary.variables)
    for argument in call.assumption.formulas:
        spec = getattr(call.assume, argument)
        named.update(parse_working(spec, frame, scope, argument, exclude).variables)
    variables = {name: frame.variable(name) for name in frame.names if name in named}
    for name, variable in variables.items():
        if np.isinf(variable.values).any():
            raise InputError(f"{name} has infinite values. Correct them, or set them to NaN.")
    if call.counts is not None:
        counts = frame.variable(call.counts).values
        if counts.sum() > MAX_REPEATED_ROWS:
            raise InputError(
                f"mice needs a row for each of the {counts.sum():,.0f} people counted, and the "
                f"limit is {MAX_REPEATED_ROWS:,}. Leave mice out of the comparison."
            )
        repeats = counts.astype(np.intp)
        variables = {
            name: Variable(name, v.values.repeat(repeats), v.levels)
            for name, v in variables.items()
        }
    if len(variables) < 2:
        raise InputError(
            f"mice needs a second variable to impute {analysis[0]} from. Name one with auxiliary=."
        )
    return variables


def _ordered(frame: Frame) -> set[str]:
    """The ordered categoricals, which mice imputes by another method than the unordered."""
    kinds = zip(frame.names, frame.table.dtypes, strict=True)
    return {name for name, dtype in kinds if getattr(dtype, "ordered", False)}


def _column(variable: Variable, ordered: bool = False) -> Any:
    values, levels = variable.values, variable.levels
    if levels is None:
        return values
    if is_boolean(levels):
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    codes = np.nan_to_num(values, nan=-1).astype(np.intp)
    return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False), ordered)


def _impute(
    observed: Mapping[str, Variable],
    ordered: set[str],
    m: int,
    seed: int,
    options: Mapping[str, Any],
) -> tuple[Imputations, dict[str, Any]]:
    safe = _safe_names(list(observed))
    n_missing = np.array([np.isnan(variable.values).sum() for variable in observed.values()])
    data = pd.DataFrame({safe[name]: _column(v, name in ordered) for name, v in observed.items()})
    options = {name: _option(name, value, safe) for name, value in options.items()}
    reply = call_script("impute", data=data, n_missing=n_missing, m=m, seed=seed, options=options)
    events = _events(reply["events"], safe)
    logged = listing(list(dict.fromkeys(events["out"] + " (" + events["meth"] + ")")), 4, "; ")
    values = {}
    for (name, variable), found in zip(observed.items(), reply["values"], strict=True):
        if unfilled := np.isnan(found).any(axis=1).sum():
            why = f" It logged: {logged}." if len(events) else ""
            raise EstimationError(
                f"mice left {plural(unfilled, 'missing value')} in {name} unfilled, and pooling "
                f"would drop those rows.{why} Leave out constant and collinear variables, and give "
                "every incomplete one a method."
            )
        is_factor = variable.levels is not None and not is_boolean(variable.levels)
        values[name] = found - is_factor
    if len(events):
        warn(
            f"mice logged {plural(len(events), 'event')}, about: {logged}. These were left out of "
            "some imputation models, so check for constant or collinear variables."
        )
    methods = {name: reply["methods"].get(safe[name], "") for name in observed}
    facts = {"events": events, "methods": methods, "version": reply["version"]}
    return Imputations(observed, values, m), facts


def _safe_names(names: Sequence[str]) -> dict[str, str]:
    """mice pastes names into formulas, so any that R would not read as a name is replaced."""
    stem = "column"
    while any(stem in name for name in names):
        stem += "_"
    usable = {
        name for name in names if _SYNTACTIC.fullmatch(name) and not _RESERVED.fullmatch(name)
    }
    return {name: name if name in usable else f"{stem}{j}." for j, name in enumerate(names, 1)}


def _option(argument: str, value: Any, safe: Mapping[str, str]) -> Any:
    def renamed(name: object) -> str:
        if str(name) not in safe:
            raise InputError(
                f"{argument}= names {name!r}, which is not among the variables of the call "
                f"({listing(list(safe), 12)}). Add it with auxiliary=."
            )
        return safe[str(name)]

    if isinstance(value, Mapping):
        return pd.Series({renamed(name): item for name, item in value.items()})
    if isinstance(value, pd.DataFrame):
        table = value.rename(index=renamed, columns=renamed)
        if table.shape != (len(safe), len(safe)):
            raise InputError(f"{argument}= needs a row and a column for {listing(list(safe), 12)}.")
        return matrix(table.loc[list(safe.values()), list(safe.values())])
    if isinstance(value, list | tuple):
        return np.array([*map(renamed, value)] if argument == "visitSequence" else value)
    return value


def _events(events: pd.DataFrame | None, safe: Mapping[str, str]) -> pd.DataFrame:
    """mice's `loggedEvents`, under the data's own names."""
    if events is None:
        return pd.DataFrame(columns=["it", "im", "dep", "meth", "out"])
    if original := {new: old for old, new in safe.items() if new != old}:
        pattern = re.compile("|".join(map(re.escape, original)))
        for column in ("dep", "out"):
            events[column] = [pattern.sub(lambda x: original[x[0]], t) for t in events[column]]
    return events
