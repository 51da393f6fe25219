"""R's `.rds` files and workspaces. rdata parses them, and only one data frame is converted."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.errors import InputError, nearest
from nonresponse.io.cells import quoted
from nonresponse.io.options import Options
from nonresponse.io.source import Source
from nonresponse.io.typed import DAY, Clock, Stored, finish

_CLOCKS = {"Date": Clock(DAY, "1970-01-01"), "POSIXct": Clock(1, "1970-01-01", "UTC")}
_LATIN1, _UTF8 = 4, 8
"""The bits by which R marks the encoding of a string."""


@dataclass(frozen=True)
class _Object:
    """One of rdata's parsed objects, and the encoding of text that has no mark."""

    parsed: Any
    encoding: str

    def inner(self, parsed: Any) -> "_Object":
        return _Object(parsed.referenced_object or parsed, self.encoding)

    @property
    def type(self) -> str:
        return str(self.parsed.info.type.name)

    def pairs(self, node: Any) -> dict[str, "_Object"]:
        """The items of one of R's linked lists."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            name = self._text(self.inner(node.tag).parsed.value)
            found[str(name)], node = self.inner(node.value[0]), node.value[1]
        return found

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return self.pairs(self.parsed.attributes)

    def listed(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return [] if found is None else found.vector().tolist()

    def items(self) -> list["_Object"]:
        return [self.inner(item) for item in self.parsed.value]

    def vector(self) -> pd.Series:
        """Its values, whatever its class. Empty unless they are numbers, truth values or text."""
        values = self.parsed.value
        if self.type == "STR":
            return pd.Series([self._text(item) for item in values])
        if self.type not in ("INT", "LGL", "REAL"):
            return pd.Series([], dtype=float)
        if self.type == "REAL":  # R's NA is a signalling NaN, at which NumPy would warn
            return pd.Series(np.where(np.isnan(values), np.nan, values))
        if not np.ma.is_masked(values):
            return pd.Series(np.asarray(values))
        array: Any = pd.arrays.BooleanArray if self.type == "LGL" else pd.arrays.IntegerArray
        return pd.Series(array(values.data, values.mask))

    def _text(self, item: Any) -> str | None:
        if item.value is None:
            return None
        marks = item.info.gp
        encoding = "utf-8" if marks & _UTF8 else "cp1252" if marks & _LATIN1 else self.encoding
        return str(item.value.decode(encoding))


def read_r(source: Source, options: Options) -> pd.DataFrame:
    from nonresponse.io.rparser import parse

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the extension, which plays no part here
            parsed = parse(source.content[:])
    except (NotImplementedError, KeyError, RecursionError) as error:
        if "Unknown file format" in str(error):
            raise
        raise InputError(
            f"{source.title} holds a kind of R object that rdata cannot read ({error}). In R, "
            "save the data frame alone, by saveRDS()."
        ) from error
    top = _Object(parsed.object, options.encoding or _native(parsed.extra.encoding))
    if source.content[:2] == b"RD":
        top = _chosen(top.pairs(top.parsed), source, options.sheet)
    if "data.frame" not in top.listed("class"):
        raise InputError(
            f"{source.title} holds no data frame. In R, use saveRDS(as.data.frame(x), ...)."
        )
    frame = finish(list(_columns(top, "")), options)
    names = top.attributes.get("row.names")
    if names is not None and names.type == "STR" and len(frame.columns):
        return frame.set_axis(pd.Index(names.vector()))
    return frame


def _native(name: str | None) -> str:
    """R in the C locale names ASCII, though its bytes are mostly UTF-8."""
    is_unnamed = name is None or name.upper() in ("ANSI_X3.4-1968", "US-ASCII", "UNKNOWN")
    return "utf-8" if is_unnamed else str(name)


def _chosen(objects: dict[str, _Object], source: Source, choice: str | int | None) -> _Object:
    frames = [name for name, found in objects.items() if "data.frame" in found.listed("class")]
    if not frames:
        raise InputError(f"{source.title} holds no data frame. In R, save one with saveRDS().")
    if choice is None and len(frames) == 1:
        choice = 0
    if isinstance(choice, int) and 0 <= choice < len(frames):
        choice = frames[choice]
    if choice not in frames:
        hint = "" if choice is None else nearest(choice, frames)
        raise InputError(
            f"The data frames in {source.title} are {quoted(frames, 10)}. Name one in sheet=.{hint}"
        )
    return objects[str(choice)]


def _columns(frame: _Object, prefix: str) -> Iterator[Stored]:
    """A matrix or a data frame within it gives a column for each of its own, named as by R."""
    items = frame.items()
    for name, column in zip(frame.listed("names") or [""] * len(items), items, strict=True):
        name, shape = prefix + (name if isinstance(name, str) else ""), column.listed("dim")
        if "data.frame" in column.listed("class"):
            yield from _columns(column, f"{name}.")
        elif column.type not in ("INT", "LGL", "REAL", "STR") or len(shape) > 2:
            yield Stored(name, None)
        elif len(shape) == 2 and shape[1] != 1:
            titles = column.attributes.get("dimnames")
            parts = titles.items()[1].vector().tolist() if titles else []
            values, rows = column.vector(), shape[0]
            for j, part in enumerate(parts or range(1, shape[1] + 1)):
                one = values.iloc[j * rows : (j + 1) * rows].reset_index(drop=True)
                yield Stored(f"{name}.{part}", one)
        else:
            yield _column(name, column)


def _column(name: str, column: _Object) -> Stored:
    values, classes = column.vector(), column.listed("class")
    if "factor" in classes:
        places, levels = pd.factorize(column.attributes["levels"].vector())  # NA may be a level
        codes = np.append(-1, places)[values.to_numpy(int, na_value=0)]
        factor = pd.Categorical.from_codes(codes, levels, "ordered" in classes)
        return Stored(name, pd.Series(factor))
    if "integer64" in classes:  # integers in the bits of doubles, with the least one for NA
        whole = np.array(column.parsed.value).view(np.int64)
        return Stored(name, pd.Series(pd.arrays.IntegerArray(whole, whole == -(2**63))))
    labels = {}
    if "haven_labelled" in classes or "labelled" in classes:
        values = values if column.type == "STR" else values.astype(float)
        values = values.mask(values.isin(column.listed("na_values")))
        if limits := column.listed("na_range"):
            values = values.mask(values.between(*limits))
        if (named := column.attributes.get("labels")) is not None:
            labels = dict(zip(named.vector().tolist(), named.listed("names"), strict=False))
    return Stored(name, values, labels, next((_CLOCKS[c] for c in classes if c in _CLOCKS), None))
