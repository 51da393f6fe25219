"""All the checks of one result."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from nonresponse.inference.estimator import Check
from nonresponse.postestimation.diagnostics.balance import compare_patterns
from nonresponse.postestimation.diagnostics.covariates import covariates
from nonresponse.postestimation.diagnostics.mcar import mcar_test
from nonresponse.postestimation.diagnostics.rows import influential_rows, weight_table
from nonresponse.result import Result


@dataclass(frozen=True, eq=False)
class Checks:
    """The tables that `Diagnostics` describes, and the tests that make up its `tests`."""

    result: Result
    weights: pd.DataFrame
    balance: pd.DataFrame
    overlap: pd.DataFrame
    influential: pd.DataFrame
    mcar: Check | None
    model_tests: Sequence[Check]

    @property
    def tests(self) -> pd.DataFrame:
        return pd.DataFrame(
            [(t.name, t.statistic, t.df, t.p_value) for t in (self.mcar, *self.model_tests) if t],
            columns=["test", "statistic", "df", "p_value"],
        ).astype({"statistic": float, "df": float, "p_value": float})


def diagnose(result: Result) -> Checks:
    sample, solution = result.sample, result.require_analysis().solution
    columns = covariates(sample)
    propensity = None if solution.weights is None else getattr(solution, "propensity", None)
    balance, overlap = compare_patterns(sample, columns, propensity)
    mcar, tests = mcar_test(sample, columns), [test for test in solution.checks() if test]
    return Checks(
        result, weight_table(result), balance, overlap, influential_rows(result), mcar, tests
    )
