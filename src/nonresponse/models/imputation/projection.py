"""The regression of U itself on a basis.

It needs nothing of the target but U. On a saturated basis it is the exact conditional mean, cell
by cell. On any other it is an approximation, since U is seldom linear in the observed values.

Where U is a sum over visits, the terms that a pattern observes are kept as they are, and only the
rest is regressed. Otherwise augmentation would lose what weighting each visit gains.
"""

import weakref
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.reverse_mode import ReverseSweep, Stage
from nonresponse.models.imputation.base import ConditionalMean, ImputationModel, Training
from nonresponse.models.imputation.training import Task, Trained, chunks
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import HasObservedTerms

_Total = tuple[Floats, Floats]


class Projection(ImputationModel):
    def __init__(self, task: Task, saturated: bool, robust: bool) -> None:
        self.task, self.saturated, self.robust = task, saturated, robust

    def fit(self, training: Training) -> ConditionalMean:
        projected = _ProjectionFit(self.task, training)
        if self.saturated:
            projected.require_support()
        return projected


class _ProjectionFit(Trained):
    """A linear smoother: any sum of its values is a weighted sum of the responses."""

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__(task, training)
        self.earlier = list(zip(task.sample.patterns, training.earlier, strict=False))
        self._all, self._target = slice(0, task.stop), task.target
        self._latest: tuple[Floats, Floats, _Sums] | None = None

    def smoother_weights(self, sums: Floats) -> Floats:
        """Each response's coefficient, per unit of weight, in a sum with these basis totals."""
        return self.task.basis.predictor(self._all, self.root.T @ (self.root @ sums))

    def responses(self, theta: Floats) -> Floats:
        u = self.task.target.equations(theta, self.weight(self.task.sample.complete))[0]
        completed = [model.value(theta, pattern.rows) for pattern, model in self.earlier]
        return np.hstack([u, *completed]) if completed else u

    def _known(self, theta: Floats, rows: slice, weight: Floats | None = None) -> list[_Total]:
        """The terms of U that the pattern observes, with their information; none if it has none."""
        if not isinstance(self._target, HasObservedTerms):
            return []
        weight = np.zeros(rows.stop - rows.start) if weight is None else weight
        return [self._target.observed_terms(theta, rows, weight, self.task.missing)]

    def _known_totals(
        self, theta: Floats, rows: slice, coefficient: Floats, carried: Floats
    ) -> list[_Total]:
        """Their sum on these rows, less that of their regression, whose weights are `carried`."""
        if not isinstance(self._target, HasObservedTerms):
            return []
        runs = (rows, coefficient), (self._all, -carried)
        return [(u @ w, slope) for run, w in runs for u, slope in self._known(theta, run, w)]

    def _at(self, theta: Floats) -> tuple[Floats, "_Sums"]:
        """The coefficients, and the stage that gathers the sums made with them."""
        if self._latest is None or not np.array_equal(theta, self._latest[0]):
            responses = self.responses(theta)
            for known, _ in self._known(theta, self._all):
                responses = responses - known
            cross = self.task.basis.contract(self.weight(self._all), responses)
            self._latest = theta.copy(), cross @ self.root.T @ self.root, _Sums(self, theta.copy())
        return self._latest[1:]

    def value(self, theta: Floats, rows: slice) -> Floats:
        coefficients = self._at(theta)[0]
        value = np.empty((len(coefficients), rows.stop - rows.start))
        for chunk, place in chunks(rows):
            value[:, place] = coefficients @ self.task.basis.take(chunk)
        for known, _ in self._known(theta, rows):
            value += known
        return value

    def _carry(self, rows: slice, coefficient: Floats) -> Floats:
        carried = self.smoother_weights(self.task.basis.totals(coefficient, rows.start))
        carried *= self.weight(self._all)
        return carried

    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        carried = self._carry(rows, coefficient)
        parts = self._known_totals(theta, rows, coefficient, carried)
        for pattern, model in reversed(self.earlier):
            if isinstance(model, _ProjectionFit):  # recursion would double the work each time
                passed = model._carry(pattern.rows, carried[pattern.rows])
                parts += model._known_totals(theta, pattern.rows, carried[pattern.rows], passed)
                carried[: model.task.stop] += passed
            else:
                parts.append(model.total(theta, pattern.rows, carried[pattern.rows]))
        complete = carried[self.task.sample.complete]
        u, information = self.task.target.equations(theta, complete)
        return u @ complete + sum(p[0] for p in parts), information + sum(p[1] for p in parts)

    def pull(self, theta: Floats, rows: slice, coefficient: Floats, sweep: ReverseSweep) -> Floats:
        sweep.cotangent(self._at(theta)[1])[0] += self.task.basis.totals(coefficient, rows.start)
        return self.value(theta, rows)


class _Sums(Stage):
    """Each equation uses its own coefficients alike, so one row of the cotangent serves all."""

    def __init__(self, fit: _ProjectionFit, theta: Floats) -> None:
        super().__init__(len(fit.task.basis))
        self._fit: _ProjectionFit = weakref.proxy(fit)  # a cycle would keep large arrays alive
        self._theta = theta

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        fit, theta = self._fit, self._theta
        smoother = fit.smoother_weights(cotangent[0])
        for pattern, model in fit.earlier:
            model.pull(
                theta, pattern.rows, smoother[pattern.rows] * fit.weight(pattern.rows), sweep
            )
        scores = fit.responses(theta)
        scores -= fit.value(theta, slice(0, fit.task.stop))
        scores *= smoother
        fit.spread_scores(scores, sweep)


def retarget(fits: Sequence[ConditionalMean], target: Target) -> None:
    """Make those that regress U itself serve another U on the same rows."""
    for fit in fits:
        if isinstance(fit, _ProjectionFit):
            fit.task, fit._latest = replace(fit.task, target=target), None
