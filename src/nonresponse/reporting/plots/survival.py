"""Survival curves with pointwise bands."""

from nonresponse.postestimation.survival import SurvivalCurves
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import Drawn, Where, literal
from nonresponse.reporting.plots.margins import line_style

MOST_CURVES = 10
_DASHES = ("-", "--", "-.", ":")


def plot_survival(found: SurvivalCurves, curves: TermNames, alpha: float, where: Where) -> Drawn:
    chosen, note = canvas.choose(curves, found.names, found.names, MOST_CURVES, "curve")
    table = found.whole(alpha)
    [ax] = canvas.panels(where)
    for k, name in enumerate(chosen):
        rows, colour = table[table["curve"] == name], line_style(k)["color"]
        band = rows["time"], rows["conf_low"], rows["conf_high"]
        ax.fill_between(*band, step="post", color=colour, alpha=0.15, linewidth=0)
        label = literal(name) if len(found.names) > 1 else ""
        ax.step(
            rows["time"], rows["estimate"], _DASHES[k % 4], where="post", color=colour, label=label
        )
    ax.set(
        xlabel="Time", ylabel=f"Survival, pointwise {100 - 100 * alpha:g}% interval", ylim=(0, 1.02)
    )
    canvas.legend([ax], where)
    return canvas.drawn([ax], note)
