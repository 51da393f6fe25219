"""The missingness patterns as a grid, with the count of each pattern and of each variable."""

from typing import Any

import numpy as np

from nonresponse.postestimation.patterns import PatternCounts
from nonresponse.reporting.patterns import MOST_PATTERNS, left_out, percentage, units
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import BLUE, PALE, Drawn, Where, literal

MOST_VARIABLES = 60


def plot_patterns(found: PatternCounts, where: Where) -> Drawn:
    """Draw the commonest patterns with their counts, and return the matplotlib Axes."""
    from matplotlib.colors import ListedColormap

    shown = found.incomplete or list(np.arange(len(found.names)))
    title = "Nothing is missing."
    if found.incomplete:
        title = f"Dark cells are missing. {left_out(found)}"
    if len(shown) > MOST_VARIABLES:
        shown = shown[:MOST_VARIABLES]
        title += f" Only the {MOST_VARIABLES} variables with most missing values are shown."
    rows = [f"{n:,} ({percentage(found, n)})" for n in found.rows[:MOST_PATTERNS]]
    labels = [f"{literal(found.names[j], 36)} ({found.n_missing[j]:,})" for j in shown]
    cell = canvas.ROW_HEIGHT * (1.4 if max(len(rows), len(labels)) <= 15 else 0.85)
    is_slanted = len(labels) <= 15
    overhang = canvas.room_for(labels) * (0.7 if is_slanted else 0.95)
    size = max(cell * len(labels) + 0.8, 3.6), cell * len(rows) + overhang + 0.7
    [ax] = canvas.panels(where, size=size, margin=max(canvas.room_for(rows), overhang * is_slanted))
    edges = ([k - 0.5 for k in range(len(each) + 1)] for each in (labels, rows))
    missing, colours = found.missing[:MOST_PATTERNS, shown], ListedColormap([PALE, BLUE])
    ax.pcolormesh(*edges, missing, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1)
    canvas.label_rows(ax, rows)
    angle: dict[str, Any] = {"rotation": 45 if is_slanted else 90, "ha": "right", "va": "center"}
    ax.set_xticks(range(len(labels)), labels, rotation_mode="anchor", **angle)
    ax.tick_params(length=0, labelsize="small")
    ax.spines[:].set_visible(False)
    ax.set(xlabel="Variable (values missing)", ylabel=units(found))
    ax.set_title(literal(title, max(40, int(10 * size[0])), 5), fontsize="medium")
    return canvas.drawn([ax])
