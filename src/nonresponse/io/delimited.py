"""CSV and its relatives.

The first rows settle the layout and show which columns hold plain numbers. pandas parses those;
every other column comes back as raw text, to be interpreted with more care.
"""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from mmap import mmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nonresponse.arrays import Bools
from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.io import layout, memory, numbers
from nonresponse.io.cells import MISSING_MARKS, trim
from nonresponse.io.decode import to_utf8
from nonresponse.io.options import Options
from nonresponse.io.source import stream
from nonresponse.prose import listing, plural

_DELIMITERS = ("\t", ";", "|", ",")  # in a tie the comma loses, as it may be a decimal mark
_NO_DELIMITER = "\x1f"
_SAMPLE_ROWS = 300
_BLOCK = 2**18


@dataclass(frozen=True)
class _Body:
    """The rows from byte `start`, which follow `lines` lines and have `width` cells each.

    `path` is given if the file holds just these rows, under a header of one line and that width.
    pandas can read such a file on several threads.
    """

    content: bytes | mmap
    start: int
    lines: int
    delimiter: str
    width: int
    path: Path | None

    def parse(self, text: dict[int, Any], mark: str, only: list[int] | None = None) -> pd.DataFrame:
        """`text` gives the dtypes of the columns to leave as written; None lets pandas choose."""
        marks: Any = {j: [""] if j in text else list(MISSING_MARKS) for j in range(self.width)}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    self.path or stream(self.content, self.start),
                    compression=None,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    header=0 if self.path else None,
                    names=range(self.width),
                    usecols=only,
                    dtype={j: kind for j, kind in text.items() if kind is not None},
                    decimal=mark,
                    na_values=marks,
                    keep_default_na=False,
                    skipinitialspace=self._is_padded,
                    skip_blank_lines=self.width > 1,
                )
        except pd.errors.ParserError as error:
            if "EOF inside string" in str(error):
                line = [line for line, _ in self.numbered_rows()][-1]
                raise InputError(
                    f"A quotation mark on line {line:,} is never closed. Correct the file there."
                ) from None
            self.check_widths()
            raise InputError(f"The file is not a table of text: {error}") from None

    @cached_property
    def _is_padded(self) -> bool:
        """Skipping spaces slows pandas. It must if one precedes a quote; others are trimmed."""
        if self.content.find(b" ", self.start) < 0:
            return False
        if f"{self.delimiter} ".encode() in re.sub(rb'"[^"]*"', b"", self.content[:20_000]):
            return True
        spaces, quotes = _bits(self._data, " "), self._quotes
        return bool((spaces << 1 & quotes).any() or (spaces[:-1] >> 63 & quotes[1:]).any())

    @property
    def _data(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.content, np.uint8, offset=self.start)

    @cached_property
    def _quotes(self) -> NDArray[np.uint64]:
        return _bits(self._data, '"')

    def numbered_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row but blank lines, with the number of the line on which it starts."""
        line = self.lines + 1
        for row, lines in _rows(self.content, self.delimiter, self.start):
            if len(row) > 1 or any(map(trim, row)):
                yield line, row
            line = self.lines + lines + 1

    def check_widths(self, most: int | None = None) -> list[int]:
        """Of the first `most` rows, refuse any too long, and give the lines of those too short."""
        short = []
        for line, row in islice(self.numbered_rows(), most):
            if len(row) > self.width:
                raise InputError(
                    f"Line {line:,} has {len(row)} cells, but the header has {self.width}. Put "
                    "quotes round cells that contain the delimiter, or check delimiter= and "
                    "skip_rows=."
                )
            if len(row) < self.width and any(map(trim, row)):
                short.append(line)
        return short

    def is_rectangular(self, rows: int) -> bool:
        """Whether the delimiters outside quotes are as many as `rows` full rows have."""
        between = _bits(self._data, self.delimiter)
        if self.content.find(b'"', self.start) >= 0:
            quoted = self._quotes.copy()
            for shift in 1, 2, 4, 8, 16, 32:  # each bit becomes the parity of its word so far
                quoted ^= quoted << shift
            quoted[1:] ^= -np.bitwise_xor.accumulate(quoted[:-1] >> 63)
            between &= ~quoted
        return self.delimiter != " " and _count(between) == rows * (self.width - 1)

    def count_blank_rows(self) -> int:
        """Those that have delimiters, and so are not skipped."""
        mark = re.escape(self.delimiter.encode())
        blank = re.compile(rb'\n[ "]*%b[ "%b]*(?=\r|\n|\Z)' % (mark, mark))
        return len(blank.findall(self.content, self.start - 1))


def read_delimited(raw: bytes | mmap, options: Options, path: Path | None = None) -> pd.DataFrame:
    """`path` is that of a file that holds `raw`."""
    content = to_utf8(raw, options.encoding)
    delimiter, skip = options.delimiter, options.skip_rows
    if declared := re.match(rb'"?sep=([^\w\r\n])"?[,;]*(?=\r?\n)', content):  # Excel's convention
        delimiter = delimiter or declared[1].decode()
        content = content[declared.end() :]
    delimiter = delimiter or _find_delimiter(content, skip or 0)
    head = list(islice(_rows(content, delimiter), _SAMPLE_ROWS + (skip or 0)))
    rows = [[trim(cell) for cell in row] for row, _ in head]
    found, at = layout.find_header(rows, options)
    sample = [row for row in rows[at + 1 :] if any(row)]
    if not sample and len(head) < _SAMPLE_ROWS:
        raise InputError(f"The file has a header, on line {head[at][1]}, but no rows of data.")
    header = _widened(found, sample)
    names = layout.name_columns(header)
    lines = head[at][1]
    is_plain = content is raw and lines == 1 and len(header) == len(rows[at]) > 1
    source = path if is_plain and delimiter != " " else None
    body = _Body(content, _offset(content, lines), lines, delimiter, len(header), source)
    body.check_widths(_SAMPLE_ROWS)
    if 8 * body.width * len(content) > memory.limit() // 3:  # short rows are filled out
        memory.check(8 * body.width * _count(_bits(np.frombuffer(content, np.uint8), "\n")))

    evident = {numbers.evident_mark(cells) for cells in _columns(sample, body.width)} - {None}
    known = options.decimal or (evident.pop() if len(evident) == 1 else None)
    table = _parse(body, sample, [options.is_text(name) for name in names], known)
    empty = layout.blank_rows(table)
    if empty.any() and (body.width == 1 or body.count_blank_rows() != empty.sum()):
        empty = _written_blank(body, empty)
    table, empty = layout.without_footer(table.set_axis(names, axis=1), empty)
    usual = known or ("." if delimiter in ", " else None)
    frame = layout.finish(table, header, empty, options, usual, firm=known is not None)
    _check_short_rows(body, table, header)
    return frame


def _bits(data: NDArray[np.uint8], character: str) -> NDArray[np.uint64]:
    """Where `character` stands, 64 bytes to a word. Blocks keep the comparison in the cache."""
    bits = np.zeros(-(-len(data) // 64) * 8, np.uint8)
    for start in range(0, len(data), _BLOCK):
        packed = np.packbits(data[start : start + _BLOCK] == ord(character), bitorder="little")
        bits[start // 8 : start // 8 + len(packed)] = packed
    return bits.view("<u8")


def _count(bits: NDArray[np.uint64]) -> int:
    return int(np.bitwise_count(bits).sum())


def _lines(content: bytes | mmap, start: int = 0) -> io.TextIOWrapper:
    return io.TextIOWrapper(stream(content, start), encoding="utf-8", newline="")


def _offset(content: bytes | mmap, lines: int) -> int:
    return sum(len(line.encode()) for line in islice(_lines(content), lines))


def _rows(content: bytes | mmap, delimiter: str, start: int = 0) -> Iterator[tuple[list[str], int]]:
    """Each row, with the number of lines read so far."""
    lines: Iterator[str] = _lines(content, start)
    if delimiter == " ":
        lines = map(str.strip, lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            done = reader.line_num
            yield row, done
    except csv.Error:
        raise InputError(
            f"A cell in row {done + 1:,} never ends. Look there for a quotation mark left open."
        ) from None


def _find_delimiter(content: bytes | mmap, skip: int) -> str:
    """The character that splits the most rows into one same number of cells."""

    def sample(delimiter: str) -> list[list[str]]:
        try:
            rows = islice(_rows(content, delimiter), skip, skip + _SAMPLE_ROWS)
            return [row for row, _ in rows if any(row)]
        except InputError:  # the quotes make no sense with this delimiter
            return []

    def agreement(delimiter: str) -> float:
        widths = Counter(map(len, sample(delimiter)))
        return max((n / widths.total() for width, n in widths.items() if width > 1), default=0)

    whole = [trim(row[0]) for row in sample(_NO_DELIMITER)]
    is_one_column = all(numbers.is_number(cell) or cell in MISSING_MARKS for cell in whole[1:])
    if whole and is_one_column and not set(whole[0]) & {*_DELIMITERS, " "}:
        return _NO_DELIMITER
    best = max(_DELIMITERS, key=agreement)
    if agreement(best) >= 0.5 or (whole and best in whole[0]):
        return best
    spaced = sample(" ")
    if agreement(" ") >= 0.5 and any(numbers.is_number(c) for row in spaced for c in row):
        return " "
    return _NO_DELIMITER


def _widened(header: list[str], sample: layout.Rows) -> list[str]:
    """The header, with blank names for R's row names or for delimiters that end the rows."""
    extra = [row[len(header) :] for row in sample]
    if extra and all(len(cells) == 1 for cells in extra) and any(map(any, extra)):
        if len({row[0] for row in sample}) == len(sample):
            return ["", *header]
    elif extra and not any(map(any, extra)) and 2 * sum(map(bool, extra)) > len(extra):
        return [*header, *[""] * max(map(len, extra))]
    return header


def _columns(sample: layout.Rows, width: int) -> list[list[str]]:
    return [
        [row[j] for row in sample if j < len(row) and row[j] not in MISSING_MARKS]
        for j in range(width)
    ]


def _parse(
    body: _Body, sample: layout.Rows, as_text: Sequence[bool], mark: str | None
) -> pd.DataFrame:
    """Columns of plain numbers as numbers, and all others as written."""
    fast = mark if mark and mark != body.delimiter else "."
    text = {
        j: _text_dtype(cells)
        for j, cells in enumerate(_columns(sample, body.width))
        if as_text[j] or fast != (mark or ".") or not all(map(numbers.PLAIN[fast].fullmatch, cells))
    }
    table = body.parse(text, fast)

    def misread(j: int) -> bool:
        if j in text:
            return text[j] is None and pd.api.types.infer_dtype(table[j]) != "string"
        in_doubt = mark is None and body.delimiter == ";"
        if table[j].dtype.kind == "f":  # in which long identifiers would run together
            values = table[j].to_numpy()
            return in_doubt or 2**53 <= np.fmax.reduce(values, initial=0) < 1e25
        return table[j].dtype.kind != "i"

    if again := list(filter(misread, range(body.width))):
        table[again] = body.parse(dict.fromkeys(again, object), fast, again)
    return table


def _text_dtype(cells: list[str]) -> object:
    """pandas is quickest left to itself, which is safe if it comes back with nothing but words."""
    distinct = set(cells)
    if distinct and not any(map(numbers.is_number, distinct)):
        return None
    return "category" if 2 * len(distinct) < len(cells) else object


def _written_blank(body: _Body, empty: Bools) -> Bools:
    """Of the rows with no value, those that are blank, and not filled with marks such as NA."""
    if body.width > 1 and body.count_blank_rows() == 0:
        return np.zeros_like(empty)
    return layout.blank_rows(body.parse(dict.fromkeys(range(body.width), object), "."))


def _check_short_rows(body: _Body, table: pd.DataFrame, header: Sequence[str]) -> None:
    """pandas fills short rows with NaN, which here would pass for missing data."""
    if not header[-1] or not table.iloc[:, -1].hasnans:
        return
    if not body.is_rectangular(len(table)) and (short := body.check_widths(len(table))):
        warn(
            f"The file has {plural(len(short), 'line')} with fewer cells than the header (line "
            f"{listing([str(line) for line in short], 3)}). Their last columns were read as "
            "missing: check that nothing was cut off or shifted."
        )
