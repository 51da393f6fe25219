"""A fit's estimates as a figure, beside those from complete cases."""

from collections.abc import Sequence
from contextlib import suppress

from nonresponse.errors import InputError, NonresponseError
from nonresponse.pipeline import complete_cases
from nonresponse.postestimation.tables import cumulative
from nonresponse.postestimation.terms import checked_terms, main_terms, null_line
from nonresponse.reporting.plots import canvas, forest
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.summary import plain_name
from nonresponse.result import Result

MOST_ROWS = 60


def draw_estimates(
    result: Result,
    terms: str | Sequence[str] | None,
    exponentiate: bool,
    alpha: float,
    where: Where,
) -> Drawn:
    target = result.target
    if target.grid is not None:
        if exponentiate:
            raise InputError("Additive hazards are not on a log scale. Leave out exponentiate=.")
        return _curves(result, target.grid[0], terms, alpha, where)
    usual = main_terms(target)
    chosen = usual[:MOST_ROWS] if terms is None else checked_terms(terms, result.estimates.names)
    results = {f"{result.call.assumption.name}:{result.call.chosen_method}": result}
    if not result.is_ordinary:
        with suppress(NonresponseError):
            results[plain_name(result)] = complete_cases(result)
    tables = {
        name: each.estimates.tidy(exponentiate=exponentiate, alpha=alpha)
        .set_index("term")
        .reindex(chosen)
        .reset_index()
        for name, each in results.items()
    }
    label = canvas.estimate_label(exponentiate, alpha)
    ax = forest.coefficients(tables, null_line(target, exponentiate), exponentiate, label, where)
    if terms is None:
        canvas.footnote(ax, len(chosen), len(usual), "term")
    return ax


def _curves(
    result: Result, names: list[str], terms: str | Sequence[str] | None, alpha: float, where: Where
) -> Drawn:
    chosen = names[: canvas.MOST_PANELS] if terms is None else checked_terms(terms, names)
    table = cumulative(result, alpha).set_index("term").loc[chosen].reset_index()
    axes = forest.curves(table, alpha, where)
    if terms is None:
        canvas.footnote(axes, len(chosen), len(names), "term")
    return axes
