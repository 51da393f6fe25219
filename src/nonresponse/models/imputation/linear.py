"""The normal law where U is a product of linear functions of the columns, worked through moments.

It gives what `Joint` would for means and linear regressions whose unseen columns are continuous
and involve nothing seen. Every sum is then a function of one small weighted cross-product matrix,
so each costs a single pass over the rows, however many columns are unseen.
"""

from collections.abc import Sequence

import numpy as np

from nonresponse._kernels.bilinear import products
from nonresponse.arrays import Floats, Ints
from nonresponse.inference.estimator import Model
from nonresponse.inference.reverse_mode import Fitted, Stage, Tape
from nonresponse.models.imputation.base import Conditional, Law
from nonresponse.models.imputation.training import Task, Trained
from nonresponse.numerics.rows import expand, gram, predictor

MAX_SHARED_COLUMNS = 128


class _Stack(Stage):
    """The bases' columns and the target's: column j is `unit[j] values[place[j]] + origin[j]`.

    Where the patterns hide more columns between them than there are, unweighted laws share their
    passes over the complete rows. Their scores are quadratic forms in the columns, and these are
    added up first: as a stage, its outputs are the sums of the products of two columns.
    """

    def __init__(
        self, values: Floats, place: Ints, unit: Floats, origin: Floats, stop: int
    ) -> None:
        super().__init__(len(values) ** 2)
        self.serial = -1  # it rests on nothing, and comes before every fit
        self.values, self.place, self.unit, self.origin = values, place, unit, origin
        self.hidden: dict[frozenset[str], int] = {}
        """How many columns each pattern hides."""
        self._stop, self._index = stop, np.arange(len(values))
        self._last: tuple[Floats, Floats] | None = None

    @property
    def is_shared(self) -> bool:
        return len(self.values) < min(sum(self.hidden.values()), MAX_SHARED_COLUMNS)

    def moments(self, frequency: Floats) -> Floats:
        if (last := self._last) is None or last[0] is not frequency:
            last = self._last = (
                frequency,
                gram(self.values, self._index, 0, frequency[: self._stop]),
            )
        return last[1]

    def backward(self, cotangent: Floats, tape: Tape) -> None:
        forms = cotangent.reshape(len(cotangent), len(self.values), -1)
        forms = np.tril(forms) + np.tril(forms.transpose(0, 2, 1), -1)
        for a, column in enumerate(self.values[:, : self._stop]):
            multiplier = forms[:, a, : a + 1].copy()
            expand(self.values, self._index[: a + 1], 0, column, multiplier, tape.influence)


def _stack(task: Task) -> _Stack:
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
        task.sample.cache[key] = _Stack(values, place, unit, origin, task.sample.n_complete)
    stack: _Stack = task.sample.cache[key]
    return stack


class Linear(Law):
    """The columns are `known` times the rows `seen` of the stack, plus `loads` times the unseen."""

    def __init__(self, task: Task) -> None:
        self.task, self.stack = task, _stack(task)
        stack, basis, place = self.stack, task.basis.index.tolist(), self.stack.place.tolist()
        shown = [i for j, i in enumerate(place) if j not in task.unseen]
        self.seen = np.array(list(dict.fromkeys([*basis, *shown])), dtype=np.intp)
        self.fitted = np.array([*basis, *(place[j] for j in task.unseen)], dtype=np.intp)
        self.known = (stack.place[:, None] == self.seen) * stack.unit[:, None]
        self.known[:, 0] += stack.origin
        self.loads = np.diag(stack.unit)[:, task.unseen]
        stack.hidden[task.missing] = len(task.unseen)

    def fit(
        self,
        frequency: Floats,
        weights: Fitted | None = None,
        near: Conditional | None = None,
        earlier: Sequence[Conditional] = (),
    ) -> Conditional:
        return _Moments(self, frequency, weights)


class _Moments(Trained, Stage):
    """Its outputs are the slopes, one unseen column after another, and then the covariance."""

    def __init__(self, law: Linear, frequency: Floats, weights: Fitted | None) -> None:
        Trained.__init__(self, law.task, frequency, weights)
        self._law, self._values = law, law.stack.values
        k, q = len(law.task.basis), len(law.task.unseen)
        Stage.__init__(self, q * (k + q))
        self._is_shared = weights is None and law.stack.is_shared
        if self._is_shared:
            moments = law.stack.moments(frequency)[law.fitted[:, None], law.fitted]
        else:
            moments = gram(self._values, law.fitted, 0, self.weight(law.task.sample.complete))
        self.moments, self._total = moments[:k, :k], moments[0, 0]
        explained = moments[k:, :k] @ self.root.T
        self._slopes = explained @ self.root
        self._covariance = (moments[k:, k:] - explained @ explained.T) / self._total
        self._means = law.known.copy()
        self._means[:, :k] += law.loads @ self._slopes
        self._spread = law.loads @ self._covariance @ law.loads.T

    def _factors(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The residual map; the means of the residuals and of their multipliers; the covariance."""
        residual = self.task.target.residual_map(theta)
        width = len(theta) // len(residual)
        shared = residual @ self._spread[:, :width]
        return residual, residual @ self._means, self._means[:width], shared

    def value(self, theta: Floats, rows: slice) -> Floats:
        return products(
            self._values, self._law.seen, rows.start, rows.stop, *self._factors(theta)[1:]
        )

    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        _, errors, x, shared = self._factors(theta)
        sums, width = gram(self._values, self._law.seen, rows.start, coefficient), len(x)
        with_x = sums @ x.T
        information = x @ with_x + sums[0, 0] * self._spread[:width, :width]
        if len(errors) > 1:
            information = np.kron(np.eye(len(errors)), information)
        return (errors @ with_x + sums[0, 0] * shared).ravel(), information

    def pull(self, theta: Floats, rows: slice, coefficient: Floats, tape: Tape) -> Floats:
        law, (residual, errors, x, shared) = self._law, self._factors(theta)
        sums = gram(self._values, law.seen, rows.start, coefficient)[:, : len(self.task.basis)]
        # Axes: the residual, its multiplier, the unseen column, and the term or second column.
        on_errors, on_x = (residual @ law.loads)[:, None, :, None], law.loads[: len(x)]
        by_slopes = (
            on_errors * (x @ sums)[:, None] + on_x[:, :, None] * (errors @ sums)[:, None, None]
        )
        cotangent, edge = tape.cotangent(self), self._slopes.size
        cotangent[:, :edge] += by_slopes.reshape(len(theta), -1)
        cotangent[:, edge:] += (on_errors * (sums[0, 0] * on_x[:, None])).reshape(len(theta), -1)
        return products(self._values, law.seen, rows.start, rows.stop, errors, x, shared)

    def backward(self, cotangent: Floats, tape: Tape) -> None:
        """Each score is a sum over unseen columns of a residual times a linear function."""
        (q, k), size, stop = self._slopes.shape, len(cotangent), self.task.stop
        errors = np.hstack([-self._slopes, np.eye(q)])
        by_covariance = cotangent[:, q * k :].reshape(size, q, q) / self._total
        multipliers = by_covariance @ errors
        multipliers[:, :, :k] += cotangent[:, : q * k].reshape(size, q, k) @ self.root.T @ self.root
        constant = (by_covariance * self._covariance).sum(axis=(1, 2))[:, None]
        if self._is_shared:
            place = np.eye(len(self._values))[self._law.fitted]  # a column may occur twice
            forms = multipliers.transpose(0, 2, 1) @ errors
            forms[:, 0, :1] -= constant
            tape.cotangent(self._law.stack)[:] += (place.T @ forms @ place).reshape(size, -1)
            return
        scores = tape.influence if self.weights is None else np.zeros((size, stop))
        scores[:, :stop] -= constant
        for j in range(q):
            error = predictor(self._values, self._law.fitted, 0, stop, errors[j])
            expand(self._values, self._law.fitted, 0, error, multipliers[:, j].copy(), scores)
        if self.weights is not None:
            self.spread_scores(scores, tape)

    def models(self) -> Sequence[Model]:
        task, stack = self.task, self._law.stack
        columns, models = task.target.columns, []
        for i, j in enumerate(task.unseen):
            unit = stack.unit[j] * columns.scale[j]
            coefficients = self._slopes[i] * unit
            coefficients[0] += stack.origin[j] * columns.scale[j] + columns.center[j]
            stage = _Rescaled(self, slice(i * len(task.basis), (i + 1) * len(task.basis)), unit)
            models.append(Model(task.model_name(columns.names[j]), stage, coefficients, task.basis))
        return models


class _Rescaled(Stage):
    """Some outputs of another stage, in other units."""

    def __init__(self, inner: Stage, place: slice, unit: float) -> None:
        super().__init__(place.stop - place.start)
        self._inner, self._place, self._unit = inner, place, unit

    def backward(self, cotangent: Floats, tape: Tape) -> None:
        tape.cotangent(self._inner)[:, self._place] += cotangent * self._unit
