"""Terms to columns on the rows of a Sample: predictors, outcomes and the cells of a table."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_CELLS
from nonresponse.data.sample import Sample
from nonresponse.data.values import is_boolean, with_levels
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula.columns import Column, Columns, Factor
from nonresponse.formula.factors import Evaluated, evaluate
from nonresponse.formula.matrix import build, lay_out, multiply, products
from nonresponse.formula.terms import Terms
from nonresponse.prose import listing, plural


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`levels` covers each categorical term; `events` has the level coded 1 if there are two."""

    columns: Columns
    events: dict[str, object]
    levels: dict[str, tuple[object, ...]]


def encode(sample: Sample, terms: Terms, standardize: bool = False) -> Columns:
    """The model matrix, named, ordered and coded as by formulaic.

    `standardize` scales each column by its spread on the complete rows, and with an intercept
    also centres it there. If no row is complete, each column uses its own observed values.
    """
    evaluated = [[evaluate(sample, factor) for factor in term] for term in terms.terms]
    weight = sample.scaling_weight if standardize else None
    plan, learned = lay_out(evaluated, terms.intercept), sample.requirements.learned
    if weight is None or learned is None:
        return build(plan, len(sample), weight)
    if (key := (terms, tuple(column.name for column in plan))) not in learned:
        columns = build(plan, len(sample), weight)
        learned[key] = columns.center, columns.scale
        return columns
    columns, (center, scale) = build(plan, len(sample)), learned[key]
    np.subtract(columns.values, center[:, None], out=columns.values)
    np.multiply(columns.values, 1 / scale[:, None], out=columns.values)
    return replace(columns, center=center, scale=scale, weight=weight)


def encode_outcomes(sample: Sample, terms: Terms) -> Outcomes:
    """A column for each term, or for each level of a term that has other than two."""
    if not terms.intercept:
        raise InputError(
            f"In {terms.text!r}, a number is not a term. Put arithmetic inside I(), as in I(y - 1)."
        )
    plan: list[Column] = []
    levels = {}
    for term in terms.terms:
        factors = [evaluate(sample, factor) for factor in term]
        title = ":".join(factor.name for factor in factors)
        plan += products(title, [factor.coded("outcome") for factor in factors], len(plan))
        levels.update({f.name: f.levels for f in factors if f.levels is not None})
    events = {name: found[1] for name, found in levels.items() if len(found) == 2}
    return Outcomes(build(plan, len(sample)), events, levels)


def encode_offset(sample: Sample, terms: Terms | None) -> list[Columns]:
    """One column, or none without an offset."""
    found = [] if terms is None else [encode_outcomes(sample, terms).columns]
    if found and len(found[0]) != 1:
        raise InputError("Write the offset as one numeric term, such as offset(log(a) + b).")
    return found


def encode_cells(sample: Sample, terms: Terms) -> Columns:
    """Cross every factor of the terms, taking numbers as levels. The first varies slowest."""
    factors = [evaluate(sample, factor, categorical=True) for factor in terms.factors]
    levels = [factor.levels or () for factor in factors]
    if (size := math.prod(map(len, levels))) > MAX_CELLS:
        sizes = [
            f"{f.name} ({len(found):,} levels)" for f, found in zip(factors, levels, strict=True)
        ]
        raise InputError(
            f"The table of {listing(sizes)} has {size:,} cells, and the limit is {MAX_CELLS:,}. "
            "Use fewer variables, or group their values with cut()."
        )
    for factor in factors:
        variable = Variable(factor.name, factor.result.values[0], factor.levels)
        sample.requirements.check_levels(sample, variable)
    cells = itertools.product(*(range(len(found)) for found in levels))
    return build([cell_column(factors, cell) for cell in cells], len(sample))


def cell_column(factors: Sequence[Evaluated], cell: Sequence[int]) -> Column:
    """The indicator that each factor is at the level whose position `cell` gives."""
    pairs = list(zip(factors, cell, strict=True))
    return Column(
        ", ".join(f"{factor.name}={(factor.levels or ())[j]}" for factor, j in pairs),
        ":".join(factor.name for factor in factors),
        tuple((factor.coded("indicators").factor, j) for factor, j in pairs),
        frozenset().union(*(factor.variables for factor in factors)),
    )


def reencode(columns: Columns, variables: Mapping[str, Variable]) -> Floats:
    """The same columns at new values of the raw variables, NaN where those are missing.

    Knots, levels, centres and scales are the ones learned from the Sample.
    """

    @cache
    def values_of(factor: Factor) -> Floats:
        if factor.recipe is None:
            return variables[factor.name].values[None]
        return factor.recipe(variables)

    rows = max((len(variable.values) for variable in variables.values()), default=1)
    values = multiply(columns.parts, rows, values_of)
    values -= columns.center[:, None]
    values *= 1 / columns.scale[:, None]
    return values


def encode_at(sample: Sample, columns: Columns, frame: Frame) -> Floats:
    """The same columns on the rows of another frame."""
    names = [name for name in sample.variables if any(name in needs for needs in columns.needs)]
    if not names:
        return np.ones((len(columns), len(frame)))
    return reencode(columns, new_variables(sample, frame, names))


def new_variables(sample: Sample, frame: Frame, names: Sequence[str]) -> dict[str, Variable]:
    """These columns of another frame, coded as in the Sample."""
    variables = {}
    for name in names:
        variable, levels = frame.variable(name), sample.variables[name].levels
        if levels is not None:
            variable = with_levels(variable, levels)
        elif variable.levels and not is_boolean(variable.levels):
            raise InputError(
                f"{name} held numbers in the fit, but holds labels such as "
                f"{variable.levels[0]!r} in the new data. Convert it to numbers."
            )
        elif infinite := np.isinf(variable.values).sum():
            raise InputError(
                f"{name} is infinite on {plural(infinite, 'row')} of the new data. Correct those "
                "values, or set them to NaN."
            )
        variables[name] = Variable(name, variable.values, levels)
    return variables
