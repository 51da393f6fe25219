"""A sensitivity analysis as curves, or for two variables as contours."""

from typing import TYPE_CHECKING

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import InputError
from nonresponse.postestimation.sensitivity.curves import Curves
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import BLUE, GREY, RED, Drawn, Where, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNSTEADY = "Unsteady weights"


def plot_curves(curves: Curves, terms: TermNames, exponentiate: bool, where: Where) -> Drawn:
    terms, note = canvas.choose(terms, curves.shown, curves.terms)
    is_surface = len(curves.axes) == 2
    if is_surface and min(curves.shape) < 2:
        raise InputError(
            f"Contours need two or more {curves.kind}s along each axis. Give more values=."
        )
    size = (6.0, 4.2) if len(terms) == 1 else (4.8, 3.6) if is_surface else (3.6, 3.0)
    axes = canvas.panels(where, len(terms), size, across=2 if is_surface else 3)
    scale = np.exp if exponentiate else np.asarray
    null = None if curves.null is None else float(scale(curves.null))
    for ax, term, j in zip(axes, terms, curves.positions(terms), strict=True):
        ax.set_title(literal(term, 36, 2), fontsize="medium")
        (_surface if is_surface else _curve)(ax, curves, scale(curves.heights[j]), null)
        _mark_tipping_points(ax, curves, term, null)
        for which, length, axis in zip("xy", size, curves.axes, strict=False):
            ax.set(**{f"{which}label": literal(axis.label, int(9 * length), 3)})
            if axis.in_odds:
                canvas.ratio_scale(ax, which)
        if not is_surface:
            ax.set_ylabel(canvas.estimate_label(exponentiate, curves.alpha))
            if exponentiate:
                canvas.ratio_scale(ax, "y")
    canvas.legend(axes, where)
    return canvas.drawn(axes, note)


def _curve(ax: "Axes", curves: Curves, heights: Floats, null: float | None) -> None:
    [axis], [tilts] = curves.axes, curves.grids
    x, (estimate, low, high) = axis.scaled(tilts), heights
    ax.axvline(float(axis.scaled(np.zeros(()))), color=canvas.PALE, zorder=0)
    if null is not None:
        ax.axhline(null, color=GREY, linewidth=0.8, linestyle="--")
    ax.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0)
    if len(x) < 6:
        ax.vlines(x, low, high, color=BLUE, linewidth=0.8)
    ax.plot(x, estimate, color=BLUE, marker="o", markersize=2.5)
    if (unsteady := curves.unsteady).any():
        ax.plot(x[unsteady], estimate[unsteady], "x", color="black", label=_UNSTEADY)
    if (failed := np.isnan(estimate)).any():
        floor = np.full(failed.sum(), 0.03)
        across = ax.get_xaxis_transform()
        ax.plot(x[failed], floor, "v", color=GREY, transform=across, label="No solution")


def _surface(ax: "Axes", curves: Curves, heights: Floats, null: float | None) -> None:
    """Blank where there is no solution."""
    x, y = (axis.scaled(grid) for axis, grid in zip(curves.axes, curves.grids, strict=True))
    estimate, low, high = (np.ma.masked_invalid(each.T) for each in heights)
    filled = ax.contourf(x, y, estimate, 10, cmap="cividis", alpha=0.75)
    ax.figure.colorbar(filled, ax=ax, label="Estimate")
    if null is not None:
        _veil(ax, curves, heights, null)
    lines = [(estimate, "-", "Estimate"), (low, "--", "A limit"), (high, "--", "A limit")]
    for surface, dash, name in lines:
        if null is not None and surface.min() < null < surface.max():
            ax.contour(x, y, surface, [null], colors="black", linestyles=dash)
            ax.plot([], [], color="black", linestyle=dash, label=f"{name} is {null:g}")
    origin = [float(axis.scaled(np.zeros(()))) for axis in curves.axes]
    ax.plot(*origin, "o", color="black", markerfacecolor="white", label=f"No {curves.kind}")
    if (unsteady := curves.unsteady).any():
        pairs = zip(curves.axes, curves.tilts[:, unsteady], strict=True)
        marks = [axis.scaled(tilts) for axis, tilts in pairs]
        ax.plot(*marks, "x", color="black", markersize=4, label=_UNSTEADY)


def _veil(ax: "Axes", curves: Curves, heights: Floats, null: float) -> None:
    """Hatch where the interval includes the null, which may lie between points of the grid."""
    from scipy.interpolate import RegularGridInterpolator

    fine = [np.linspace(grid[0], grid[-1], 120) for grid in curves.grids]
    points = np.stack(np.meshgrid(*fine), axis=-1)
    low, high = (RegularGridInterpolator(curves.grids, each)(points) for each in heights[1:])
    inside = np.ma.masked_invalid(np.minimum(high - null, null - low))
    if inside.count() and inside.max() > 0:
        x, y = (axis.scaled(grid) for axis, grid in zip(curves.axes, fine, strict=True))
        ax.contourf(x, y, inside, [0, inside.max()], colors="none", hatches=["."])
        ax.fill([], [], fill=False, hatch="...", label=f"The interval includes {null:g}")


def _mark_tipping_points(ax: "Axes", curves: Curves, term: str, null: float | None) -> None:
    roots = [each.tilts for each in curves.crossings(term) if each.tilts is not None]
    roots = [at for at in roots if curves.grids[0][0] <= at[0] <= curves.grids[0][-1]]
    if not roots:
        return
    x, *y = (axis.scaled(tilts) for axis, tilts in zip(curves.axes, np.array(roots).T, strict=True))
    style = {"color": RED, "markeredgecolor": "white", "label": "Tipping point", "clip_on": False}
    ax.plot(x, y[0] if y else np.full(len(x), null), "D", **style)  # type: ignore[arg-type]
