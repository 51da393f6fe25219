"""Evaluate a factor where its variables are observed, and again later at new values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats
from nonresponse.data.checks import check_level_limit, count_rows
from nonresponse.data.limits import MAX_REPEATED_ROWS
from nonresponse.data.sample import Sample
from nonresponse.data.values import (
    as_categorical,
    from_pandas,
    is_boolean,
    positions,
    to_pandas,
    with_levels,
)
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula import missingness
from nonresponse.formula.columns import Column, Factor
from nonresponse.formula.expression import Expression
from nonresponse.formula.transforms import LEARNING, ROW_BY_ROW, Contrasted, as_contrasts
from nonresponse.prose import plural

PROBE_ROWS = 7


@dataclass(frozen=True, eq=False)
class Result:
    """A factor's values, of shape (width, rows): numbers, or one row of positions in `levels`.

    `fields` names the columns of a factor that can have several. If they sum to one, the first
    is redundant beside an intercept, and `spans_intercept` is set.
    """

    values: Floats
    levels: tuple[object, ...] | None = None
    fields: tuple[object, ...] | None = None
    contrasts: Any = None
    spans_intercept: bool = False


@dataclass(frozen=True, eq=False)
class Learned:
    """An expression with all that it learned from the Sample: the recipe of a Factor.

    `is_rowwise` is false if it uses the whole column in some way that could not be recorded.
    """

    expression: Expression
    state: dict[int, Any]
    levels: tuple[object, ...] | None
    is_rowwise: bool = True

    def __call__(self, variables: Mapping[str, Variable]) -> Floats:
        expression = self.expression
        for name in expression.variables:
            if name not in variables:
                raise InputError(f"{expression.name} needs values of {name}, and none were given.")
        if not self.is_rowwise:
            raise InputError(
                f"{expression.name} depends on the whole column, so it has no value on new rows. "
                "Compute it as a column of the data, or use center(), scale() or cut()."
            )
        if expression.source is None:
            variable = variables[expression.name]
            result = Result(variable.values[None], variable.levels)
        elif (observed := _observed(expression, variables)).any():
            result = _run(expression, _inputs(expression, variables, observed), self.state, False)
            result = _spread(expression, result, variables, observed, None)
        else:
            return np.full((1, len(observed)), np.nan)
        if self.levels is None:
            return result.values
        found = Variable(expression.name, result.values[0], result.levels)
        return with_levels(found, self.levels).values[None]

    def where_defined(self, variables: Mapping[str, Variable]) -> Floats:
        """On observed values, with NaN for a value that is not finite or a level that is new."""
        expression = self.expression
        if expression.source is None or not self.is_rowwise:
            return self(variables)
        result = _run(expression, _inputs(expression, variables, slice(None)), self.state, False)
        if self.levels is None:
            return np.where(np.isfinite(result.values), result.values, np.nan)
        found = as_categorical(Variable(expression.name, result.values[0], result.levels))
        known = [level in self.levels for level in found.levels or ()]
        is_known = np.append(known, False)[positions(found.values, len(known))]
        found = replace(found, values=np.where(is_known, found.values, np.nan))
        return with_levels(found, self.levels).values[None]


@dataclass(frozen=True)
class Coded:
    """A factor under one coding, with the name of each of its columns."""

    factor: Factor
    names: tuple[str, ...]
    first: int = 0


@dataclass(eq=False)
class Evaluated:
    """A factor on the rows of a Sample. Each coding of it is made once."""

    result: Result
    learned: Learned
    main_effect: list[Column] | None = None
    codings: dict[str, Coded] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.name = self.learned.expression.name
        self.variables = frozenset(self.learned.expression.variables)
        self.levels = self.result.levels
        # As in formulaic, a boolean is one column of 0 and 1 unless it is wrapped in C().
        self._is_flag = is_boolean(self.levels) and self.result.contrasts is None
        is_labels = self.levels is not None and not self._is_flag
        self.spans_intercept = is_labels or self.result.spans_intercept

    def coded(self, kind: str) -> Coded:
        """`kind` is "full" or "reduced" for a model matrix, "indicators", or "outcome"."""
        if self.levels is None and not self.spans_intercept:
            kind = "full"
        elif self._is_flag and kind != "indicators":
            kind = "outcome"
        if kind not in self.codings:
            self.codings[kind] = self._code(kind)
        return self.codings[kind]

    def _code(self, kind: str) -> Coded:
        name, levels, fields = self.name, self.levels, self.result.fields
        if levels is None:
            names = (name,) if fields is None else tuple(f"{name}[{x}]" for x in fields)
            first = int(kind == "reduced")
            return Coded(self._factor(None), names[first:], first)
        if kind == "outcome" and len(levels) == 2:
            return Coded(self._factor(np.array([[0.0], [1.0]])), (name,))
        if kind != "reduced":
            names = tuple(f"{name}[{level}]" for level in levels)
            return Coded(self._factor(np.eye(len(levels))), names)
        if len(levels) == 1:
            raise InputError(
                f"{name} has only one level, {levels[0]!r}, so it has no effect to estimate. "
                "Leave it out of the formula."
            )
        try:
            contrasts, listed = as_contrasts(self.result.contrasts), list(levels)
            coding = np.array(contrasts.get_coding_matrix(listed), dtype=float)
            labels = contrasts.get_coding_column_names(listed)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Cannot code {name}, whose levels are {list(levels)}: {error}"
            ) from error
        form = contrasts.get_factor_format(listed)
        return Coded(self._factor(coding), tuple(form.format(name=name, field=x) for x in labels))

    def _factor(self, coding: Floats | None) -> Factor:
        return Factor(self.name, self.variables, self.result.values, coding, self.learned)


def evaluate(sample: Sample, expression: Expression, categorical: bool = False) -> Evaluated:
    """Evaluate once for each Sample. With `categorical`, distinct numbers become levels."""
    key = expression, categorical, tuple(map(id, expression.scope.values()))
    if key not in sample.cache:
        learned = sample.requirements.learned if expression.source or categorical else None
        if learned and (first := learned.get(key[:2])) and first.learned.is_rowwise:
            result = replace(first.result, values=first.learned(sample.variables))
            sample.cache[key] = Evaluated(result, first.learned)
        else:
            sample.cache[key] = (_categorize if categorical else _evaluate)(sample, expression)
            if learned is not None:
                learned[key[:2]] = sample.cache[key]
    found: Evaluated = sample.cache[key]
    return found


def _evaluate(sample: Sample, expression: Expression) -> Evaluated:
    if expression.source is None:
        variable = sample.variables[expression.name]
        result = Result(variable.values[None], variable.levels)
        return Evaluated(result, Learned(expression, {}, variable.levels))

    observed, counts = _observed(expression, sample.variables), sample.design.counts
    rows = np.flatnonzero(observed)
    if expression.test_of_missingness and not observed.all():
        raise missingness.refusal(expression.name, expression.test_of_missingness)
    repeats = None
    if counts is not None and not expression.calls_only(ROW_BY_ROW):
        if counts[rows].sum() > MAX_REPEATED_ROWS:
            raise InputError(
                f"{expression.name} would have to learn from {counts[rows].sum():,.0f} repeated "
                f"rows, and the limit is {MAX_REPEATED_ROWS:,}. Compute it as a column of the data."
            )
        repeats = counts[rows].astype(np.intp)
        rows = np.repeat(rows, repeats)
    state: dict[int, Any] = {}
    result = _run(expression, _inputs(expression, sample.variables, rows), state, True)
    if expression.may_handle_missing:
        _check_missing_stays_missing(expression, sample.variables, rows, state)
    is_rowwise = expression.calls_only(ROW_BY_ROW, LEARNING) or _is_rowwise(
        expression, sample.variables, rows, state, result
    )
    if repeats is not None:
        result = replace(result, values=result.values[:, np.cumsum(repeats) - 1])
    result = _spread(expression, result, sample.variables, observed, counts)
    if not is_boolean(result.levels):
        _check_levels(sample, expression, result)
    return Evaluated(result, Learned(expression, state, result.levels, is_rowwise))


def _check_missing_stays_missing(
    expression: Expression, variables: Mapping[str, Variable], rows: Any, state: dict[int, Any]
) -> None:
    """Refuse code that would give a value where one of its variables is missing."""
    inputs = _inputs(expression, variables, rows[:PROBE_ROWS])
    for name, column in inputs.items():
        if np.isnan(variables[name].values).any():
            masked = column.mask(column.index == len(column) - 1)
            try:
                result = _run(expression, {**inputs, name: masked}, state, False)
            except InputError:
                continue
            if np.isfinite(result.values[:, -1]).all():
                raise missingness.refusal(expression.name, f"a value for a missing {name}")


def _categorize(sample: Sample, expression: Expression) -> Evaluated:
    plain = evaluate(sample, expression)
    if plain.levels is not None:
        return plain
    if len(plain.result.values) != 1:
        raise InputError(f"{expression.name} has several columns, so it cannot define groups.")
    variable = as_categorical(Variable(expression.name, plain.result.values[0], None))
    result = Result(variable.values[None], variable.levels)
    return Evaluated(result, replace(plain.learned, levels=variable.levels))


def _check_levels(sample: Sample, expression: Expression, result: Result) -> None:
    if result.levels is not None:
        variable = Variable(expression.name, result.values[0], result.levels)
        check_level_limit(variable)
        sample.requirements.check_levels(sample, variable)


def _observed(expression: Expression, variables: Mapping[str, Variable]) -> Bools:
    missing = np.isnan(variables[expression.variables[0]].values)
    for name in expression.variables[1:]:
        missing |= np.isnan(variables[name].values)
    return ~missing


def _inputs(expression: Expression, variables: Mapping[str, Variable], rows: Any) -> dict[str, Any]:
    chosen = [variables[name] for name in expression.variables]
    return {
        name: to_pandas(variable, variable.values[rows])
        for name, variable in zip(expression.variables, chosen, strict=True)
    }


def _run(
    expression: Expression, inputs: Mapping[str, Any], state: dict[int, Any], learn: bool
) -> Result:
    name, rows = expression.name, len(inputs[expression.variables[0]])
    try:
        result = _as_result(name, expression.evaluate(inputs, state, learn))
    except InputError:
        raise
    except Exception as error:  # the formula's code may raise anything
        labelled = [key for key, column in inputs.items() if column.dtype == "category"]
        hint = f" Note that {labelled[0]} holds labels, not numbers." if labelled else ""
        reason = str(error).rstrip(".") or type(error).__name__
        if reason.startswith("The truth value of"):
            reason = "a column is not one value. Use &, |, ifelse(), pmin() or pmax() on rows"
        raise InputError(f"Cannot evaluate {name}: {reason}.{hint}") from error
    if result.values.shape[1] != rows:
        raise InputError(
            f"{name} gives {plural(result.values.shape[1], 'value')} for {plural(rows, 'row')}. A "
            "term must give one value for each row."
        )
    return result


def _as_result(name: str, value: Any) -> Result:
    if isinstance(value, Contrasted):
        return replace(_as_result(name, value.labels), contrasts=as_contrasts(value.contrasts))
    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is not None:
        value = value.__wrapped__
    if isinstance(value, np.ndarray) and value.ndim == 2:
        fields = getattr(metadata, "column_names", None) or range(value.shape[1])
        value = dict(zip(fields, value.T, strict=True))
    if isinstance(value, dict | pd.DataFrame):
        if not list(value):
            raise ValueError("it gives no columns")
        values = np.array([np.asarray(value[key], dtype=float) for key in value])
        spans = bool(getattr(metadata, "spans_intercept", False))
        return Result(values, fields=tuple(value), spans_intercept=spans)
    if np.iscomplexobj(value):
        raise ValueError("it gives complex numbers")
    variable = from_pandas(name, pd.Series(value))
    return Result(variable.values[None], variable.levels)


def _spread(
    expression: Expression,
    result: Result,
    variables: Mapping[str, Variable],
    observed: Bools,
    counts: Floats | None,
) -> Result:
    """Check values on the observed rows, and place them among all rows."""
    if not (finite := np.isfinite(result.values).all(axis=0)).all():
        wrong = observed.copy()
        wrong[observed] = ~finite
        inputs = _inputs(expression, variables, np.flatnonzero(wrong)[:1])
        example = ", ".join(f"{name} = {column.iloc[0]}" for name, column in inputs.items())
        raise InputError(
            f"{expression.name} is undefined or infinite on "
            f"{plural(count_rows(wrong, counts), 'row')}, such as where {example}. Use a transform "
            "that covers every value, or set impossible values to NaN in the data."
        )
    values = np.full((len(result.values), len(observed)), np.nan)
    for row, found in zip(values, result.values, strict=True):
        row[observed] = found
    return replace(result, values=values)


def _is_rowwise(
    expression: Expression,
    variables: Mapping[str, Variable],
    rows: Any,
    state: dict[int, Any],
    result: Result,
) -> bool:
    """Whether a few rows on their own give the values that they had among all the others.

    Code that depends on the order of the rows is refused, since they have been sorted.
    """

    def repeats_at(chosen: Any) -> bool:
        try:
            again = _run(expression, _inputs(expression, variables, rows[chosen]), state, False)
            found = again.values
            if result.levels is not None:
                found = with_levels(Variable("", found[0], again.levels), result.levels).values[
                    None
                ]
        except InputError:
            return False
        expected = result.values[:, chosen]
        noise = 1e-9 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        same_shape = found.shape == expected.shape
        return same_shape and np.allclose(found, expected, 0, noise, equal_nan=True)

    spaced = np.linspace(len(rows) - 1, 0, PROBE_ROWS).astype(np.intp)
    extremes = [result.values[0].argmin(keepdims=True), result.values[0].argmax(keepdims=True)]
    if all(map(repeats_at, [spaced, *extremes])):
        return True
    if not repeats_at(np.roll(np.arange(len(rows))[::-1], 1)):
        raise InputError(
            f"{expression.name} depends on the order of the rows, which a formula cannot rely on. "
            "Compute it as a column of the data."
        )
    return False
