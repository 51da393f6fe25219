"""Numbers as they are printed."""

from collections.abc import Iterable, Mapping
from itertools import takewhile

import numpy as np
import pandas as pd

from nonresponse.estimates import Estimates
from nonresponse.reporting.display.blocks import Table


def number(value: float, error: float) -> str:
    """With three decimals, or as many more as show two digits of the standard error."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    guide = error if np.isfinite(error) and error > 1e-9 * abs(value) else abs(value)
    if guide == 0:
        return "0.000"
    digits = int(np.floor(np.log10(guide)))
    if digits < -5 or abs(value) >= 1e9:
        return f"{value:.3e}"
    return f"{value:z.{max(1 - digits, 3 if digits < 2 else 1)}f}"


def p_value(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_phrase(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def column(heading: str, values: Iterable[float], form: str) -> list[str]:
    """A heading and the values in one format, with NaN left blank."""
    return [heading, *("" if np.isnan(value) else format(value, form) for value in values)]


def tidy_columns(
    table: pd.DataFrame, alpha: float, tests: bool, exponentiated: bool
) -> list[list[str]]:
    """The usual columns of rows from `tidy`. Ratios get standard errors by the delta method."""
    errors = table["std_error"] * table["estimate"] if exponentiated else table["std_error"]
    headings = {
        "Exp(estimate)" if exponentiated else "Estimate": table["estimate"],
        "Std. error": errors,
        f"{50 * alpha:g}%": table["conf_low"],
        f"{100 - 50 * alpha:g}%": table["conf_high"],
    }
    columns = [[heading, *map(number, values, errors)] for heading, values in headings.items()]
    return [*columns, ["p", *map(p_value, table["p_value"])]] if tests else columns


def frame_table(frame: pd.DataFrame) -> Table:
    """Any frame, with six digits of each number."""

    def cell(value: object) -> str:
        if pd.isna([value]).all():
            return ""
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    labels = len(list(takewhile(lambda kind: kind.kind != "f", frame.dtypes)))
    return Table([[str(name), *map(cell, values)] for name, values in frame.items()], labels=labels)


def model_tables(models: Mapping[str, pd.DataFrame]) -> list[Table]:
    """From `Fit.models`."""
    tables = []
    for name, table in models.items():
        errors = table["std_error"]
        shown = {"Estimate": table["estimate"], "Std. error": errors}
        columns = [[heading, *map(number, values, errors)] for heading, values in shown.items()]
        for j in np.flatnonzero(np.isinf(errors)):
            columns[0][j + 1], columns[1][j + 1] = "not finite", "separated"
        tables.append(Table([["", *table.index], *columns], name))
    return tables


def estimate_columns(
    estimates: Estimates, alpha: float = 0.05, tests: bool = True, exponentiate: bool = False
) -> list[list[str]]:
    """The terms, and then the usual columns."""
    table = estimates.tidy(exponentiate=exponentiate, alpha=alpha)
    return [["", *table["term"]], *tidy_columns(table, alpha, tests, exponentiate)]
