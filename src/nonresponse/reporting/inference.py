"""Summaries of contrasts, of the bootstrap, and of estimates pooled over imputations."""

from nonresponse.inference.bootstrap import UNDRAWN_WEIGHT
from nonresponse.postestimation.bootstrap import INTERVALS, Resampled, failure_report
from nonresponse.postestimation.contrast import Contrasts
from nonresponse.postestimation.terms import summary_rows
from nonresponse.prose import listing
from nonresponse.reporting.display.blocks import Block, Heading, Paragraph, Table
from nonresponse.reporting.display.numbers import column, estimate_columns, p_value
from nonresponse.reporting.summary import estimate_table
from nonresponse.result import Pooling, Result


def summarise_contrasts(found: Contrasts, alpha: float, exponentiate: bool) -> list[Block]:
    blocks: list[Block] = [Table(estimate_columns(found.estimates, alpha, True, exponentiate))]
    if len(found.estimates.names) > 1:
        text = (
            f"Joint test that all are zero: Wald statistic {found.statistic:.2f} on {found.df} "
            f"degrees of freedom, p {p_value(found.pvalue) or 'undefined'}"
        )
        blocks.append(Paragraph("", text))
    return blocks


def summarise_bootstrap(found: Resampled, alpha: float, exponentiate: bool) -> list[Block]:
    target, total = found.result.target, len(found.replicates) + found.failures.total()
    by_design = found.result.sample.design.stratum_size is not None
    text = (
        f"{total:,} resamples of "
        f"{'the sampling units within strata' if by_design else 'the rows'}, refitting "
        f"every stage (seed {found.seed}); {INTERVALS[found.kind]} intervals. "
        f"{failure_report(found.failures, total) if found.failures else 'None failed.'}"
    )
    if found.supported:
        text += (
            f" In {found.supported:,} there was no finite estimate, as when a rare level "
            f"vanishes or separates, so the rows not drawn kept a weight of {UNDRAWN_WEIGHT}."
        )
    columns = estimate_columns(found, alpha, target.tests_zero, exponentiate)
    table = estimate_table(columns, summary_rows(target))
    return [Heading(target.title), Paragraph("Bootstrap", text), table]


def summarise_pooled(
    result: Result, pooling: Pooling, alpha: float, exponentiate: bool
) -> list[Block]:
    imputed = [f"{name} by {method}" for name, method in pooling.methods.items() if method]
    blocks: list[Block] = [
        Heading(result.target.title),
        Paragraph(
            "Method",
            f"{result.description.name}: {pooling.m} imputations (seed "
            f"{pooling.seed}) of {result.nobs:,} rows, pooled by Rubin's rules. It assumes that "
            "values are missing at random, and that the imputation models are right.",
        ),
        Paragraph("Variables", f"{listing(list(pooling.methods), 12)}."),
        Paragraph("Imputed", f"{listing(imputed, 12) or 'Nothing'}."),
        *(Paragraph("WARNING", text) for text in result.findings.warnings),
    ]
    columns = estimate_columns(result.estimates, alpha, result.target.tests_zero, exponentiate)
    extra = [column("df", result.estimates.df, ",.0f"), column("FMI", pooling.fmi, ".2f")]
    return [*blocks, Table([*columns, *extra])]
