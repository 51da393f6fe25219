"""Which columns `auxiliary="."` can add without spoiling the analysis."""

from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Bools
from nonresponse.data.checks import absent_levels
from nonresponse.data.frame import Frame
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import collect, note, warn
from nonresponse.prose import listing, plural

MOST_LEVELS = 30
ROWS_PER_COEFFICIENT = 5

BINS, LEAST_KEPT, LEAST_EXPECTED = 10, 0.25, 5
"""Overlap is lost if a tenth of the rows, by some variable, keeps less than this proportion of its
share of the complete rows, and that share is at least so many rows."""

MOST_UNMATCHED = 0.05
"""A skipped column draws a warning if no complete row is like this proportion of the rows."""


def usable_columns(
    frame: Frame,
    analysis: Sequence[str],
    candidates: Sequence[str],
    needs_complete_rows: bool = True,
) -> list[str]:
    """Take the candidates with fewest missing values first, and note those taken and skipped."""
    skipped = {name: reason for name in candidates if (reason := fault_of(frame, name))}
    taken = [frame.variable(name) for name in analysis]
    complete = np.ones(len(frame), dtype=bool)
    for name in analysis:
        complete &= ~frame.is_missing(name)
    rest = [name for name in candidates if name not in skipped and needs_complete_rows]
    whole = {name for name in rest if not frame.is_missing(name).any()}
    for name in sorted(rest, key=lambda name: np.count_nonzero(frame.is_missing(name) & complete)):
        variable, left = frame.variable(name), complete & ~frame.is_missing(name)
        if reason := _cost(variable, taken, complete, left):
            skipped[name] = reason
            _warn_of_unmatched(variable, complete if name in whole else None)
        else:
            taken.append(variable)
            complete = left

    usable = [name for name in candidates if name not in skipped]
    message = f'auxiliary="." added {listing(usable, 30) or "nothing"}.'
    if skipped:
        reasons = [f"{name} ({skipped[name]})" for name in candidates if name in skipped]
        message += f" It skipped {listing(reasons, 12)}."
    note(message)
    return usable


def fault_of(frame: Frame, name: str) -> str | None:
    """Why a column is of no use in itself."""
    try:
        with collect():
            variable = frame.variable(name)
    except InputError:
        return "a repeated name" if frame.names.count(name) > 1 else "not numbers or labels"
    observed = variable.values[~np.isnan(variable.values)]
    if not len(observed):
        return "wholly missing"
    low, high = observed.min(), observed.max()
    if np.isinf(low) or np.isinf(high):
        return "infinite values"
    if low == high:
        return "constant"
    if variable.levels is not None:
        return f"{len(variable.levels):,} levels" if len(variable.levels) > MOST_LEVELS else None
    if len(observed) == len(frame) > MOST_LEVELS and (observed == np.floor(observed)).all():
        numbers_rows = high - low == len(observed) - 1 and len(np.unique(observed)) == len(observed)
        if numbers_rows or (np.diff(observed) > 0).all():
            return "an identifier"
    return None


def _cost(variable: Variable, taken: list[Variable], complete: Bools, left: Bools) -> str | None:
    """Why the complete rows that would be `left` cannot support one more variable."""
    size = 1 + sum(len(v.levels) - 1 if v.levels else 1 for v in [*taken, variable])
    rows, loses_rows = np.count_nonzero(left), bool((left != complete).any())
    if rows < (ROWS_PER_COEFFICIENT if loses_rows else 2) * size:
        return "too few complete rows"
    if absent_levels(variable, left):
        return "a level that no complete row has"
    for other in taken if loses_rows else ():
        if absent_levels(other, left):
            return f"it would leave a level of {other.name} with no complete row"
    kept = {other.name: _least_kept(other, complete, left) for other in taken if loses_rows}
    if kept and min(kept.values()) < LEAST_KEPT:
        return f"it is seldom observed at some values of {min(kept, key=kept.__getitem__)}"
    return None


def _least_kept(variable: Variable, complete: Bools, left: Bools) -> float:
    values = variable.values[complete]
    distinct, group = np.unique(values, return_inverse=True)
    if variable.levels is None and len(distinct) > BINS:
        group = np.searchsorted(np.quantile(values, np.arange(1, BINS) / BINS), values)
    expected = np.bincount(group) * left[complete].mean()
    kept = np.bincount(group, left[complete])
    large = expected >= LEAST_EXPECTED
    return float((kept[large] / expected[large]).min(initial=1))


def _warn_of_unmatched(variable: Variable, complete: Bools | None) -> None:
    """Skipping a column does not mend the lack of overlap that it reveals."""
    absent = [] if complete is None else absent_levels(variable, complete)
    if (rows := np.isin(variable.values, absent)).mean() > MOST_UNMATCHED:
        warn(
            f"No complete row has {variable.name} = {listing(list(map(variable.label, absent)))}, "
            f"which {plural(rows.sum(), 'row')} have, so the estimates take those rows to be like "
            "the others.",
            "Leave them out, unless the column only records who responded.",
        )
