"""The diagnostics' figures: weights, balance, fitted distributions and chains."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, Drawn, Where, literal

MOST_BALANCE_ROWS = 30
LEAST_ROWS = 5
"""Of a pattern whose balance is drawn. Smaller ones would only stretch the axis."""
PP_POINTS = 200


def weights(values: Floats, copies: Floats, effective_size: float, where: Where) -> Drawn:
    """Counts are on a log scale, so that a single heavy row shows."""
    [ax] = canvas.panels(where, size=(6.0, 3.2))
    low, high = values.min(), values.max()
    span = (low, high) if high - low > 1e-6 * abs(high) else (low - 0.5, high + 0.5)
    ax.hist(values, 40, range=span, weights=copies, color=BLUE, edgecolor="white", linewidth=0.5)
    ax.set_ylim(0.6, None)
    canvas.ratio_scale(ax, "y")
    ax.set(xlabel="Weight: one over the probability of being complete", ylabel="Complete rows")
    title = f"Effective sample size {effective_size:,.0f} of {copies.sum():,.0f}"
    ax.set_title(f"{title}; largest weight {high:,.1f}", fontsize="medium")
    return ax


def balance(table: pd.DataFrame, limit: float, where: Where) -> Drawn:
    """Of too many differences, it keeps those beyond chance and then those of most weight."""
    is_weighted = table["after"].notna().any()
    size = table[["before", "after"]].abs().max(axis=1) * table["rows"]
    size += size.max() * (table["after"].abs() > 3 * table["std_error"])
    size = size[table["rows"] >= min(LEAST_ROWS, table["rows"].max())]
    shown = table.loc[size.nlargest(MOST_BALANCE_ROWS).index.sort_values()]
    labels: list[str] = []
    place: list[int] = []
    for (pattern, rows), terms in shown.groupby(["pattern", "rows"], sort=False)["term"]:
        labels.append(f"Missing {literal(pattern, 36)} ({rows:,.0f})")
        place += range(len(labels), len(labels) + len(terms))
        labels += map(literal, terms)
    height = 1.3 + 0.85 * canvas.ROW_HEIGHT * len(labels)
    [ax] = canvas.panels(where, size=(5.0, height), margin=canvas.room_for(labels))
    ax.axvspan(-limit, limit, color=canvas.PALE, linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(shown["before"], place, "s", color=ORANGE, mfc="white", ms=5, label="Unweighted")
    if is_weighted:
        after, half = shown["after"], 2 * shown["std_error"]
        ax.hlines(place, after - half, after + half, color=BLUE, linewidth=0.8)
        ax.plot(after, place, "o", color=BLUE, ms=5, label="Weighted, with two standard errors")
    canvas.label_rows(ax, labels)
    ax.tick_params(axis="y", labelsize="small")
    for k, label in enumerate(ax.get_yticklabels()):
        label.set_fontweight("normal" if k in place else "bold")
    ax.set_xlabel("Mean less that of the complete rows, in SDs")
    if len(shown) < len(table):
        ax.set_title(
            f"The {len(shown)} weightiest of {len(table):,} differences", fontsize="medium"
        )
    canvas.legend([ax], where)
    return ax


def distributions(quantiles: Mapping[str, Floats], frequency: Floats, where: Where) -> Drawn:
    """A P-P plot for each variable: if its distribution is right, it follows the diagonal."""
    axes = canvas.panels(where, len(quantiles), (3.6, 3.3))
    levels = np.linspace(0, 1, PP_POINTS + 1)
    for ax, (name, values) in zip(axes, quantiles.items(), strict=True):
        proportions = np.cumsum(np.histogram(values.clip(0, 1), levels, weights=frequency)[0])
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
        ax.plot(levels, np.append(0, proportions / proportions[-1]), color=BLUE)
        ax.set(
            xlabel="Proportion under the fitted distribution",
            ylabel="Proportion of the complete rows",
        )
        ax.set_title(f"Distribution of {literal(name, 30)}", fontsize="medium")
    return canvas.drawn(axes)


def traces(draws: Mapping[str, Floats], r_hat: Mapping[str, float], where: Where) -> Drawn:
    """Each of `draws` has a row for each chain."""
    axes = canvas.panels(where, len(draws), (3.6, 2.2))
    for ax, (name, chains) in zip(axes, draws.items(), strict=True):
        for k, chain in enumerate(chains):
            colour = (BLUE, ORANGE, GREEN, RED)[k % 4]
            ax.plot(chain, color=colour, linewidth=0.4, alpha=0.7, rasterized=True)
        ax.set_title(f"{literal(name, 44, 2)}\nR-hat {r_hat[name]:.3f}", fontsize="small")
        ax.set_xlabel("Draw")
    return canvas.drawn(axes)
