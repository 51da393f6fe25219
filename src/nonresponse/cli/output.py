"""Results go to standard output; warnings and errors go to standard error, as plain lines."""

import csv
import io
import json
import math
import re
import sys
import warnings
from typing import TYPE_CHECKING, Any

import click

from nonresponse.errors import NonresponseError, NonresponseWarning

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class _Refusal(click.ClickException):
    exit_code = 2


class Command(click.Command):
    """A command whose warnings are single lines, and whose errors are one message and status 2."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("default", NonresponseWarning)
            warnings.showwarning = self._show_warning
            try:
                return super().invoke(ctx)
            except NonresponseError as error:
                raise _Refusal(self._with_flags(str(error))) from None

    def _show_warning(self, message: Warning | str, *where: Any, **more: Any) -> None:
        click.echo(f"Warning: {self._with_flags(str(message))}", err=True)

    def _with_flags(self, message: str) -> str:
        """The library's advice names keywords, such as `min_rows=`; here they are flags."""
        flags = {p.name: p.opts[0] for p in self.params if isinstance(p, click.Option)}

        def as_flag(match: re.Match[str]) -> str:
            if match[1] not in flags:
                return match[0]
            return flags[match[1]] + (" " if match[2] else "")

        return re.sub(r"(?<!\S)(\w+)=(?:(?=(['\"]|-?\d))|(?=[\s.,;]|$))", as_flag, message)


def write(table: "pd.DataFrame", form: str) -> None:
    """As "csv" or "json", in UTF-8, with every digit."""
    names = [str(name) for name in table.columns]
    rows = table.to_numpy(dtype=object).tolist()
    if form == "json":
        records = [dict(zip(names, map(_json_value, row), strict=True)) for row in rows]
        text = json.dumps(records, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    else:
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, r) for r in [names, *rows])
        text = buffer.getvalue()
    click.echo(text.encode(), nl=False)


def _json_value(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_cell(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
