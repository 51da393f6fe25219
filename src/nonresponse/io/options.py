"""What the user has said about a file."""

import codecs
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from nonresponse.errors import InputError, check_choice, nearest

Code = str | float | date | timedelta
Codes = Code | Iterable[Code] | Mapping[str, Code | Iterable[Code]] | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read`, and two that only the command line sets."""

    na_values: Codes = None
    text: str | Sequence[str] = ()
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    header_rows: int | None = None
    empty_rows: str = "auto"
    labels: bool = True

    column_na: Sequence[tuple[str, str]] = ()
    """Pairs of a column and a code, on top of `na_values`."""
    needed: Callable[[str], bool] = lambda name: True
    """Whether a column will be used. Doubts about the others are not raised."""
    matched: set[str] = field(default_factory=set, init=False)
    """The codes that have been found in the file so far."""

    def __post_init__(self) -> None:
        check_choice("empty_rows", self.empty_rows, ("auto", "keep", "drop"))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        mark = self.delimiter
        if mark is not None and not (
            isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n'
        ):
            raise InputError(f"delimiter={mark!r} must be one ASCII character, such as ';'.")
        if self.skip_rows is not None and (type(self.skip_rows) is not int or self.skip_rows < 0):
            raise InputError(f"skip_rows={self.skip_rows!r} must be a whole number, 0 or more.")
        if self.header_rows is not None and (
            type(self.header_rows) is not int or self.header_rows < 1
        ):
            raise InputError(f"header_rows={self.header_rows!r} must be a whole number, 1 or more.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise InputError(
                    f"encoding={self.encoding!r} is unknown. Try a name like 'utf-8' or 'cp1252'."
                ) from None

    def check_columns(self, names: Sequence[str]) -> None:
        by_column = list(self.na_values) if isinstance(self.na_values, Mapping) else []
        by_column += [name for name, _ in self.column_na]
        for name in [*map(written, _listed(self.text)), *by_column]:
            if name not in names:
                raise InputError(f"The file has no column {name!r}.{nearest(name, names)}")

    def is_text(self, column: str) -> bool:
        return column in map(written, _listed(self.text))

    def given_codes(self, column: str) -> list[object]:
        """The user's missing codes for a column."""
        given = self.na_values
        own = given.get(column) if isinstance(given, Mapping) else given
        return [*_listed(own), *(code for name, code in self.column_na if name == column)]

    def codes(self, column: str) -> set[str]:
        """The same, as text."""
        return set(map(written, self.given_codes(column)))

    def all_codes(self) -> set[str]:
        named = list(self.na_values) if isinstance(self.na_values, Mapping) else [""]
        return set().union(*map(self.codes, [*named, *(name for name, _ in self.column_na)]))


def written(value: object) -> str:
    """A code or a stored value as text, with whole numbers written as such."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def _listed(values: object) -> list[object]:
    if values is None:
        return []
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if is_many else [values]  # type: ignore[call-overload]
