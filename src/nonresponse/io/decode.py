"""Text in any encoding to UTF-8."""

import codecs
import re
from mmap import mmap

import numpy as np

from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.prose import listing

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def to_utf8(content: bytes | mmap, encoding: str | None) -> bytes | mmap:
    """Without a byte-order mark or DOS's end mark, and with no bare carriage returns for lines."""
    head = content[:100_000]
    is_tidy = b"\n" in head and b"\r\r\n" not in head and content[-1:] != b"\x1a"
    if encoding is None and is_tidy and np.frombuffer(content, np.int8).min() > 0:  # plain ASCII
        return content
    copy = content[:]
    converted = _converted(copy, encoding)
    return content if converted is copy else converted


def _converted(content: bytes, encoding: str | None) -> bytes:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:2000])
    if encoding is not None:
        content = _decode(content, encoding).encode()
    if (zero := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, zero) + 1
        raise InputError(
            f"The file is not text: line {line:,} has a zero byte. Check its extension, save it "
            "again as CSV, or give its encoding=."
        )
    if encoding is None and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            content = _assume_western(content).encode()
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    head = content[:100_000]
    if b"\r\r\n" in head:
        content = content.replace(b"\r\r\n", b"\n")
    elif b"\n" not in head:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and delimiters leave every other byte zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"Line {line:,} is not valid {encoding}. Give the right encoding=, such as 'cp1250' or "
            "'shift_jis', or save the file as UTF-8."
        ) from None


def _assume_western(content: bytes) -> str:
    """No file marks its code page, so show the user what the commonest one makes of it."""
    lenient = content.decode(errors="replace")
    invalid = lenient.count("\ufffd")
    valid = len(lenient) - len(lenient.encode("ascii", "ignore")) - invalid
    text = _decode(content, "utf-8" if valid > invalid else "cp1252")  # damaged UTF-8 is refused
    first = re.search(r"[^\x00-\x7f]", text)
    start = max(first.start() - 30, 0) if first else 0
    words = dict.fromkeys(re.findall(r'[^\s,;|"]+', text[start : start + 20_000], re.ASCII))
    examples = listing([repr(word[:30]) for word in words if not word.isascii()], 3)
    warn(
        f"The file is not UTF-8, so it was read as Windows-1252, which gives {examples}. "
        "If that is right, say so with encoding='cp1252'; if not, name the file's own encoding."
    )
    return text
