"""Summaries of completed data sets, and of fits that are pooled over them."""

from nonresponse.estimates import PooledEstimates
from nonresponse.postestimation.completed import Completed
from nonresponse.postestimation.pooling import Pool
from nonresponse.prose import plural
from nonresponse.reporting.advice import imputation_findings
from nonresponse.reporting.diagnostics import finding_paragraph, imputed_table
from nonresponse.reporting.display.blocks import Block, Heading, Paragraph, Table
from nonresponse.reporting.display.numbers import column, estimate_columns


def summarise_completed(found: Completed) -> list[Block]:
    blocks: list[Block] = [
        Heading(f"{len(found.cells):,} imputations of {plural(len(found.data), 'row')}"),
        Paragraph("Assumption", found.statement),
    ]
    remarks = [
        *(Paragraph("Note", text) for text in found.findings.notes),
        *(Paragraph("WARNING", text) for text in found.findings.warnings),
    ]
    if (schedule := found.schedule) is None:
        return [*blocks, *remarks]
    analysis = f"The imputations allow for {found.analysis}."
    if found.analysis is None:
        analysis = "None was given, so interactions and curves in a later one will be too weak."
    method = "Draws from the mixed model"
    if found.checks.traces:
        method = f"Chained equations, {schedule.spacing} sweeps apart"
    return [
        *blocks,
        Paragraph("Method", f"{method} (seed {schedule.seed})."),
        Paragraph("Analysis", analysis),
        *map(finding_paragraph, imputation_findings(found.checks)),
        *remarks,
        imputed_table(found.checks),
    ]


def summarise_pool(pool: Pool, alpha: float, exponentiate: bool) -> list[Block]:
    found = pool.estimates
    assert isinstance(found, PooledEstimates)
    columns = estimate_columns(found, alpha, True, exponentiate)
    columns += [column("df", found.df, ",.0f"), column("FMI", found.fmi, ".2f")]
    return [Heading(f"{pool.m:,} fits, pooled by Rubin's rules"), Table(columns)]
