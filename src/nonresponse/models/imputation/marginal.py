"""A regression for each missing outcome, where U is linear in them and needs no joint model."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.values import value_range
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.regression import Cases, Regression
from nonresponse.inference.residuals import Predictor, regression_residuals
from nonresponse.inference.reverse_mode import Derived, Fitted, Joined, ReverseSweep
from nonresponse.models.imputation.base import ConditionalMean, ImputationModel, Training
from nonresponse.models.imputation.training import Task, Trained, chunks
from nonresponse.numerics.families import Family
from nonresponse.targets.expectation import Expectation, Noise


class OutcomeImputation(ImputationModel):
    """`families` has a canonical link for each missing column, so residuals are balanced."""

    def __init__(self, task: Task, families: Mapping[int, Family]) -> None:
        self.task, self.families = task, families
        self.units, self.origins = {}, dict.fromkeys(families, 0.0)
        for j, family in families.items():
            mean = task.target.columns.values[j, task.sample.complete].mean()
            self.units[j] = float(mean) if family.link == "log" and mean > 0 else 1.0
            if family.link == "logit" and task.integrable.outcome_family is None:
                low, high = value_range(task.target.columns.values[j])  # any two numbers
                self.origins[j], self.units[j] = low, high - low

    def fit(self, training: Training) -> ConditionalMean:
        return _Outcomes(self, training)


class _Outcomes(Trained):
    def __init__(self, model: OutcomeImputation, training: Training) -> None:
        super().__init__(model.task, training)
        frequency, weights, start, earlier = training
        task, self._units, self._origins = model.task, model.units, model.origins
        columns, sample = task.target.columns, task.sample
        self._fits: dict[int, Regression] = {}
        self._responses: dict[int, Fitted] = {}
        for j, family in model.families.items():
            observed = (columns.values[j, : task.stop] - self._origins[j]) / self._units[j]
            pieces: list[Fitted] = [Derived(observed[sample.complete])]
            for pattern, before in zip(sample.patterns, earlier, strict=False):
                if isinstance(before, _Outcomes) and j in before._fits:
                    pieces.append(before._mean(j, pattern.rows))
                else:
                    pieces.append(Derived(observed[pattern.rows]))
            name = f"imputation model for {columns.names[j]}"
            self._responses[j] = Joined(pieces) if earlier else pieces[0]
            cases = Cases(slice(0, task.stop), self._responses[j] if earlier else observed, weights)
            initial = start._fits[j].parameters if isinstance(start, _Outcomes) else None
            self._fits[j] = Regression(name, task.basis, family, [cases], frequency, initial)
        loads = np.zeros((len(columns), len(self._fits), 1))
        for k, j in enumerate(self._fits):
            loads[j, k] = self._units[j]
        self._noise = Noise(loads, np.zeros((len(self._fits),) * 2))

    def _mean(self, j: int, rows: slice) -> Fitted:
        eta = self._fits[j].predictor(rows)
        mean, slope = self._fits[j].family.curve(eta.values)[:2]
        return Derived(mean, [(eta, slope)])

    def _expectation(self, theta: Floats, rows: slice) -> tuple[Expectation, list[Fitted]]:
        target = self.task.integrable
        mean = target.columns.values[:, rows].copy()
        fitted = [self._mean(j, rows) for j in self._fits]
        for j, each in zip(self._fits, fitted, strict=True):
            mean[j] = each.values * self._units[j] + self._origins[j]
        return target.expectation(theta, mean, self._noise), fitted

    def value(self, theta: Floats, rows: slice) -> Floats:
        value = np.empty((len(theta), rows.stop - rows.start))
        for chunk, place in chunks(rows):
            value[:, place] = self._expectation(theta, chunk)[0].value()
        return value

    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        total, information = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for chunk, place in chunks(rows):
            part, slope = self._expectation(theta, chunk)[0].total(coefficient[place])
            total += part
            information += slope
        return total, information

    def pull(self, theta: Floats, rows: slice, coefficient: Floats, sweep: ReverseSweep) -> Floats:
        value = np.empty((len(theta), rows.stop - rows.start))
        for chunk, place in chunks(rows):
            expectation, fitted = self._expectation(theta, chunk)
            value[:, place] = expectation.value()
            for k, each in enumerate(fitted):
                each.pull(expectation.by_mean(k), coefficient[place], sweep)
        return value

    def models(self) -> Sequence[ModelTable]:
        task, models = self.task, []
        for j, fit in self._fits.items():
            coefficients = fit.parameters.copy()
            if fit.family.link == "log":
                coefficients[0] += np.log(self._units[j])
            name = task.model_name(task.target.columns.names[j])
            own, y = Predictor(fit, fit.parameters, task.basis), self._responses[j]
            made = partial(regression_residuals, own, fit.family, y, self.weights)
            models.append(ModelTable(name, fit, coefficients, task.basis, residuals=made))
        return models
