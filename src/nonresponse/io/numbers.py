"""Numbers as people write them: either decimal mark, grouped digits, and signs of many kinds."""

import re
from collections.abc import Iterable, Sequence

MARKS = (".", ",")

_TO_ASCII = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ") | {
    full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)
}
_UNIT = re.compile(
    r"(\(?[-+]?)([$€£¥₹]?) ?([-+]?[\d.,' ]*\d) ?([$€£¥₹%]|[^\W\d]{1,6}(?:/\w+)?)?(\)?)"
)


def _grammar(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group}' ])(?:\d{{3}}(?P=g))*\d{{3}}"
    indian = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    digits = rf"(?:\d+|{grouped}|{indian})(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.I | re.ASCII)


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}

PLAIN = {
    mark: re.compile(rf" *[-+]?(?:\d{{1,15}}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)? *")
    for mark in MARKS
}
"""What pandas reads correctly without help."""


def parse(cell: str, mark: str) -> float | None:
    """The number in a trimmed cell, with `mark` as the decimal mark; None if it holds none."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    if cell.startswith("(") and cell.endswith(")"):
        cell = f"-{cell[1:-1]}"
    return float(cell.translate(_TO_PYTHON[mark])) if _GRAMMAR[mark].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return any(parse(cell, mark) is not None for mark in MARKS)


def is_ambiguous(cell: str) -> bool:
    """Whether, like "1.234", it is a different number under each decimal mark."""
    point, comma = parse(cell, "."), parse(cell, ",")
    return point is not None and comma is not None and point != comma


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the cells that are numbers under only one of the two."""
    votes = sum(
        (parse(cell, ",") is None) - (parse(cell, ".") is None)
        for cell in cells
        if "." in cell or "," in cell
    )
    return None if votes == 0 else "." if votes > 0 else ","


def without_unit(cells: Sequence[str]) -> tuple[list[str], str]:
    """The cells less the one unit that their numbers carry, and that unit; or as they were.

    Letters count as a unit only on many distinct numbers, since "1a" and "2a" may be labels.
    """
    stripped, units, count = list(cells), set(), 0
    for at, cell in enumerate(cells):
        if is_number(cell):
            return list(cells), ""
        if match := _UNIT.fullmatch(cell.translate(_TO_ASCII)):
            before, currency, digits, unit, after = match.groups("")
            stripped[at] = before + digits + after
            units.add(currency + unit)
            count += 1
    if len(units) != 1 or 2 * count <= len(cells):
        return list(cells), ""
    unit = units.pop()
    return (list(cells), "") if unit[:1].isalpha() and count <= 10 else (stripped, unit)
