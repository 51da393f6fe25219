"""The parts of a summary. All their strings are plain text, which each writer escapes."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    label: str
    text: str


@dataclass(frozen=True)
class Table:
    """Each column begins with its heading. The first `labels` columns are set left."""

    columns: Sequence[Sequence[str]]
    caption: str = ""
    labels: int = 1

    @property
    def rows(self) -> list[list[str]]:
        return [[one_line(cell) for cell in row] for row in zip(*self.columns, strict=True)]


Block = Heading | Paragraph | Table


def one_line(text: str) -> str:
    """With spaces for line breaks and control characters, which names from a file may hold."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def shortened(text: str, most: int) -> str:
    """On one line, and cut in the middle, as long names often differ only at one end."""
    text, half = one_line(text), (most - 3) // 2
    return text if len(text) <= most else f"{text[:half]}...{text[-half:]}"
