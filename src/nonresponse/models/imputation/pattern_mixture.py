"""The joint distribution of pattern and data as a `conditional_gaussian.ConditionalGaussian`.

There is a component for each pattern (the complete one first) and each cell that complete rows
have. The parameters are: one for each cell but the first; the normal means' terms; the precision's;
and each pattern's odds coefficients.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula.columns import Basis, Columns
from nonresponse.formula.encode import reencode
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.conditional_gaussian import Component, ConditionalGaussian, View
from nonresponse.numerics.linear import whitener

MAX_PARAMETERS = 1500
MAX_COMPONENTS = 4000
MAX_CONTINUOUS = 15


class PatternMixtureModel:
    def __init__(
        self, sample: Sample, bases: Sequence[Basis], tilt: Tilt, mean_per_cell: bool
    ) -> None:
        self.sample = sample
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
        self.family = ConditionalGaussian(self._components(bases, tilt), int(self.edges[-1]), k)
        self.views = self._views(0, frozenset(), sample.complete)
        for r, pattern in enumerate(sample.patterns, 1):
            self.views += self._views(r, pattern.missing, pattern.rows)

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
                f"patterns and {MAX_PARAMETERS:,} parameters. Use method='regression' or 'aipw'."
            )

    def _additive_design(self) -> Floats:
        levels = [codes == level for codes in self.cells for level in np.unique(codes)[1:]]
        design = np.array([np.ones(self.cells.shape[1]), *levels])
        return whitener(design @ design.T / design.shape[1]) @ design

    def _components(self, bases: Sequence[Basis], tilt: Tilt) -> list[Component]:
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
        components = list(complete)
        for r, (pattern, basis) in enumerate(zip(self.sample.patterns, bases, strict=True)):
            terms = self._affine(basis.columns.select(basis.index), tilt, pattern.missing)
            for base, affine in zip(complete, terms @ unit[: 1 + k], strict=True):
                index = np.concatenate([base.index, np.arange(self.edges[r], self.edges[r + 1])])
                components.append(
                    Component(index, np.vstack([base.matrix, affine[:-1]]), affine[-1])
                )
        return components

    def _affine(self, columns: Columns, tilt: Tilt, missing: frozenset[str]) -> Floats:
        """The columns and the tilt as multiples of (1, x): (cells, terms, 1 + coordinates)."""
        k, cells = len(self.continuous), self.cells.shape[1]
        tests = np.outer(np.linspace(0.7, 1.3, k), [-3, -1, 2, 3])
        points = np.hstack([np.zeros((k, 1)), np.eye(k), tests])
        problem = InputError(
            "method='mle' needs odds that are linear in the numeric variables. Leave transforms "
            "and their products out of propensity= and auxiliary=, or use method='aipw'."
        )
        at = self.variables(np.repeat(np.arange(cells), points.shape[1]), np.tile(points, cells))
        try:
            values = np.vstack([reencode(columns, at), tilt.at(missing, at)])
        except InputError:
            raise problem from None
        values = values.reshape(len(values), cells, -1).swapaxes(0, 1)
        origin = values[..., :1]
        slopes = values[..., 1 : 1 + k] - origin
        if not np.allclose(origin + slopes @ tests, values[..., 1 + k :], atol=1e-6):
            raise problem
        return np.concatenate([origin, slopes], axis=2)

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
                    "one. Merge rare levels, or use method='aipw'."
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
