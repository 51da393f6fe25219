"""The sample's variables as numbers that can be averaged."""

from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.sample import Sample

MOST_LEVELS = 20
"""Of one variable. The commonest get a column each."""


@dataclass(frozen=True)
class Covariates:
    """Numeric variables and indicators of levels, standardised on their observed values.

    `values` has shape (columns, rows), with NaN where missing. Columns that do not vary are left
    out. `is_reference` marks one level of each variable that the others determine.
    """

    names: list[str]
    variables: list[str]
    values: Floats
    is_continuous: Bools
    is_reference: Bools

    def observed_without(self, missing: frozenset[str]) -> Ints:
        return np.flatnonzero([variable not in missing for variable in self.variables])


def covariates(sample: Sample) -> Covariates:
    names, variables, columns, continuous, reference = [], [], [], [], []
    for name, variable in sample.variables.items():
        observed = ~np.isnan(variable.values)
        values, frequency = variable.values[observed], sample.frequency[observed]
        if not len(values) or values.min() == values.max():
            continue
        parts = {name: values}
        if variable.levels is not None:
            totals = np.bincount(values.astype(np.intp), frequency)
            codes = np.sort(np.argsort(-totals, kind="stable")[:MOST_LEVELS])
            codes = codes[totals[codes] > 0]
            codes = codes[1:] if len(codes) == 2 else codes
            parts = {f"{name}={variable.levels[k]}": (values == k).astype(float) for k in codes}
        for position, (label, part) in enumerate(parts.items()):
            column = np.full(len(observed), np.nan)
            column[observed] = standardised(part, frequency)
            names.append(label)
            variables.append(name)
            columns.append(column)
            continuous.append(bool(((part > part.min()) & (part < part.max())).any()))
            reference.append(position == 0 and len(parts) > 1)
    matrix = np.array(columns).reshape(len(names), len(sample))
    return Covariates(
        names, variables, matrix, np.array(continuous, bool), np.array(reference, bool)
    )


def standardised(values: Floats, frequency: Floats) -> Floats:
    deviations = values - np.average(values, weights=frequency)
    sd = np.sqrt(np.average(deviations**2, weights=frequency))
    return np.asarray(deviations / sd if sd > 1e-12 * np.abs(values).max() else 0 * deviations)
