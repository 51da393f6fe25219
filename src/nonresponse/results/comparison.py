"""One analysis under several assumptions and methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonresponse.errors import InputError, NonresponseError
from nonresponse.findings import collect, warn
from nonresponse.prose import listing
from nonresponse.results.choices import Choice, Choices, Plan, inherited, plans
from nonresponse.results.display.blocks import Block, Paragraph, Table
from nonresponse.results.display.numbers import tidy_columns
from nonresponse.results.display.summary import Summarised, Summary
from nonresponse.results.estimates import Estimates
from nonresponse.results.fit import Fit
from nonresponse.results.plots import forest
from nonresponse.results.plots.canvas import MOST_PANELS, Drawn, Where, estimate_label, footnote
from nonresponse.results.progress import tracked
from nonresponse.results.summary import heading
from nonresponse.results.terms import checked_terms, main_terms, null_line


def compare(
    fit: Fit, choices: Choice | Choices | None = None, *, progress: bool | None = None
) -> "Comparison":
    """Repeat a fit's analysis under other assumptions and methods.

    An analysis that cannot run keeps its rows, with the reason.

    Parameters
    ----------
    choices
        A list, or a dict from labels, of: "cc"; an assumption's string, which inherits the fit's
        shared arguments as in `refit`; that string with a method, as in "ccmv:ipw", or with all of
        them, "ccmv:all"; an assumption object, or a pair of one and a method; or "mice", for
        multiple imputation in R. By default: complete cases, every assumption, plain weighting
        under MAR, and mice where R has it.
    progress
        Whether to show a bar; by default only for long work in a terminal or a notebook.
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"compare() takes a fit, such as nr.glm(...) returns, and not a {type(fit).__name__}. "
            "The assumptions to try go in its second argument."
        )
    planned = plans(fit, choices)
    outcomes = [
        _attempt(plan, fit) for plan in tracked(planned, len(planned), progress, "analysis")
    ]
    comparison = Comparison(fit, outcomes)
    for labels, message in comparison._warnings():
        if message not in fit._findings.warnings:
            warn(f"In {labels}: {message}")
    return comparison


@dataclass(frozen=True)
class _Outcome:
    plan: Plan
    result: Estimates | None
    reason: str | None
    warnings: Sequence[str]


def _attempt(plan: Plan, fit: Fit) -> _Outcome:
    try:
        with collect() as findings:
            result = plan.run()
    except NonresponseError as error:
        return _Outcome(plan, None, str(error), ())
    if lacking := [name for name in fit._names if name not in result._names]:
        return _Outcome(plan, None, f"It gives no estimate of {listing(lacking)}.", ())
    found = result._findings.warnings if isinstance(result, Fit) else findings.warnings
    return _Outcome(plan, result, None, found)


class Comparison(Summarised):
    """The same estimates from several analyses. Made by `compare`."""

    def __init__(self, fit: Fit, outcomes: Sequence[_Outcome]) -> None:
        self._fit, self._outcomes = fit, outcomes

    @property
    def fits(self) -> Mapping[str, Estimates]:
        """The result of each analysis that ran: a `Fit`, or for mice the pooled estimates."""
        return {o.plan.label: o.result for o in self._outcomes if o.result is not None}

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each `analysis` and term; where one could not run, NaN and the `reason`."""
        own = self._fit.tidy(exponentiate=exponentiate, alpha=alpha)
        blank = own.assign(**dict.fromkeys(own.columns[1:], np.nan))
        tables = [
            blank if o.result is None else o.result.tidy(exponentiate=exponentiate, alpha=alpha)
            for o in self._outcomes
        ]
        table = pd.concat(tables, ignore_index=True)
        source = [o for o, rows in zip(self._outcomes, tables, strict=True) for _ in rows.index]
        table.insert(0, "analysis", [o.plan.label for o in source])
        table["reason"] = pd.Series([o.reason for o in source], dtype=object)
        return table[[*table.columns.drop("df"), "df"]]

    def summary(
        self,
        alpha: float = 0.05,
        *,
        exponentiate: bool = False,
        terms: str | Sequence[str] | None = None,
    ) -> Summary:
        """The analyses side by side, term by term; by default all terms but an intercept."""
        rows = self._rows(terms, exponentiate, alpha)
        methods = {o.plan.label: o.plan.method for o in self._outcomes}
        tests = self._fit._analysis.target.tests_zero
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
        return Summary([*heading(self._fit, "Comparison: "), table, *self._remarks()])

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        exponentiate: bool = False,
        alpha: float = 0.05,
        ax: Where = None,
    ) -> Drawn:
        """A forest plot with a panel for each term. Returns the Axes, or an array of several."""
        target = self._fit._analysis.target
        usual = main_terms(target)
        rows = self._rows(usual[:MOST_PANELS] if terms is None else terms, exponentiate, alpha)
        label = estimate_label(exponentiate, alpha)
        axes = forest.comparison(rows, null_line(target, exponentiate), exponentiate, label, ax)
        if terms is None:
            footnote(axes, MOST_PANELS, len(usual), "term")
        return axes

    def _rows(
        self, terms: str | Sequence[str] | None, exponentiate: bool, alpha: float
    ) -> pd.DataFrame:
        """Those of `tidy` for the chosen terms, term by term."""
        fit, table = self._fit, self.tidy(exponentiate=exponentiate, alpha=alpha)
        names = main_terms(fit._analysis.target) if terms is None else terms
        parts = [table[table["term"] == name] for name in checked_terms(names, fit._names)]
        return pd.concat(parts, ignore_index=True)

    def _remarks(self) -> list[Block]:
        remarks: list[Block] = []
        if self._fit._call.chosen_method != "cc" and self._fit._is_ordinary:
            remarks.append(Paragraph("Note", "No value is missing, so no assumption matters."))
        if any(o.plan.inherits for o in self._outcomes) and (shared := inherited(self._fit)):
            text = f"Assumptions named by a string keep the fit's {shared}, where they take them."
            remarks.append(Paragraph("Note", text))
        reasons = _grouped({o.plan.label: [o.reason] for o in self._outcomes if o.reason})
        remarks += [Paragraph("Not run", f"{labels}: {text}") for labels, text in reasons]
        remarks += [Paragraph("WARNING", f"{labels}: {text}") for labels, text in self._warnings()]
        return remarks

    def _warnings(self) -> list[tuple[str, str]]:
        return _grouped({o.plan.label: o.warnings for o in self._outcomes})


def _grouped(messages: Mapping[str, Sequence[str]]) -> list[tuple[str, str]]:
    """Each distinct message once, after the labels of the analyses that gave it."""
    labels: dict[str, list[str]] = {}
    for label, texts in messages.items():
        for text in texts:
            labels.setdefault(text, []).append(label)
    return [(", ".join(names), text) for text, names in labels.items()]
