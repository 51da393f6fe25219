"""A chosen departure from an assumption: an amount that is added to imputed values."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.values import two_values
from nonresponse.errors import InputError
from nonresponse.models.tilt import incomplete_named
from nonresponse.models.where import Where

ShiftSpec = Mapping[str, float] | Sequence[Mapping[str, float]] | None
"""For each variable, an amount in its own units. A list goes with a list of conditions."""


class Shift:
    """`amounts` has what is added on each of the sample's rows, for each variable."""

    def __init__(self, sample: Sample, spec: ShiftSpec, wheres: Sequence[Where] = ()) -> None:
        self.amounts: dict[str, Floats] = {}
        self._phrases: list[str] = []
        self._rows = len(sample)
        if spec is None:
            return
        specs: Sequence[Any] = spec if isinstance(spec, list | tuple) else [spec]
        if len(specs) != max(len(wheres), 1) or not all(isinstance(s, Mapping) for s in specs):
            raise InputError(
                f"shift={spec!r} must be a dict from variables to amounts, such as {{'y': 2}}, or "
                "a list of such dicts with a list of as many conditions as where=."
            )
        for k, each in enumerate(specs):
            for name, amount in each.items():
                self._add(sample, name, amount, wheres[k] if wheres else None)

    @property
    def statement(self) -> str:
        """A sentence, with a leading space, to follow the assumption; empty without a shift."""
        return f" Except for a shift: {'; '.join(self._phrases)}." if self._phrases else ""

    def on(self, names: Sequence[str]) -> Floats:
        """The amounts for these variables, of shape (rows, variables)."""
        return np.column_stack([self.amounts.get(name, np.zeros(self._rows)) for name in names])

    def _add(self, sample: Sample, name: str, amount: object, where: Where | None) -> None:
        if not isinstance(amount, Real) or not np.isfinite(size := float(amount)):
            raise InputError(f"The shift of {name} must be a finite number, not {amount!r}.")
        names = incomplete_named(sample, name, "shift")
        if where is not None:
            where.require_missing(names, sample)
        for each in names:
            variable = sample.variables[each]
            if variable.levels is not None or two_values(variable.values):
                raise InputError(f"{name} has levels, so it cannot be shifted. Use a tilt.")
            rows = np.ones(len(sample)) if where is None else where.of(each, sample)
            self.amounts[each] = self.amounts.get(each, 0) + size * rows
        if size:
            confined = "" if where is None else f" where {where.text}"
            self._phrases.append(f"{size:.4g} is added to each imputed {name}{confined}")
