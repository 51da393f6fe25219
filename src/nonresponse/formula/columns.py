"""Evaluated formula terms, with a record of what each column is made from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.variable import Variable
from nonresponse.numerics import rows as kernels
from nonresponse.numerics.threads import each


@dataclass(frozen=True, eq=False)
class Factor:
    """One evaluated piece of a term, such as `x`, `log(x)`, `bs(x, df=4)` or a coded `g`.

    A numeric factor has `values` of shape (width, rows) and no `coding`. A categorical one has
    level positions in `values`, of shape (1, rows), and a `coding` of shape (levels, width).
    Either is NaN wherever one of its `variables` is missing. `recipe` gives `values` at other
    values of the raw variables.
    """

    name: str
    variables: frozenset[str]
    values: Floats
    coding: Floats | None = None
    recipe: Callable[[Mapping[str, Variable]], Floats] | None = None


Parts = tuple[tuple[Factor, int], ...]


class Column(NamedTuple):
    """One of `Columns`, planned but not yet computed."""

    name: str
    term: str
    parts: Parts
    needs: frozenset[str]


@dataclass(frozen=True, eq=False)
class Columns:
    """A matrix of shape (columns, rows), C-contiguous, NaN wherever a column is missing.

    Column j is `(product of its parts - center[j]) / scale[j]`. A part is a factor and the
    position of one of its columns; the intercept has no parts. `needs[j]` holds the variables
    that must be observed, and `terms[j]` the formula term that it came from. Standardised
    columns keep in `weight` the frequencies of the leading rows that set `center` and `scale`.
    """

    names: tuple[str, ...]
    terms: tuple[str, ...]
    parts: tuple[Parts, ...]
    needs: tuple[frozenset[str], ...]
    values: Floats
    center: Floats
    scale: Floats
    weight: Floats | None = None

    def __len__(self) -> int:
        return len(self.names)

    def select(self, index: Sequence[int] | Ints) -> "Columns":
        """A copy of these columns."""
        index = np.asarray(index, dtype=np.intp)
        return Columns(
            tuple(self.names[j] for j in index),
            tuple(self.terms[j] for j in index),
            tuple(self.parts[j] for j in index),
            tuple(self.needs[j] for j in index),
            self.values[index],
            self.center[index],
            self.scale[index],
            self.weight,
        )


def unscaled(names: tuple[str, ...], values: Floats, parts: Sequence[Parts] = ()) -> Columns:
    """Columns in their own units, each a term by itself. By default they have no parts."""
    parts = tuple(parts) or ((),) * len(names)
    needs = tuple(frozenset[str]().union(*(f.variables for f, _ in part)) for part in parts)
    return Columns(names, names, parts, needs, values, np.zeros(len(names)), np.ones(len(names)))


def concatenate(*columns: Columns) -> Columns:
    """One matrix that holds all of these, in order."""
    sources = [column for block in columns for column in block.values]
    values = np.empty((len(sources), columns[0].values.shape[1]))
    each(lambda j: np.copyto(values[j], sources[j]), range(len(sources)))
    return Columns(
        tuple(name for block in columns for name in block.names),
        tuple(term for block in columns for term in block.terms),
        tuple(parts for block in columns for parts in block.parts),
        tuple(needs for block in columns for needs in block.needs),
        values,
        np.concatenate([block.center for block in columns]),
        np.concatenate([block.scale for block in columns]),
        columns[0].weight,
    )


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns `index` of a shared matrix: the terms of one working model, intercept first."""

    columns: Columns
    index: Ints

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        return [self.columns.names[j] for j in self.index]

    def take(self, rows: slice) -> Floats:
        """A copy of these rows, of shape (terms, rows)."""
        return self.columns.values[self.index, rows]

    def intercept(self) -> "Basis":
        return Basis(self.columns, self.index[:1])

    def predictor(self, rows: slice, coefficients: Floats) -> Floats:
        """coefficients' x for each of these rows."""
        values = self.columns.values
        return kernels.predictor(values, self.index, rows.start, rows.stop, coefficients)

    def quadratic_form(self, rows: slice, matrix: Floats) -> Floats:
        """x' matrix x for each of these rows."""
        values = self.columns.values
        return kernels.quadratic_form(values, self.index, rows.start, rows.stop, matrix)

    def totals(self, weight: Floats, start: int = 0) -> Floats:
        """The sum of weight x. Here and below, arrays over rows cover a run from `start`."""
        return np.asarray(self.contract(weight, np.ones((1, len(weight))), start)[0])

    def gram(self, weight: Floats, start: int = 0) -> Floats:
        """The sum of weight x x'."""
        return kernels.gram(self.columns.values, self.index, start, weight)

    def contract(self, factor: Floats, left: Floats, start: int = 0) -> Floats:
        """The sum of factor left x'."""
        return kernels.contract(self.columns.values, self.index, start, factor, left)

    def expand(self, factor: Floats, multiplier: Floats, out: Floats, start: int = 0) -> None:
        """Add factor times (multiplier x) to each row's column of `out`, which covers all rows."""
        multiplier = np.ascontiguousarray(multiplier)
        kernels.expand(self.columns.values, self.index, start, factor, multiplier, out)

    def unscale(self) -> Floats:
        """The matrix that takes coefficients on this basis to the columns' original units."""
        center, scale = self.columns.center[self.index], self.columns.scale[self.index]
        matrix = np.diag(1 / scale)
        matrix[0] -= center / scale
        return matrix
