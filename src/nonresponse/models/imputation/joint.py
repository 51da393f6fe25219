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
        self._model = model

    def _expectations(
        self, theta: Floats, run: slice
    ) -> Iterator[tuple[slice, Scenario, Expectation]]:
        """Each is valid until the next is asked for. The slice is a position within the run."""
        model, target = self._model, self.task.integrable
        columns = target.columns
        for rows, place in chunks(run):
            mean = columns.values[:, rows].copy()
            observed = {
                j: product(s.observed, rows) / columns.scale[j] for j, s in model.splits.items()
            }
            width = 1 if model.is_uniform else mean.shape[1]
            loads = np.zeros((len(mean), self.layout.normal, width))
            for scenario in self.scenarios(rows):
                for j, split in model.splits.items():
                    value = observed[j] * split.by_cell[scenario.cell]
                    if split.source is not None:
                        loads[j, split.source] = value
                        value = value * scenario.mean[split.source]
                    np.subtract(value, columns.center[j] / columns.scale[j], out=mean[j])
                noise = Noise(loads, self.covariance)
                yield place, scenario, target.expectation(theta, mean, noise)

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
