"""Normal imputation through moments, where U is a product of linear functions of the columns.

It gives what `LocationImputation` would for means and linear regressions whose missing columns are
continuous and involve no observed variable. Every sum is then a function of one small weighted
cross-product matrix, so each costs a single pass over the rows, however many columns are missing.
"""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from nonresponse._kernels.bilinear import products
from nonresponse.arrays import Floats, Ints
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.residuals import Predictor, regression_residuals
from nonresponse.inference.reverse_mode import Derived, ReverseSweep, Stage
from nonresponse.models.imputation.base import ConditionalMean, ImputationModel, Training
from nonresponse.models.imputation.training import Task, Trained
from nonresponse.numerics.families import LINEAR
from nonresponse.numerics.linear import condition
from nonresponse.numerics.rows import expand, gram, predictor
from nonresponse.targets.protocols import LeastSquares

MAX_SHARED_COLUMNS = 128


class _SharedColumns(Stage):
    """The bases' columns and the target's: column j is `unit[j] values[place[j]] + origin[j]`.

    Where the patterns' missing columns add up to more than there are columns, unweighted models
    share their passes over the complete rows. Their scores are quadratic forms in the columns, and
    these are added up first: as a stage, its outputs are the sums of the products of two columns.
    """

    def __init__(
        self, values: Floats, place: Ints, unit: Floats, origin: Floats, stop: int
    ) -> None:
        super().__init__(len(values) ** 2)
        self.serial = -1  # it rests on nothing, and comes before every fit
        self.values, self.place, self.unit, self.origin = values, place, unit, origin
        self.missing_counts: dict[frozenset[str], int] = {}
        """How many columns are missing in each pattern."""
        self._stop, self._index = stop, np.arange(len(values))
        self._last: tuple[Floats, Floats] | None = None

    @property
    def is_shared(self) -> bool:
        return len(self.values) < min(sum(self.missing_counts.values()), MAX_SHARED_COLUMNS)

    def moments(self, frequency: Floats) -> Floats:
        if (last := self._last) is None or last[0] is not frequency:
            moments = gram(self.values, self._index, 0, frequency[: self._stop])
            last = self._last = frequency, moments
        return last[1]

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        forms = cotangent.reshape(len(cotangent), len(self.values), -1)
        forms = np.tril(forms) + np.tril(forms.transpose(0, 2, 1), -1)
        for a, column in enumerate(self.values[:, : self._stop]):
            multiplier = forms[:, a, : a + 1].copy()
            expand(self.values, self._index[: a + 1], 0, column, multiplier, sweep.influence)


def _stack(task: Task) -> _SharedColumns:
    """Made once for all the patterns whose bases share a matrix."""
    source, columns = task.basis.columns, task.target.columns
    key = "stack", source, columns
    if key not in task.sample.cache:
        known = {parts: i for i, parts in enumerate(source.parts)}
        place = np.array([known.get(parts, -1) for parts in columns.parts], dtype=np.intp)
        unit = source.scale[place] / columns.scale
        origin = (source.center[place] - columns.center) / columns.scale
        values = source.values
        if len(extra := np.flatnonzero(place < 0)):
            place[extra] = len(source) + np.arange(len(extra))
            unit[extra], origin[extra] = 1.0, columns.values[extra, 0]
            values = np.concatenate([values, columns.values[extra] - origin[extra, None]])
        task.sample.cache[key] = _SharedColumns(values, place, unit, origin, task.sample.n_complete)
    stack: _SharedColumns = task.sample.cache[key]
    return stack


class LinearImputation(ImputationModel):
    """The columns are `known` times the stack's `observed` ones, plus `loads` times the missing."""

    def __init__(self, task: Task) -> None:
        self.task, self.stack = task, _stack(task)
        stack, basis, place = self.stack, task.basis.index.tolist(), self.stack.place.tolist()
        present = [i for j, i in enumerate(place) if j not in task.missing_columns]
        self.observed = np.array(list(dict.fromkeys([*basis, *present])), dtype=np.intp)
        self.fitted = np.array([*basis, *(place[j] for j in task.missing_columns)], dtype=np.intp)
        self.known = (stack.place[:, None] == self.observed) * stack.unit[:, None]
        self.known[:, 0] += stack.origin
        self.loads = np.diag(stack.unit)[:, task.missing_columns]
        stack.missing_counts[task.missing] = len(task.missing_columns)

    def fit(self, training: Training) -> ConditionalMean:
        return _Moments(self, training)


class _Moments(Trained, Stage):
    """Its outputs are the slopes, one missing column after another, and then the covariance."""

    def __init__(self, model: LinearImputation, training: Training) -> None:
        Trained.__init__(self, model.task, training)
        self._model, self._values = model, model.stack.values
        k, q = len(model.task.basis), len(model.task.missing_columns)
        Stage.__init__(self, q * (k + q))
        self._is_shared = self.weights is None and model.stack.is_shared
        if self._is_shared:
            moments = model.stack.moments(self.frequency)[model.fitted[:, None], model.fitted]
        else:
            moments = gram(self._values, model.fitted, 0, self.weight(model.task.sample.complete))
        self.moments, self._total = moments[:k, :k], moments[0, 0]
        self._slopes, self._covariance = condition(moments, self.root)
        self._means = model.known.copy()
        self._means[:, :k] += model.loads @ self._slopes
        self._spread = model.loads @ self._covariance @ model.loads.T

    def _factors(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The residual map; the means of the residuals and of their multipliers; the covariance."""
        residual = cast(LeastSquares, self.task.target).residual_map(theta)
        width = len(theta) // len(residual)
        shared = residual @ self._spread[:, :width]
        return residual, residual @ self._means, self._means[:width], shared

    def value(self, theta: Floats, rows: slice) -> Floats:
        return products(
            self._values, self._model.observed, rows.start, rows.stop, *self._factors(theta)[1:]
        )

    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        _, errors, x, shared = self._factors(theta)
        sums, width = gram(self._values, self._model.observed, rows.start, coefficient), len(x)
        with_x = sums @ x.T
        information = x @ with_x + sums[0, 0] * self._spread[:width, :width]
        if len(errors) > 1:
            information = np.kron(np.eye(len(errors)), information)
        return (errors @ with_x + sums[0, 0] * shared).ravel(), information

    def pull(self, theta: Floats, rows: slice, coefficient: Floats, sweep: ReverseSweep) -> Floats:
        model, (residual, errors, x, shared) = self._model, self._factors(theta)
        sums = gram(self._values, model.observed, rows.start, coefficient)
        sums = sums[:, : len(self.task.basis)]
        # Axes: the residual, its multiplier, the missing column, and the term or second column.
        on_errors, on_x = (residual @ model.loads)[:, None, :, None], model.loads[: len(x)]
        by_slopes = (
            on_errors * (x @ sums)[:, None] + on_x[:, :, None] * (errors @ sums)[:, None, None]
        )
        cotangent, edge = sweep.cotangent(self), self._slopes.size
        cotangent[:, :edge] += by_slopes.reshape(len(theta), -1)
        cotangent[:, edge:] += (on_errors * (sums[0, 0] * on_x[:, None])).reshape(len(theta), -1)
        return products(self._values, model.observed, rows.start, rows.stop, errors, x, shared)

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        """Each score is a sum over missing columns of a residual times a linear function."""
        (q, k), size, stop = self._slopes.shape, len(cotangent), self.task.stop
        errors = np.hstack([-self._slopes, np.eye(q)])
        by_covariance = cotangent[:, q * k :].reshape(size, q, q) / self._total
        multipliers = by_covariance @ errors
        multipliers[:, :, :k] += cotangent[:, : q * k].reshape(size, q, k) @ self.root.T @ self.root
        constant = (by_covariance * self._covariance).sum(axis=(1, 2))[:, None]
        if self._is_shared:
            place = np.eye(len(self._values))[self._model.fitted]  # a column may occur twice
            forms = multipliers.transpose(0, 2, 1) @ errors
            forms[:, 0, :1] -= constant
            sweep.cotangent(self._model.stack)[:] += (place.T @ forms @ place).reshape(size, -1)
            return
        scores = sweep.influence if self.weights is None else np.zeros((size, stop))
        scores[:, :stop] -= constant
        for j in range(q):
            error = predictor(self._values, self._model.fitted, 0, stop, errors[j])
            expand(self._values, self._model.fitted, 0, error, multipliers[:, j].copy(), scores)
        if self.weights is not None:
            self.spread_scores(scores, sweep)

    def models(self) -> Sequence[ModelTable]:
        task, stack = self.task, self._model.stack
        columns, models = task.target.columns, []
        for i, j in enumerate(task.missing_columns):
            unit = stack.unit[j] * columns.scale[j]
            coefficients = self._slopes[i] * unit
            coefficients[0] += stack.origin[j] * columns.scale[j] + columns.center[j]
            name, first = task.model_name(columns.names[j]), i * len(task.basis)
            y = Derived(columns.values[j, : task.stop] * columns.scale[j] + columns.center[j])
            model = self, coefficients, task.basis, first
            made = partial(regression_residuals, Predictor(*model, unit), LINEAR, y, self.weights)
            models.append(ModelTable(name, *model, unit=unit, residuals=made))
        return models
