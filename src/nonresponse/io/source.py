"""Where the bytes come from: a file or standard input, perhaps compressed or in an archive."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from mmap import ACCESS_READ, mmap
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import BadZipFile, ZipFile

from nonresponse.errors import InputError, nearest
from nonresponse.io import memory
from nonresponse.io.cells import quoted

_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.|readme|licen[cs]e)|/$"
    r"|\.(pdf|docx?|rtf|md|html?|xml|json|png|jpe?g|do|sps|sas|r|py|sas7bcat)$",
    re.I,
)
_MOST_LAYERS = 3
_CHUNK = 2**24
_LEAST_MAPPED = 2**20
CATALOGUE = ".sas7bcat"


@dataclass(frozen=True)
class Source:
    """`path` is that of a file that holds just `content`. `title` is for messages."""

    title: str
    name: str
    content: bytes | mmap
    path: Path | None = None
    was_chosen: bool = False
    """Whether `sheet=` has served to pick it from an archive."""
    catalogues: dict[str, bytes] = field(default_factory=dict)
    """SAS's value labels, from the same archive."""

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        if self.path is not None:
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            for name, content in {"data": self.content, **self.catalogues}.items():
                Path(folder, name).write_bytes(content)
            yield Path(folder, "data")


class _View(io.RawIOBase):
    def __init__(self, rest: memoryview) -> None:
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        part, self._rest = self._rest[: len(buffer)], self._rest[len(buffer) :]
        buffer[: len(part)] = part
        return len(part)


def stream(content: bytes | mmap, start: int = 0) -> io.BufferedReader:
    """The bytes from `start`, without a copy of them all."""
    return io.BufferedReader(_View(memoryview(content)[start:]))


def open_source(path: str | os.PathLike[str], member: str | int | None) -> Source:
    """The table's own bytes. `member` chooses among the files of an archive."""
    source = _read(path)
    for _ in range(_MOST_LAYERS + 1):
        if not source.content:
            raise InputError(f"{source.title} is empty.")
        try:
            inner = _decompressed(source) or _member(source, member)
        except InputError:
            raise
        except (OSError, EOFError, RuntimeError, BadZipFile, lzma.LZMAError, zlib.error) as error:
            raise InputError(
                f"{source.title} cannot be unpacked: {error}. Check that it is whole, or unpack it."
            ) from None
        if inner is None:
            return source
        source = inner
    raise InputError(f"{source.title} is packed more than {_MOST_LAYERS} times. Unpack it first.")


def _read(given: str | os.PathLike[str]) -> Source:
    if given == "-":
        if sys.stdin is None or not hasattr(sys.stdin, "buffer") or sys.stdin.isatty():
            raise InputError("'-' is standard input, and nothing is piped to it. Name a file.")
        return Source("Standard input", "", _drained(sys.stdin.buffer))
    path = Path(given).expanduser()
    try:
        with path.open("rb") as file:
            if not path.is_file():  # a pipe, which cannot be read again
                return Source(str(path), path.name, _drained(file))
            memory.check(size := path.stat().st_size)
            if size >= _LEAST_MAPPED:  # a copy would take a tenth of the time of reading
                with suppress(OSError):
                    mapped = mmap(file.fileno(), 0, access=ACCESS_READ)
                    return Source(str(path), path.name, mapped, path.absolute())
            return Source(str(path), path.name, file.read(), path.absolute())
    except FileNotFoundError:
        hint = nearest(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"There is no file {path}.{hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None


def _drained(file: Any) -> bytes:
    whole = io.BytesIO()
    while chunk := file.read(_CHUNK):
        memory.check(whole.tell() + len(chunk))
        whole.write(chunk)
    return whole.getvalue()


def _decompressed(source: Source) -> Source | None:
    for start, opener in _COMPRESSED.items():
        if re.match(start, source.content):
            name = re.sub(r"\.(gz|bz2|xz)$", "", source.name, flags=re.I)
            with opener(stream(source.content)) as file:
                return Source(source.title, name, _drained(file), None, source.was_chosen)
    return None


def _member(source: Source, choice: str | int | None) -> Source | None:
    """The table in a zip archive. None for anything else, such as a workbook."""
    if source.content[:4] not in (b"PK\x03\x04", b"PK\x05\x06"):
        return None
    with ZipFile(io.BytesIO(source.content)) as archive:
        everything = archive.namelist()
        if {"[Content_Types].xml", "mimetype"} & set(everything):
            memory.check(sum(entry.file_size for entry in archive.infolist()))
            return None
        names = [name for name in everything if not _NOT_DATA.search(name)]
        chosen = [name for name in everything if choice in (name, PurePosixPath(name).name)]
        if len(chosen or names) != 1:
            found = f"several files, {quoted(names, 10)}" if names else "no table"
            raise InputError(f"{source.title} holds {found}. Name the one to read in sheet=.")

        def content(name: str) -> bytes:
            memory.check(archive.getinfo(name).file_size)
            with archive.open(name) as file:
                return _drained(file)

        [name] = chosen or names
        own = PurePosixPath(name)
        beside = {"data": own.with_suffix(CATALOGUE), "formats": own.parent / f"formats{CATALOGUE}"}
        catalogues = {
            stem + CATALOGUE: content(str(path))
            for stem, path in beside.items()
            if str(path) in everything
        }
        title = f"{name} in {source.title}"
        return Source(title, name, content(name), None, bool(chosen), catalogues)
