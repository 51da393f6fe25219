"""The weighted rows that an imputation model is fitted to, and what all models share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError
from nonresponse.findings import warn
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import has_leverage
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.models.imputation.base import ConditionalMean, Training
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.rows import add_scaled
from nonresponse.prose import listing, plural
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import Integrable

CHUNK = 16384
"""Rows handled at once, so that temporary arrays stay in the cache however many rows there are."""


def chunks(rows: slice) -> Iterator[tuple[slice, slice]]:
    """Short runs of these rows, each with its position among them."""
    for start in range(rows.start, rows.stop, CHUNK):
        stop = min(start + CHUNK, rows.stop)
        yield slice(start, stop), slice(start - rows.start, stop - rows.start)


@dataclass(frozen=True)
class Task:
    """What a model is for: the mean of U given `basis`, on rows without the variables `missing`.

    It is fitted to the complete rows and to those of the first `before` patterns.
    """

    sample: Sample
    target: Target
    missing: frozenset[str]
    basis: Basis
    before: int = 0

    @property
    def integrable(self) -> Integrable:
        """The target, for the models that are chosen only if it has a conditional mean."""
        return cast(Integrable, self.target)

    @property
    def stop(self) -> int:
        """The end of the rows that it is fitted to."""
        return self.sample.patterns[self.before - 1].stop if self.before else self.sample.n_complete

    @cached_property
    def own(self) -> slice:
        """The rows whose missing variables are exactly `missing`."""
        rows = (p.rows for p in self.sample.patterns if p.missing == self.missing)
        return next(rows, slice(0, 0))

    @cached_property
    def missing_columns(self) -> list[int]:
        """The target's columns that these rows cannot compute."""
        return [j for j, needs in enumerate(self.target.columns.needs) if needs & self.missing]

    @property
    def label(self) -> str:
        return self.sample.label(self.missing)

    def model_name(self, response: str) -> str:
        return f"imputation of {response} | missing {self.label}"


class Trained(ConditionalMean):
    """A model fitted to the first `task.stop` rows. Only the inputs are kept, not their product."""

    def __init__(self, task: Task, training: Training) -> None:
        self.task, self.frequency, self.weights = task, training.frequency, training.weights
        if not self.frequency[: task.stop].any():
            raise EstimationError(f"No row is left to fit the imputation model for {task.label}.")

    def weight(self, rows: slice) -> Floats:
        frequency = self.frequency[rows]
        return frequency if self.weights is None else frequency * self.weights.values[rows]

    @cached_property
    def moments(self) -> Floats:
        """Of the basis."""
        return self.task.basis.gram(self.weight(slice(0, self.task.stop)))

    @cached_property
    def root(self) -> Floats:
        """R, with R'R an inverse of `moments` even where a cell is empty."""
        return whitener(self.moments)

    def spread_scores(self, scores: Floats, sweep: ReverseSweep) -> None:
        """Account for dF/d(a row's whole weight) = its column of `scores`."""
        if self.weights is None:
            sweep.influence[:, : self.task.stop] += scores
        else:
            add_scaled(sweep.influence, scores, self.weights.values)
            self.weights.pull(scores, self.frequency[: self.task.stop], sweep)

    def add_leverage(self, leverage: Floats) -> None:
        basis, stop = self.task.basis, self.task.stop
        if not has_leverage(self.frequency[:stop], len(basis)):
            return
        form = basis.quadratic_form(slice(0, stop), self.root.T @ self.root)
        leverage[:stop] += form if self.weights is None else form * self.weights.values

    def review(self) -> None:
        if problem := self.unsupported():
            warn(f"{problem} Their imputation is arbitrary. {_REMEDY}")

    def require_support(self) -> None:
        if problem := self.unsupported():
            raise EstimationError(f"{problem} {_REMEDY}")

    def unsupported(self) -> str:
        """A sentence on the pattern's rows that lie outside the span of the fitted rows, if any."""
        task, root = self.task, self.root
        if len(root) == len(task.basis):
            return ""
        x = task.basis.take(task.own)
        outside = np.abs(x - self.moments @ (root.T @ (root @ x))) > 1e-6
        rows = task.own.start + np.flatnonzero(outside.any(axis=0) & (self.frequency[task.own] > 0))
        if not len(rows):
            return ""
        sample, needs = task.sample, task.basis.columns.needs
        used = {name for j in task.basis.index[outside.any(axis=1)] for name in needs[j]}
        variables = (variable for name, variable in sample.variables.items() if name in used)
        cell = [f"{v.name} = {v.label(v.values[rows[0]])}" for v in variables]
        return (
            f"The imputation model has nothing to go on for {plural(len(rows), 'row')} missing "
            f"{task.label}: no row that has {'them' if len(task.missing) > 1 else 'it'} resembles "
            f"row {sample.index[sample.order[rows[0]]]} ({listing(cell)})."
        )


_REMEDY = "Merge rare levels, use fewer terms in imputation=, or leave those rows out."
