"""A fit's estimates as a figure, beside those from complete cases."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from nonresponse.errors import InputError, NonresponseError
from nonresponse.results.plots import canvas, forest
from nonresponse.results.plots.canvas import Drawn, Where
from nonresponse.results.summary import plain_name
from nonresponse.results.terms import checked_terms, main_terms, null_line

if TYPE_CHECKING:
    from nonresponse.results.fit import Fit

MOST_ROWS = 60


def draw_estimates(
    fit: "Fit", terms: str | Sequence[str] | None, exponentiate: bool, alpha: float, where: Where
) -> Drawn:
    target = fit._analysis.target
    if target.grid is not None:
        if exponentiate:
            raise InputError("Additive hazards are not on a log scale. Leave out exponentiate=.")
        return _curves(fit, target.grid[0], terms, alpha, where)
    usual = main_terms(target)
    chosen = usual[:MOST_ROWS] if terms is None else checked_terms(terms, fit._names)
    results = {f"{fit._call.assume._name}:{fit._call.chosen_method}": fit}
    if not fit._is_ordinary:
        with suppress(NonresponseError):
            results[plain_name(fit)] = fit._complete_cases
    tables = {
        name: result.tidy(exponentiate=exponentiate, alpha=alpha)
        .set_index("term")
        .reindex(chosen)
        .reset_index()
        for name, result in results.items()
    }
    label = canvas.estimate_label(exponentiate, alpha)
    ax = forest.coefficients(tables, null_line(target, exponentiate), exponentiate, label, where)
    if terms is None:
        canvas.footnote(ax, len(chosen), len(usual), "term")
    return ax


def _curves(
    fit: "Fit", names: list[str], terms: str | Sequence[str] | None, alpha: float, where: Where
) -> Drawn:
    chosen = names[: canvas.MOST_PANELS] if terms is None else checked_terms(terms, names)
    table = fit.cumulative(alpha).set_index("term").loc[chosen].reset_index()
    axes = forest.curves(table, alpha, where)
    if terms is None:
        canvas.footnote(axes, len(chosen), len(names), "term")
    return axes
