"""A comparison as a table and as a forest plot."""

from collections.abc import Sequence

import numpy as np

from nonresponse.postestimation.choices import inherited
from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.terms import main_terms, null_line
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import tidy_columns
from nonresponse.reporting.plots import forest
from nonresponse.reporting.plots.canvas import MOST_PANELS, Drawn, Where, estimate_label, footnote
from nonresponse.reporting.summary import heading


def summarise_comparison(
    compared: Compared, alpha: float, exponentiate: bool, terms: str | Sequence[str] | None
) -> list[Block]:
    rows = compared.rows(terms, exponentiate, alpha)
    methods = {o.plan.label: o.plan.method for o in compared.outcomes}
    tests = compared.result.target.tests_zero
    numbers = tidy_columns(rows, alpha, tests, exponentiate)
    for i in np.flatnonzero(rows["reason"].notna()):
        numbers[0][i + 1] = "not run"
    columns = [
        ["Term", *rows["term"].mask(rows["term"].duplicated(), "")],
        ["Analysis", *rows["analysis"]],
        ["Method", *rows["analysis"].map(methods)],
    ]
    if rows["term"].nunique() == 1:
        table = Table([*columns[1:], *numbers], rows["term"].iloc[0], labels=2)
    else:
        table = Table([*columns, *numbers], labels=3)
    return [*heading(compared.result, "Comparison: "), table, *_remarks(compared)]


def plot_comparison(
    compared: Compared,
    terms: str | Sequence[str] | None,
    exponentiate: bool,
    alpha: float,
    ax: Where,
) -> Drawn:
    target = compared.result.target
    usual = main_terms(target)
    rows = compared.rows(usual[:MOST_PANELS] if terms is None else terms, exponentiate, alpha)
    label = estimate_label(exponentiate, alpha)
    axes = forest.comparison(rows, null_line(target, exponentiate), exponentiate, label, ax)
    if terms is None:
        footnote(axes, MOST_PANELS, len(usual), "term")
    return axes


def _remarks(compared: Compared) -> list[Block]:
    remarks: list[Block] = []
    if compared.result.call.chosen_method != "cc" and compared.result.is_ordinary:
        remarks.append(Paragraph("Note", "No value is missing, so no assumption matters."))
    if any(o.plan.inherits for o in compared.outcomes) and (shared := inherited(compared.result)):
        text = f"Assumptions named by a string keep the fit's {shared}, where they take them."
        remarks.append(Paragraph("Note", text))
    remarks += [Paragraph("Not run", f"{labels}: {text}") for labels, text in compared.reasons]
    remarks += [Paragraph("WARNING", f"{labels}: {text}") for labels, text in compared.warnings]
    return remarks
