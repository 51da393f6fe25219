"""What the XML of an `.xlsx` file says, and calamine does not pass on."""

import io
import re
from collections.abc import Iterator
from functools import reduce
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

import numpy as np

from nonresponse.arrays import Bools, Ints

_FILLED = re.compile(rb'<((?:\w+:)?c) [^>]*?\br="([A-Z]+\d+)"[^>]*(?<!/)>.*?</\1>', re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_FAR_ROWS, _FAR_COLUMNS, _MOST_STRAYS = 100, 20, 10
_LARGE_AREA = 1_000_000


def place(reference: str) -> tuple[int, int]:
    """The row and the column, from 0, of a cell such as B7."""
    letters = reference.rstrip("0123456789")
    column = reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters, 0)
    return int(reference[len(letters) :] or 1) - 1, column - 1


def reference(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(65 + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def strays(rows: Ints, columns: Ints) -> Bools:
    """Of the filled cells, the few that lie far below the rest or far to their right."""
    found = np.zeros(len(rows), dtype=bool)
    for places, far in (rows, _FAR_ROWS), (columns, _FAR_COLUMNS):
        used = np.unique(places)
        for first in used[1:][np.diff(used) > far]:
            beyond = places >= first
            if beyond.sum() <= min(_MOST_STRAYS, (~beyond).sum() - 1):
                found |= beyond
    return found


class Package:
    """An `.xlsx` file. Another kind of workbook has no `parts`, and nothing to report."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.parts: dict[str, str] = {}
        self.removed: dict[str, list[str]] = {}
        try:
            self._archive = ZipFile(io.BytesIO(content))
            self._book = self._archive.read("xl/workbook.xml")
            links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
            targets = {link.get("Id"): link.attrib["Target"] for link in links}
            for entry in ElementTree.fromstring(self._book).iterfind(".//{*}sheet"):
                [part] = (targets[key] for name, key in entry.items() if name.endswith("}id"))
                self.parts[entry.attrib["name"]] = part[1:] if part[0] == "/" else f"xl/{part}"
        except (BadZipFile, KeyError, ValueError):
            self.parts = {}

    def without_strays(self) -> bytes:
        """calamine allocates every cell up to the furthest, which may be billions."""
        changed = {}
        for name, part in self.parts.items():
            if part in self._archive.namelist() and _is_sparse(xml := self._archive.read(part)):
                cells = list(_FILLED.finditer(xml))
                far = strays(
                    *np.array([place(cell[2].decode()) for cell in cells]).reshape(-1, 2).T
                )
                chosen = [cells[k] for k in np.flatnonzero(far)]
                for cell in reversed(chosen):
                    xml = xml[: cell.start()] + xml[cell.end() :]
                self.removed[name], changed[part] = [cell[2].decode() for cell in chosen], xml
        if not changed:
            return self.content
        stream = io.BytesIO()
        with ZipFile(stream, "w") as copy:
            for part in self._archive.namelist():
                copy.writestr(part, changed.get(part) or self._archive.read(part))
        return stream.getvalue()

    def errors_and_uncomputed(self, sheet: str) -> tuple[dict[str, str], list[str]]:
        """Cells such as #DIV/0!, and formulas with no saved result. calamine makes both blank."""
        if sheet not in self.parts:
            return {}, []
        errors, formulas = {}, {}
        for cell in self._cells(sheet):
            at, value = cell.get("r", ""), cell.findtext("{*}v")
            if cell.get("t") == "e":
                errors[at] = value or ""
            elif cell.find("{*}f") is not None and cell.find("{*}is") is None:
                formulas[at] = "text" if value == "" and cell.get("t") == "str" else value
        # Some programs save 0 for every result, and ask the next one to compute them.
        if b'fullCalcOnLoad="1"' in self._book and set(formulas.values()) == {"0"}:
            return errors, list(formulas)
        return errors, [at for at, value in formulas.items() if not value]

    def _cells(self, sheet: str) -> Iterator[ElementTree.Element]:
        xml = self._archive.read(self.parts[sheet])
        if b't="e"' in xml or _FORMULA.search(xml):
            for _, element in ElementTree.iterparse(io.BytesIO(xml)):
                if element.tag.rpartition("}")[2] == "row":
                    yield from (cell for cell in element if cell.get("r"))
                    element.clear()


def _is_sparse(xml: bytes) -> bool:
    letters = set(re.findall(rb' r="([A-Z]{1,3})\d', xml))
    last = re.match(rb' r="[A-Z]*(\d+)', xml[xml.rfind(b' r="') :][:30])
    if not letters or not last:
        return False
    area = int(last[1]) * (1 + max(place(each.decode())[1] for each in letters))
    return area > max(_LARGE_AREA, 10 * xml.count(b' r="'))
