"""One analysis under several assumptions and methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonresponse.errors import NonresponseError
from nonresponse.findings import collect
from nonresponse.postestimation.choices import Choice, Choices, Plan, plans
from nonresponse.postestimation.progress import tracked
from nonresponse.postestimation.terms import checked_terms, main_terms
from nonresponse.prose import listing
from nonresponse.result import Result


@dataclass(frozen=True)
class Outcome:
    """A planned analysis, and its result or the reason why it has none."""

    plan: Plan
    result: Result | None
    reason: str | None = None


@dataclass(frozen=True)
class Compared:
    result: Result
    outcomes: Sequence[Outcome]

    @property
    def results(self) -> dict[str, Result]:
        return {o.plan.label: o.result for o in self.outcomes if o.result is not None}

    @property
    def reasons(self) -> list[tuple[str, str]]:
        return _grouped({o.plan.label: [o.reason] for o in self.outcomes if o.reason})

    @property
    def warnings(self) -> list[tuple[str, str]]:
        return _grouped({label: each.findings.warnings for label, each in self.results.items()})

    def tidy(self, exponentiate: bool, alpha: float) -> pd.DataFrame:
        own = self.result.estimates.tidy(exponentiate=exponentiate, alpha=alpha)
        blank = own.assign(**dict.fromkeys(own.columns[1:], np.nan))
        tables = [
            blank
            if o.result is None
            else o.result.estimates.tidy(exponentiate=exponentiate, alpha=alpha)
            for o in self.outcomes
        ]
        table = pd.concat(tables, ignore_index=True)
        source = [o for o, rows in zip(self.outcomes, tables, strict=True) for _ in rows.index]
        table.insert(0, "analysis", [o.plan.label for o in source])
        table["reason"] = pd.Series([o.reason for o in source], dtype=object)
        return table[[*table.columns.drop("df"), "df"]]

    def rows(
        self, terms: str | Sequence[str] | None, exponentiate: bool, alpha: float
    ) -> pd.DataFrame:
        """Those of `tidy` for the chosen terms, term by term."""
        table = self.tidy(exponentiate, alpha)
        names = main_terms(self.result.target) if terms is None else terms
        chosen = checked_terms(names, self.result.estimates.names)
        return pd.concat([table[table["term"] == name] for name in chosen], ignore_index=True)


def run_comparison(
    fit: Result, choices: Choice | Choices | None, progress: bool | None
) -> Compared:
    planned = plans(fit, choices)
    steps = tracked(planned, len(planned), progress, "analysis")
    return Compared(fit, [_attempt(plan, fit.estimates.names) for plan in steps])


def _attempt(plan: Plan, names: Sequence[str]) -> Outcome:
    try:
        with collect():  # the result holds its own warnings
            found = plan.run()
    except NonresponseError as error:
        return Outcome(plan, None, str(error))
    if absent := [name for name in names if name not in found.estimates.names]:
        return Outcome(plan, None, f"It gives no estimate of {listing(absent)}.")
    return Outcome(plan, found)


def _grouped(messages: Mapping[str, Sequence[str]]) -> list[tuple[str, str]]:
    """Each distinct message once, after the labels of the analyses that gave it."""
    labels: dict[str, list[str]] = {}
    for label, texts in messages.items():
        for text in texts:
            labels.setdefault(text, []).append(label)
    return [(", ".join(names), text) for text, names in labels.items()]
