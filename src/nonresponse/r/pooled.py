"""Estimates pooled over imputations by Rubin's rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.prose import listing
from nonresponse.r.session import call_script
from nonresponse.results.display.blocks import Block, Heading, Paragraph, Table
from nonresponse.results.display.numbers import column, estimate_columns
from nonresponse.results.display.summary import Summarised, Summary
from nonresponse.results.estimates import Estimates
from nonresponse.targets.base import Target


@dataclass(frozen=True)
class Completed:
    """The analysis of one completed data set."""

    estimates: Floats
    covariance: Floats
    df: float


class Pooled(Estimates, Summarised):
    """mice's pooled estimates. Intervals and tests use each term's own degrees of freedom."""

    def __init__(
        self,
        target: Target,
        results: Sequence[Completed],
        rows: int,
        seed: int,
        warnings: Sequence[str],
        events: pd.DataFrame,
        methods: Mapping[str, str],
        version: str,
    ) -> None:
        estimates = np.array([result.estimates for result in results])
        covariances = np.array([result.covariance for result in results])
        self._m = len(results)
        between = np.atleast_2d(np.cov(estimates, rowvar=False))
        total = covariances.mean(axis=0) + (1 + 1 / self._m) * between
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        table = call_script("pool", estimates=estimates, variances=variances, df=results[0].df)
        super().__init__(target.names, estimates.mean(axis=0), total, table["df"].to_numpy())
        self._fmi = table["fmi"].to_numpy()
        self._title, self._tests_zero = target.title, target.tests_zero
        self._rows, self._seed, self._warnings = rows, seed, list(warnings)
        self._events, self._methods, self._version = events, methods, version

    @property
    def nobs(self) -> int:
        """The rows used, which is all of them."""
        return self._rows

    @property
    def seed(self) -> int:
        """The seed that repeats this result, here or in R."""
        return self._seed

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        return self._series(self._df)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information."""
        return self._series(self._fmi)

    @property
    def logged_events(self) -> pd.DataFrame:
        """mice's `loggedEvents`: what it left `out` of the model for `dep`, and when."""
        return self._events.copy()

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """How the values were imputed, what mice logged, and the estimates."""
        imputed = [f"{name} by {method}" for name, method in self._methods.items() if method]
        blocks: list[Block] = [
            Heading(self._title),
            Paragraph(
                "Method",
                f"Multiple imputation by mice {self._version}: {self._m} imputations (seed "
                f"{self._seed}) of {self._rows:,} rows, pooled by Rubin's rules. It assumes that "
                "values are missing at random, and that the imputation models are right.",
            ),
            Paragraph("Variables", f"{listing(list(self._methods), 12)}."),
            Paragraph("Imputed", f"{listing(imputed, 12) or 'Nothing'}."),
            *(Paragraph("WARNING", text) for text in self._warnings),
        ]
        columns = estimate_columns(self, alpha, self._tests_zero, exponentiate)
        extra = [column("df", self._df, ",.0f"), column("FMI", self._fmi, ".2f")]
        return Summary([*blocks, Table([*columns, *extra])])
