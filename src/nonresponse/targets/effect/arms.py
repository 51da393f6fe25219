"""A model's columns as they would be with every row in one arm of a treatment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula.columns import Columns, Factor
from nonresponse.formula.encode import reencode
from nonresponse.formula.factors import evaluate
from nonresponse.formula.terms import Terms
from nonresponse.prose import listing


@dataclass(frozen=True)
class Arms:
    """The treatment's two values as its `Variable` holds them, and as the user knows them."""

    name: str
    codes: tuple[float, ...]
    labels: tuple[str, ...]


def find_arms(sample: Sample, name: str) -> Arms:
    variable = sample.variables[name]
    codes = np.unique(variable.values[~np.isnan(variable.values)]).tolist()
    labels = [variable.label(code) for code in codes]
    if len(codes) != 2:
        raise InputError(
            f"The treatment {name} must take two values, and takes {len(codes):,} "
            f"({listing(labels)}). Keep the rows of two arms, or make a yes/no column."
        )
    return Arms(name, tuple(codes), tuple(labels))


def from_reference(sample: Sample, arms: Arms, predictors: Terms) -> Arms:
    """The untreated arm is the formula's reference level, as in C(arm, Treatment("Placebo"))."""
    written = [factor for factor in predictors.factors if factor.variables == (arms.name,)]
    if not written or len((found := evaluate(sample, written[0])).result.values) != 1:
        return arms
    rows = [np.argmax(sample.variables[arms.name].values == code) for code in arms.codes]
    values = found.result.values[0, rows]
    is_reversed = values.tolist() == [1, 0]
    if found.levels is not None and (coding := found.coded("reduced").factor.coding) is not None:
        coded = coding[values.astype(np.intp), 0].tolist()
        is_reversed = coded == [1, 0] or (is_reversed and coded != [0, 1])
    return Arms(arms.name, arms.codes[::-1], arms.labels[::-1]) if is_reversed else arms


def under_arm(sample: Sample, columns: Columns, arms: Arms, arm: int) -> Columns:
    """Each part that involves the treatment becomes a numeric factor that does not need it."""
    replaced: dict[tuple[Factor, int], tuple[Factor, int]] = {}
    for part in dict.fromkeys(part for parts in columns.parts for part in parts):
        if arms.name in part[0].variables:
            alone = replace(columns, parts=((part,),), center=np.zeros(1), scale=np.ones(1))
            alone = replace(alone, values=np.empty((0, 0)))
            recipe = partial(_with_treatment, alone, arms.name, arms.codes[arm])
            name = f"{part[0].name}[{part[1]}] at {arms.labels[arm]}"
            others = part[0].variables - {arms.name}
            replaced[part] = Factor(name, others, recipe(sample.variables), None, recipe), 0
    changed = replace(
        columns,
        names=tuple(f"{name} at {arms.labels[arm]}" for name in columns.names),
        parts=tuple(tuple(replaced.get(part, part) for part in parts) for parts in columns.parts),
        needs=tuple(needs - {arms.name} for needs in columns.needs),
    )
    return replace(changed, values=reencode(changed, sample.variables))


def _with_treatment(
    alone: Columns, name: str, code: float, variables: Mapping[str, Variable]
) -> Floats:
    variable = variables[name]
    everyone = Variable(name, np.full(len(variable.values), code), variable.levels)
    return reencode(alone, {**variables, name: everyone})
