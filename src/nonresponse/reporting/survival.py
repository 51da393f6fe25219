"""Survival curves as tables."""

import pandas as pd

from nonresponse.postestimation.survival import SurvivalCurves
from nonresponse.prose import listing
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import column, tidy_columns
from nonresponse.reporting.summary import heading


def summarise_survival(found: SurvivalCurves, alpha: float) -> list[Block]:
    result, medians = found.result, found.table("median", alpha)
    blocks = [*heading(result, "Curves: "), Paragraph("Assumption", result.statement)]
    if found.is_average:
        text = (
            f"The predictors are at their means over the complete{'d' * bool(result.imputed)} "
            "rows, which may describe nobody. Give survival() some rows of predictors, or for the "
            "population's curves use margins()."
        )
        blocks.append(Paragraph("Note", text))
    is_reached = medians["estimate"].notna()
    if not is_reached.all():
        names = listing(medians.loc[~is_reached, "curve"].tolist(), separator="; ")
        blocks.append(Paragraph("Median", f"Not reached during follow-up: {names}."))
    tables = {
        "Probability of being free of the event": found.table("probability", alpha),
        "Median time": medians[is_reached],
        "Restricted mean time": found.table("restricted mean", alpha),
        "Differences": found.difference_table(alpha).dropna(subset="estimate"),
    }
    return [*blocks, *(_table(rows, title, alpha) for title, rows in tables.items() if len(rows))]


def _table(rows: pd.DataFrame, title: str, alpha: float) -> Table:
    labels = [["", *rows[name]] for name in ("curve", "quantity") if name in rows]
    times = [column("Time", rows["time"], ".6g")] if "time" in rows else []
    numbers = tidy_columns(rows, alpha, "p_value" in rows, False)
    return Table([*labels, *times, *numbers], title, len(labels))
