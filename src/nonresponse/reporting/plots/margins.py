"""Adjusted means and their differences, with intervals, along a second variable."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nonresponse.postestimation.margins import Adjusted, Rows
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, Drawn, Where, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS, _MARKERS = (BLUE, ORANGE, GREEN, RED, GREY), "os^Dvp"


def line_style(k: int) -> dict[str, Any]:
    return {"color": _COLOURS[k % 5], "marker": _MARKERS[k % 6], "markersize": 5}


def label_levels(ax: "Axes", name: str, labels: Sequence[str]) -> None:
    """Level k is at k on the horizontal axis."""
    shown = [literal(label, 24) for label in labels]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(" ".join(shown)) > 40 else {}
    ax.set_xticks(range(len(shown)), shown, **slant)
    ax.set(xlabel=literal(name), xlim=(-0.4, len(shown) - 0.6))


def plot_margins(found: Adjusted, alpha: float, where: Where) -> Drawn:
    parts = {"Average slope" if found.is_slope else "Adjusted mean": found.means}
    if found.differences is not None:
        parts["Difference"] = found.differences
    axes = canvas.panels(where, len(parts), (4.4, 3.6))
    first = 0
    for ax, (title, rows) in zip(axes, parts.items(), strict=True):
        first += _draw(ax, found, rows, alpha, first)
        ax.set_ylabel(f"{title}, {100 - 100 * alpha:g}% interval")
        if title != "Adjusted mean":
            ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    canvas.legend(axes, where)
    return canvas.drawn(axes)


def _draw(ax: "Axes", found: Adjusted, rows: Rows, alpha: float, first: int) -> int:
    """Along the last variable, with a line for each level of the others. Returns their number."""
    *others, along = rows.labels.columns
    places = list(dict.fromkeys(rows.labels[along]))
    names = np.array([", ".join(row) for row in rows.labels[others].to_numpy()])
    lines = list(dict.fromkeys(names))
    low, high = rows.estimates.interval(alpha)
    for k, name in enumerate(lines):
        own, style = names == name, line_style(first + k)
        x = np.arange(len(places)) + (k - (len(lines) - 1) / 2) * min(0.1, 0.5 / len(lines))
        ax.vlines(x, low[own], high[own], color=style["color"])
        label = "" if found.is_slope and len(others) == 1 else literal(name)
        ax.plot(
            x, rows.estimates.values[own], linestyle="-" if others else "", label=label, **style
        )
    label_levels(ax, along, places)
    return len(lines)
