"""A sensitivity analysis in words and tables."""

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.postestimation.sensitivity.axis import Axis
from nonresponse.postestimation.sensitivity.curves import Curves
from nonresponse.postestimation.sensitivity.tipping import Crossing
from nonresponse.prose import plural
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import column, p_value, tidy_columns
from nonresponse.reporting.summary import heading

MOST_ROWS = 33
"""Beyond this, the table keeps the ends and the middle of each range."""
MOST_ACROSS = 13

_PLACES = {"tilt": ("tilt", "odds_ratio"), "shift": ("shift",)}
_CROSSINGS = {
    "estimate": "The estimate",
    "conf_low": "The lower limit",
    "conf_high": "The upper limit",
}


def tipping_points(curves: Curves) -> pd.DataFrame:
    """The table that `Sensitivity.tipping_points` describes."""
    suffixes = ["", "_2"][: len(curves.axes)]
    places = [name + suffix for name in _PLACES[curves.kind] for suffix in suffixes]
    rows: list[list[object]] = []
    for term, j in zip(curves.shown, curves.positions(curves.shown), strict=True):
        rows += [
            [term, each.kind, *_placed(curves, each.tilts), _tipping_point(curves, each)]
            for each in curves.crossings(term)
        ] or [[term, None, *_placed(curves, None), _no_tipping_point(curves, j)]]
    table = pd.DataFrame(rows, columns=["term", "crossing", *places, "statement"])
    return table.assign(crossing=pd.Series([row[1] for row in rows], dtype=object))


def _placed(curves: Curves, tilts: Floats | None) -> list[float]:
    """The tilts, and then their odds ratios."""
    if tilts is None:
        return [np.nan] * (len(_PLACES[curves.kind]) * len(curves.axes))
    if curves.kind == "shift":
        return list(tilts)
    pairs = zip(curves.axes, tilts, strict=True)
    return [*tilts, *(float(a.scaled(t)) if a.in_odds else np.nan for a, t in pairs)]


def summarise_curves(curves: Curves, exponentiate: bool) -> list[Block]:
    fit = curves.result
    blocks: list[Block] = [
        *heading(fit, "Sensitivity: "),
        Paragraph("Assumption", fit.statement),
        *(
            [Paragraph("Method", f"{fit.description.name}. {fit.variance_name}.")]
            if fit.call.target.own
            else []
        ),
        *(
            Paragraph(curves.kind.capitalize(), _meaning(curves, j))
            for j in range(len(curves.axes))
        ),
        _table(curves, exponentiate),
        *_p_values(curves),
    ]
    points = tipping_points(curves)
    if curves.null is None:
        blocks.append(Paragraph("Tipping", points["statement"].iloc[0]))
    else:
        for term, statements in points.groupby("term", sort=False)["statement"]:
            blocks.append(Paragraph("Tipping", f"{term}: {' '.join(statements)}"))
        if exponentiate:
            ratio = f"{curves.null:g} is a ratio of {np.exp(curves.null):g}"
            blocks.append(Paragraph("Note", f"Tipping points speak of the log scale: {ratio}."))
    if unsteady := int(curves.unsteady.sum()):
        text = (
            f"At {unsteady} of the {len(curves.points)} tilts (marked *) a few weights dominate "
            "or the weights miss their total, so the intervals there may be too narrow."
        )
        blocks.append(Paragraph("WARNING", text))
    if any(point.failure for point in curves.points):
        blocks.append(Paragraph("WARNING", failures(curves)))
    return blocks


def failures(curves: Curves) -> str:
    failed = [i for i, point in enumerate(curves.points) if point.failure]
    units = np.array([axis.unit for axis in curves.axes])
    least = min(failed, key=lambda i: float(np.linalg.norm(curves.tilts[:, i] * units)))
    return (
        f"There is no solution at {len(failed)} of the {len(curves.points)} {curves.kind}s, whose "
        f"estimates are left blank. At the least of them, {_place(curves, curves.tilts[:, least])}"
        f": {curves.points[least].failure}"
    )


def _tipping_point(curves: Curves, crossing: Crossing) -> str:
    edge, tilts = crossing.edge, crossing.tilts
    reaches = f"{_CROSSINGS[crossing.kind]} reaches {curves.null:g}"
    if tilts is not None:
        return f"{reaches} at {_place(curves, tilts)}."
    return (
        f"{reaches} between {_place(curves, edge.start)} and {_place(curves, edge.stop)}, where "
        f"some {curves.kind}s have no solution."
    )


def _no_tipping_point(curves: Curves, term: int) -> str:
    if curves.null is None:
        return "To find tipping points, give the value that decides your conclusion as null=."
    low, high = curves.heights[term, 1:].reshape(2, -1)
    solved = ~np.isnan(low)
    side = "above" if (low[solved] > curves.null).all() else "below"
    includes = ((low <= curves.null) & (curves.null <= high))[solved].all()
    state = f"{'includes' if includes else f'lies {side}'} {curves.null:g}"
    where = "throughout" if solved.all() else "wherever there is a solution"
    ranges = ", and ".join(
        f"{axis.describe(low)} to {float(axis.scaled(high)):.3g}"
        for axis, (low, high) in zip(curves.axes, curves.searched, strict=True)
    )
    return f"No tipping point in this range ({ranges}): the interval {state} {where}."


def _place(curves: Curves, tilts: Floats) -> str:
    several = len(curves.axes) > 1
    return " with ".join(
        f"{axis.describe(tilt)}{f' for {axis.name}' if several else ''}"
        + f" (tilt {tilt:z.3g})" * (axis.kind == "tilt")
        for axis, tilt in zip(curves.axes, tilts, strict=True)
    )


def _meaning(curves: Curves, j: int) -> str:
    axis, grid = curves.axes[j], curves.grids[j]
    low, high = axis.scaled(grid[[0, -1]])
    own = getattr(curves.result.call.assume, axis.kind, None) or {}
    replaces = f" This takes the place of the fit's own {axis.kind} of {axis.name}." * (
        axis.variable in own
    )
    if axis.kind == "shift":
        return (
            f"{plural(len(grid), 'value')} from {low:.3g} to {high:.3g}, added to each imputed "
            f"{axis.name}. Its observed values have an SD of {axis.unit:,.3g}.{replaces}"
        )
    which = "those values" if axis.step.startswith("for") else "high values"
    if axis.where and not curves.result.imputed:
        replaces += (
            " The default working models have other coefficients in those rows, so with no tilt "
            "the estimates can differ a little from the fit's."
        )
    return (
        f"{axis.label}: {plural(len(grid), 'value')} from {low:.3g} to {high:.3g}. Above "
        f"{1 if axis.in_odds else 0}, {which} go missing more often than the assumption allows."
        f"{replaces}"
    )


def _table(curves: Curves, exponentiate: bool) -> Table:
    points, terms = _printed(curves), curves.shown
    table = curves.tidy(exponentiate=exponentiate)
    point = np.repeat(np.arange(len(curves.points)), len(curves.terms))
    is_printed = np.isin(point, points)
    chosen = np.concatenate([np.flatnonzero((table["term"] == t) & is_printed) for t in terms])
    table, point = table.iloc[chosen], point[chosen]
    columns = (
        [] if len(terms) == 1 else [["Term", *table["term"].mask(table["term"].duplicated(), "")]]
    )
    labels = len(columns)
    for axis, tilts in zip(curves.axes, curves.tilts[:, point], strict=True):
        if len(curves.axes) == 1 and axis.kind == "tilt":
            columns.append(column("Tilt", tilts, "z.3g"))
        title = axis.measure.capitalize() + (
            f", {_told_apart(curves, axis)}" if curves.axes[1:] else ""
        )
        columns.append(column(title, axis.scaled(tilts), "z.2f"))
    columns += tidy_columns(table, curves.alpha, curves.tests_zero, exponentiate)
    sizes = np.array([curves.points[i].effective_size for i in point])
    if not np.isnan(sizes).all():
        title, *cells = column("Effective n", sizes, ",.0f")
        marks = np.where(curves.unsteady[point], "*", "")
        columns.append([title, *(mark + cell for mark, cell in zip(marks, cells, strict=True))])
    return Table(columns, terms[0] if len(terms) == 1 else "", labels)


def _told_apart(curves: Curves, axis: Axis) -> str:
    """Two shifts of one variable need only their conditions."""
    first, second = curves.axes
    is_same = first.variable == second.variable and first.where != second.where
    return str(axis.where) if is_same else axis.name


def _p_values(curves: Curves) -> list[Table]:
    """A grid of shifts as trials report it, if the table above had to be cut and this one fits."""
    is_cut = len(_printed(curves)) < len(curves.points)
    if not (curves.kind == "shift" and curves.axes[1:] and is_cut and curves.null == 0):
        return []
    if max(curves.shape) > MOST_ACROSS or len(curves.shown) > 3:
        return []
    table, tables = curves.tidy(), []
    down, across = (_told_apart(curves, axis) for axis in curves.axes)
    for term in curves.shown:
        p = table["p_value"][table["term"] == term].to_numpy().reshape(curves.shape)
        cells = [
            [f"{x:z.3g}", *map(p_value, own)] for x, own in zip(curves.grids[1], p.T, strict=True)
        ]
        title = f"{term}: p by the shifts for {down} (down) and {across} (across)"
        tables.append(Table([column("", curves.grids[0], "z.3g"), *cells], title, labels=0))
    return tables


def _printed(curves: Curves) -> list[int]:
    """All the points if they fit, and otherwise the least tilt and the furthest with a solution."""
    if len(curves.points) * len(curves.shown) <= MOST_ROWS:
        return list(range(len(curves.points)))
    solved = np.array([point.failure is None for point in curves.points]).reshape(curves.shape)
    kept = []
    for j, grid in enumerate(curves.grids):
        usable = np.flatnonzero(np.moveaxis(solved, j, 0).reshape(len(grid), -1).any(axis=1))
        kept.append(np.unique([usable[0], np.argmin(np.abs(grid)), usable[-1]]))
    return list(np.ravel_multi_index(np.ix_(*kept), curves.shape).ravel())
