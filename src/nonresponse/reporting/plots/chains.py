"""The traces of Markov chains, and the values that they impute."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import InputError
from nonresponse.numerics.mixing import r_hat
from nonresponse.postestimation.diagnostics.imputations import Distribution, ImputationChecks
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import BLUE, GREEN, ORANGE, RED, Drawn, Where, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_traces(
    draws: Mapping[str, Floats],
    terms: TermNames,
    where: Where,
    noun: str,
    step: str,
    mixing: Mapping[str, float] | None = None,
) -> Drawn:
    """By default, of those whose chains agree least."""
    mixing = mixing or {name: float(r_hat(each[..., None])[0]) for name, each in draws.items()}
    chosen, note = canvas.choose(
        terms, sorted(draws, key=lambda n: -mixing[n]), list(draws), noun=noun
    )
    axes = canvas.panels(where, len(chosen), (3.6, 2.2))
    for ax, name in zip(axes, chosen, strict=True):
        for k, chain in enumerate(draws[name]):
            colour, width = (BLUE, ORANGE, GREEN, RED)[k % 4], 0.4 if len(chain) > 200 else 0.9
            ax.plot(chain, color=colour, linewidth=width, alpha=0.7, rasterized=True)
        ax.set_title(f"{literal(name, 44, 2)}\nR-hat {mixing[name]:.3f}", fontsize="small")
        ax.set_xlabel(step)
    return canvas.drawn(axes, note)


def plot_imputations(checks: ImputationChecks, kind: str, terms: TermNames, where: Where) -> Drawn:
    if kind == "traces":
        if not checks.traces:
            raise InputError("These imputations are independent draws, with no chains to trace.")
        drawn = plot_traces(checks.traces, terms, where, "variable", "Sweep", checks.r_hat)
        np.ravel(drawn)[0].set_ylabel("Mean when completed")
        return drawn
    names = list(checks.distributions)
    chosen, note = canvas.choose(terms, names, names, noun="variable")
    axes = canvas.panels(where, len(chosen), (3.6, 2.6))
    for ax, name in zip(axes, chosen, strict=True):
        _distribution(ax, checks.distributions[name])
        ax.set_title(literal(name, 36, 2), fontsize="medium")
    canvas.legend(axes, where)
    return canvas.drawn(axes, note)


def _distribution(ax: "Axes", found: Distribution) -> None:
    observed, imputed = "Observed", "Imputed: the mean, and single imputations"
    if found.edges is None:
        x = np.arange(len(found.labels), dtype=float)
        ax.bar(x, found.observed, color=BLUE, alpha=0.35, label=observed)
        ax.plot(x, found.imputed.T, "_", color=RED, alpha=0.4, markersize=9)
        ax.plot(x, found.imputed.mean(axis=0), "o", color=RED, markersize=4, label=imputed)
        is_long = sum(map(len, found.labels)) > 30
        rotation, side = (30, "right") if is_long else (0, "center")
        ax.set_xticks(
            x,
            [literal(label, 14) for label in found.labels],
            fontsize="small",
            rotation=rotation,
            ha=side,
        )
    else:
        x = (found.edges[1:] + found.edges[:-1]) / 2
        ax.stairs(found.observed, found.edges, fill=True, color=BLUE, alpha=0.35, label=observed)
        ax.plot(x, found.imputed.T, color=RED, alpha=0.2, linewidth=0.6)
        ax.plot(x, found.imputed.mean(axis=0), "o-", color=RED, markersize=2.5, label=imputed)
    ax.set_ylabel("Proportion")
