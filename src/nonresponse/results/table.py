"""Numbers and tables as plain text."""

import html
import textwrap
from collections.abc import Sequence

import numpy as np

from nonresponse.results.estimates import Estimates

WIDTH = 100


class Text(str):
    """A string that shows as itself at the prompt and in notebooks."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def number(value: float, error: float) -> str:
    """With three decimals, or as many more as show two digits of the standard error."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    guide = error if np.isfinite(error) and error > 1e-9 * abs(value) else abs(value)
    if guide == 0:
        return "0.000"
    digits = int(np.floor(np.log10(guide)))
    if digits < -5 or abs(value) >= 1e9:
        return f"{value:.3e}"
    return f"{value:z.{max(1 - digits, 3 if digits < 2 else 1)}f}"


def p_value(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def grid(columns: Sequence[Sequence[str]]) -> list[str]:
    """Columns, each beginning with its heading; the first is set left and the others right."""
    widths = [max(map(len, column)) for column in columns]
    lines = [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in zip(*columns, strict=True)
    ]
    return [lines[0], "-" * (sum(widths) + 2 * len(widths) - 2), *lines[1:]]


def paragraph(label: str, text: str) -> list[str]:
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=label.ljust(12),
        subsequent_indent=" " * 12,
        break_on_hyphens=False,
    )


def estimate_columns(
    estimates: Estimates, alpha: float = 0.05, tests: bool = True, exponentiate: bool = False
) -> list[list[str]]:
    """The usual columns. Exponentiated estimates get errors by the delta method."""
    table = estimates.tidy(exponentiate, alpha)
    errors = table["std_error"] * table["estimate"] if exponentiate else table["std_error"]

    def column(heading: str, values: Sequence[float]) -> list[str]:
        return [heading, *map(number, values, errors)]

    columns = [
        ["", *table["term"]],
        column("Exp(estimate)" if exponentiate else "Estimate", list(table["estimate"])),
        column("Std. error", list(errors)),
        column(f"{50 * alpha:g}%", list(table["conf_low"])),
        column(f"{100 - 50 * alpha:g}%", list(table["conf_high"])),
    ]
    return [*columns, ["p", *map(p_value, table["p_value"])]] if tests else columns
