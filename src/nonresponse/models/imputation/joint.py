"""U integrated over the general location model: a sum over cells of a normal expectation."""

from collections.abc import Iterator

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.models.imputation.base import ConditionalMean, ImputationModel, Training
from nonresponse.models.imputation.location import LocationFit, LocationLayout, Scenario
from nonresponse.models.imputation.missing_factors import product
from nonresponse.models.imputation.training import chunks
from nonresponse.targets.expectation import Expectation, Noise

KEPT = 4_000_000
"""If the means of all patterns and cells take fewer numbers, they are kept for the next theta."""

_Cell = tuple[slice, Scenario, Floats, Noise]


class LocationImputation(ImputationModel):
    """If none of the target's columns is missing, nothing is fitted and a is U."""

    def __init__(self, layout: LocationLayout) -> None:
        self.layout = layout
        columns = layout.task.target.columns
        self.splits = {
            j: layout.missing.split(columns.parts[j]) for j in layout.task.missing_columns
        }
        self.is_uniform = not any(s.observed for s in self.splits.values() if s.source is not None)

    def fit(self, training: Training) -> ConditionalMean:
        return Integrated(self, training)


class Integrated(LocationFit):
    def __init__(self, model: LocationImputation, training: Training) -> None:
        super().__init__(model.layout, training)
        self._model, self._kept = model, dict[tuple[int, int], list[_Cell]]()

    def _expectations(
        self, theta: Floats, run: slice
    ) -> Iterator[tuple[slice, Scenario, Expectation]]:
        """The slice is a position within the run."""
        sample, target, key = self.task.sample, self.task.integrable, (run.start, run.stop)
        width = len(target.columns) * (2 if self._model.is_uniform else 2 + self.layout.normal)
        size = len(sample) * len(sample.patterns) * self.layout.missing.n_cells * width
        if size <= KEPT and key not in self._kept:
            self._kept[key] = list(self._cells(run))
        for place, scenario, mean, noise in self._kept.get(key) or self._cells(run):
            yield place, scenario, target.expectation(theta, mean, noise)

    def _cells(self, run: slice) -> Iterator[_Cell]:
        model, columns = self._model, self.task.target.columns
        for rows, place in chunks(run):
            observed = {
                j: product(s.observed, rows) / columns.scale[j] for j, s in model.splits.items()
            }
            for scenario in self.scenarios(rows):
                mean = columns.values[:, rows].copy()
                width = 1 if model.is_uniform else mean.shape[1]
                loads = np.zeros((len(mean), self.layout.normal, width))
                for j, split in model.splits.items():
                    value = observed[j] * split.by_cell[scenario.cell]
                    if split.source is not None:
                        loads[j, split.source] = value
                        value = value * scenario.mean[split.source]
                    np.subtract(value, columns.center[j] / columns.scale[j], out=mean[j])
                yield place, scenario, mean, Noise(loads, self.covariance)

    def value(self, theta: Floats, rows: slice) -> Floats:
        value = np.zeros((len(theta), rows.stop - rows.start))
        for place, scenario, expectation in self._expectations(theta, rows):
            value[:, place] += scenario.weighted(expectation.value())
        return value

    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        total, information = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for place, scenario, expectation in self._expectations(theta, rows):
            part, slope = expectation.total(scenario.weighted(coefficient[place]))
            total += part
            information += slope
        return total, information

    def pull(self, theta: Floats, rows: slice, coefficient: Floats, sweep: ReverseSweep) -> Floats:
        value = np.zeros((len(theta), rows.stop - rows.start))
        for place, scenario, expectation in self._expectations(theta, rows):
            part = scenario.weighted(expectation.value())
            value[:, place] += part
            if scenario.probability is not None:
                self.pull_probability(scenario, part * coefficient[place], sweep)
            weight = scenario.weighted(coefficient[place])
            for k in range(self.layout.normal):
                left = expectation.by_mean(k)
                left *= weight
                self.pull_mean(scenario, k, left, sweep)
            if self.layout.normal and (change := expectation.by_covariance(weight)) is not None:
                self.pull_covariance(change, sweep)
        return value

    def add_leverage(self, leverage: Floats) -> None:
        if self.size:
            super().add_leverage(leverage)

    def review(self) -> None:
        if self.size:
            super().review()
