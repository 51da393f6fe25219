"""Which reader a file needs. Its content decides, and its extension only if that does not."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from nonresponse.errors import InputError, NonresponseError
from nonresponse.io import memory
from nonresponse.io.codes import warn_of_unmatched
from nonresponse.io.delimited import read_delimited
from nonresponse.io.options import Options
from nonresponse.io.parquet import read_parquet
from nonresponse.io.rfiles import read_r
from nonresponse.io.source import Source, open_source
from nonresponse.io.statistical import read_statistical
from nonresponse.io.workbook import read_workbook


@dataclass(frozen=True)
class _Format:
    title: str
    suffixes: str
    signature: bytes
    read: Callable[[Source, Options], pd.DataFrame]
    has_parts: bool = False


def _statistical(title: str, suffixes: str, signature: bytes, function: str) -> _Format:
    return _Format(title, suffixes, signature, partial(read_statistical, function))


_FORMATS = (
    _Format(
        "a workbook",
        ".xlsx .xlsm .xlsb .xls .ods",
        rb"PK\x03\x04|\xd0\xcf\x11\xe0",
        read_workbook,
        True,
    ),
    _statistical("a Stata file", ".dta", rb"<stata_dta>|[h-s][\x01\x02]\x01", "read_dta"),
    _statistical("an SPSS file", ".sav .zsav", rb"\$FL[23]", "read_sav"),
    _statistical("an SPSS portable file", ".por", rb"(?s).{0,60}SPSS PORT FILE", "read_por"),
    _statistical("a SAS file", ".sas7bdat", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    _statistical("a SAS transport file", ".xpt .xport", rb"HEADER RECORD\*{7}", "read_xport"),
    _Format("a Parquet file", ".parquet .pq", rb"PAR1[\x00-\x08\x15-\x1f]", read_parquet),
    _Format("an RDS file", ".rds", rb"[XB]\n[\x00\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}\r?\n", read_r),
    _Format("an R workspace", ".rdata .rda", rb"RD[XAB][23]\r?\n[XAB]", read_r, True),
)
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table|meta|head)\b", re.I)
_NOT_TABLES = (".json", ".jsonl", ".xml", ".html")


def read_file(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read() needs the path of a file, not a {type(path).__name__}.")
    try:
        source = open_source(path, options.sheet)
        options = replace(options, sheet=None if source.was_chosen else options.sheet)
        frame = _read(source, options)
    except MemoryError:
        raise memory.refusal("claims or needs more space than could be had") from None
    warn_of_unmatched(options)
    return frame


def _read(source: Source, options: Options) -> pd.DataFrame:
    found = _format(source)
    if options.sheet is not None and not (found and found.has_parts):
        kind = found.title if found else "text"
        raise InputError(f"{source.title} is {kind}, which has no sheets. Leave out sheet=.")
    if found is None:
        return read_delimited(source.content, options, source.path)
    try:
        return found.read(source, options)
    except (NonresponseError, MemoryError, Warning):
        raise
    except ImportError as error:
        raise InputError(
            f'Reading {found.title} needs a library that is absent: pip install "nonresponse[io]".'
        ) from error
    except UnicodeError as error:
        raise InputError(
            f"The text in {source.title} is not in the encoding expected. Give the right "
            "encoding=, such as 'cp1252'."
        ) from error
    except Exception as error:  # each library has its own exceptions for a damaged file
        reason = str(error).rstrip(".") or "it is not laid out as one"
        raise InputError(
            f"{source.title} cannot be read as {found.title}: {reason}. Check that it is whole "
            "and that its extension is right, or save it again."
        ) from error


def _format(source: Source) -> _Format | None:
    """None for text."""
    head = source.content[:4096]
    for each in _FORMATS:
        if re.match(each.signature, head):
            return each
    if source.suffix in _NOT_TABLES or _MARKUP.match(head):
        raise InputError(
            f"{source.title} is a web page, XML or JSON, not a table. Save the data as CSV."
        )
    named = next((each for each in _FORMATS if source.suffix in each.suffixes.split()), None)
    is_utf16 = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    is_text = is_utf16 or (b"\0" not in head and re.search(rb"[\t,;|].*[\r\n].", head, re.S))
    return None if is_text and source.suffix != ".por" else named
