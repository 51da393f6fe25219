"""The user's table, read one column at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Ints
from nonresponse.data.values import from_pandas, from_polars
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError, nearest
from nonresponse.prose import listing

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Frame:
    """A snapshot of a pandas or Polars frame, or of a dict of columns.

    Columns are known by their labels as text, and only those that are asked for are converted.
    """

    names: tuple[str, ...]
    index: pd.Index

    def __init__(self, data: object) -> None:
        self.table: Any = _snapshot(data)
        self._is_pandas = isinstance(self.table, pd.DataFrame)
        labels = self.table.columns.tolist() if self._is_pandas else self.table.columns
        self.names = tuple(map(str, labels))
        self._has_plain_labels = all(type(label) is str for label in labels)
        self.index = self.table.index if self._is_pandas else pd.RangeIndex(len(self.table))
        self._position = {name: j for j, name in enumerate(self.names)}
        self._variables: dict[str, Variable] = {}

    @classmethod
    def of(cls, variables: Sequence[Variable], index: pd.Index) -> "Frame":
        """A frame of columns that are converted already. It does not pickle their levels."""
        frame = cls(pd.DataFrame({v.name: v.values for v in variables}, index, copy=False))
        frame._variables = {variable.name: variable for variable in variables}
        return frame

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: object) -> bool:
        return name in self._position

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_variables": {}}

    def require(self, name: str, argument: str | None = None) -> None:
        """Raise unless exactly one column has this name."""
        if name not in self._position:
            where = f", which {argument} names" if argument else ""
            hint = nearest(name, self.names) or f" Its columns are {listing(self.names, 12)}."
            raise InputError(f"The data have no column {name!r}{where}.{hint}")
        if len(self._position) < len(self.names) and (copies := self.names.count(name)) > 1:
            raise InputError(f"The data have {copies} columns named {name!r}. Rename or drop some.")

    def variable(self, name: str) -> Variable:
        """The column, in the input's row order. Its values are read-only."""
        if name not in self._variables:
            variable = (from_pandas if self._is_pandas else from_polars)(name, self._column(name))
            values = variable.values.view()
            values.flags.writeable = False
            self._variables[name] = Variable(name, values, variable.levels)
        return self._variables[name]

    def is_missing(self, name: str) -> Bools:
        """Where the column is missing. This works even for a type that no model can use."""
        self.require(name)
        try:
            return np.isnan(self.variable(name).values)
        except InputError:
            column = self._column(name)
            return np.array(column.isna() if self._is_pandas else column.is_null(), dtype=bool)

    def is_ordered(self, name: str) -> bool:
        """Whether the column's own type says that its levels have an order."""
        dtype = self._column(name).dtype
        return bool(getattr(dtype, "ordered", type(dtype).__name__ == "Enum"))

    def groups(self, name: str) -> tuple[Ints, list[object]]:
        """Each row's position among the column's distinct values, -1 if missing; and those values.

        Unlike `variable`, this keeps apart identifiers that are too long for a float.
        """
        column = self._column(name)
        if not self._is_pandas:
            whole = not column.has_nulls() and column.dtype.is_numeric()
            column = pd.Series(column.to_numpy() if whole else column.to_list())
        try:
            codes, distinct = pd.factorize(column, sort=True)
        except TypeError as error:
            raise InputError(f"The column {name} must hold numbers or text: {error}.") from error
        return np.where(self.is_missing(name), -1, codes), distinct.tolist()

    def _column(self, name: str) -> Any:
        self.require(name)
        if self._is_pandas and not self._has_plain_labels:
            return self.table.iloc[:, self._position[name]]
        return self.table[name]


class Amended(Frame):
    """Another frame, with some variables replaced or added. Those added are not among `names`."""

    def __init__(self, base: Frame, variables: Sequence[Variable]) -> None:
        self._base, self.names, self.index = base, base.names, base.index
        self._variables = {variable.name: variable for variable in variables}

    def __contains__(self, name: object) -> bool:
        return name in self._variables or name in self._base

    def require(self, name: str, argument: str | None = None) -> None:
        if name not in self._variables:
            self._base.require(name, argument)

    def variable(self, name: str) -> Variable:
        return self._variables.get(name) or self._base.variable(name)

    def is_missing(self, name: str) -> Bools:
        return super().is_missing(name) if name in self._variables else self._base.is_missing(name)

    def groups(self, name: str) -> tuple[Ints, list[object]]:
        if name in self._base:
            return self._base.groups(name)
        codes, distinct = pd.factorize(self._variables[name].values, sort=True)
        return codes, list(distinct.tolist())


def _snapshot(data: Any) -> Any:
    if isinstance(data, Frame):
        return data.table
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _COPY_ON_WRITE)
    kind = type(data)
    if kind.__module__.startswith("polars.") and kind.__name__ == "DataFrame":
        return data.clone()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data), copy=True)
        except (TypeError, ValueError) as error:
            raise InputError(f"data must be columns of equal length: {error}.") from error
    hints = {"str": " Read a file with nr.read(path).", "LazyFrame": " Call .collect() on it."}
    raise InputError(
        f"data must be a pandas or Polars DataFrame, or a dict of columns, not {kind.__name__}."
        f"{hints.get(kind.__name__, '')}"
    )
