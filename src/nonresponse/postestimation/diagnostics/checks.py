"""All the checks of one result."""

from dataclasses import replace
from functools import cached_property

import pandas as pd

from nonresponse.data.limits import MAX_PATTERNS
from nonresponse.inference.estimator import Check
from nonresponse.postestimation.diagnostics.balance import compare_patterns
from nonresponse.postestimation.diagnostics.covariates import covariates
from nonresponse.postestimation.diagnostics.hazards import proportional_hazards
from nonresponse.postestimation.diagnostics.imputations import ImputationChecks
from nonresponse.postestimation.diagnostics.mcar import mcar_test
from nonresponse.postestimation.diagnostics.models import model_tests
from nonresponse.postestimation.diagnostics.rows import influential_rows, weight_table
from nonresponse.result import Result


class Checks:
    """The tables that `Diagnostics` describes, and the tests that make up its `tests`."""

    def __init__(self, result: Result) -> None:
        sample, solution = result.sample, result.require_analysis().solution
        columns = covariates(sample)
        propensity = None if solution.weights is None else getattr(solution, "propensity", None)
        self.result = result
        imputed = result.imputed
        self.imputations = ImputationChecks(imputed.imputer, imputed.schedule) if imputed else None
        # Imputation does not have the complete rows stand for the others.
        compared = replace(sample, patterns=()) if imputed else sample
        self.balance, self.overlap = compare_patterns(compared, columns, propensity)
        self.mcar = mcar_test(sample, columns) if len(sample.patterns) <= MAX_PATTERNS else None
        self.method_tests = [test for test in solution.checks() if test]
        self.hazard_tests = proportional_hazards(result)
        self.weights, self.influential = weight_table(result), influential_rows(result)

    @cached_property
    def model_tests(self) -> list[Check]:
        return model_tests(self.result.sample, self.result.require_analysis().solution.models())

    @property
    def tests(self) -> pd.DataFrame:
        every = self.mcar, *self.method_tests, *self.model_tests, *self.hazard_tests
        return pd.DataFrame(
            [(t.name, t.statistic, t.df, t.p_value) for t in every if t],
            columns=["test", "statistic", "df", "p_value"],
        ).astype({"statistic": float, "df": float, "p_value": float})
