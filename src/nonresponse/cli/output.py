"""Results go to standard output; warnings and errors go to standard error, as plain lines."""

import csv
import io
import json
import math
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nonresponse.cli.flags import Flag
from nonresponse.errors import NonresponseError, NonresponseWarning

if TYPE_CHECKING:
    import pandas as pd

    from nonresponse.reporting.display.summary import Summary

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class _Refusal(click.ClickException):
    exit_code = 2


class Command(click.Command):
    """A command whose warnings are single lines, and whose errors are one message and status 2."""

    def __init__(
        self, *arguments: Any, groups: Callable[[], Mapping[str, Sequence[Flag]]], **settings: Any
    ) -> None:
        super().__init__(*arguments, **settings)
        self.groups = groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in {**self.groups(), "Help": self.get_params(ctx)[-1:]}.items():
            records = [
                (record[0], record[1] + " Repeatable." * option.multiple)
                for option in options
                if (record := option.get_help_record(ctx))
            ]
            with formatter.section(heading):
                formatter.write_dl(records, col_max=22)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("default", NonresponseWarning)
            warnings.showwarning = _show_warning
            try:
                _check_plot(ctx.params.get("plot"))
                return super().invoke(ctx)
            except NonresponseError as error:
                raise _Refusal(_with_flags(str(error))) from None


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    click.echo(f"Warning: {_with_flags(str(message))}", err=True)


def _with_flags(message: str, before_values: bool = True) -> str:
    """The library's advice names keywords, such as `min_rows=`; here they are flags."""
    options = click.get_current_context().command.params
    flags = {p.name: p.opts[0] for p in options if isinstance(p, click.Option)}

    def as_flag(match: re.Match[str]) -> str:
        if match[1] not in flags or (match[2] and not before_values):
            return match[0]
        return flags[match[1]] + (" " if match[2] else "")

    return re.sub(r"(?<!\S)(\w+)=(?:(?=(['\"]|-?\d))|(?=[\s,;]|\.(?!\d)|$))", as_flag, message)


def show(
    form: str,
    table: Callable[..., "pd.DataFrame"],
    summary: Callable[..., "Summary"] | None = None,
    **options: Any,
) -> None:
    """The table for programs, and the summary, or else the table, for people."""
    from nonresponse.reporting.display.blocks import Paragraph
    from nonresponse.reporting.display.numbers import frame_table
    from nonresponse.reporting.display.summary import Summary, blocks_of

    if form in ("csv", "json"):
        write(table(**options), form)
        return
    blocks = [
        replace(block, text=_with_flags(block.text, False))
        if isinstance(block, Paragraph) and block.label != "Formula"
        else block
        for block in (blocks_of(summary(**options)) if summary else [frame_table(table(**options))])
    ]
    writer = {"table": str, "markdown": Summary.to_markdown, "latex": Summary.to_latex}[form]
    click.echo(writer(Summary(blocks)).rstrip("\n"))  # type: ignore[operator]


def _check_plot(path: str | None) -> None:
    """Before any work is done."""
    if path is not None:
        from nonresponse.reporting.destination import checked_destination

        checked_destination(path, "A figure", (".png", ".pdf", ".svg"))


def save_plot(given: Mapping[str, Any], plot: Callable[..., object], **options: Any) -> None:
    if given["plot"] is not None:
        from matplotlib.figure import Figure

        from nonresponse.reporting.destination import writing

        figure, path = Figure(), Path(given["plot"]).expanduser()
        plot(ax=figure, **options)
        with writing(path):
            figure.savefig(path, dpi=200, bbox_inches="tight")


def write(table: "pd.DataFrame", form: str) -> None:
    """As "csv" or "json", in UTF-8, with every digit."""
    names = [str(name) for name in table.columns]
    rows = table.to_numpy(dtype=object, na_value=math.nan).tolist()
    if form == "json":
        records = [dict(zip(names, map(_json_value, row), strict=True)) for row in rows]
        text = (
            json.dumps(records, indent=2, ensure_ascii=False, allow_nan=False, default=str) + "\n"
        )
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
