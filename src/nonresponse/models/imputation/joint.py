"""U integrated over the general location model: a sum over cells of a normal expectation."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.reverse_mode import Fitted, Tape
from nonresponse.models.imputation.base import Conditional, Law
from nonresponse.models.imputation.location import Layout, LocationFit, Scenario
from nonresponse.models.imputation.missing_factors import product
from nonresponse.models.imputation.training import chunks
from nonresponse.targets.expectation import Expectation, Noise


class Joint(Law):
    """If the pattern hides none of the target's columns, nothing is fitted and a is U."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        columns = layout.task.target.columns
        self.splits = {j: layout.unseen.split(columns.parts[j]) for j in layout.task.unseen}
        self.is_uniform = not any(s.seen for s in self.splits.values() if s.source is not None)

    def fit(
        self,
        frequency: Floats,
        weights: Fitted | None = None,
        near: Conditional | None = None,
        earlier: Sequence[Conditional] = (),
    ) -> Conditional:
        start = near if isinstance(near, LocationFit) else None
        return Integrated(self, frequency, weights, start, cast(Sequence[LocationFit], earlier))


class Integrated(LocationFit):
    def __init__(
        self,
        law: Joint,
        frequency: Floats,
        weights: Fitted | None,
        near: LocationFit | None,
        earlier: Sequence[LocationFit],
    ) -> None:
        super().__init__(law.layout, frequency, weights, near, earlier)
        self._law = law

    def _expectations(
        self, theta: Floats, run: slice
    ) -> Iterator[tuple[slice, Scenario, Expectation]]:
        """Each is valid until the next is asked for. The slice is a position within the run."""
        law, target = self._law, self.task.target
        columns = target.columns
        for rows, place in chunks(run):
            mean = columns.values[:, rows].copy()
            seen = {j: product(s.seen, rows) / columns.scale[j] for j, s in law.splits.items()}
            width = 1 if law.is_uniform else mean.shape[1]
            loads = np.zeros((len(mean), self.layout.normal, width))
            for scenario in self.scenarios(rows):
                for j, split in law.splits.items():
                    value = seen[j] * split.by_cell[scenario.cell]
                    if split.source is not None:
                        loads[j, split.source] = value
                        value = value * scenario.mean[split.source]
                    np.subtract(value, columns.center[j] / columns.scale[j], out=mean[j])
                yield (
                    place,
                    scenario,
                    target.expectation(theta, mean, Noise(loads, self.covariance)),
                )

    def value(self, theta: Floats, rows: slice) -> Floats:
        value = np.zeros((len(theta), rows.stop - rows.start))
        for place, scenario, expectation in self._expectations(theta, rows):
            value[:, place] += _times_chance(expectation.value(), scenario)
        return value

    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        total, information = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for place, scenario, expectation in self._expectations(theta, rows):
            part, slope = expectation.total(_times_chance(coefficient[place], scenario))
            total += part
            information += slope
        return total, information

    def pull(self, theta: Floats, rows: slice, coefficient: Floats, tape: Tape) -> Floats:
        value = np.zeros((len(theta), rows.stop - rows.start))
        for place, scenario, expectation in self._expectations(theta, rows):
            part = _times_chance(expectation.value(), scenario)
            value[:, place] += part
            if scenario.chance is not None:
                self.pull_chance(scenario, part * coefficient[place], tape)
            share = _times_chance(coefficient[place], scenario)
            for k in range(self.layout.normal):
                left = expectation.by_mean(k)
                left *= share
                self.pull_mean(scenario, k, left, tape)
            if self.layout.normal and (change := expectation.by_covariance(share)) is not None:
                self.pull_covariance(change, tape)
        return value

    def add_leverage(self, leverage: Floats) -> None:
        if self.size:
            super().add_leverage(leverage)

    def review(self) -> None:
        if self.size:
            super().review()


def _times_chance(values: Floats, scenario: Scenario) -> Floats:
    return values if scenario.chance is None else values * scenario.chance
