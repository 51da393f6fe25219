"""Which columns `auxiliary="."` can add without spoiling the analysis."""

from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Bools
from nonresponse.data.checks import absent_levels
from nonresponse.data.frame import Frame
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import collect, note
from nonresponse.prose import listing

MOST_LEVELS = 30
ROWS_PER_COEFFICIENT = 5


def usable_columns(frame: Frame, analysis: Sequence[str], candidates: Sequence[str]) -> list[str]:
    """Take the candidates with fewest missing values first, and note those taken and skipped."""
    skipped = {name: reason for name in candidates if (reason := _fault(frame, name))}
    taken = [frame.variable(name) for name in analysis]
    complete = np.ones(len(frame), dtype=bool)
    for name in analysis:
        complete &= ~frame.is_missing(name)
    rest = [name for name in candidates if name not in skipped]
    for name in sorted(rest, key=lambda name: np.count_nonzero(frame.is_missing(name) & complete)):
        variable, left = frame.variable(name), complete & ~frame.is_missing(name)
        if reason := _cost(variable, taken, complete, left):
            skipped[name] = reason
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


def _fault(frame: Frame, name: str) -> str | None:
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
    return None
