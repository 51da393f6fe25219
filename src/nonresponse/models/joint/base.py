"""The joint distribution of pattern and data as a `conditional_gaussian.ConditionalGaussian`.

There is a component for each cell that complete rows have, and in the pattern-mixture model for
each pattern too (the complete one first). The parameters are: one for each cell but the first; the
normal means' terms; the precision's; and each pattern's coefficients.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.reverse_mode import Stage
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.conditional_gaussian import Component, ConditionalGaussian, View
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.newton import Evaluation, SearchResult

MAX_PARAMETERS = 1500
MAX_COMPONENTS = 4000
MAX_CONTINUOUS = 15


class JointModel(ABC):
    """`family.everything` is the distribution of the full data."""

    relies_on: str
    normal_among: str

    def __init__(
        self, sample: Sample, bases: Sequence[Basis], tilt: Tilt, mean_per_cell: bool
    ) -> None:
        self.sample, self.bases, self.tilt = sample, bases, tilt
        factors = {f for b in bases for j in b.index for f, _ in b.columns.parts[j]}
        coded = {name for f in factors if f.coding is not None for name in f.variables}
        self.discrete = [
            name for name, v in sample.variables.items() if name in coded or _is_discrete(v)
        ]
        self.continuous = [name for name in sample.variables if name not in self.discrete]
        self.cells = np.zeros((0, 1))
        if self.discrete:
            self.cells = np.unique(self._raw(self.discrete, sample.complete), axis=1)
        x = self._raw(self.continuous, sample.complete)
        self._center, self._scale = x.mean(axis=1)[:, None], x.std(axis=1)[:, None]
        k, cells = len(x), self.cells.shape[1]
        self._refuse_if(k > MAX_CONTINUOUS or cells * (len(bases) + 1) > MAX_COMPONENTS)
        self._means = np.eye(cells) if mean_per_cell else self._additive_design()
        own = cells - 1 + len(self._means) * k + k * (k + 1) // 2
        self.edges = own + np.cumsum([0, *map(len, bases)])
        self._refuse_if(self.edges[-1] > MAX_PARAMETERS)
        self.family = ConditionalGaussian(self._components(), int(self.edges[-1]), k)
        self.views = self._views(0, frozenset(), sample.complete)
        for r, pattern in enumerate(sample.patterns, 1):
            position = r if len(self.family.components) > cells else 0
            self.views += self._views(position, pattern.missing, pattern.rows)

    @abstractmethod
    def search(self, frequency: Floats, start: Floats | None) -> SearchResult:
        """For the maximum."""

    @abstractmethod
    def likelihood(self, eta: Floats, frequency: Floats) -> Evaluation: ...

    @abstractmethod
    def statistics(self, eta: Floats, frequency: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Some rows at a time, with their scores plus the family's mean of T."""

    @abstractmethod
    def tables(self, stage: Stage, eta: Floats) -> list[ModelTable]:
        """Of the patterns' coefficients."""

    def variables(self, cells: Ints, x: Floats) -> Mapping[str, Variable]:
        """The raw variables at these cells and standardised coordinates."""
        rows = [*self.cells[:, cells], *(self._center + self._scale * x)]
        return {
            name: Variable(name, values, self.sample.variables[name].levels)
            for name, values in zip([*self.discrete, *self.continuous], rows, strict=True)
        }

    def start(self, frequency: Floats) -> Floats:
        """Independent standard normals, and odds without slopes."""
        k, eta = len(self.continuous), np.zeros(self.family.size)
        eta[self.edges[0] - k * (k + 1) // 2 : self.edges[0]] = -0.5 * np.eye(k)[np.triu_indices(k)]
        sizes = np.array([frequency[pattern.rows].sum() for pattern in self.sample.patterns])
        eta[self.edges[:-1]] = np.log(
            np.maximum(sizes / frequency[self.sample.complete].sum(), 1e-12)
        )
        return eta

    def _raw(self, names: Sequence[str], rows: slice) -> Floats:
        values = [self.sample.variables[name].values[rows] for name in names]
        return np.reshape(values, (len(names), rows.stop - rows.start))

    def _refuse_if(self, too_large: object) -> None:
        if too_large:
            raise InputError(
                f"With {len(self.continuous)} numeric variables, {self.cells.shape[1]:,} cells and "
                f"{len(self.sample.patterns)} patterns, this is too large for method='mle', which "
                f"takes {MAX_CONTINUOUS} numeric variables, {MAX_COMPONENTS:,} cells over all "
                f"patterns and {MAX_PARAMETERS:,} parameters. Use another method."
            )

    def _additive_design(self) -> Floats:
        levels = [codes == level for codes in self.cells for level in np.unique(codes)[1:]]
        design = np.array([np.ones(self.cells.shape[1]), *levels])
        return whitener(design @ design.T / design.shape[1]) @ design

    def _components(self) -> list[Component]:
        k, cells = len(self.continuous), self.cells.shape[1]
        unit = np.eye((k + 1) * (k + 2) // 2)
        shared = np.arange(cells - 1, self.edges[0])
        complete = []
        for d in range(cells):
            matrix = np.vstack(
                [unit[: min(d, 1)], np.kron(self._means[:, [d]], unit[1 : 1 + k]), unit[1 + k :]]
            )
            complete.append(
                Component(np.concatenate([[d - 1], shared]) if d else shared, matrix, 0 * unit[0])
            )
        return complete

    def _views(self, position: int, missing: frozenset[str], rows: slice) -> list[View]:
        observed = np.flatnonzero([name not in missing for name in self.continuous])
        x = ((self._raw(self.continuous, rows) - self._center) / self._scale)[observed]
        available = [j for j, name in enumerate(self.discrete) if name not in missing]
        codes = np.vstack([np.zeros(x.shape[1]), self._raw(self.discrete, rows)[available]])
        found, group = np.unique(codes, axis=1, return_inverse=True)
        views = []
        for g, cell in enumerate(found[1:].T):
            members = np.flatnonzero(group.ravel() == g)
            fitting = np.flatnonzero((self.cells[available] == cell[:, None]).all(axis=0))
            if not len(fitting):
                raise InputError(
                    f"No complete row has {self._describe(available, cell)}, as {len(members):,} "
                    f"of the rows missing {self.sample.label(missing)} do, and method='mle' needs "
                    "one. Merge rare levels, or use another method."
                )
            components = (position * self.cells.shape[1] + fitting).tolist()
            views.append(View(rows.start + members, observed, x[:, members], components))
        return views

    def _describe(self, observed: Sequence[int], cell: Floats) -> str:
        variables = [self.sample.variables[self.discrete[j]] for j in observed]
        return ", ".join(f"{v.name}={v.label(x)}" for v, x in zip(variables, cell, strict=True))


def _is_discrete(variable: Variable) -> bool:
    values = variable.values[~np.isnan(variable.values)]
    return variable.levels is not None or bool(
        ((values == values.min()) | (values == values.max())).all()
    )
