"""A chosen departure from an assumption: log odds that depend on the missing values themselves."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError, nearest
from nonresponse.models.where import Where

TiltSpec = Mapping[str, float | Mapping[Any, float]] | None
"""For each variable, the log odds per unit, or a dict of the log odds of named levels."""

MAX_SPAN = 100.0
"""Between the largest and smallest tilt of a variable; beyond it one row carries all the weight."""

_Step = tuple[float | None, float]
"""The code of a level, or None for the variable itself, and the log odds that go with it."""


class Tilt:
    """What a tilt adds to the log odds that some variables are missing, on the complete rows.

    Each variable's part is centred. That changes only the intercepts, and it makes results
    independent of the variable's origin. A Tilt is false if it is zero everywhere.
    """

    def __init__(
        self, sample: Sample, spec: TiltSpec, wheres: Sequence[Where] = (), is_imputed: bool = False
    ) -> None:
        """If it `is_imputed`, a variable's observed values stand in for the complete rows, and it
        is left to the imputer to confine it."""
        self._parts: dict[str, Floats] = {}
        self._steps: dict[str, tuple[list[_Step], float]] = {}
        self._inside: dict[str, Bools] = {}
        self._phrases: list[str] = []
        self._n_complete, self._is_imputed = sample.n_complete, is_imputed
        self._confined = f", where {wheres[0].text}" if wheres else ""
        self._where = wheres[0] if wheres and not is_imputed else None
        if spec is None:
            return
        if not isinstance(spec, Mapping):
            raise InputError(
                f"tilt={spec!r} must be a dict from variables to log odds: {{'y': 0.5}}."
            )
        if len(wheres) > 1:
            raise InputError("A tilt takes one condition as where=. Only shifts take a list.")
        for name, amount in spec.items():
            names = incomplete_named(sample, name, "tilt")
            if wheres:
                wheres[0].require_missing(names, sample)
            for each in names:
                if each != name and each in spec:
                    raise InputError(f"tilt= names both {name!r} and {each!r}. Keep one.")
                self._add(sample, sample.variables[each], amount, name)

    def __bool__(self) -> bool:
        return bool(self._parts)

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(self._parts)

    def of(self, missing: frozenset[str], stop: int | None = None) -> Floats | None:
        """The sum of the parts of these variables, or None if none is tilted.

        It covers the complete rows, or the first `stop` rows if the variables are observed there.
        """
        rows = slice(0, self._n_complete if stop is None else stop)
        parts = [part[rows] for name, part in self._parts.items() if name in missing]
        return sum(parts[1:], parts[0]) if parts else None

    def reaches(self, missing: frozenset[str], stop: int) -> Bools:
        """Whether that sum applies to each of the first rows."""
        found = np.zeros(stop, dtype=bool)
        for name in missing & self.variables:
            found |= self._inside[name][:stop]
        return found

    def at(self, missing: frozenset[str], variables: Mapping[str, Variable]) -> Floats:
        """The same sum at other values of the variables, were it not confined."""
        total = np.zeros(len(next(iter(variables.values())).values))
        for name, (steps, center) in self._steps.items():
            if name in missing:
                total += _apply(steps, variables[name].values) - center
        return total

    @property
    def statement(self) -> str:
        """A sentence, with a leading space, to follow the assumption; empty without a tilt."""
        phrases = "; ".join(dict.fromkeys(self._phrases))
        return f" Except for a tilt{self._confined}: {phrases}." if self else ""

    def _add(self, sample: Sample, variable: Variable, amount: object, name: str) -> None:
        values = variable.values
        complete = ~np.isnan(values) if self._is_imputed else sample.complete
        if not isinstance(amount, Mapping) and variable.levels is not None:
            if len(variable.levels) != 2:
                example = {name: {variable.levels[-1]: amount}}
                raise InputError(
                    f"{name!r} has {len(variable.levels)} levels, so its tilt must name some of "
                    f"them: tilt={example!r}."
                )
            amount = {variable.levels[1]: amount}
        causes: dict[str, tuple[float | None, object]] = {f"each unit of {name}": (None, amount)}
        if isinstance(amount, Mapping):
            causes = {
                f"{name} = {k}": (_code_of(variable, values, k), v) for k, v in amount.items()
            }
        steps: list[_Step] = []
        for cause, (code, size) in causes.items():
            if not isinstance(size, Real) or not np.isfinite(float(size)):
                raise InputError(f"The tilt for {cause} must be a finite number, not {size!r}.")
            if size:
                steps.append((code, float(size)))
                self._phrases.append(
                    f"{cause} adds {float(size):.4g} to the log odds that it is missing"
                )
        part, inside = _apply(steps, values), np.ones(1, dtype=bool)
        if self._where is not None:
            inside = self._where.of(variable.name, sample)
            if not inside[np.isnan(values)].any():
                return
            if not len(complete := np.flatnonzero(inside[complete])):
                raise InputError(
                    f"where={self._where.text!r} holds on no complete row, so weights cannot tilt "
                    f"{name} there. Widen it, or use method='mi'."
                )
        if (span := np.ptp(part[complete])) > MAX_SPAN:
            raise InputError(
                f"The tilt for {name!r} changes the log odds by {span:.3g} across its range, and "
                f"the limit is {MAX_SPAN:g}. A tilt is per unit of the variable: use a smaller one."
            )
        if span > 0:
            center = float(np.average(part[complete], weights=sample.frequency[complete]))
            self._parts[variable.name] = np.where(inside, part - center, 0.0)
            self._steps[variable.name], self._inside[variable.name] = (steps, center), inside


def incomplete_named(sample: Sample, name: str, argument: str) -> list[str]:
    """The variables with missing values that a name stands for."""
    incomplete = [n for n, each in sample.variables.items() if np.isnan(each.values).any()]
    if found := [each for each in sample.aliases.get(name, [name]) if each in incomplete]:
        return found
    raise InputError(
        f"{argument}= names {name!r}, which is not among the variables of this call that have "
        f"missing values ({', '.join(incomplete) or 'there are none'}).{nearest(name, incomplete)}"
    )


def _apply(steps: list[_Step], values: Floats) -> Floats:
    return sum(
        (size * (values if code is None else values == code) for code, size in steps), 0 * values
    )


def _code_of(variable: Variable, values: Floats, level: object) -> float:
    levels = variable.levels or tuple(np.unique(values[~np.isnan(values)]).tolist())
    for position, known in enumerate(levels):
        if known == level or str(known) == level:
            return float(position if variable.levels else np.unique(values)[position])
    raise InputError(
        f"tilt= names the level {level!r}, which {variable.name!r} does not have. "
        f"Its levels include {', '.join(map(repr, levels[:10]))}."
    )
