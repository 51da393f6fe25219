"""Which reader a file needs."""

import bz2
import gzip
import lzma
import os
import zlib
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from nonresponse.errors import InputError, NonresponseError, nearest
from nonresponse.io import typed
from nonresponse.io.delimited import read_delimited
from nonresponse.io.options import Options
from nonresponse.io.workbook import read_workbook

Reader = Callable[[Path, Options], pd.DataFrame]

_READERS: dict[str, tuple[str, Reader]] = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), ("a workbook", read_workbook)),
    ".dta": ("a Stata file", typed.read_stata),
    **dict.fromkeys((".sav", ".zsav"), ("an SPSS file", typed.read_spss)),
    ".por": ("an SPSS portable file", typed.read_spss_portable),
    ".sas7bdat": ("a SAS file", typed.read_sas),
    **dict.fromkeys((".xpt", ".xport"), ("a SAS transport file", typed.read_sas_transport)),
    **dict.fromkeys((".parquet", ".pq"), ("a Parquet file", typed.read_parquet)),
    ".rds": ("an RDS file", typed.read_rds),
}
_SIGNATURES = {
    b"PK\x03\x04": ".xlsx",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"<stata_dta>": ".dta",
    b"$FL2": ".sav",
    b"$FL3": ".sav",
    b"HEADER RECORD*******": ".xpt",
    b"PAR1\x15": ".parquet",
}
_UNPACK: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.decompress,
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
}
_REFUSED = {
    **dict.fromkeys((".rda", ".rdata"), "an R workspace. Save the data frame with saveRDS()"),
    **dict.fromkeys((".json", ".jsonl", ".xml", ".html"), "not a table. Save the data as CSV"),
    ".zip": "an archive. Unpack it first",
}


def read_file(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read() needs the path of a file, not a {type(path).__name__}.")
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix in _REFUSED:
        raise InputError(f"{path} is {_REFUSED[suffix]}.")
    content = _content(path, 1 if suffix in _READERS else -1)
    if suffix not in _READERS:
        suffix = next((s for start, s in _SIGNATURES.items() if content.startswith(start)), suffix)
    kind, reader = _READERS.get(suffix, ("text", None))
    if options.sheet is not None and reader is not read_workbook:
        raise InputError(f"{path} is {kind}, which has no sheets. Leave out sheet=.")
    if reader is None:
        text = _unpacked(content, path)
        is_on_disk = text is content and path.is_file()  # a pipe cannot be read again
        return read_delimited(text, options, path.absolute() if is_on_disk else None)
    try:
        return reader(path, options)
    except (NonresponseError, MemoryError, Warning):
        raise
    except ImportError as error:
        raise InputError(
            f'Reading {kind} needs a library that is absent: pip install "nonresponse[io]".'
        ) from error
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(
            f"{path} cannot be read as {kind}: {str(error).rstrip('.')}. Check that it is whole "
            "and that its extension is right, or save it again."
        ) from error


def _content(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(size)
    except FileNotFoundError:
        hint = nearest(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"There is no file {path}.{hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    if not content:
        raise InputError(f"{path} is empty.")
    return content


def _unpacked(content: bytes, path: Path) -> bytes:
    unpack = _UNPACK.get(path.suffix.lower())
    try:
        return unpack(content) if unpack else content
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path} cannot be unpacked: {error}. Check that it is whole.") from None
