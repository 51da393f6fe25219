"""The formula's missing factors: cells of the discrete ones, and products of the continuous ones.

The model is for evaluated factors, not raw variables, so `log(x)` is itself taken as normal
and no transform ever meets a value outside its domain. Each column of the target is then an
observed part, times a number for the cell, times at most one of the products.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.values import two_values
from nonresponse.formula.columns import Columns, Factor, Parts


@dataclass(frozen=True)
class Discrete:
    """A categorical factor, or a numeric one with just the two values `pair`."""

    factor: Factor
    pair: tuple[float, float] | None

    @property
    def size(self) -> int:
        return 2 if self.factor.coding is None else len(self.factor.coding)

    @property
    def labels(self) -> list[str]:
        name = self.factor.name
        if self.pair is not None:
            return [f"{name} = {value:g}" for value in self.pair]
        levels = getattr(self.factor.recipe, "levels", None) or range(self.size)
        return [f"{name} = {level}" for level in levels]

    def levels(self, rows: slice) -> Ints:
        values = self.factor.values[0, rows]
        return (values if self.pair is None else values == self.pair[1]).astype(np.intp)


def as_discrete(factor: Factor) -> Discrete | None:
    if factor.coding is not None:
        return Discrete(factor, None)
    if len(factor.values) == 1 and (pair := two_values(factor.values[0])):
        return Discrete(factor, pair)
    return None


def product(parts: Parts, rows: slice) -> Floats:
    """Of parts observed on these rows; a single 1 if there are none."""
    result = np.ones(1)
    for factor, position in parts:
        if factor.coding is None:
            result = result * factor.values[position, rows]
        else:
            result = result * factor.coding[factor.values[0, rows].astype(np.intp), position]
    return result


@dataclass(frozen=True)
class Split:
    """A product of parts, as `observed` times `by_cell` times the continuous product `source`."""

    observed: Parts
    by_cell: Floats
    source: int | None


class MissingFactors:
    """The factors of these columns that involve the variables `missing`."""

    def __init__(self, columns: Columns, missing: frozenset[str]) -> None:
        self._missing = missing
        factors = {_identity(factor): factor for parts in columns.parts for factor, _ in parts}
        unobserved = (factor for factor in factors.values() if factor.variables & missing)
        self.discrete = [found for factor in unobserved if (found := as_discrete(factor))]
        self._places = {_identity(each.factor): i for i, each in enumerate(self.discrete)}
        products = {_key(c): c for parts in columns.parts if (c := self._continuous(parts))}
        self.products = list(products.values())
        self._source = {key: k for k, key in enumerate(products)}
        self.n_cells = math.prod(each.size for each in self.discrete)

    @cached_property
    def cells(self) -> Ints:
        """Every combination of levels, of shape (cells, discrete factors)."""
        combinations = itertools.product(*(range(each.size) for each in self.discrete))
        return np.array(list(combinations), dtype=np.intp)

    def place(self, factor: Factor) -> int | None:
        """Its position among the discrete missing factors, if it is one."""
        return self._places.get(_identity(factor))

    def is_normal(self, parts: Parts) -> bool:
        return bool(self._continuous(parts))

    def split(self, parts: Parts) -> Split:
        by_cell = np.ones(self.n_cells)
        for factor, position in parts:
            if (i := self.place(factor)) is not None:
                coding = factor.coding
                by_level = (
                    np.array(self.discrete[i].pair) if coding is None else coding[:, position]
                )
                by_cell *= by_level[self.cells[:, i]]
        observed = tuple(part for part in parts if not part[0].variables & self._missing)
        return Split(observed, by_cell, self._source.get(_key(self._continuous(parts))))

    def _continuous(self, parts: Parts) -> Parts:
        return tuple(
            (factor, position)
            for factor, position in parts
            if factor.variables & self._missing and self.place(factor) is None
        )


def product_name(parts: Parts) -> str:
    return ":".join(f.name if len(f.values) == 1 else f"{f.name}[{k + 1}]" for f, k in parts)


def _identity(factor: Factor) -> tuple[str, bool]:
    """The same for every coding of a categorical factor."""
    return factor.name, factor.coding is None


def _key(parts: Parts) -> frozenset[tuple[str, int]]:
    return frozenset((factor.name, position) for factor, position in parts)
