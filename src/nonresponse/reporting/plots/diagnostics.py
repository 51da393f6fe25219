"""Which figures a fit's diagnostics have, and what goes into each."""

from collections.abc import Sequence

from nonresponse.errors import InputError, check_choice
from nonresponse.numerics.mixing import r_hat
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.diagnostics.rows import copies
from nonresponse.postestimation.patterns import patterns_of
from nonresponse.postestimation.terms import checked_terms
from nonresponse.reporting.advice import IMBALANCE
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots import checks as figures
from nonresponse.reporting.plots.canvas import Drawn, Where
from nonresponse.reporting.plots.patterns import plot_patterns

KINDS = {
    "laws": "they come with CovariateMNAR's imputation models for continuous variables and counts",
    "balance": "no incomplete row has an observed variable to compare",
    "weights": "its method has none",
    "patterns": "",
    "traces": "they come with assume=nr.MAR(fit='bayes')",
}
"""Each with the reason why a fit may lack it."""


def available(checks: Checks) -> list[str]:
    analysis = checks.result.require_analysis()
    has = {
        "laws": analysis.solution.imputation_quantiles(),
        "balance": len(checks.balance),
        "weights": len(checks.weights),
        "patterns": True,
        "traces": analysis.draws(),
    }
    return [kind for kind in KINDS if has[kind]]


def draw(
    checks: Checks, kind: str | None, terms: str | Sequence[str] | None, where: Where
) -> Drawn:
    analysis, kinds = checks.result.require_analysis(), available(checks)
    sample, solution = analysis.sample, analysis.solution
    kind = kinds[0] if kind is None else check_choice("kind", kind, KINDS)
    if kind not in kinds:
        raise InputError(
            f"This fit has no {kind} to plot: {KINDS[kind]}. It has {', '.join(map(repr, kinds))}."
        )
    if kind in ("patterns", "weights") and terms is not None:
        raise InputError(f"The plot of {kind} has no terms to choose from. Leave out terms=.")
    if kind == "patterns":
        return plot_patterns(patterns_of(sample), where)
    if kind == "weights":
        assert solution.weights is not None
        size = checks.weights["effective_size"].iloc[0]
        return figures.weights(solution.weights, copies(sample), size, where)
    if kind == "balance":
        table = checks.balance
        if terms is not None:
            table = table[table["term"].isin(checked_terms(terms, list(table["term"].unique())))]
        return figures.balance(table, IMBALANCE, where)
    if kind == "laws":
        quantiles = solution.imputation_quantiles()
        chosen = list(quantiles) if terms is None else checked_terms(terms, list(quantiles))
        frequency = sample.frequency[sample.complete]
        return figures.distributions({name: quantiles[name] for name in chosen}, frequency, where)
    return _traces(checks, terms, where)


def _traces(checks: Checks, terms: str | Sequence[str] | None, where: Where) -> Drawn:
    """By default, of the coefficients whose chains agree least."""
    draws = checks.result.draws
    mixing = {name: float(r_hat(chains[..., None])[0]) for name, chains in draws.items()}
    worst = sorted(draws, key=lambda name: -mixing[name])[: canvas.MOST_PANELS]
    chosen = worst if terms is None else checked_terms(terms, list(draws))
    axes = figures.traces({name: draws[name] for name in chosen}, mixing, where)
    if terms is None:
        canvas.footnote(axes, len(chosen), len(draws), "coefficient")
    return axes
