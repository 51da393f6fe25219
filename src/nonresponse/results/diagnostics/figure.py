"""Which figures a fit's diagnostics have, and what goes into each."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from nonresponse.errors import InputError, check_choice
from nonresponse.numerics.mixing import r_hat
from nonresponse.results.diagnostics.advice import IMBALANCE
from nonresponse.results.diagnostics.rows import copies
from nonresponse.results.patterns import patterns_of
from nonresponse.results.plots import canvas, checks
from nonresponse.results.plots.canvas import Drawn, Where
from nonresponse.results.terms import checked_terms

if TYPE_CHECKING:
    from nonresponse.results.diagnostics import Diagnostics

KINDS = {
    "laws": "they come with CovariateMNAR's laws for continuous variables and counts",
    "balance": "no incomplete row shows a variable to compare",
    "weights": "its method has none",
    "patterns": "",
    "traces": "they come with assume=nr.MAR(fit='bayes')",
}
"""Each with the reason why a fit may lack it."""


def available(result: "Diagnostics") -> list[str]:
    analysis = result._fit._analysis
    has = {
        "laws": analysis.solution.imputation_quantiles(),
        "balance": len(result._balance),
        "weights": len(result._weights),
        "patterns": True,
        "traces": analysis.draws(),
    }
    return [kind for kind in KINDS if has[kind]]


def draw(
    result: "Diagnostics", kind: str | None, terms: str | Sequence[str] | None, where: Where
) -> Drawn:
    analysis, kinds = result._fit._analysis, available(result)
    sample, solution = analysis.sample, analysis.solution
    kind = kinds[0] if kind is None else check_choice("kind", kind, KINDS)
    if kind not in kinds:
        raise InputError(
            f"This fit has no {kind} to plot: {KINDS[kind]}. It has {', '.join(map(repr, kinds))}."
        )
    if kind in ("patterns", "weights") and terms is not None:
        raise InputError(f"The plot of {kind} has no terms to choose from. Leave out terms=.")
    if kind == "patterns":
        return patterns_of(sample).plot(ax=where)
    if kind == "weights":
        assert solution.weights is not None
        size = result._weights["effective_size"].iloc[0]
        return checks.weights(solution.weights, copies(sample), size, where)
    if kind == "balance":
        table = result._balance
        if terms is not None:
            table = table[table["term"].isin(checked_terms(terms, list(table["term"].unique())))]
        return checks.balance(table, IMBALANCE, where)
    if kind == "laws":
        quantiles = solution.imputation_quantiles()
        chosen = list(quantiles) if terms is None else checked_terms(terms, list(quantiles))
        frequency = sample.frequency[sample.complete]
        return checks.laws({name: quantiles[name] for name in chosen}, frequency, where)
    return _traces(result, terms, where)


def _traces(result: "Diagnostics", terms: str | Sequence[str] | None, where: Where) -> Drawn:
    """By default, of the coefficients whose chains agree least."""
    draws = result._fit.draws
    mixing = {name: float(r_hat(chains[..., None])[0]) for name, chains in draws.items()}
    worst = sorted(draws, key=lambda name: -mixing[name])[: canvas.MOST_PANELS]
    chosen = worst if terms is None else checked_terms(terms, list(draws))
    axes = checks.traces({name: draws[name] for name in chosen}, mixing, where)
    if terms is None:
        canvas.footnote(axes, len(chosen), len(draws), "coefficient")
    return axes
