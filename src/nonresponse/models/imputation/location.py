"""Fitting the general location model: a chain of logits for the cells, then a normal regression.

Each discrete factor is regressed on the basis and the factors before it. The continuous products
are regressed on the basis and all of those factors, and share one residual covariance matrix.

A row that an earlier model completes counts once for each of that model's cells, in proportion to
the cell's probability and with the cell's normal moments. So it adds its expected sufficient
statistics.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Basis, unscaled
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.residuals import Residuals
from nonresponse.inference.reverse_mode import Fitted, ReverseSweep, Stage
from nonresponse.models.imputation.base import Training
from nonresponse.models.imputation.missing_factors import MissingFactors, product, product_name
from nonresponse.models.imputation.training import Task, Trained, chunks
from nonresponse.numerics.linear import condition, whitener
from nonresponse.numerics.multinomial import MultinomialProblem, probabilities
from nonresponse.numerics.rows import gram
from nonresponse.numerics.threads import blocks


class LocationLayout:
    """Where the parameters lie: each logit's, the normal slopes, and then the covariance.

    The predictors are the basis and then the indicators of each factor's later levels. Logit i
    uses the first `widths[i]` of them, and the normal regression uses all.
    """

    def __init__(self, task: Task, missing: MissingFactors) -> None:
        self.task, self.missing = task, missing
        others = [each.size - 1 for each in missing.discrete]
        self.widths = [len(task.basis) + sum(others[:i]) for i in range(len(others) + 1)]
        self.normal = len(missing.products)
        sizes = [n * width for n, width in zip([*others, self.normal], self.widths, strict=True)]
        *self.logits, self.slopes, self.covariance = blocks([*sizes, self.normal**2])
        self.size: int = self.covariance.stop
        first = slice(0, 1)
        self.origin = np.array([product(parts, first)[0] for parts in missing.products])
        """Of the products: any value in their range keeps sums of squares accurate."""

    def indicators(self, levels: Ints) -> Floats:
        """From levels of shape (factors, rows)."""
        parts = [
            level == np.arange(1, each.size)[:, None]
            for level, each in zip(levels, self.missing.discrete, strict=True)
        ]
        return np.vstack(parts, dtype=float) if parts else np.zeros((0, levels.shape[1]))


@dataclass(frozen=True)
class Scenario:
    """One cell, on some rows: its `probability` (None if certain) and the products' means."""

    cell: int
    basis: Floats
    indicators: Floats
    probability: Floats | None
    logits: Sequence[Floats]
    """Each factor's probabilities of every level, given the cell's earlier levels."""
    mean: Floats

    def weighted(self, values: Floats) -> Floats:
        return values if self.probability is None else values * self.probability

    def contract(self, left: Floats, width: int) -> Floats:
        """The sum over rows of `left` times the first predictors."""
        sums = left @ self.basis.T
        if width == len(self.basis):
            return sums
        later = self.indicators[: width - len(self.basis)]
        return np.hstack([sums, np.outer(left.sum(axis=1), later)])


@dataclass(frozen=True)
class _Batch:
    """Fitted rows with their predictors `x`, `levels` and products `z`, measured from the origin.

    If the model `earlier` completed them, product k is `loads[k]` times that model's products.
    """

    rows: slice
    x: Floats
    levels: Ints
    z: Floats
    weight: Floats
    earlier: tuple["LocationFit", Scenario] | None = None
    loads: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))

    def uncertainty(self) -> Floats | None:
        """Each row's covariance of the products, of shape (products, products, rows)."""
        if self.earlier is None or not self.loads.size:
            return None
        shared = self.earlier[0].covariance @ self.loads
        return np.asarray(np.einsum("kam,lam->klm", shared, self.loads))


class LocationFit(Trained, Stage):
    """The fitted parameters. Its subclass integrates U over them."""

    def __init__(self, layout: LocationLayout, training: Training) -> None:
        Trained.__init__(self, layout.task, training)
        Stage.__init__(self, layout.size)
        self.layout, self._earlier = layout, cast(Sequence[LocationFit], training.earlier)
        start = training.start if isinstance(training.start, LocationFit) else None
        self.logits: list[Floats] = []
        for i, problem in enumerate(self._logit_problems()):
            outcome = problem.solve(start.logits[i].ravel() if start else None)
            if not outcome.converged:
                raise EstimationError(
                    f"The imputation model for {layout.missing.discrete[i].factor.name} did not "
                    "converge. Give it fewer terms with imputation=, or merge rare levels."
                )
            self.logits.append(outcome.point.reshape(-1, layout.widths[i]))
        self.slopes: Floats = np.zeros((0, layout.widths[-1]))
        self.covariance: Floats = np.zeros((0, 0))
        if layout.normal:
            self._fit_normal()

    def starts(self) -> list[Floats]:
        return self.logits

    def _logit_problems(self) -> Iterator[MultinomialProblem]:
        layout = self.layout
        if layout.logits:
            columns = zip(*((b.x, b.levels, b.weight) for b in self._batches()), strict=True)
            x, levels, weight = (np.concatenate(pieces, axis=-1) for pieces in columns)
            for each, level, width in zip(
                layout.missing.discrete, levels, layout.widths, strict=False
            ):
                yield MultinomialProblem(x[:width], level, each.size, weight, RIDGE)

    def _fit_normal(self) -> None:
        width = self.layout.widths[-1]
        index = np.arange(width + self.layout.normal)
        moments = np.zeros((len(index),) * 2)
        for batch in self._batches():
            moments += gram(np.concatenate([batch.x, batch.z]), index, 0, batch.weight)
            if (uncertainty := batch.uncertainty()) is not None:
                moments[width:, width:] += uncertainty @ batch.weight
        self.moments = moments[: len(self.task.basis), : len(self.task.basis)]
        self._root = whitener(moments[:width, :width]) if self.logits else self.root
        self._total = moments[0, 0]
        self.slopes, self.covariance = condition(moments, self._root)

    def _batches(self) -> Iterator[_Batch]:
        sample, missing = self.task.sample, self.layout.missing
        for rows, _ in chunks(sample.complete):
            shape = -1, rows.stop - rows.start
            levels = np.array([each.levels(rows) for each in missing.discrete], np.intp)
            z = np.array([product(parts, rows) for parts in missing.products])
            yield self._batch(
                rows, self.task.basis.take(rows), levels.reshape(shape), z.reshape(shape)
            )
        for pattern, earlier in zip(sample.patterns, self._earlier, strict=False):
            for rows, _ in chunks(pattern.rows):
                yield from self._completed(rows, earlier)

    def _batch(self, rows: slice, basis: Floats, levels: Ints, z: Floats) -> _Batch:
        x = np.vstack([basis, self.layout.indicators(levels)]) if len(levels) else basis
        return _Batch(rows, x, levels, z - self.layout.origin[:, None], self.weight(rows))

    def _completed(self, rows: slice, earlier: "LocationFit") -> Iterator[_Batch]:
        missing, before, m = self.layout.missing, earlier.layout.missing, rows.stop - rows.start
        basis, splits = self.task.basis.take(rows), [before.split(p) for p in missing.products]
        z, loads = np.zeros((len(splits), m)), np.zeros((len(splits), len(before.products), m))
        for k, split in enumerate(splits):
            destination = z[k] if split.source is None else loads[k, split.source]
            destination[:] = product(split.observed, rows)
        for scenario in earlier.scenarios(rows):
            levels = np.empty((len(missing.discrete), m), np.intp)
            for level, each in zip(levels, missing.discrete, strict=True):
                place = before.place(each.factor)
                level[:] = (
                    each.levels(rows) if place is None else before.cells[scenario.cell, place]
                )
            batch = self._batch(rows, basis, levels, z + (loads * scenario.mean).sum(axis=1))
            weight = scenario.weighted(batch.weight)
            yield replace(batch, weight=weight, earlier=(earlier, scenario), loads=loads)

    def scenarios(self, rows: slice) -> Iterator[Scenario]:
        layout, basis = self.layout, self.task.basis.take(rows)
        k, cells = len(basis), layout.missing.cells
        mean = self.slopes[:, :k] @ basis
        mean += layout.origin[:, None]
        if not self.logits:
            yield Scenario(0, basis, np.zeros(0), None, (), mean)
            return
        etas = [logit[:, :k] @ basis for logit in self.logits]
        logits: list[Floats] = []
        for cell, indicators in enumerate(layout.indicators(cells.T).T):
            # Cells come in order, so those of one branch of the chain share its probabilities.
            known = int(np.argmax(cells[cell] != cells[cell - 1])) + 1 if cell else 0
            logits = logits[:known]
            for eta, logit in zip(etas[known:], self.logits[known:], strict=True):
                shift = logit[:, k:] @ indicators[: logit.shape[1] - k]
                logits.append(probabilities(eta + shift[:, None]))
            probability = logits[0][cells[cell, 0]]
            for each, level in zip(logits[1:], cells[cell, 1:], strict=True):
                probability = probability * each[level]
            moved = mean + (self.slopes[:, k:] @ indicators)[:, None]
            yield Scenario(cell, basis, indicators, probability, logits, moved)

    def pull_probability(self, scenario: Scenario, left: Floats, sweep: ReverseSweep) -> None:
        """Account for dF/d(log probability of the cell) = `left`."""
        layout, cotangent = self.layout, sweep.cotangent(self)
        for i, level in enumerate(layout.missing.cells[scenario.cell]):
            width, place = layout.widths[i], layout.logits[i]
            for other, p in enumerate(scenario.logits[i][1:]):
                start = place.start + other * width
                residual = (level == other + 1) - p
                cotangent[:, start : start + width] += scenario.contract(left * residual, width)

    def pull_mean(self, scenario: Scenario, k: int, left: Floats, sweep: ReverseSweep) -> None:
        """Account for dF/d(mean of product k) = `left`."""
        width = self.layout.widths[-1]
        start = self.layout.slopes.start + k * width
        sweep.cotangent(self)[:, start : start + width] += scenario.contract(left, width)

    def pull_covariance(self, change: Floats, sweep: ReverseSweep) -> None:
        sweep.cotangent(self)[:, self.layout.covariance] += change.reshape(len(change), -1)

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        layout, size, q = self.layout, len(cotangent), self.layout.normal
        by_logit = [
            np.linalg.solve(problem.evaluate(logit.ravel())[2], cotangent[:, place].T).T
            for problem, logit, place in zip(
                self._logit_problems(), self.logits, layout.logits, strict=True
            )
        ]
        if q:
            by_slopes = cotangent[:, layout.slopes].reshape(size, q, -1) @ self._root.T @ self._root
            by_covariance = cotangent[:, layout.covariance].reshape(size, q, q) / self._total
        scores = np.zeros((size, self.task.stop))
        for batch in self._batches():
            if q:
                left = self._normal_scores(batch, by_slopes, by_covariance, sweep)
            else:
                left = np.zeros((size, len(batch.weight)))
            for multiplier, logit, level in zip(by_logit, self.logits, batch.levels, strict=True):
                x = batch.x[: logit.shape[1]]
                fitted = probabilities(logit @ x)[1:]
                residual = (level == np.arange(1, len(logit) + 1)[:, None]) - fitted
                left += multiplier @ (residual[:, None] * x).reshape(logit.size, -1)
            if batch.earlier is not None and batch.earlier[1].probability is not None:
                batch.earlier[0].pull_probability(batch.earlier[1], left * batch.weight, sweep)
                left *= batch.earlier[1].probability
            scores[:, batch.rows] += left
        self.spread_scores(scores, sweep)

    def _normal_scores(
        self, batch: _Batch, by_slopes: Floats, by_covariance: Floats, sweep: ReverseSweep
    ) -> Floats:
        """The multipliers times each row's normal equations; the earlier model is told its part."""
        errors = batch.z - self.slopes @ batch.x
        left = np.empty((len(by_slopes), len(batch.weight)))
        left[:] = -(by_covariance * self.covariance).sum(axis=(1, 2))[:, None]
        for k, error in enumerate(errors):
            linear = by_slopes[:, k] @ batch.x + by_covariance[:, k] @ errors
            if batch.earlier is not None:
                earlier, scenario = batch.earlier
                for source in np.flatnonzero(batch.loads[k].any(axis=1)).tolist():
                    change = linear + by_covariance[:, :, k] @ errors
                    change *= batch.weight * batch.loads[k, source]
                    earlier.pull_mean(scenario, source, change, sweep)
            linear *= error
            left += linear
        if batch.earlier is not None and (uncertainty := batch.uncertainty()) is not None:
            left += np.tensordot(by_covariance, uncertainty)
            pairs = np.tensordot(batch.loads * batch.weight, batch.loads, (2, 2))
            batch.earlier[0].pull_covariance(
                np.einsum("ekl,kalb->eab", by_covariance, pairs), sweep
            )
        return left

    def models(self) -> Sequence[ModelTable]:
        layout, missing, task = self.layout, self.layout.missing, self.task
        predictors = _with_indicators(task.basis, missing)
        models = []
        for j, (each, logit) in enumerate(zip(missing.discrete, self.logits, strict=True)):
            basis = Basis(predictors.columns, predictors.index[: logit.shape[1]])
            for i, (label, row) in enumerate(zip(each.labels[1:], logit, strict=True)):
                name, first = task.model_name(label), layout.logits[j].start + i * len(row)
                made = partial(self._residuals, j, i)
                models.append(ModelTable(name, self, row, basis, first, residuals=made))
        for k, (parts, row) in enumerate(zip(missing.products, self.slopes.copy(), strict=True)):
            row[0] += layout.origin[k]
            name, first = task.model_name(product_name(parts)), layout.slopes.start + k * len(row)
            made = partial(self._residuals, len(self.logits), k)
            models.append(ModelTable(name, self, row, predictors, first, residuals=made))
        return models

    def _residuals(self, link: int, k: int) -> Residuals:
        batches = list(self._batches())
        errors = _Errors(self, batches, link, k)
        terms = np.hstack([batch.x[: self.layout.widths[link]] for batch in batches])
        return Residuals(np.r_[tuple(b.rows for b in batches)], terms, errors, errors.variance)


class _Errors(Fitted):
    """The weighted residuals of a logit's later level k; after the logits, those of product k."""

    def __init__(self, fit: LocationFit, batches: Sequence[_Batch], link: int, k: int) -> None:
        self._fit, self._batches, self._link, self._k = fit, batches, link, k
        errors, slopes = (np.hstack(each) for each in zip(*map(self._of, batches), strict=True))
        weight = np.concatenate([b.weight / fit.frequency[b.rows] for b in batches])
        self.values = errors * weight
        self.variance = weight**2 * slopes[k] if link < len(fit.logits) else None

    def _of(self, batch: _Batch) -> tuple[Floats, Floats]:
        """The errors, and their means' derivatives by each of the link's linear predictors."""
        fit, link, k = self._fit, self._link, self._k
        if link == len(fit.logits):
            own = np.eye(len(batch.z))[:, [k]] * batch.x[0]
            return batch.z[k] - fit.slopes[k] @ batch.x, own
        p = probabilities(fit.logits[link] @ batch.x[: fit.layout.widths[link]])[1:]
        return (batch.levels[link] == k + 1) - p[k], p[k] * (np.eye(len(p))[:, [k]] - p)

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        fit, link, layout = self._fit, self._link, self._fit.layout
        place, by_weight = (
            [*layout.logits, layout.slopes][link],
            np.zeros((len(left), fit.task.stop)),
        )
        for batch, at in zip(
            self._batches, blocks(len(b.weight) for b in self._batches), strict=True
        ):
            (error, slopes), x = self._of(batch), batch.x[: layout.widths[link]]
            by_error = left[:, at] * (factor[at] * batch.weight / fit.frequency[batch.rows])
            sweep.cotangent(fit)[:, place] -= np.hstack([by_error * s @ x.T for s in slopes])
            by_weight[:, batch.rows] += by_error * error
            if batch.earlier is not None:
                earlier, scenario = batch.earlier
                earlier.pull_probability(scenario, by_error * error, sweep)
                for source, load in enumerate(
                    batch.loads[self._k] if self.variance is None else ()
                ):
                    earlier.pull_mean(scenario, source, by_error * load, sweep)
        if fit.weights is not None:
            fit.weights.pull(by_weight, 1 / np.maximum(fit.weights.values, 1e-300), sweep)


def _with_indicators(basis: Basis, missing: MissingFactors) -> Basis:
    """The names and scales of all the predictors, without their values."""
    names = (*basis.names, *(label for each in missing.discrete for label in each.labels[1:]))
    extra, source = len(names) - len(basis), basis.columns
    center = np.append(source.center[basis.index], np.zeros(extra))
    scale = np.append(source.scale[basis.index], np.ones(extra))
    columns = replace(unscaled(names, np.zeros((len(names), 0))), center=center, scale=scale)
    return Basis(columns, np.arange(len(names)))
