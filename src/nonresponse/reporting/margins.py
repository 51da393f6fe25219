"""Adjusted means and their differences, as tables."""

from nonresponse.postestimation.margins import Adjusted, Rows
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import column, tidy_columns
from nonresponse.reporting.summary import heading


def summarise_margins(found: Adjusted, alpha: float) -> list[Block]:
    result = found.result
    title = (
        "Average slopes"
        if found.is_slope
        else f"Adjusted {'(least squares) ' * found.is_linear}means"
    )
    blocks: list[Block] = [
        *heading(result, "Margins: "),
        Paragraph("Assumption", result.statement),
        Paragraph("Average", found.basis),
        _table(found.means, title, alpha, found.is_slope),
    ]
    if found.differences is not None:
        blocks.append(_table(found.differences, "Differences", alpha, True))
    return blocks


def _table(rows: Rows, title: str, alpha: float, tests: bool) -> Table:
    first, *by = ([str(name), *values] for name, values in rows.labels.items())
    table = rows.estimates.tidy(alpha=alpha)
    columns = [*by, first, *tidy_columns(table, alpha, tests, False)]
    if (table["df"] < float("inf")).any():
        columns.append(column("df", table["df"], ",.1f"))
    return Table(columns, title, len(by) + 1)
