"""One analysis under several assumptions and methods."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nonresponse.errors import EstimationError, NonresponseError
from nonresponse.estimates import Estimates
from nonresponse.findings import collect
from nonresponse.numerics.progress import tracked
from nonresponse.postestimation.choices import Choice, Choices, Plan, plans
from nonresponse.postestimation.contrast import Hypothesis, estimates_or_contrasts
from nonresponse.postestimation.terms import TermNames, checked_terms, main_terms
from nonresponse.postestimation.trial import followed
from nonresponse.prose import listing
from nonresponse.result import Result


class Compared:
    """Runs the chosen analyses. Each label has one of the `results`, or one of the `failures`.

    `own` and `estimates` hold what is compared: the terms, or a `contrast` of them. A trial
    has the difference between its arms too.
    """

    def __init__(
        self,
        result: Result,
        choices: Choice | Choices | None,
        progress: bool | None,
        contrast: Hypothesis | None = None,
    ) -> None:
        self.result, self.plans = result, plans(result, choices)
        self.results: dict[str, Result] = {}
        contrast, effects = followed(result) if contrast is None else (contrast, None)
        self.own = estimates_or_contrasts(result, contrast)
        self.usual = main_terms(result.target) if contrast is None else self.own.names
        self.usual = effects or self.usual
        self.tests_zero = result.target.tests_zero or contrast is not None
        self.estimates: dict[str, Estimates] = {}
        self.failures: dict[str, str] = {}
        for plan in tracked(self.plans, len(self.plans), progress, "analysis"):
            try:
                found = _run(plan, result.estimates.names)
                self.estimates[plan.label] = estimates_or_contrasts(found, contrast)
                self.results[plan.label] = found
            except NonresponseError as error:
                self.failures[plan.label] = str(error)

    @property
    def reasons(self) -> list[tuple[str, str]]:
        return _grouped({label: [reason] for label, reason in self.failures.items()})

    @property
    def warnings(self) -> list[tuple[str, str]]:
        return _grouped({label: each.findings.warnings for label, each in self.results.items()})

    def tidy(self, exponentiate: bool, alpha: float) -> pd.DataFrame:
        own = self.own.tidy(exponentiate=exponentiate, alpha=alpha)
        own = own.drop(columns=["fmi", "mc_error"], errors="ignore")
        blank = own.assign(**dict.fromkeys(own.columns[1:], np.nan))
        tables = {plan.label: blank for plan in self.plans}
        for label, each in self.estimates.items():
            tables[label] = each.tidy(exponentiate=exponentiate, alpha=alpha)[own.columns]
        table = pd.concat(tables.values(), ignore_index=True)
        labels = [label for label, rows in tables.items() for _ in rows.index]
        table.insert(0, "analysis", labels)
        table["reason"] = pd.Series([self.failures.get(label) for label in labels], dtype=object)
        return table[[*table.columns.drop("df"), "df"]]

    def rows(self, terms: TermNames, exponentiate: bool, alpha: float) -> pd.DataFrame:
        """Those of `tidy` for the chosen terms, term by term."""
        table = self.tidy(exponentiate, alpha)
        names = self.usual if terms is None else terms
        chosen = checked_terms(names, self.own.names)
        return pd.concat([table[table["term"] == name] for name in chosen], ignore_index=True)


def _run(plan: Plan, names: Sequence[str]) -> Result:
    with collect():  # the result holds its own warnings
        found = plan.run()
    if absent := [name for name in names if name not in found.estimates.names]:
        raise EstimationError(f"It gives no estimate of {listing(absent)}.")
    return found


def _grouped(messages: Mapping[str, Sequence[str]]) -> list[tuple[str, str]]:
    """Each distinct message once, after the labels of the analyses that gave it."""
    labels: dict[str, list[str]] = {}
    for label, texts in messages.items():
        for text in texts:
            labels.setdefault(text, []).append(label)
    return [(", ".join(names), text) for text, names in labels.items()]
