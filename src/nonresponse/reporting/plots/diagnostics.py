"""The diagnostics' figures: weights, balance, fitted distributions and chains."""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, check_choice
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.diagnostics.rows import copies
from nonresponse.postestimation.patterns import patterns_of
from nonresponse.postestimation.terms import TermNames, checked_terms
from nonresponse.reporting.advice import IMBALANCE
from nonresponse.reporting.plots import canvas
from nonresponse.reporting.plots.canvas import BLUE, GREY, ORANGE, Drawn, Where, literal
from nonresponse.reporting.plots.chains import plot_imputations, plot_traces
from nonresponse.reporting.plots.patterns import plot_patterns

MOST_BALANCE_ROWS = 30
LEAST_ROWS = 5
"""Of a pattern whose balance is drawn. Smaller ones would only stretch the axis."""
PP_POINTS = 200

KINDS = {
    "imputed": "they come with method='mi'",
    "laws": "they come with CovariateMNAR's imputation models for continuous variables and counts",
    "balance": "no incomplete row has an observed variable to compare",
    "weights": "its method has none",
    "patterns": "",
    "traces": "they come with chained equations, or assume=nr.MAR(fit='bayes')",
}
"""Each with the reason why a fit may not have it."""


def available(checks: Checks) -> list[str]:
    analysis = checks.result.require_analysis()
    has = {
        "imputed": checks.imputations,
        "laws": analysis.solution.imputation_quantiles(),
        "balance": len(checks.balance),
        "weights": len(checks.weights),
        "patterns": True,
        "traces": checks.imputations.traces if checks.imputations else analysis.draws(),
    }
    return [kind for kind in KINDS if has[kind]]


def draw(checks: Checks, kind: str | None, terms: TermNames, where: Where) -> Drawn:
    kinds = available(checks)
    kind = kinds[0] if kind is None else check_choice("kind", kind, KINDS)
    if kind not in kinds:
        raise InputError(
            f"This fit has no {kind} to plot: {KINDS[kind]}. It has {', '.join(map(repr, kinds))}."
        )
    if kind in ("patterns", "weights") and terms is not None:
        raise InputError(f"The plot of {kind} has no terms to choose from. Leave out terms=.")
    if kind == "patterns":
        return plot_patterns(patterns_of(checks.result.sample), where)
    if kind == "weights":
        return _weights(checks, where)
    if checks.imputations:
        return plot_imputations(checks.imputations, kind, terms, where)
    figures = {"balance": _balance, "laws": _distributions, "traces": _traces}
    return figures[kind](checks, terms, where)


def _weights(checks: Checks, where: Where) -> Drawn:
    """Counts are on a log scale, so that a single heavy row shows."""
    values, counts = checks.result.require_analysis().solution.weights, copies(checks.result.sample)
    assert values is not None
    effective_size = checks.weights["effective_size"].iloc[0]
    [ax] = canvas.panels(where, size=(6.0, 3.2))
    low, high = values.min(), values.max()
    span = (low, high) if high - low > 1e-6 * abs(high) else (low - 0.5, high + 0.5)
    ax.hist(values, 40, range=span, weights=counts, color=BLUE, edgecolor="white", linewidth=0.5)
    ax.set_ylim(0.6, None)
    canvas.ratio_scale(ax, "y")
    ax.set(xlabel="Weight: one over the probability of being complete", ylabel="Complete rows")
    title = f"Effective sample size {effective_size:,.0f} of {counts.sum():,.0f}"
    ax.set_title(f"{title}; largest weight {high:,.1f}", fontsize="medium")
    return canvas.drawn([ax])


def _balance(checks: Checks, terms: TermNames, where: Where) -> Drawn:
    """Of too many differences, it keeps those beyond chance and then those of most weight."""
    table = checks.balance
    if terms is not None:
        table = table[table["term"].isin(checked_terms(terms, list(table["term"].unique())))]
    is_weighted = table["after"].notna().any()
    size = table[["before", "after"]].abs().max(axis=1) * table["rows"]
    size += size.max() * (table["after"].abs() > 3 * table["std_error"])
    size = size[table["rows"] >= min(LEAST_ROWS, table["rows"].max())]
    shown = table.loc[size.nlargest(MOST_BALANCE_ROWS).index.sort_values()]
    labels: list[str] = []
    place: list[int] = []
    for (pattern, rows), names in shown.groupby(["pattern", "rows"], sort=False)["term"]:
        labels.append(f"Missing {literal(pattern, 36)} ({rows:,.0f})")
        place += range(len(labels), len(labels) + len(names))
        labels += map(literal, names)
    height = 1.3 + 0.85 * canvas.ROW_HEIGHT * len(labels)
    [ax] = canvas.panels(where, size=(5.0, height), margin=canvas.room_for(labels))
    ax.axvspan(-IMBALANCE, IMBALANCE, color=canvas.PALE, linewidth=0)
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
        title = f"The {len(shown)} weightiest of {len(table):,} differences"
        ax.set_title(title, fontsize="medium")
    canvas.legend([ax], where)
    return canvas.drawn([ax])


def pp_curves(checks: Checks) -> tuple[Floats, dict[str, Floats]]:
    """Proportions under each variable's fitted distribution, and those of the complete rows."""
    quantiles = checks.result.require_analysis().solution.imputation_quantiles()
    frequency = checks.result.sample.frequency[checks.result.sample.complete]
    levels, curves = np.linspace(0, 1, PP_POINTS + 1), {}
    for name, values in quantiles.items():
        proportions = np.cumsum(np.histogram(values.clip(0, 1), levels, weights=frequency)[0])
        curves[name] = np.append(0, proportions / proportions[-1])
    return levels, curves


def _distributions(checks: Checks, terms: TermNames, where: Where) -> Drawn:
    """A P-P plot for each variable: if its distribution is right, it follows the diagonal."""
    levels, curves = pp_curves(checks)
    chosen, _ = canvas.choose(terms, list(curves), list(curves), len(curves))
    axes = canvas.panels(where, len(chosen), (3.6, 3.3))
    for ax, name in zip(axes, chosen, strict=True):
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
        ax.plot(levels, curves[name], color=BLUE)
        ax.set_xlabel("Proportion under the fitted distribution")
        ax.set_ylabel("Proportion of the complete rows")
        ax.set_title(f"Distribution of {literal(name, 30)}", fontsize="medium")
    return canvas.drawn(axes)


def _traces(checks: Checks, terms: TermNames, where: Where) -> Drawn:
    return plot_traces(checks.result.draws, terms, where, "coefficient", "Draw")
