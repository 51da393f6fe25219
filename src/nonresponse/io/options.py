"""What the user has said about a file."""

import codecs
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from nonresponse.errors import InputError, check_choice, nearest

Code = str | float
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
    empty_rows: str = "auto"
    labels: bool = True

    column_na: Sequence[tuple[str, str]] = ()
    """Pairs of a column and a code, on top of `na_values`."""
    needed: Callable[[str], bool] = lambda name: True
    """Whether a column will be used. Doubts about the others are not raised."""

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
        for name in [*_listed(self.text), *by_column]:
            if name not in names:
                raise InputError(f"The file has no column {name!r}.{nearest(name, names)}")

    def is_text(self, column: str) -> bool:
        return column in _listed(self.text)

    def codes(self, column: str) -> set[str]:
        """The user's missing codes for a column, as text."""
        given = self.na_values
        own = given.get(column) if isinstance(given, Mapping) else given
        return {*_listed(own), *(code.strip() for name, code in self.column_na if name == column)}

    def numeric_codes(self, column: str) -> list[float]:
        numbers = []
        for code in self.codes(column):
            try:
                numbers.append(float(code))
            except ValueError:
                continue
        return numbers


def _listed(values: object) -> list[str]:
    if values is None:
        return []
    many = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return [str(value).strip() for value in many]
