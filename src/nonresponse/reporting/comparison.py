"""A comparison as a table."""

import numpy as np

from nonresponse.postestimation.choices import inherited
from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.terms import TermNames
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import tidy_columns
from nonresponse.reporting.summary import heading


def summarise_comparison(
    compared: Compared, alpha: float, exponentiate: bool, terms: TermNames
) -> list[Block]:
    rows = compared.rows(terms, exponentiate, alpha)
    methods = {plan.label: plan.method for plan in compared.plans}
    tests = compared.tests_zero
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


def _remarks(compared: Compared) -> list[Block]:
    remarks: list[Block] = []
    if compared.result.call.chosen_method != "cc" and compared.result.is_ordinary:
        remarks.append(Paragraph("Note", "No value is missing, so no assumption matters."))
    if any(plan.inherits for plan in compared.plans) and (shared := inherited(compared.result)):
        text = f"Assumptions named by a string keep the fit's {shared}, where they take them."
        remarks.append(Paragraph("Note", text))
    if any(each.pooling for each in compared.results.values()):
        text = (
            "The standard errors from R's mice are model-based within each imputation, and ours "
            "are robust, so they can differ for that reason alone."
        )
        remarks.append(Paragraph("Note", text))
    remarks += [Paragraph("Not run", f"{labels}: {text}") for labels, text in compared.reasons]
    remarks += [Paragraph("WARNING", f"{labels}: {text}") for labels, text in compared.warnings]
    return remarks
