"""Dropout over the visits, and mean profiles by the last visit attended."""

import numpy as np

from nonresponse.errors import InputError
from nonresponse.postestimation.dropout import Dropout
from nonresponse.postestimation.terms import checked_terms
from nonresponse.prose import listing
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import Drawn, Where, literal
from nonresponse.reporting.plots.margins import label_levels, line_style


def plot_dropout(found: Dropout, where: Where) -> Drawn:
    [ax] = canvas.panels(where)
    shares = found.table()["share"].to_numpy().reshape(len(found.arms), -1)
    for k, (arm, share) in enumerate(zip(found.arms, shares, strict=True)):
        ax.plot(
            100 * share, label=literal(f"{found.by} = {arm}") if found.by else "", **line_style(k)
        )
    label_levels(ax, found.time, found.visits)
    ax.set_ylabel("Dropped out (%)")
    canvas.legend([ax], where)
    return canvas.drawn([ax])


def plot_profiles(found: Dropout, variable: str | None, where: Where) -> Drawn:
    """A panel for each arm. Each line ends with the number of subjects who left there."""
    from matplotlib import colormaps

    table, names = found.profiles(), list(found.measures)
    if (variable := variable or found.outcome) is None and len(names) > 1:
        raise InputError(f"Choose the outcome with variable=, from {listing(names, 12)}.")
    [name] = checked_terms(variable or names[0], names)
    table, last = table[table["variable"] == name], len(found.visits) - 1
    axes = canvas.panels(where, len(found.arms), (6.0, 3.8) if found.by is None else (4.0, 3.6))
    for ax, arm in zip(axes, found.arms, strict=True):
        own = table if found.by is None else table[table["arm"] == arm]
        for t, label in enumerate(found.visits):
            rows = own[own["last_visit"] == label]
            x, y = [found.visits.index(visit) for visit in rows["visit"]], rows["mean"].to_numpy()
            colour = "black" if t == last else colormaps["viridis"](0.85 - 0.7 * t / last)
            title = "Completed" if t == last else literal(f"Last at {label}")
            ax.plot(x, y, color=colour, marker="o", markersize=4, label=title)
            if x:
                count = f"{np.max(rows['subjects']):,}"
                ax.annotate(count, (x[-1], y[-1]), (5, 0), textcoords="offset points", va="center")
        label_levels(ax, found.time, found.visits)
        ax.set_title(literal(f"{found.by} = {arm}") if found.by else "", fontsize="medium")
    low, high = np.array([ax.get_ylim() for ax in axes]).T
    for ax in axes:
        ax.set(ylim=(low.min(), high.max()), ylabel=literal(f"Mean {name}"))
    canvas.legend(axes, where)
    return canvas.drawn(axes)
