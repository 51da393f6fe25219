"""The columns of a completed data set, and how each is made from the raw variables.

A column is an `Atom`, which a formula's factor gives; a product of atoms; or one that the chain
computes, such as a cluster's mean. Each is stored once, standardised, and column 0 is all ones.
"""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.variable import Variable
from nonresponse.formula.columns import Factor, Parts
from nonresponse.formula.factors import Learned
from nonresponse.formula.matrix import multiply

Curve = Callable[[Floats], Floats]
Sources = tuple[tuple[str, str | Variable], ...]
"""For long data: the variable behind each of a formula's names at one visit, or its one value."""

LONG_TAIL = 4.0
"""The kurtosis above which a predictor also enters bent."""

CLIP = 4.0
"""Standard deviations, at 1,000 rows. It rises with more, as they say more of the tails."""

BEND = 2.0
"""Standard deviations. Beyond them a bent column is logarithmic, and a square levels off."""


@dataclass(frozen=True, eq=False)
class Atom:
    """One column of a factor. Any `curve` is applied to it."""

    factor: Factor
    j: int
    sources: Sources
    curve: Curve | None = None

    @property
    def needs(self) -> frozenset[str]:
        return frozenset(source for _, source in self.sources if isinstance(source, str))


def evaluate_atoms(atoms: Sequence[Atom], variables: Mapping[str, Variable], rows: int) -> Floats:
    """At other values of the variables, NaN where a factor is undefined."""

    @cache
    def values_of(factor: Factor, sources: Sources) -> Floats:
        given = {
            name: variables[s] if isinstance(s, str) else replace(s, values=s.values.repeat(rows))
            for name, s in sources
        }
        if factor.recipe is None:
            return given[factor.name].values[None]
        if isinstance(factor.recipe, Learned):
            return factor.recipe.where_defined(given)
        return factor.recipe(given)

    found = np.empty((len(atoms), rows))
    for out, atom in zip(found, atoms, strict=True):
        values = values_of(atom.factor, atom.sources)
        out[:] = multiply([((atom.factor, atom.j),)], rows, {atom.factor: values}.__getitem__)
        if atom.curve is not None:
            out[:] = atom.curve(out)
    return found


def straight(scores: Floats) -> Floats:
    return scores


def bent(scores: Floats) -> Floats:
    return np.asarray(np.arcsinh(scores / BEND))


def squared(scores: Floats) -> Floats:
    return np.asarray(1 - 1 / (1 + np.square(scores / BEND)))


def _apply(curve: Curve, center: float, scale: float, limit: float, values: Floats) -> Floats:
    return curve(((values - center) / scale).clip(-limit, limit))


@dataclass(frozen=True, eq=False)
class Entry:
    """A column, which depends on the variables `needs`. A product has the positions `parts`."""

    name: str
    needs: frozenset[str]
    atom: Atom | None = None
    parts: tuple[int, ...] = ()
    has_two_values: bool = False


class Layout:
    """Grows as columns are asked for, on variables that are filled in somehow."""

    def __init__(self, variables: Mapping[str, Variable], rows: int) -> None:
        self.variables, self.rows = variables, rows
        self.entries = [Entry("Intercept", frozenset())]
        self.center, self.scale = [0.0], [1.0]
        self._values: list[Floats] = [np.ones(rows)]
        self._known: dict[object, tuple[int, float]] = {}
        self._unclipped: dict[int, int] = {}

    def column(
        self, name: str, parts: Parts, visit: Mapping[str, str | Variable] | None = None
    ) -> tuple[int, float]:
        """The position of a column, and the multiple of its raw values that these parts give."""
        found = [self._atom(name if len(parts) == 1 else f.name, f, j, visit) for f, j in parts]
        multiple = float(np.prod([each for _, each in found])) if len(found) > 1 else 1.0
        if len(found) == 1:
            return found[0]
        return self.product(j for j, _ in found) if multiple else 0, multiple

    def product(self, positions: Iterable[int]) -> int:
        parts = tuple(sorted(j for j in positions if j))
        if len(parts) < 2:
            return parts[0] if parts else 0
        if parts not in self._known:
            entries = [self.entries[j] for j in parts]
            name = ":".join(entry.name for entry in entries)
            needs = frozenset[str]().union(*(entry.needs for entry in entries))
            values = np.prod([self._values[j] for j in parts], axis=0)
            self._known[parts] = self.add(Entry(name, needs, parts=parts), values), 1.0
        return self._known[parts][0]

    def add(self, entry: Entry, values: Floats) -> int:
        """A column of two values is scaled by half their distance, so that a rare level's prior is
        no wider than a common one's."""
        low, high, center = values.min(), values.max(), float(values.sum()) / len(values)
        is_two = all(((x == low) | (x == high)).all() for x in (values[:8], values))
        scale = (high - low) / 2 if is_two else np.sqrt(np.square(values - center).mean())
        self.entries.append(replace(entry, has_two_values=is_two))
        self.center.append(center)
        self.scale.append(float(scale) or 1.0)
        self._values.append(values)
        return len(self.entries) - 1

    def has_long_tails(self, j: int) -> bool:
        if self.entries[j].atom is None or self.entries[j].has_two_values:
            return False
        squares = np.square((self._values[j] - self.center[j]) / self.scale[j])
        return bool(squares @ squares > LONG_TAIL * len(squares))

    def curved(self, j: int, curve: Curve, is_clipped: bool = False) -> int:
        """A function of the standardised column, which may first be held within `CLIP`."""
        entry, center, scale = self.entries[j], self.center[j], self.scale[j]
        if entry.atom is None or entry.has_two_values or (curve is straight and not is_clipped):
            return j
        if (key := (j, curve, is_clipped)) not in self._known:
            limit = CLIP * (max(self.rows, 1000) / 1000) ** 0.25 if is_clipped else np.inf
            function = partial(_apply, curve, center, scale, limit)
            made = replace(entry, atom=replace(entry.atom, curve=function))
            self._known[key] = (found := self.add(made, function(self._values[j]))), 1.0
            self._unclipped[found] = j if curve is straight else found
        return self._known[key][0]

    def unclipped(self, positions: Iterable[int]) -> list[int]:
        return [self._unclipped.get(j, j) for j in positions]

    def raw(self, j: int) -> Floats:
        return self._values[j]

    def factors_of(self, j: int) -> tuple[int, ...]:
        return self.entries[j].parts or (j,)

    def involving(self, name: str, among: Iterable[int] | None = None) -> list[int]:
        among = range(len(self.entries)) if among is None else among
        return [j for j in among if name in self.entries[j].needs]

    def without(self, j: int, name: str) -> int:
        """The product of column j's factors that do not depend on a variable."""
        return self.product(k for k in self.factors_of(j) if name not in self.entries[k].needs)

    def finish(self) -> Floats:
        """The standardised matrix. No column can be added afterwards."""
        matrix = np.empty((len(self.entries), self.rows))
        for j in reversed(range(len(matrix))):
            np.subtract(self._values.pop(), self.center[j], out=matrix[j])
            matrix[j] *= 1 / self.scale[j]
        return matrix

    def read(self, matrix: Floats, j: int) -> Floats:
        """Column j of a standardised matrix, in its own units."""
        return np.asarray(matrix[j] * self.scale[j] + self.center[j])

    def write(
        self, matrix: Floats, j: int, values: Floats, rows: Ints | slice = slice(None)
    ) -> None:
        matrix[j, rows] = (values - self.center[j]) / self.scale[j]

    def _atom(
        self, name: str, factor: Factor, j: int, visit: Mapping[str, str | Variable] | None
    ) -> tuple[int, float]:
        """Atoms with the same variables and values are one, and a constant is a multiple of 1."""
        sources = tuple((n, n if visit is None else visit[n]) for n in sorted(factor.variables))
        if (key := (factor, j, sources)) not in self._known:
            atom = Atom(factor, j, sources)
            if visit is None:
                values = multiply([((factor, j),)], self.rows, lambda each: each.values)[0]
            else:
                values = evaluate_atoms([atom], self.variables, self.rows)[0]
            same = atom.needs, zlib.crc32(values.data)
            if len(atom.needs) < 2 and values.min() == values.max():
                self._known[key] = 0, float(values[0])
            elif same in self._known and np.array_equal(values, self.raw(self._known[same][0])):
                self._known[key] = self._known[same]
            else:
                position = self.add(Entry(name, atom.needs, atom), values)
                self._known[key] = self._known[same] = position, 1.0
        return self._known[key]
