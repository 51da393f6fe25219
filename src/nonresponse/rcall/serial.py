"""R's own serialization format, as `serialize(x, NULL, xdr = FALSE, version = 2)` writes it.

Everything that passes between the two languages is in this form. The converters of rpy2 and
reticulate are never used, because they turn some kinds of NA into values.
"""

import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

LOGICAL, INTEGER, DOUBLE, TEXT, LIST, RAW = 10, 13, 14, 16, 19, 24
NA_INTEGER = -(2**31)
"""Also the logical NA."""

_SYMBOL, _PAIR, _CHARACTERS, _NULL, _REFERENCE = 1, 2, 9, 254, 255
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG = 1 << 8, 1 << 9, 1 << 10
_LATIN1, _UTF8, _ASCII = 4 << 12, 8 << 12, 64 << 12
_NA_DOUBLE = 0x7FF00000000007A2
_DTYPES = {LOGICAL: "i4", INTEGER: "i4", DOUBLE: "f8", RAW: "u1"}
_HEADER = b"B\n" + struct.pack("3i", 2, 0x040000, 0x020300)


@dataclass(frozen=True, eq=False)
class Vector:
    """An R vector. `values` is an array, or a list of text (None for NA) or of other vectors."""

    kind: int
    values: Any
    attributes: dict[str, "Vector"] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        """Its elements; none if it is not set."""
        return list(self.attributes[name].values) if name in self.attributes else []


def loads(message: Any) -> Vector | None:
    """From any buffer of bytes."""
    return _Reader(message).item()


def dumps(vector: Vector | None) -> bytearray:
    out = bytearray(_HEADER)
    _write(out, vector)
    return out


class _Reader:
    def __init__(self, message: Any) -> None:
        self._view, self._at = memoryview(message).cast("B"), len(_HEADER)
        self._symbols: list[str] = []

    def item(self) -> Vector | None:
        flags = self._integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return None
        values: Any
        if kind in _DTYPES:
            dtype = np.dtype(_DTYPES[kind])
            values = np.frombuffer(self._take(self._integer() * dtype.itemsize), dtype)
            if kind == DOUBLE:  # NA is a signalling NaN, at which NumPy's arithmetic would warn
                values = np.where(np.isnan(values), np.nan, values)
        elif kind == TEXT:
            values = [self._text() for _ in range(self._integer())]
        elif kind == LIST:
            values = [self.item() for _ in range(self._integer())]
        else:
            raise TypeError(f"R's type number {kind} is not a vector or a list")
        return Vector(kind, values, self._attributes() if flags & _HAS_ATTRIBUTES else {})

    def _attributes(self) -> dict[str, Vector]:
        found = {}
        while self._integer() & 0xFF == _PAIR:
            flags = self._integer()
            if flags & 0xFF == _REFERENCE:
                name = self._symbols[(flags >> 8) - 1]
            else:
                self._symbols.append(name := self._text() or "")
            if (value := self.item()) is not None:
                found[name] = value
        return found

    def _text(self) -> str | None:
        flags, size = self._integer(), self._integer()
        if size < 0:
            return None
        return str(self._take(size), "latin-1" if flags & _LATIN1 else "utf-8", "backslashreplace")

    def _integer(self) -> int:
        return struct.unpack("i", self._take(4))[0]

    def _take(self, size: int) -> memoryview:
        self._at += size
        return self._view[self._at - size : self._at]


def _write(out: bytearray, vector: Vector | None) -> None:
    if vector is None:
        out += struct.pack("i", _NULL)
        return
    kind, attributes = vector.kind, vector.attributes
    flags = kind | _HAS_ATTRIBUTES * bool(attributes) | _IS_OBJECT * ("class" in attributes)
    out += struct.pack("2i", flags, len(vector.values))
    if kind in _DTYPES:
        values = np.ascontiguousarray(vector.values, _DTYPES[kind])
        if kind == DOUBLE:
            values = np.where(np.isnan(values), _NA_DOUBLE, values.view("i8"))
        out += values.data
    else:
        for value in vector.values:
            (_write_text if kind == TEXT else _write)(out, value)
    for name, value in attributes.items():
        out += struct.pack("2i", _PAIR | _HAS_TAG, _SYMBOL)
        _write_text(out, name)
        _write(out, value)
    if attributes:
        _write(out, None)


def _write_text(out: bytearray, text: str | None) -> None:
    if text is None:
        out += struct.pack("2i", _CHARACTERS, -1)
        return
    # R's strings cannot hold a NUL.
    encoded = text.replace("\0", "\\0").encode(errors="backslashreplace")
    out += struct.pack("2i", _CHARACTERS | (_ASCII if encoded.isascii() else _UTF8), len(encoded))
    out += encoded
