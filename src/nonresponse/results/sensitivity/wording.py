"""A sensitivity analysis in words and tables."""

from typing import TYPE_CHECKING

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.prose import plural
from nonresponse.results.display.blocks import Block, Paragraph, Table
from nonresponse.results.display.numbers import column, tidy_columns
from nonresponse.results.display.summary import Summary
from nonresponse.results.sensitivity.tipping import Edge
from nonresponse.results.summary import heading

if TYPE_CHECKING:
    from nonresponse.results.sensitivity import Sensitivity

MOST_ROWS = 33
"""Beyond this, the table keeps the ends and the middle of each range."""

_CROSSINGS = {
    "estimate": "The estimate",
    "conf_low": "The lower limit",
    "conf_high": "The upper limit",
}


def summarise(result: "Sensitivity", exponentiate: bool) -> Summary:
    fit = result._fit
    blocks: list[Block] = [
        *heading(fit, "Sensitivity: "),
        Paragraph("Assumption", fit._analysis.estimator.statement),
        *(Paragraph("Tilt", _meaning(result, j)) for j in range(len(result._axes))),
        _table(result, exponentiate),
    ]
    points = result.tipping_points
    if result._null is None:
        blocks.append(Paragraph("Tipping", points["statement"].iloc[0]))
    else:
        for term, statements in points.groupby("term", sort=False)["statement"]:
            blocks.append(Paragraph("Tipping", f"{term}: {' '.join(statements)}"))
        if exponentiate:
            ratio = f"{result._null:g} is a ratio of {np.exp(result._null):g}"
            blocks.append(Paragraph("Note", f"Tipping points speak of the log scale: {ratio}."))
    if unsteady := int(result._unsteady.sum()):
        text = (
            f"At {unsteady} of the {len(result._points)} tilts (marked *) a few weights dominate "
            "or the weights miss their total, so the intervals there may be too narrow."
        )
        blocks.append(Paragraph("WARNING", text))
    if any(point.failure for point in result._points):
        blocks.append(Paragraph("WARNING", failures(result)))
    return Summary(blocks)


def failures(result: "Sensitivity") -> str:
    failed = [i for i, point in enumerate(result._points) if point.failure]
    units = np.array([axis.unit for axis in result._axes])
    least = min(failed, key=lambda i: float(np.linalg.norm(result._tilts[:, i] * units)))
    return (
        f"There is no solution at {len(failed)} of the {len(result._points)} tilts, whose "
        f"estimates are left blank. At the least of them, {_place(result, result._tilts[:, least])}"
        f": {result._points[least].failure}"
    )


def tipping_point(result: "Sensitivity", crossing: str, edge: Edge, tilts: Floats | None) -> str:
    reaches = f"{_CROSSINGS[crossing]} reaches {result._null:g}"
    if tilts is not None:
        return f"{reaches} at {_place(result, tilts)}."
    return (
        f"{reaches} between {_place(result, edge.start)} and {_place(result, edge.stop)}, where "
        "some tilts have no solution."
    )


def no_tipping_point(result: "Sensitivity", term: int) -> str:
    if result._null is None:
        return "To find tipping points, give the value that decides your conclusion as null=."
    low, high = result._curves[term, 1:].reshape(2, -1)
    solved = ~np.isnan(low)
    side = "above" if (low[solved] > result._null).all() else "below"
    includes = ((low <= result._null) & (result._null <= high))[solved].all()
    state = f"{'includes' if includes else f'lies {side}'} {result._null:g}"
    where = "throughout" if solved.all() else "wherever there is a solution"
    return f"No tipping point in this range: the interval {state} {where}."


def _place(result: "Sensitivity", tilts: Floats) -> str:
    several = len(result._axes) > 1
    return " with ".join(
        f"{axis.describe(tilt)}{f' for {axis.name}' if several else ''} (tilt {tilt:z.3g})"
        for axis, tilt in zip(result._axes, tilts, strict=True)
    )


def _meaning(result: "Sensitivity", j: int) -> str:
    axis, grid = result._axes[j], result._grids[j]
    low, high = axis.scaled(grid[[0, -1]])
    own = getattr(result._fit._call.assume, "tilt", None) or {}
    replaces = f" This takes the place of the fit's own tilt of {axis.name}." * (
        axis.variable in own
    )
    which = "those values" if axis.step.startswith("for") else "high values"
    return (
        f"{axis.label}: {plural(len(grid), 'value')} from {low:.3g} to {high:.3g}. Above "
        f"{1 if axis.in_odds else 0}, {which} go missing more often than the assumption allows."
        f"{replaces}"
    )


def _table(result: "Sensitivity", exponentiate: bool) -> Table:
    points, terms = _printed(result), result._shown
    table = result.tidy(exponentiate=exponentiate)
    point = np.repeat(np.arange(len(result._points)), len(result._terms))
    is_printed = np.isin(point, points)
    chosen = np.concatenate([np.flatnonzero((table["term"] == t) & is_printed) for t in terms])
    table, point = table.iloc[chosen], point[chosen]
    columns = (
        [] if len(terms) == 1 else [["Term", *table["term"].mask(table["term"].duplicated(), "")]]
    )
    labels = len(columns)
    for axis, tilts in zip(result._axes, result._tilts[:, point], strict=True):
        if len(result._axes) == 1:
            columns.append(column("Tilt", tilts, "z.3g"))
        title = axis.measure.capitalize() + (f", {axis.name}" if result._axes[1:] else "")
        columns.append(column(title, axis.scaled(tilts), "z.2f"))
    columns += tidy_columns(
        table, result._alpha, result._fit._analysis.target.tests_zero, exponentiate
    )
    sizes = np.array([result._points[i].effective_size for i in point])
    if not np.isnan(sizes).all():
        title, *cells = column("Effective n", sizes, ",.0f")
        marks = np.where(result._unsteady[point], "*", "")
        columns.append([title, *(mark + cell for mark, cell in zip(marks, cells, strict=True))])
    return Table(columns, terms[0] if len(terms) == 1 else "", labels)


def _printed(result: "Sensitivity") -> list[int]:
    """All the points if they fit, and otherwise the least tilt and the furthest with a solution."""
    if len(result._points) * len(result._shown) <= MOST_ROWS:
        return list(range(len(result._points)))
    solved = np.array([point.failure is None for point in result._points]).reshape(result._shape)
    kept = []
    for j, grid in enumerate(result._grids):
        usable = np.flatnonzero(np.moveaxis(solved, j, 0).reshape(len(grid), -1).any(axis=1))
        kept.append(np.unique([usable[0], np.argmin(np.abs(grid)), usable[-1]]))
    return list(np.ravel_multi_index(np.ix_(*kept), result._shape).ravel())
