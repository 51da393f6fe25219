"""Probabilities, medians and restricted means of survival curves.

Each is a function Q of the weighted hazards. With N the total weight, U = N dQ/dw + Q - theta, so
that the weighted sum of U is N (Q - theta).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from nonresponse.arrays import Bools, Floats
from nonresponse.data.values import NEAR_TIE
from nonresponse.formula.columns import Columns
from nonresponse.targets.cox import Cox
from nonresponse.targets.follow_up import FollowUp
from nonresponse.targets.protocols import NonAdditive, Separable
from nonresponse.targets.risk_sets import RiskSets
from nonresponse.targets.survival.groups import Groups

NOT_REACHED = -1.0
"""Stands for the median of a curve that stays above one half."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Under a Cox model, `x` holds its predictors and any offset."""

    name: str
    group: int
    x: Floats | None = None


class Quantity(NamedTuple):
    curve: Curve
    kind: Literal["probability", "median", "restricted mean"]
    time: float = np.nan


class CurveQuantities(NonAdditive, Separable):
    """`hazards` is the follow-up for Kaplan-Meier curves, or a Cox model with its coefficients.

    A curve's probabilities must be in order of time.
    """

    tests_zero = False

    def __init__(
        self,
        hazards: FollowUp | tuple[Cox, Floats],
        groups: Groups,
        columns: Columns,
        quantities: Sequence[Quantity],
    ) -> None:
        self.hazards, self.groups, self.columns = hazards, groups, columns
        self._quantities, self.size = quantities, len(quantities)
        self.names = tuple(f"{each.curve.name} @ {each.time:.12g}" for each in quantities)
        self.title = "Survival curves"
        self.is_proportion = np.array([each.kind == "probability" for each in quantities])
        self._group = np.array([each.curve.group for each in quantities])

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        return np.array([path.value(each) for each, path in self._paths(weight)])

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        u, total = np.empty((self.size, len(weight))), weight.sum()
        for k, (each, path) in enumerate(self._paths(weight)):
            u[k] = path.by_weights(total * path.by_steps(each))
            u[k] += path.value(each) - theta[k]
        return u, total * np.eye(self.size)

    def by_coefficients(self, weight: Floats) -> Floats:
        """The derivative of the estimates with respect to a Cox model's coefficients."""
        assert isinstance(self.hazards, tuple)
        x, means, rows = self.columns.values[: len(self.hazards[1]), : len(weight)], None, []
        for each, path in self._paths(weight):
            assert each.curve.x is not None
            means = path.sets.means(x) if means is None else means
            change = path.by_steps(each) * path.ratio * path.sets.jump[path.steps]
            rows.append((each.curve.x[: len(x), None] - means[:, path.steps]) @ change)
        return np.array(rows)

    def step(self, theta: Floats, move: Floats, weight: Floats) -> Floats:
        """Probabilities stay between 0 and 1, and in order. A median stays a time of the curve."""
        moved, places = theta + move, dict[Curve, list[int]]()
        for k, (each, path) in enumerate(self._paths(weight)):
            if each.kind == "probability":
                places.setdefault(each.curve, []).append(k)
                moved[k] = p = theta[k]
                if 0 < p < 1:
                    moved[k] = special.expit(special.logit(p) + move[k] / (p * (1 - p)))
            elif each.kind == "median":
                is_reached = theta[k] != NOT_REACHED
                moved[k] = path.time_at(0.5 - move[k] * path.density()) if is_reached else theta[k]
        for own in places.values():
            moved[own] = -np.sort(-moved[own])
        return moved

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        totals = np.bincount(self.groups.codes, weight)
        return np.asarray(1 / np.where(totals > 0, totals, np.inf)[self.groups.codes])

    def group_totals(self, weight: Floats) -> Floats:
        return np.bincount(self.groups.codes, weight)[self._group]

    def members(self) -> Bools | None:
        incomplete = self.columns.values.shape[1] - len(self.groups.codes)
        return np.pad(self.groups.codes == self._group[:, None], ((0, 0), (0, incomplete)))

    def _paths(self, weight: Floats) -> Iterator[tuple[Quantity, "_Path"]]:
        if isinstance(self.hazards, tuple):
            sets, beta = self.hazards[0].risk_sets(self.hazards[1], weight), self.hazards[1]
            ends = None
        else:
            sets, beta = RiskSets(self.hazards, weight), np.zeros(0)
            ends = sets.leaves_nobody()
        paths: dict[Curve, _Path] = {}
        for each in self._quantities:
            if (curve := each.curve) not in paths:
                x = np.zeros(0) if curve.x is None else curve.x
                ratio = float(np.exp(beta @ x[: len(beta)] + x[len(beta) :].sum() - sets.centre))
                paths[curve] = _Path(sets, self.groups, curve.group, ratio, ends)
            yield each, paths[curve]


class _Path:
    """One curve under given weights: exp(-H), where H is the sum of a hazard for each step.

    With `ends`, the steps that leave nobody at risk, it is Kaplan and Meier's product.
    """

    def __init__(
        self, sets: RiskSets, groups: Groups, group: int, ratio: float, ends: Bools | None
    ) -> None:
        self.sets, self.ratio, self._copies = sets, ratio, groups.copies
        self.steps = steps = sets.steps_of(int(groups.first[group]))
        self._times, jump, size = sets.times[steps], sets.jump[steps], sets.size[steps]
        if ends is None:
            heights, self._rate = np.exp(-ratio * np.cumsum(jump)), ratio / size
        else:
            staying = np.where(ends[steps], 0.0, 1 - jump)
            heights, self._rate = (
                np.cumprod(staying),
                1 / np.where(staying > 0, size * staying, np.inf),
            )
        self._heights = np.append(1.0, heights)

    def value(self, quantity: Quantity) -> float:
        if quantity.kind == "median":
            return self.time_at(0.5)
        if quantity.kind == "probability":
            return float(self._heights[self._passed(quantity.time)])
        return float(self._areas(quantity.time).sum())

    def by_steps(self, quantity: Quantity) -> Floats:
        """The quantity's derivative with respect to each step's hazard."""
        if quantity.kind == "restricted mean":
            return -np.cumsum(self._areas(quantity.time)[:0:-1])[::-1]
        if quantity.kind == "probability":
            return self._slopes_at(quantity.time)
        if (median := self.time_at(0.5)) == NOT_REACHED:
            return np.zeros(len(self._times))
        return self._slopes_at(median) / self.density()

    def by_weights(self, slopes: Floats) -> Floats:
        """From a derivative by the steps' hazards, to that by each row's weight."""
        sets, rates = self.sets, np.zeros(len(self.sets.slot))
        rates[self.steps] = slopes * self._rate
        return sets.at_event(rates) - sets.while_at_risk(rates * sets.jump)

    def time_at(self, level: float) -> float:
        """When the curve first falls to the level; the middle, if it stays there for a while."""
        first, last = np.searchsorted(-self._heights[1:], [-level - 1e-9, -level + 1e-9]).tolist()
        if first == len(self._times):
            return NOT_REACHED
        return float(self._times[[first, last if last < len(self._times) else first]].mean())

    def density(self) -> float:
        """At the median, over Hall and Sheather's window, widened until it spans two times."""
        changes = self.by_weights(self._slopes_at(self.time_at(0.5))) * self.sets.weight
        width = max(np.cbrt(1.96**2 * 3 / np.pi * (changes**2 / self._copies).sum()), 1e-3)
        while width < 0.5:
            places = np.searchsorted(-self._heights[1:], [-0.5 - width, -0.5 + width])
            early, late = self._times.take(places, mode="clip")
            if late > early:
                fall = 0.5 + width - max(0.5 - width, self._heights[-1])
                return float(fall / (late - early))
            width *= 1.5
        return float((1 - self._heights[-1]) / max(self._times[-1], 1e-300))

    def _passed(self, time: float) -> int:
        return int(np.searchsorted(self._times, time * (1 + NEAR_TIE), side="right"))

    def _slopes_at(self, time: float) -> Floats:
        passed = self._passed(time)
        return np.asarray(-self._heights[passed] * (np.arange(len(self._times)) < passed))

    def _areas(self, time: float) -> Floats:
        """Under the curve up to that time: before the first step, and then after each."""
        return self._heights * np.diff(np.concatenate([[0.0], self._times.clip(max=time), [time]]))
