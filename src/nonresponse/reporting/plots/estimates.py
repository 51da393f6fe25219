"""Estimates with their intervals: of one fit, of several analyses, and as curves in time."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonresponse.errors import InputError, NonresponseError
from nonresponse.pipeline import complete_cases
from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.survival import SurvivalCurves
from nonresponse.postestimation.tables import cumulative
from nonresponse.postestimation.terms import TermNames, main_terms
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import BLUE, GREY, ORANGE, Drawn, Where, literal
from nonresponse.reporting.plots.survival import plot_survival
from nonresponse.reporting.summary import plain_name
from nonresponse.result import Result
from nonresponse.targets.survival.request import KaplanMeier

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 60

_MAIN: dict[str, Any] = {"color": BLUE, "marker": "o"}
_PLAIN: dict[str, Any] = {"color": ORANGE, "marker": "s", "markerfacecolor": "white"}
_ABSENT: dict[str, Any] = {"va": "center", "color": GREY, "bbox": {"color": "white", "pad": 1}}


def draw_estimates(
    result: Result, terms: TermNames, exponentiate: bool, alpha: float, where: Where
) -> Drawn:
    """A row for each term, beside its estimate from complete cases."""
    target = result.target
    if isinstance(result.unwrapped[0], KaplanMeier):
        if exponentiate:
            raise InputError("Probabilities are not on a log scale. Leave out exponentiate=.")
        return plot_survival(SurvivalCurves(result), terms, alpha, where)
    if target.grid is not None:
        if exponentiate:
            raise InputError("Additive hazards are not on a log scale. Leave out exponentiate=.")
        return _curves(result, target.grid[0], terms, alpha, where)
    chosen, note = canvas.choose(terms, main_terms(target), result.estimates.names, MOST_ROWS)
    results = {f"{result.call.assumption.name}:{result.call.chosen_method}": result}
    if not result.is_ordinary:
        with suppress(NonresponseError):
            results[plain_name(result)] = complete_cases(result)
    tables = {
        name: each.estimates.tidy(exponentiate=exponentiate, alpha=alpha).set_index("term")
        for name, each in results.items()
    }
    labels = [literal(term) for term in chosen]
    height = 1.0 + canvas.ROW_HEIGHT * len(labels) * (1.5 if len(tables) > 1 else 1)
    [ax] = canvas.panels(where, size=(5.0, height), margin=canvas.room_for(labels))
    shifts = (-0.15, 0.15) if len(tables) > 1 else (0.0,)
    for (name, table), shift, style in zip(tables.items(), shifts, (_MAIN, _PLAIN), strict=False):
        _intervals(ax, table.reindex(chosen), np.arange(len(chosen)) + shift, label=name, **style)
    _finish(ax, labels, target.tests_zero, exponentiate, alpha)
    if len(tables) > 1:
        canvas.legend([ax], where)
    return canvas.drawn([ax], note)


def plot_comparison(
    compared: Compared, terms: TermNames, exponentiate: bool, alpha: float, where: Where
) -> Drawn:
    """A panel for each term, with a row for each analysis."""
    chosen, note = canvas.choose(terms, compared.usual, compared.own.names)
    groups = list(compared.rows(chosen, exponentiate, alpha).groupby("term", sort=False))
    labels = [literal(name) for name in groups[0][1]["analysis"]]
    size = (4.6 if len(groups) == 1 else 2.9, 1.1 + canvas.ROW_HEIGHT * len(labels))
    axes = canvas.panels(where, len(groups), size, canvas.room_for(labels))
    for ax, (term, rows) in zip(axes, groups, strict=True):
        place, plain = np.arange(len(rows)), (rows["analysis"] == "cc").to_numpy()
        _intervals(ax, rows[~plain], place[~plain], **_MAIN)
        _intervals(ax, rows[plain], place[plain], **_PLAIN)
        for k in np.flatnonzero(rows["estimate"].isna()):
            ax.text(0.02, float(k), "not run", transform=ax.get_yaxis_transform(), **_ABSENT)
        _finish(ax, labels, compared.tests_zero, exponentiate, alpha, not rows["estimate"].count())
        ax.set_title(literal(term, 30, 2), fontsize="medium")
        if (spec := ax.get_subplotspec()) and ax is not axes[0] and not spec.is_first_col():
            ax.tick_params(labelleft=False)
    return canvas.drawn(axes, note)


def _curves(
    result: Result, names: list[str], terms: TermNames, alpha: float, where: Where
) -> Drawn:
    """A panel for each term of `Fit.cumulative`. Lines only join the times that were estimated."""
    chosen, note = canvas.choose(terms, names, names)
    table = cumulative(result, alpha).set_index("term").loc[chosen]
    groups = list(table.groupby("term", sort=False))
    axes = canvas.panels(where, len(groups), (5.5, 3.6) if len(groups) == 1 else (3.4, 2.8))
    for ax, (term, rows) in zip(axes, groups, strict=True):
        time, band = rows["time"], f"Pointwise {100 - 100 * alpha:g}% interval"
        ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
        limits = rows["conf_low"], rows["conf_high"]
        if len(rows) > 1:
            ax.fill_between(time, *limits, color=BLUE, alpha=0.2, linewidth=0, label=band)
        else:
            ax.vlines(time, *limits, color=BLUE, label=band)
        marker = "o" if len(rows) <= 30 else None
        ax.plot(time, rows["estimate"], color=BLUE, marker=marker, markersize=3, label="Estimate")
        ax.set(xlabel="Time", ylabel="Cumulative coefficient")
        ax.set_title(literal(term, 34, 2), fontsize="medium")
    canvas.legend(axes, where)
    return canvas.drawn(axes, note)


def _intervals(ax: "Axes", table: pd.DataFrame, place: Any, **style: Any) -> None:
    ax.hlines(place, table["conf_low"], table["conf_high"], color=style["color"])
    ax.plot(table["estimate"], place, linestyle="", markersize=5, **style)


def _finish(
    ax: "Axes", labels: list[str], tests: bool, is_ratio: bool, alpha: float, is_empty: bool = False
) -> None:
    if tests:
        ax.axvline(float(is_ratio), color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    canvas.label_rows(ax, labels)
    ax.set_xlabel(canvas.estimate_label(is_ratio, alpha))
    if is_ratio and not is_empty:
        canvas.ratio_scale(ax, "x")
    else:
        ax.locator_params(axis="x", nbins=5)
