"""The diagnostics as paragraphs and tables."""

import numpy as np

from nonresponse.postestimation.diagnostics.checks import Checks
from nonresponse.postestimation.diagnostics.imputations import ImputationChecks
from nonresponse.prose import plural
from nonresponse.reporting.advice import Finding, findings
from nonresponse.reporting.display.blocks import Block, Paragraph, Table, shortened
from nonresponse.reporting.display.numbers import column, number, p_value
from nonresponse.reporting.summary import heading, is_numbered, row_name, unit_name

PRINTED_PATTERNS, PRINTED_ROWS, PRINTED_TESTS = 10, 5, 15


def summarise_checks(checks: Checks) -> list[Block]:
    blocks: list[Block] = heading(checks.result, "Diagnostics: ")
    blocks += map(finding_paragraph, findings(checks))
    blocks += [imputed_table(checks.imputations)] if checks.imputations else []
    tables = [
        (checks.weights, _weight_table),
        (checks.overlap, _pattern_table),
        (checks.tests, _test_table),
        (checks.influential, _row_table),
    ]
    return [*blocks, *(write(checks) for source, write in tables if len(source))]


def finding_paragraph(found: Finding) -> Paragraph:
    topic, level, finding, advice = found
    text = finding if level == "ok" and topic != "MCAR" else f"{finding} {advice}"
    return (
        Paragraph("WARNING", f"{topic}: {text}") if level == "warning" else Paragraph(topic, text)
    )


def imputed_table(checks: ImputationChecks) -> Table:
    table = checks.table
    is_level, is_first = table["level"].notna(), ~table["variable"].duplicated()
    names = table["variable"].mask(is_level, table["variable"] + "=" + table["level"].astype(str))
    columns = [
        ["Variable", *(shortened(name, 36) for name in names)],
        ["Model", *table["model"].where(is_first, "")],
        column("Missing", table["missing"].where(is_first), ",.0f"),
    ]
    for kind in ("observed", "imputed"):
        rows = zip(
            table[f"{kind}_mean"], table[f"{kind}_sd"], table["observed_sd"], is_level, strict=True
        )
        cells = [
            f"{mean:.1%}" if level else f"{number(mean, unit / 10)} ({number(sd, unit / 10)})"
            for mean, sd, unit, level in rows
        ]
        columns.append([kind.capitalize(), *cells])
    columns.append(column("R-hat", table["r_hat"].where(is_first), ".2f"))
    return Table(columns, "Observed and imputed values: mean (SD), or per cent", labels=2)


def _weight_table(checks: Checks) -> Table:
    table = checks.weights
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


def _pattern_table(checks: Checks) -> Table:
    table = checks.overlap.head(PRINTED_PATTERNS)
    worst = checks.balance[["before", "after"]].abs().groupby(checks.balance["pattern"]).max()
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
    if len(table) < len(checks.overlap):
        caption += f" ({len(table)} of {plural(len(checks.overlap), 'pattern')})"
    return Table([each for each in columns if any(each[1:])], caption)


def _test_table(checks: Checks) -> Table:
    table, caption = checks.tests, "Tests"
    if len(table) > PRINTED_TESTS:
        caption += f" (the {PRINTED_TESTS} of {len(table):,} with the least p)"
        table = table.sort_values("p_value").head(PRINTED_TESTS).sort_index()
    columns = [
        ["Test", *table["test"]],
        column("Statistic", table["statistic"], ",.2f"),
        column("df", table["df"].replace(np.inf, np.nan), ",.0f"),
        ["p", *map(p_value, table["p_value"])],
    ]
    return Table(columns, caption)


def _row_table(checks: Checks) -> Table:
    table, sample = checks.influential.head(PRINTED_ROWS), checks.result.sample
    columns = [
        [unit_name(sample).capitalize(), *(row_name(sample, row) for row in table["row"])],
        ["Missing", *(shortened(name, 24) for name in table["missing"])],
        ["Term", *table["term"]],
        column("Weight", table["weight"], ",.2f"),
        column("Change", table["change"], ".3g"),
        column("In SEs", table["change_in_se"], ".2f"),
    ]
    counted = " (counted from 1)" * is_numbered(sample)
    caption = f"The most influential rows{counted}, and the change without each"
    return Table([each for each in columns if any(each[1:])], caption, 2 + any(table["missing"]))
