"""The summary: a methods paragraph, then the estimates beside those from complete cases."""

from typing import Any

import numpy as np
import pandas as pd

from nonresponse.data.checks import count_rows
from nonresponse.data.sample import Sample
from nonresponse.errors import NonresponseError
from nonresponse.estimates import PooledEstimates
from nonresponse.pipeline import complete_cases
from nonresponse.postestimation.terms import summary_rows
from nonresponse.prose import listing, plural
from nonresponse.reporting.display.blocks import Block, Heading, Paragraph, Table
from nonresponse.reporting.display.numbers import column, estimate_columns, number
from nonresponse.result import Result
from nonresponse.targets.protocols import HasObservedTerms

FEW_COMPLETE = 250
"""Below this, some methods cover less than 93% in docs/calibration.md."""

_VARIANCES = {
    "adjusted": "Sandwich{}, corrected for each row's leverage.",
    "sandwich": "Sandwich{}.",
    "known-weights": "Sandwich, treating the working models as known. Prefer variance='adjusted'.",
}


def summarise(result: Result, alpha: float, exponentiate: bool) -> list[Block]:
    target = result.target
    blocks = [*heading(result), *(Paragraph(*part) for part in account(result))]
    columns = estimate_columns(result.estimates, alpha, target.tests_zero, exponentiate)
    if isinstance(result.estimates, PooledEstimates):
        columns.append(column("FMI", result.estimates.fmi, ".2f"))
    if not result.is_ordinary and (result.sample.n_complete or not result.imputed):
        try:
            columns.append(_complete_case_column(result, exponentiate))
        except NonresponseError as error:
            text = f"There is no complete-case fit to compare with. {error}"
            blocks.append(Paragraph("Note", text))
    if exponentiate:
        blocks.append(Paragraph("Scale", "The table has the estimates' exponentials: the ratios."))
    return [*blocks, estimate_table(columns, summary_rows(target))]


def estimate_table(columns: list[list[str]], rows: list[int]) -> Table:
    """These rows of columns that hold every estimate. Only curves leave some out."""
    caption = "" if len(rows) == len(columns[0]) - 1 else "Some of the times; tidy() has them all"
    return Table([[head, *(cells[j] for j in rows)] for head, *cells in columns], caption)


def heading(result: Result, prefix: str = "") -> list[Block]:
    """What is estimated."""
    title, formula = result.target.title, result.call.request.text
    return [Heading(prefix + title), *([] if formula in title else [Paragraph("Formula", formula)])]


def account(result: Result) -> list[tuple[str, str]]:
    """What was assumed, done and noticed, as labelled paragraphs."""
    sample = result.sample
    parts = [
        ("Assumption", result.statement),
        ("Method", str(result.description)),
        ("Rows", _rows(sample)),
    ]
    if levels := reference_levels(result):
        parts.append(("Reference", levels))
    if further := [name for name in sample.variables if name not in sample.analysis]:
        parts.append(("Auxiliary", f"{listing(further, 12)}."))
    if sample.design.names:
        parts.append(("Design", " ".join(design_sentences(sample))))
    if facts := result.weights:
        size = f"Effective sample size {facts.effective_size:,.0f}"
        total = f"they add up to {facts.total:.1%} of the rows"
        parts.append(("Weights", f"{size}; largest weight {facts.largest:,.1f}; {total}."))
    parts.append(("Variance", _variance(result)))
    parts += [("Note", text) for text in result.findings.notes]
    return parts + [("WARNING", text) for text in result.findings.warnings]


def reference_levels(result: Result) -> str:
    """Those that the estimates' treatment contrasts are against, as a sentence; or nothing."""
    names, found = " ".join(result.estimates.names), dict[str, None]()
    for factor in {factor: None for parts in result.target.columns.parts for factor, _ in parts}:
        levels = getattr(factor.recipe, "levels", None)
        if levels and factor.coding is not None and f"{factor.name}[T." in names:
            for k in np.flatnonzero(~factor.coding.any(axis=1)):
                found[f"{factor.name} = {levels[k]}"] = None
    return f"{listing(list(found), 30, '; ')}." if found else ""


def _rows(sample: Sample) -> str:
    total, complete = sample.count(), sample.count(sample.complete)
    if not sample.patterns:
        return f"{total:,.0f}, all complete."
    return (
        f"{total:,.0f}: {complete:,.0f} complete ({complete / total:.0%}), {total - complete:,.0f} "
        f"incomplete in {plural(len(sample.patterns), 'pattern')}. "
        f"Missing: {listing(missing_counts(sample))}."
    )


def missing_counts(sample: Sample) -> list[str]:
    """Each incomplete variable with its number of missing values, the most first."""
    n_missing = {
        name: count_rows(np.isnan(variable.values), sample.design.counts)
        for name, variable in sample.variables.items()
    }
    return [
        f"{name} {n_missing[name]:,.0f}"
        for name in sorted(n_missing, key=lambda n: -n_missing[n])
        if n_missing[name]
    ]


def design_sentences(sample: Sample) -> list[str]:
    design, phrases = sample.design, []
    names = design.names
    if "weights" in names:
        phrases.append(f"Sampling weights {names['weights']}, used at every stage.")
    if "counts" in names:
        phrases.append(f"Frequencies {names['counts']}: each row stands for that many.")
    if design.stratum_size is not None:
        units = []
        if "cluster" in names:
            units.append(f"{design.stratum_size.sum():,.0f} clusters ({names['cluster']})")
        if "survey_strata" in names:
            units.append(f"{len(design.stratum_size):,} strata ({names['survey_strata']})")
        phrases.append(f"{' in '.join(units)}.")
    return phrases


def _variance(result: Result) -> str:
    kind = result.call.variance
    if own := result.variance_name:
        text = f"{own}."
    elif result.is_ordinary:
        text = _VARIANCES["adjusted" if kind == "adjusted" else "sandwich"].format(" (robust)")
    else:
        text = _VARIANCES[kind].format(", allowing for the fitted working models")
    if set(result.sample.design.names) - {"counts"}:
        text += " Design-based."
    if len(df := result.estimates.df[np.isfinite(result.estimates.df)]):
        span = " to ".join(dict.fromkeys(f"{each:,.0f}" for each in (df.min(), df.max())))
        scale = "" if result.estimates.trials is None else ", on the logit scale for proportions"
        text += f" Intervals use t with {span} degrees of freedom{scale}."
    sample = result.sample
    if kind != "adjusted" and not own and sample.count(sample.complete) < FEW_COMPLETE:
        text += " With so few complete rows it can fall short: compare variance='adjusted'."
    return text


def plain_name(result: Result) -> str:
    """What `method="cc"` analyses: of repeated measures, every visit that is observed."""
    return "available cases" if isinstance(result.target, HasObservedTerms) else "complete cases"


def unit_name(sample: Sample) -> str:
    """What the sample's rows are."""
    return "subject" if sample.visits else "row"


def is_numbered(sample: Sample) -> bool:
    """Whether its rows have no labels but their positions."""
    return not sample.visits and sample.index.equals(pd.RangeIndex(len(sample.index)))


def row_name(sample: Sample, label: Any) -> str:
    """A reader counts rows from 1."""
    return str(label + 1 if is_numbered(sample) else label)


def _complete_case_column(result: Result, exponentiate: bool) -> list[str]:
    other, names = complete_cases(result).estimates, result.estimates.names
    values, errors = (other.series(each).reindex(names) for each in (other.values, other.errors))
    if exponentiate:
        values = values.map(np.exp)
        errors = errors * values
    shown = [f"({number(error, error)})" for error in errors]
    width = max(map(len, shown))
    cells = [
        f"{number(v, e)} {text:>{width}}" for v, e, text in zip(values, errors, shown, strict=True)
    ]
    return [f"{plain_name(result).capitalize()} (SE)", *cells]
