"""The parts of a report that the reader of a trial expects."""

from functools import partial

import numpy as np

from nonresponse.assumptions.reference_based import ReferenceBased
from nonresponse.postestimation.choices import Choices
from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.trial import Arms, dropout_in
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import tidy_columns
from nonresponse.reporting.dropout import summarise_dropout
from nonresponse.reporting.margins import summarise_margins
from nonresponse.reporting.plots.dropout import plot_dropout, plot_profiles
from nonresponse.reporting.plots.margins import plot_margins
from nonresponse.reporting.report.page import Part, picture
from nonresponse.result import Result


def usual_choices(result: Result, arms: Arms) -> Choices | None:
    """The complete cases and each strategy, if the reference arm is known."""
    if arms.reference is None or isinstance(result.call.assume, ReferenceBased):
        return None
    strategies = ReferenceBased(arm=arms.variable, reference=arms.reference).strategies()
    return {
        result.call.assumption.name: (result.call.assume, result.call.chosen_method),
        **strategies,
        "cc": "cc",
    }


def treated(result: Result, arms: Arms) -> str | None:
    """The condition that picks the other arms than the reference, if that is known."""
    name, variable = arms.variable, result.sample.variables[arms.variable]
    if arms.reference is None or "`" in name:
        return None
    values = variable.levels or np.unique(variable.values[~np.isnan(variable.values)]).tolist()
    others = [v for v in values if str(arms.reference) not in (str(v), str(v).removesuffix(".0"))]
    quoted = name if name.isidentifier() else f"`{name}`"
    plain = (v.item() if isinstance(v, np.generic) else v for v in others)
    return " | ".join(f"{quoted} == {value!r}" for value in plain)


def dropout_parts(result: Result, arms: Arms | None) -> list[Part]:
    found = dropout_in(result, arms)
    profiles = "Mean outcomes by the last visit attended, with the number of subjects."
    return [
        summarise_dropout(found),
        picture(partial(plot_dropout, found), "Those who have left by each visit."),
        picture(partial(plot_profiles, found, None), profiles),
    ]


def margin_parts(result: Result, arms: Arms, alpha: float) -> list[Part]:
    found = arms.margins(result)
    return [
        summarise_margins(found, alpha)[-3:],
        picture(partial(plot_margins, found, alpha), "Adjusted means, and their differences."),
    ]


def analyses_table(compared: Compared, arms: Arms, alpha: float) -> list[Block]:
    """The fit itself is the primary analysis."""
    own, call = compared.result, compared.result.call
    labels = [label for label, each in compared.results.items() if each is not own]
    name = getattr(call.assume, "strategy", call.assumption.name)
    methods = [call.chosen_method, *(compared.results[k].call.chosen_method for k in labels)]
    blocks: list[Block] = []
    for term in compared.usual:
        rows = compared.rows(term, False, alpha).set_index("analysis").loc[labels]
        first = compared.own.tidy(alpha=alpha).set_index("term").loc[[term]]
        numbers = zip(
            *(tidy_columns(each, alpha, True, False) for each in (first, rows)), strict=True
        )
        columns = [
            ["Role", "Primary", *["Sensitivity"] * len(labels)],
            ["Analysis", name, *labels],
            ["Method", *methods],
            *([*top, *rest[1:]] for top, rest in numbers),
        ]
        blocks.append(Table(columns, term, labels=3))
    blocks += [Paragraph("Not run", f"{labels}: {text}") for labels, text in compared.reasons]
    if arms.reference is None:
        text = (
            f"No level of {arms.variable} is named placebo or control, so no reference-based "
            "analysis was chosen. Give some as choices=."
        )
        blocks.append(Paragraph("Note", text))
    return blocks
