"""Checks of everything in a fit that the data can check."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nonresponse.prose import plural
from nonresponse.results.diagnostics.advice import findings
from nonresponse.results.diagnostics.balance import compare_patterns
from nonresponse.results.diagnostics.covariates import covariates
from nonresponse.results.diagnostics.figure import draw
from nonresponse.results.diagnostics.mcar import mcar_test
from nonresponse.results.diagnostics.rows import influential_rows, weight_table
from nonresponse.results.display.blocks import Block, Paragraph, Table, shortened
from nonresponse.results.display.numbers import column, p_value
from nonresponse.results.display.summary import Summarised, Summary
from nonresponse.results.plots.canvas import Drawn, Where
from nonresponse.results.summary import heading, unit_name

if TYPE_CHECKING:
    from nonresponse.results.fit import Fit

PRINTED_PATTERNS, PRINTED_ROWS = 10, 5


class Diagnostics(Summarised):
    """Tables of checks, and findings with advice. Made by `Fit.diagnostics`.

    A pattern is named by the variables that it lacks. A table that does not apply has no rows.
    """

    def __init__(self, fit: "Fit") -> None:
        sample, solution = fit._analysis.sample, fit._analysis.solution
        columns = covariates(sample)
        self._fit, self._weights = fit, weight_table(fit)
        propensity = None if solution.weights is None else getattr(solution, "propensity", None)
        self._balance, self._overlap = compare_patterns(sample, columns, propensity)
        tests = [test for test in (mcar_test(sample, columns), *solution.checks()) if test]
        self._tests = pd.DataFrame(
            [(t.name, t.statistic, t.df, t.p_value) for t in tests],
            columns=["test", "statistic", "df", "p_value"],
        ).astype({"statistic": float, "df": float, "p_value": float})
        self._influential = influential_rows(fit)
        self._findings = findings(self)

    @property
    def weights(self) -> pd.DataFrame:
        """One row: the `effective_size`, the `sum` to set against `rows`, and the extremes."""
        return self._weights.copy()

    @property
    def balance(self) -> pd.DataFrame:
        """For each pattern and each term that it shows, its mean less that of the complete rows.

        Differences are in standard deviations, `before` and `after` the complete rows are weighted
        by the pattern's odds. `std_error` is about how far chance alone would take `after`.
        """
        return self._balance.copy()

    @property
    def overlap(self) -> pd.DataFrame:
        """For each pattern, how well the complete rows can stand for it.

        `outside` is the share of its rows beyond the complete rows' range in some variable, most
        often in `variable`. `distant` is the share further from their centre than 99% of them, by
        Mahalanobis distance. Weighted by the pattern's odds, the complete rows have this
        `effective_size`, and add up to the share `represented` of its rows.
        """
        return self._overlap.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """A test of missing completely at random, and any tests of the method's working models."""
        return self._tests.copy()

    @property
    def influential(self) -> pd.DataFrame:
        """The ten rows whose removal would move some term most, and about how far it would move."""
        return self._influential.copy()

    @property
    def findings(self) -> pd.DataFrame:
        """Each `topic`, its `level` ("ok", "note" or "warning"), the `finding` and its `advice`."""
        return self._findings.copy()

    def summary(self) -> Summary:
        """The findings with their advice, and then the tables in brief."""
        blocks: list[Block] = heading(self._fit, "Diagnostics: ")
        for topic, level, finding, advice in self._findings.itertuples(index=False):
            text = finding if level == "ok" and topic != "MCAR" else f"{finding} {advice}"
            is_warning = level == "warning"
            blocks.append(
                Paragraph("WARNING", f"{topic}: {text}") if is_warning else Paragraph(topic, text)
            )
        tables = [
            (self._weights, self._weight_table),
            (self._overlap, self._pattern_table),
            (self._tests, self._test_table),
            (self._influential, self._row_table),
        ]
        return Summary([*blocks, *(write() for source, write in tables if len(source))])

    def plot(
        self,
        kind: str | None = None,
        *,
        terms: str | Sequence[str] | None = None,
        ax: Where = None,
    ) -> Drawn:
        """Draw with matplotlib, and return the Axes, or an array of them for several panels.

        Parameters
        ----------
        kind
            "laws" (P-P plots, under `CovariateMNAR`), "balance", "weights", "patterns" or "traces"
            (with Bayes weights). By default, the first of these that the fit has.
        terms
            The variables of "laws", the terms of "balance", or the keys of `Fit.draws` to trace.
        """
        return draw(self, kind, terms, ax)

    def _weight_table(self) -> Table:
        table = self._weights
        headings = {
            "rows": ("Rows", ",.0f"),
            "sum": ("Sum", ",.1f"),
            "complete": ("Complete", ",.0f"),
            "effective_size": ("Effective n", ",.0f"),
            "smallest": ("Smallest", ",.2f"),
            "median": ("Median", ",.2f"),
            "percentile_99": ("99%", ",.2f"),
            "largest": ("Largest", ",.2f"),
        }
        columns = [column(title, table[name], form) for name, (title, form) in headings.items()]
        return Table(columns, "Weights", labels=0)

    def _pattern_table(self) -> Table:
        table = self._overlap.head(PRINTED_PATTERNS)
        worst = self._balance[["before", "after"]].abs().groupby(self._balance["pattern"]).max()
        worst = worst.reindex(table["pattern"])
        columns = [
            ["Missing", *(shortened(name, 44) for name in table["pattern"])],
            column("Rows", table["rows"], ",.0f"),
            column("Outside", table["outside"], ".0%"),
            column("Distant", table["distant"], ".0%"),
            column("Stand-ins", table["effective_size"], ",.0f"),
            column("SD before", worst["before"], ".2f"),
            column("SD after", worst["after"], ".2f"),
        ]
        caption = "Overlap with the complete rows, and the largest difference from them"
        if len(table) < len(self._overlap):
            caption += f" ({len(table)} of {plural(len(self._overlap), 'pattern')})"
        return Table([each for each in columns if any(each[1:])], caption)

    def _test_table(self) -> Table:
        table = self._tests
        columns = [
            ["Test", *table["test"]],
            column("Statistic", table["statistic"], ",.2f"),
            column("df", table["df"].replace(np.inf, np.nan), ",.0f"),
            ["p", *map(p_value, table["p_value"])],
        ]
        return Table(columns, "Tests")

    def _row_table(self) -> Table:
        table = self._influential.head(PRINTED_ROWS)
        columns = [
            [unit_name(self._fit._analysis.sample).capitalize(), *map(str, table["row"])],
            ["Missing", *(shortened(name, 24) for name in table["missing"])],
            ["Term", *table["term"]],
            column("Weight", table["weight"], ",.2f"),
            column("Change", table["change"], ".3g"),
            column("In SEs", table["change_in_se"], ".2f"),
        ]
        return Table(columns, "The most influential rows, and the change without each", labels=3)
