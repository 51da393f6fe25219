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
