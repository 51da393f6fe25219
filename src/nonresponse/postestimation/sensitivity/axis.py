"""What is tilted, and the units in which a reader can judge the tilt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError, nearest
from nonresponse.inference.weights import LEAST_EFFICIENCY
from nonresponse.prose import listing

RATIOS_PER_SD = (3.0, 2.0, 1.5, 1.25, 1.1)
"""Ends of the default range: the first whose tilt alone leaves the complete rows their worth."""
RATIO_PER_LEVEL = 10.0
SHIFT_IN_SDS = 2.0
KINDS = ("tilt", "shift")
UTILITY_PER_LOG_ODDS = 0.8
"""A difference of two normal errors has about 0.8 times the SD of a logistic one."""


@dataclass(frozen=True)
class Axis:
    """A tilt of `t` is `t * unit` for one step, which `step` puts in words.

    `level` is the level that is tilted, if one was named. `reach` holds the ends of the default
    range, for one step. Tilts are log odds unless `in_odds` is false. The other `kind`, a shift, is
    shown in the variable's own units. Either may be confined to the rows `where` a condition holds.
    """

    variable: str
    level: object
    unit: float
    step: str
    reach: tuple[float, float]
    in_odds: bool
    kind: str = "tilt"
    where: str | None = None

    @property
    def name(self) -> str:
        name = self.variable if self.level is None else f"{self.variable}={self.level}"
        return name + self._confined

    @property
    def _confined(self) -> str:
        return "" if self.where is None else f" where {self.where}"

    @property
    def measure(self) -> str:
        return "shift" if self.kind == "shift" else "odds ratio" if self.in_odds else "utility"

    @property
    def label(self) -> str:
        if self.kind == "shift":
            return f"Shift of imputed {self.name}"
        what = "Odds ratio of missing" if self.in_odds else "Added utility of missing"
        return f"{what} {self.variable}{self._confined}, {self.step}"

    def amount(self, tilt: float) -> float | dict[object, float]:
        """What `tilt=` takes for this variable."""
        return tilt if self.level is None else {self.level: tilt}

    def scaled(self, tilts: Floats) -> Floats:
        """In the units of `label`."""
        if self.kind == "shift":
            return tilts
        return np.exp(tilts * self.unit) if self.in_odds else tilts * self.unit

    def distance(self, tilt: float) -> float:
        """In standard deviations or levels, so that axes can be compared."""
        return tilt / self.unit if self.kind == "shift" else tilt * self.unit

    def describe(self, tilt: float) -> str:
        return f"{self.measure} {float(self.scaled(np.array(tilt))):.3g}"

    def default_values(self, each_side: int) -> Floats:
        steps = np.arange(-each_side, each_side + 1) / each_side
        if self.kind == "shift":  # in round steps
            return np.round(steps * float(f"{SHIFT_IN_SDS * self.unit:.1g}"), 12)
        ends = np.where(steps < 0, *self.reach) * (1 if self.in_odds else UTILITY_PER_LOG_ODDS)
        return np.asarray(steps * ends / self.unit)


def tiltable(sample: Sample) -> dict[str, list[Variable]]:
    """The names that `tilt=` takes, each with the incomplete variables that it stands for."""
    missing = frozenset().union(*(pattern.missing for pattern in sample.patterns))
    groups = {**sample.aliases, **{name: [name] for name in sample.variables}}
    found = {k: [sample.variables[n] for n in names if n in missing] for k, names in groups.items()}
    return {name: variables for name, variables in found.items() if variables}


def usual_tilts(sample: Sample) -> list[str]:
    """Every incomplete variable once: the outcome, the target's others, then auxiliaries.

    One with many levels has its commonest tilted.
    """
    members = {name for names in sample.aliases.values() for name in names}
    ranked = []
    for name, variables in tiltable(sample).items():
        if name not in members or name in sample.aliases:
            values = np.concatenate([variable.values for variable in variables])
            is_missing, levels = np.isnan(values), variables[0].levels
            frequency = np.tile(sample.frequency, len(variables))
            if levels is not None and len(levels) > 2:
                totals = np.bincount(values[~is_missing].astype(np.intp), frequency[~is_missing])
                name = f"{name}={levels[totals.argmax()]}"
            is_first = any(variable.name == sample.analysis[0] for variable in variables)
            rank = 0 if is_first else 1 if variables[0].name in sample.analysis else 2
            ranked.append((rank, -(frequency @ is_missing), name))
    return [name for *_, name in sorted(ranked)]


def axis_for(sample: Sample, text: object, in_odds: bool) -> Axis:
    """From a variable's name, or "name=level"."""
    known = tiltable(sample)
    name, level = _split(str(text), list(known))
    levels = known[name][0].levels
    values = np.concatenate([variable.values for variable in known[name]])
    observed = ~np.isnan(values)
    values, frequency = values[observed], np.tile(sample.frequency, len(known[name]))[observed]
    distinct = np.unique(values)
    if len(distinct) < 2:
        raise InputError(f"{name!r} has only one observed value, so a tilt on it changes nothing.")
    reach = float(np.log(RATIO_PER_LEVEL)), float(np.log(RATIO_PER_LEVEL))
    if level is not None:
        found = _level(name, level, levels or distinct.tolist())
        return Axis(name, found, 1.0, f"for {level} against the rest", reach, in_odds)
    if levels is not None and len(levels) > 2:
        raise InputError(
            f"{name!r} has {len(levels)} levels ({listing(list(map(str, levels)))}), so name the "
            f"one to tilt, as in {f'{name}={levels[-1]}'!r}."
        )
    if len(distinct) == 2:
        low, high = levels or [f"{value:g}" for value in distinct]
        unit, step = float(np.ptp(distinct)), f"for {high} against {low}"
        return Axis(name, None, unit, step, reach, in_odds)
    deviations = values - np.average(values, weights=frequency)
    sd = float(np.sqrt(np.average(deviations**2, weights=frequency)))
    down, up = (_reach(sign * deviations / sd, frequency) for sign in (-1, 1))
    return Axis(name, None, sd, f"per SD ({sd:,.4g})", (down, up), in_odds)


def can_shift(sample: Sample, name: object) -> bool:
    """Whether it names an incomplete number."""
    variables = tiltable(sample).get(str(name))
    if not variables or variables[0].levels is not None:
        return False
    values = np.concatenate([variable.values for variable in variables])
    return len(np.unique(values[~np.isnan(values)])) > 2


def shift_axis(sample: Sample, text: object) -> Axis:
    axis = axis_for(sample, text, False)
    if not axis.step.startswith("per SD"):
        raise InputError(f"{axis.variable} has levels, so it cannot be shifted. Use kind='tilt'.")
    return replace(axis, kind="shift")


def _split(text: str, names: Sequence[str]) -> tuple[str, str | None]:
    if text in names:
        return text, None
    for at, character in enumerate(text):
        if character == "=" and text[:at].strip() in names:
            return text[:at].strip(), text[at + 1 :].strip()
    raise InputError(
        f"sensitivity() needs a variable of this fit that has missing values "
        f"({listing(names, 12)}), and {text!r} is not one.{nearest(text, names)}"
    )


def _level(name: str, text: str, levels: Sequence[object]) -> object:
    shown = [f"{level:.15g}" if isinstance(level, float) else str(level) for level in levels]
    for level, written in zip(levels, shown, strict=True):
        if text in (written, str(level)):
            return level
    raise InputError(
        f"{name!r} has no level {text!r}. It has {listing(shown, 10)}.{nearest(text, shown)}"
    )


def _reach(scores: Floats, frequency: Floats) -> float:
    for ratio in RATIOS_PER_SD:
        weights = ratio ** (scores - scores.max())
        efficiency = (frequency @ weights) ** 2 / (frequency @ weights**2) / frequency.sum()
        if efficiency >= LEAST_EFFICIENCY:
            break
    return float(np.log(ratio))
