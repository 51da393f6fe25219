"""One table that says how far each estimate depends on what was assumed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.sensitivity.curves import Curves
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import number
from nonresponse.result import Result


def overview(
    result: Result,
    comparison: Compared | None,
    curves: Sequence[Curves],
    terms: Sequence[str],
    null: float | None,
    exponentiate: bool,
    alpha: float,
) -> list[Block]:
    """`null` is on the scale of `params`."""
    scale = np.exp if exponentiate else np.asarray
    others = None
    if comparison is not None:
        results = dict.fromkeys([result, *comparison.results.values()])
        others = pd.concat([each.estimates.tidy(alpha=alpha) for each in results])
    shown_null = "" if null is None else f"{float(scale(null)):g}"
    rows = []
    for term in terms:
        j = result.estimates.names.index(term)
        estimate, error = result.estimates.values[j], result.estimates.errors[j]
        guide = error * np.exp(estimate) if exponentiate else error

        def span(*ends: float, guide: float = guide) -> str:
            return " to ".join(number(float(scale(end)), guide) for end in ends)

        row = {"Term": term, "Exp(estimate)" if exponentiate else "Estimate": span(estimate)}
        row[f"{100 - 100 * alpha:g}% interval"] = span(*result.estimates.interval(alpha)[:, j])
        if others is not None:
            each = others[others["term"] == term]
            row["Across analyses"] = span(each["estimate"].min(), each["estimate"].max())
            if null is not None:
                above, below = (each["conf_low"] > null).sum(), (each["conf_high"] < null).sum()
                sides = f"{above} / {len(each) - above - below} / {below}"
                row[f"Intervals above / around / below {shown_null}"] = sides
        if curves and null is not None:
            row["Nearest tipping point"] = _nearest(curves, term)
        rows.append(row)
    blocks: list[Block] = [Table([[name, *(row[name] for row in rows)] for name in rows[0]])]
    if curves and null is not None:
        text = (
            "A tipping point is the least departure from the assumption at which the interval "
            f"comes to include {shown_null}, or ceases to. Only the ranges tried are searched."
        )
        blocks.append(Paragraph("", text))
    return blocks


def _nearest(curves: Sequence[Curves], term: str) -> str:
    """Where a limit of the interval meets the null. Tilts are compared for one SD or level."""
    found = []
    for curve in curves:
        limits = [each.tilts for each in curve.crossings(term) if each.kind != "estimate"]
        for tilts in limits:
            if tilts is None:
                return "not located: see below"
            pairs = list(zip(curve.axes, tilts, strict=True))
            text = " with ".join(f"{axis.name}: {axis.describe(tilt)}" for axis, tilt in pairs)
            found.append((sum((axis.unit * tilt) ** 2 for axis, tilt in pairs), text))
    if found:
        return min(found)[1]
    unsolved = any(point.failure for curve in curves for point in curve.points)
    return "none where solved" if unsolved else "none in range"
