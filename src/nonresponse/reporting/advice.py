"""What the diagnostics show, and what to do about it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from nonresponse.estimators.multiple_imputation import MC_ERROR
from nonresponse.findings import collect
from nonresponse.inference.weights import review_weights
from nonresponse.models.missingness.pattern.bayes import LARGEST_R_HAT, LEAST_EFFECTIVE_SIZE
from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.diagnostics.imputations import ImputationChecks
from nonresponse.prose import listing, plural
from nonresponse.reporting.display.numbers import p_phrase
from nonresponse.reporting.summary import is_numbered, row_name, unit_name

LEVEL = 0.05
IMBALANCE = 0.1
"""In standard deviations."""
POOR_OVERLAP, LEAST_ROWS = 0.2, 5
"""The proportion and number of a pattern's rows that make poor overlap worth a warning."""
LEAST_STAND_INS = 10
LARGE_CHANGE = 0.5
"""In standard errors."""
LARGEST_IMPUTED_R_HAT, LARGE_FMI, FAR_IMPUTED = 1.1, 0.5, 0.5


class Finding(NamedTuple):
    topic: str
    level: str
    """One of "ok", "note" and "warning"."""
    finding: str
    advice: str = "Nothing to do."


def findings(checks: Checks) -> list[Finding]:
    sources = (
        _weights,
        _imputations,
        _overlap,
        _balance,
        _tests,
        _models,
        _hazards,
        _influence,
        _chains,
    )
    return [finding for source in sources for finding in source(checks)]


def _weights(checks: Checks) -> Iterator[Finding]:
    fit = checks.result
    sample, facts = fit.sample, fit.weights
    if not sample.patterns:
        yield Finding("Weights", "ok", "The analysis variables have no missing values.")
        return
    if fit.call.target.own or fit.imputed:
        return
    if facts is None:
        yield Finding(
            "Weights",
            "note",
            f"The method {fit.call.chosen_method!r} has no weights, so nothing here shows whether "
            "the complete rows can stand for the others.",
            "Set it beside a weighted method with compare().",
        )
        return
    with collect() as review:
        review_weights(sample, facts)
    for message in review.warnings:
        yield Finding("Weights", "warning", *review.parts[message])
    if not review.warnings:
        yield Finding(
            "Weights",
            "ok",
            f"They add up to {facts.total:.1%} of the rows, the largest is {facts.largest:,.1f}, "
            f"and the effective sample size is {facts.effective_size:,.0f}.",
        )
    if negative := checks.weights["negative"].iloc[0]:
        yield Finding(
            "Weights",
            "note",
            f"The weight is negative on {plural(negative, 'complete row')}, as this method allows.",
            "Do not reuse these weights elsewhere, and check that method='aipw' agrees.",
        )


def _imputations(checks: Checks) -> Iterator[Finding]:
    if checks.imputations is None:
        return
    yield from imputation_findings(checks.imputations)
    table = checks.result.estimates.tidy()
    worst = table.iloc[int(table["fmi"].fillna(0).argmax())]
    text = (
        f"The largest fraction of missing information is {worst['fmi']:.2f}, for {worst['term']}."
    )
    if worst["fmi"] < LARGE_FMI:
        yield Finding("Information", "ok", text)
    else:
        advice = "That estimate rests mostly on the imputation models: use sensitivity()."
        yield Finding("Information", "note", text, advice)
    ratio = (table["mc_error"] / table["std_error"]).fillna(0).max()
    text = f"Another seed would move an estimate by at most about {ratio:.2f} standard errors."
    if ratio <= MC_ERROR:
        yield Finding("Monte Carlo", "ok", text)
    else:
        yield Finding("Monte Carlo", "note", text, "Take more imputations, with MI(m=).")


def imputation_findings(checks: ImputationChecks) -> Iterator[Finding]:
    table = checks.table
    if worst := max(checks.r_hat, key=checks.r_hat.__getitem__, default=None):
        text = f"The largest R-hat is {checks.r_hat[worst]:.2f}, for {worst}."
        if checks.r_hat[worst] <= LARGEST_IMPUTED_R_HAT:
            yield Finding("Chains", "ok", text)
        else:
            advice = "Look at plot('traces'), and leave out variables that are nearly collinear."
            yield Finding("Chains", "warning", text, advice)
    distance = (table["imputed_mean"] - table["observed_mean"]).abs() / table["observed_sd"]
    if far := list(table["variable"][(distance > FAR_IMPUTED) & (table["missing"] >= 10)].unique()):
        yield Finding(
            "Imputed",
            "note",
            f"The imputed mean is over {FAR_IMPUTED} SD from the observed one for {listing(far)}.",
            "That is right if those rows differ in other ways. Judge it in plot('imputed').",
        )


def _overlap(checks: Checks) -> Iterator[Finding]:
    table = checks.overlap
    if table["outside"].isna().all():
        return
    proportion = table[["outside", "distant"]].max(axis=1)
    poor = table[(proportion > POOR_OVERLAP) & (proportion * table["rows"] >= LEAST_ROWS - 1e-9)]
    thin = table[(table["effective_size"] < LEAST_STAND_INS) & (table["rows"] >= LEAST_STAND_INS)]
    if len(poor):
        cases = [
            f"{proportion[i]:.0%} of the {row['rows']:,.0f} missing {row['pattern']}"
            + (f" (see {row['variable']})" if row["outside"] > POOR_OVERLAP else "")
            for i, row in zip(poor.index, poor.to_dict("records"), strict=True)
        ]
        yield Finding(
            "Overlap",
            "warning",
            f"Some rows are unlike nearly all complete rows: {listing(cases, 3, '; ')}.",
            "The result for them is an extrapolation. Restrict the analysis to people who could "
            "have been complete, or leave out the variables that those rows are missing.",
        )
    if len(thin):
        cases = [
            f"{row['effective_size']:.1f} for the {row['rows']:,.0f} missing {row['pattern']}"
            for row in thin.to_dict("records")
        ]
        yield Finding(
            "Overlap",
            "warning",
            f"In effect, few complete rows stand for some patterns: {listing(cases, 3, '; ')}.",
            "Use fewer terms in propensity=, or raise min_rows=, and see if the estimates hold.",
        )
    if not (len(poor) or len(thin)):
        yield Finding("Overlap", "ok", "No pattern has many rows unlike the complete ones.")


def _balance(checks: Checks) -> Iterator[Finding]:
    """Small patterns differ by chance, so a difference must be both large and beyond chance."""
    table = checks.balance.dropna(subset="after")
    if table.empty:
        return
    size = table["after"].abs()
    limit = -special.ndtri(LEVEL / 2 / len(table))
    poor = table[(size > IMBALANCE) & (size > limit * table["std_error"])]
    if poor.empty:
        before, after = (
            np.average(table[name].abs(), weights=table["rows"]) for name in ("before", "after")
        )
        yield Finding(
            "Balance",
            "ok",
            f"Weighting takes the average difference from {before:.2f} to {after:.2f} SD, and "
            f"leaves none that is both above {IMBALANCE} SD and beyond chance.",
        )
        return
    worst = poor.loc[(size / table["std_error"])[poor.index].sort_values(ascending=False).index]
    cases = [
        f"{row['term']} by {row['after']:.2f} SD in the rows missing {row['pattern']}"
        for row in worst.to_dict("records")
    ]
    yield Finding(
        "Balance",
        "warning",
        f"The weighted complete rows still differ from some patterns: {listing(cases, 3, '; ')}.",
        "Add those terms to propensity= (a square as I(x^2), or a spline), beside the main "
        "effects. If the pattern was pooled or simplified, lower min_rows=.",
    )


def _tests(checks: Checks) -> Iterator[Finding]:
    if checks.mcar is not None:
        shown = p_phrase(checks.mcar.p_value)
        if checks.mcar.p_value < LEVEL:
            yield Finding(
                "MCAR",
                "note",
                f"Missingness is related to observed values ({shown}), so the data are not missing "
                "completely at random.",
                "Complete cases alone may mislead. No test can choose among the other "
                "assumptions: use compare() and sensitivity().",
            )
        else:
            yield Finding(
                "MCAR",
                "ok",
                f"There is no clear sign that missingness is related to observed values ({shown}).",
                "It may still depend on the missing values: use sensitivity().",
            )
    for check in checks.method_tests:
        test, p, shown = check.name, check.p_value, p_phrase(check.p_value)
        if p < LEVEL:
            yield Finding(
                "Models",
                "warning",
                f"{test}: the data count against the working models ({shown}).",
                "Add terms to the working models, or prefer a method that does not rely on them.",
            )
        elif not np.isnan(p):
            yield Finding("Models", "ok", f"{test}: no sign of a fault ({shown}).")


def _models(checks: Checks) -> Iterator[Finding]:
    """One finding for all the working models, with Bonferroni's correction for their number."""
    tests = sorted((t for t in checks.model_tests if t.p_value >= 0), key=lambda t: t.p_value)
    if poor := [test for test in tests if test.p_value * len(tests) < LEVEL]:
        cases = [
            f"{test.name.removesuffix(' (score)')} ({p_phrase(test.p_value)})" for test in poor
        ]
        yield Finding(
            "Models",
            "warning",
            f"Some working models fit poorly: {listing(cases, 3, '; ')}.",
            "Add squares, splines or interactions to propensity= for a missingness model, or to "
            "imputation= for an imputation model, and see if the estimates hold.",
        )
    elif tests:
        tested = f"{plural(len(tests), 'working model')} that could be tested"
        yield Finding("Models", "ok", f"There is no sign of poor fit in the {tested}.")


def _hazards(checks: Checks) -> Iterator[Finding]:
    if not checks.hazard_tests or np.isnan(checks.hazard_tests[-1].p_value):
        return
    *terms, overall = checks.hazard_tests
    shown = p_phrase(overall.p_value)
    if overall.p_value >= LEVEL:
        yield Finding(
            "Hazards", "ok", f"No sign that the hazard ratios change with time ({shown})."
        )
        return
    names = [test.name.partition(", ")[2] for test in terms if test.p_value < LEVEL]
    yield Finding(
        "Hazards",
        "warning",
        f"Hazard ratios change with time ({shown}){f', as for {listing(names)}' * bool(names)}, so "
        "each estimate is an average over follow-up.",
        "Move such a factor into strata(), use aalen(), or compare restricted means by survival().",
    )


def _influence(checks: Checks) -> Iterator[Finding]:
    table = checks.influential
    if table.empty:
        return
    top = table.to_dict("records")[0]
    unit = unit_name(sample := checks.result.sample)
    row = row_name(sample, top["row"]) + " (counted from 1)" * is_numbered(sample)
    text = (
        f"Leaving out {unit} {row} would move {top['term']} by about "
        f"{abs(top['change_in_se']):.2f} standard errors, the most of any {unit}."
    )
    if abs(top["change_in_se"]) <= LARGE_CHANGE:
        yield Finding("Influence", "ok", text)
    else:
        advice = f"Check that {unit} for errors, and report the fit with and without it."
        yield Finding("Influence", "warning", text, advice)


def _chains(checks: Checks) -> Iterator[Finding]:
    if not checks.result.draws:
        return
    table = pd.concat([table for table in checks.result.models.values() if "r_hat" in table])
    worst, fewest = table["r_hat"].max(), table["ess"].min()
    text = f"The largest R-hat is {worst:.3f}, and the smallest effective size {fewest:,.0f}."
    if worst <= LARGEST_R_HAT and fewest >= LEAST_EFFECTIVE_SIZE:
        yield Finding("Chains", "ok", text)
    else:
        advice = "Look at plot('traces'), then take more draws or a smaller Bayes(prior_sd=)."
        yield Finding("Chains", "warning", text, advice)
