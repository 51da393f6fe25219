"""Adjusted means for a factor, average slopes for a number, and their differences.

In a mixed model each is a row of coefficients times the estimates, so that `contrast` gives its
standard error. In other regressions they are `Averages`.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, check_choice, nearest
from nonresponse.estimates import Estimates
from nonresponse.postestimation.averages import Averages, Setting
from nonresponse.postestimation.contrast import contrast
from nonresponse.postestimation.extension import Derived
from nonresponse.prose import listing
from nonresponse.result import Result
from nonresponse.targets.protocols import HasMargins, level_named

AVERAGES = ("subjects", "emmeans")


@dataclass(frozen=True, eq=False)
class Rows:
    """Estimates, with their `labels` in a column for each variable; and their `coefficients`, if
    they are linear functions of the fit's terms."""

    labels: pd.DataFrame
    coefficients: Floats | None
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
        times: object = None,
    ) -> None:
        self.result, self.variable = result, variable
        several: Any = by if isinstance(by, list | tuple) else [] if by is None else [by]
        self.by: list[str] = list(several)
        self._target = self._source(check_choice("average", average, AVERAGES), times)
        levels, *others = self._levels([variable, *self.by])
        self.is_slope, self.is_linear = not levels, isinstance(self._target, HasMargins)
        if self.is_slope and reference is not None:
            raise InputError(f"{variable} is a number, so it has slopes and no reference=.")
        cells = list(itertools.product(*(each.items() for each in others)))
        settings = [
            Setting(
                dict(zip(self.by, (v for _, v in cell), strict=True)) | own,
                None if own else variable,
            )
            for cell in cells
            for own in [{variable: value} for value in levels.values()] or [{}]
        ]
        outputs: list[tuple[str, ...]] = [()]
        if isinstance(self._target, HasMargins):
            self.basis = self._target.margin_basis(average)
            self._found: Floats | Derived = _coefficients(result, settings, average)
        else:
            self._found, self.basis = self._target.estimate(settings)
            if self._target.outputs:
                name, labels = self._target.outputs
                self.by.append(name + "_" * (name in (variable, *self.by)))
                outputs = [(label,) for label in labels]
        names = list(levels) or ["slope"]
        rows = np.eye(len(settings) * len(outputs)).reshape(
            len(cells), len(names), len(outputs), -1
        )
        places = [
            ([*(label for label, _ in cell), *output], dict(zip(names, rows[i, :, k], strict=True)))
            for i, cell in enumerate(cells)
            for k, output in enumerate(outputs)
        ]
        means = [([name, *where], row[name]) for where, row in places for name in names]
        base = self._reference(levels, reference) if levels else "slope"
        apart = [
            ([f"{name} - {base}", *where], row[name] - row[base])
            for where, row in places
            for name in names
            if name != base
        ]
        self.means, self.rows = self._rows(means), self._rows([*means, *apart])
        self.differences = self._rows(apart) if apart else None

    def _source(self, average: str, times: object) -> HasMargins | Averages:
        if isinstance(target := self.result.target, HasMargins):
            if times is not None:
                raise InputError("margins() takes times= only for cox(). Name the visit in by=.")
            return target
        if average != AVERAGES[0]:
            raise InputError(f"average={average!r} is for mmrm(). Leave it out, or use predict().")
        return Averages(self.result, times)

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

    def _rows(self, found: Sequence[tuple[list[str], Floats]]) -> Rows:
        labels = pd.DataFrame([each for each, _ in found], columns=[self.variable, *self.by])
        names = [
            ", ".join([name, *(f"{by}={label}" for by, label in zip(self.by, rest, strict=True))])
            for (name, *rest), _ in found
        ]
        combinations = np.array([row for _, row in found])
        if isinstance(self._found, Derived):
            return Rows(labels, None, self._found.combined(names, combinations))
        coefficients = combinations @ self._found
        return Rows(
            labels,
            coefficients,
            replace(contrast(self.result, coefficients).estimates, names=names),
        )


def _coefficients(result: Result, settings: Sequence[Setting], average: str) -> Floats:
    """Covariates that were imputed are averaged over the imputations too."""

    def rows(target: Any) -> Floats:
        return np.array([target.margin(each.values, average, each.slope) for each in settings])

    target, imputed = cast(HasMargins, result.target), result.imputed
    if imputed is None or not target.needs_any(imputed.estimator.completion.missing):
        return rows(target)
    build = imputed.estimator.completion.build
    each = imputed.imputer.replay(imputed.schedule, lambda completed, _: rows(build(completed)))
    return np.asarray(np.mean(each, axis=0))
