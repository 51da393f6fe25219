"""Evaluated formula terms, with a record of what each column is made from."""

from dataclasses import dataclass

from nonresponse.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the user's data, in the Sample's row order.

    `values` is NaN where unseen. With `levels` (text, categorical, boolean) it holds positions
    in `levels`; otherwise the numbers themselves.
    """

    name: str
    values: Floats
    levels: tuple[object, ...] | None


@dataclass(frozen=True, eq=False)
class Factor:
    """One evaluated piece of a term, such as `x`, `log(x)`, `bs(x, df=4)` or a coded `g`.

    A numeric factor has `values` of shape (width, rows) and no `coding`. A categorical one has
    level positions in `values`, of shape (1, rows), and a `coding` of shape (levels, width).
    Either is NaN wherever one of its `variables` is unseen.
    """

    name: str
    variables: frozenset[str]
    values: Floats
    coding: Floats | None = None


@dataclass(frozen=True, eq=False)
class Columns:
    """A matrix of shape (columns, rows), C-contiguous, NaN wherever a column is unseen.

    Column j is `(product of its parts - center[j]) / scale[j]`. A part is a factor and the
    position of one of its columns; the intercept has no parts. `needs[j]` holds the variables
    that must be seen, and `terms[j]` the formula term that the column came from.
    """

    names: tuple[str, ...]
    terms: tuple[str, ...]
    parts: tuple[tuple[tuple[Factor, int], ...], ...]
    needs: tuple[frozenset[str], ...]
    values: Floats
    center: Floats
    scale: Floats

    def __len__(self) -> int:
        return len(self.names)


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
