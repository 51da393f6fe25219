"""Patterns with few rows, or with rows unlike any complete one, where pooling is not allowed.

Away from missing at random, pooling patterns would change the assumption itself.
"""

from collections.abc import Sequence

from nonresponse.data.checks import count_rows
from nonresponse.findings import note, warn
from nonresponse.formula.columns import Basis
from nonresponse.models.imputation.base import ImputationModel
from nonresponse.models.imputation.choose import imputation_model, projection_bases
from nonresponse.models.problem import Problem, remembered
from nonresponse.prose import listing, plural
from nonresponse.targets.protocols import has_conditional_mean

OUTSIDE_PROPORTION = 0.2
OUTSIDE_EXCESS = 4
"""Times the number of rows that sampling error alone would put outside, and the least number."""


def supported_bases(
    problem: Problem, bases: Sequence[Basis], min_rows: float | None, rows_per_coefficient: float
) -> list[Basis]:
    """Each pattern's basis for its odds, cut to the intercept if it has too few rows for more."""
    sample, working = problem.sample, problem.models["propensity"]
    kept, cut = [], []
    for pattern, basis in zip(sample.patterns, bases, strict=True):
        needed = min_rows
        if needed is None:
            needed = 0 if working.saturated(pattern.missing) else rows_per_coefficient * len(basis)
        short = len(basis) > 1 and pattern.count < needed and not working.explicit(pattern.missing)
        kept.append(basis.intercept() if short else basis)
        if short:
            cut.append(pattern)
    if cut:
        names = [f"{sample.label(pattern.missing)} ({pattern.count:,.0f})" for pattern in cut]
        note(
            f"Simplified: the odds models of {plural(len(cut), 'rare pattern')} "
            f"({plural(sum(pattern.count for pattern in cut), 'row')}) have no slopes. They are "
            f"missing {listing(names, 3, '; ')}."
        )
    return kept


@remembered
def pattern_imputations(problem: Problem) -> list[ImputationModel]:
    """For each pattern, the complete rows' model for its missing values given its observed ones."""
    sample, target = problem.sample, problem.target
    missing = [pattern.missing for pattern in sample.patterns]
    working = problem.models["imputation"]
    if not has_conditional_mean(target):
        bases = projection_bases(working, target, missing)
    else:
        bases = working.bases(missing)
    return [imputation_model(sample, target, *pair) for pair in zip(missing, bases, strict=True)]


@remembered
def warn_of_extrapolation(problem: Problem) -> None:
    """Name the patterns with many values beyond the range of the complete rows."""
    sample = problem.sample
    complete, counts = sample.count(sample.complete), sample.design.counts
    ranges = {
        name: (values.min(), values.max())
        for name, variable in sample.variables.items()
        if variable.levels is None and len(values := variable.values[sample.complete])
    }
    found = []
    for pattern in sample.patterns:
        by_chance = 2 * pattern.count / (complete + 1)
        least = max(
            OUTSIDE_PROPORTION * pattern.count,
            OUTSIDE_EXCESS * by_chance,
            min(OUTSIDE_EXCESS, pattern.count),
        )
        outside = {}
        for name, (low, high) in ranges.items():
            if name not in pattern.missing:
                values = sample.variables[name].values[pattern.rows]
                beyond = (values < low) | (values > high)
                outside[name] = count_rows(beyond, None if counts is None else counts[pattern.rows])
        name = max(outside, key=outside.__getitem__, default="")
        if name and outside[name] >= least and pattern.count > 1:
            found.append(
                f"{outside[name]:,.0f} of the {pattern.count:,.0f} rows missing "
                f"{sample.label(pattern.missing)} have {name} outside {ranges[name][0]:.4g} to "
                f"{ranges[name][1]:.4g}"
            )
    if found:
        warn(
            f"Some patterns lie beyond the range of the complete rows: {listing(found, 3, '; ')}. "
            "No complete row can stand for them, so the result is an extrapolation. Restrict the "
            "analysis to that range, or leave out the variables that they are missing."
        )
