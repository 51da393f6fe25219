"""Adjusted means for a factor, average slopes for a number, and their differences.

Each is a row of coefficients times the estimates, so that `contrast` gives its standard error.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, check_choice, nearest
from nonresponse.estimates import Estimates
from nonresponse.postestimation.contrast import contrast
from nonresponse.prose import listing
from nonresponse.result import Result
from nonresponse.targets.protocols import HasMargins, level_named

AVERAGES = ("subjects", "emmeans")

_Cell = Mapping[str, tuple[str, float]]
"""The label and the value of each variable that is set."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Functions of a fit's terms: their `labels` in a column for each variable, and their
    `coefficients`."""

    labels: pd.DataFrame
    coefficients: Floats
    estimates: Estimates

    def tidy(self, alpha: float, exponentiate: bool = False) -> pd.DataFrame:
        table = self.estimates.tidy(alpha=alpha, exponentiate=exponentiate)
        labels = self.labels.rename(columns=lambda name: name + "_" * (name in table))
        return pd.concat([labels, table], axis=1)


class Adjusted:
    """`rows` holds the `means`, or slopes, and then any `differences`. `basis` says what was
    averaged over."""

    def __init__(
        self,
        result: Result,
        variable: str,
        by: str | Sequence[str] | None = None,
        reference: object = None,
        average: str = "subjects",
    ) -> None:
        target = result.target
        if not isinstance(target, HasMargins):
            raise InputError(
                f"margins() needs a fit by mmrm(), and this fit is {result.call.target.title}. "
                "Use predict() or contrast()."
            )
        self.result, self.variable, self._target = result, variable, target
        several: Any = by if isinstance(by, list | tuple) else [] if by is None else [by]
        self.by: list[str] = list(several)
        self._average = check_choice("average", average, AVERAGES)
        self.basis = target.margin_basis(average)
        levels, *others = self._levels([variable, *self.by])
        cells = [
            dict(zip(self.by, cell, strict=True))
            for cell in itertools.product(*(each.items() for each in others))
        ]
        self.is_slope, self.differences = not levels, None
        if not levels:
            if reference is not None:
                raise InputError(f"{variable} is a number, so it has slopes and no reference=.")
            slopes = [(cell, "slope", self._row(cell, variable)) for cell in cells]
            self.means = self.rows = self._rows(slopes)
            return
        rows = [
            {name: self._row({variable: (name, value), **cell}) for name, value in levels.items()}
            for cell in cells
        ]
        base = self._reference(levels, reference)
        pairs = [(cell, name, row) for cell, row in zip(cells, rows, strict=True) for name in row]
        means = [(cell, name, row[name]) for cell, name, row in pairs]
        apart = [(cell, f"{n} - {base}", row[n] - row[base]) for cell, n, row in pairs if n != base]
        self.means, self.rows = self._rows(means), self._rows([*means, *apart])
        self.differences = self._rows(apart) if apart else None

    def _levels(self, names: Sequence[str]) -> list[dict[str, float]]:
        known = self._target.margin_variables
        for name in names:
            if name not in known:
                raise InputError(
                    f"margins() takes the variables {listing(known, 12)}, and {name!r} is not one "
                    f"of them.{nearest(name, known)}"
                )
        if len(set(names)) < len(names):
            raise InputError("margins() was given a variable twice. Name each once.")
        found = [self._target.margin_levels(name) for name in names]
        for name, levels in zip(names[1:], found[1:], strict=True):
            if not levels:
                raise InputError(f"by= takes factors, and {name} is a number. Use predict().")
        return found

    def _reference(self, levels: Mapping[str, float], given: object) -> str:
        """By default the assumption's reference arm, or else the first level."""
        assume = self.result.call.assume
        if given is None and getattr(assume, "arm", None) == self.variable:
            given = getattr(assume, "reference", None)
        if given is None:
            return next(iter(levels))
        return level_named(self.variable, list(levels), given)

    def _row(self, cell: _Cell, slope: str | None = None) -> Floats:
        values = {name: value for name, (_, value) in cell.items()}
        return self._target.margin(values, self._average, slope)

    def _rows(self, found: Sequence[tuple[_Cell, str, Any]]) -> Rows:
        labels = pd.DataFrame(
            [[name, *(label for label, _ in cell.values())] for cell, name, _ in found],
            columns=[self.variable, *self.by],
        )
        names = [
            ", ".join([name, *(f"{by}={label}" for by, (label, _) in cell.items())])
            for cell, name, _ in found
        ]
        coefficients = np.array([row for *_, row in found])
        each = contrast(self.result, coefficients).estimates
        return Rows(labels, coefficients, Estimates(names, each.values, each.covariance, each.df))
