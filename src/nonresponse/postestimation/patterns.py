"""Which values are missing, and in which combinations."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.data.survey import read_design
from nonresponse.errors import InputError


class PatternCounts:
    """The complete pattern first, and then the commonest. `hidden` has a row for each."""

    def __init__(self, names: Sequence[str], hidden: Bools, rows: Floats) -> None:
        order = np.lexsort((hidden.sum(axis=1), -rows, hidden.any(axis=1)))
        self.names = list(names)
        self.hidden = hidden[order]
        self.rows = rows[order].astype(np.int64)
        self.total = int(self.rows.sum())
        self.gaps = self.rows @ self.hidden
        self.incomplete = [j for j in np.argsort(-self.gaps, kind="stable") if self.gaps[j]]

    @property
    def monotone(self) -> bool:
        hidden = self.hidden[:, self.incomplete]
        return bool((hidden[:, :-1] >= hidden[:, 1:]).all())


def count_patterns(
    data: object, variables: str | Iterable[Hashable] | None, counts: str | None
) -> PatternCounts:
    frame = Frame(data)
    design, _ = read_design(frame, {"counts": counts})
    names = _names(frame, variables, design.names.get("counts"))
    if not names or not len(frame):
        raise InputError(f"There are no {'rows' if names else 'variables'} to find patterns in.")
    gaps = np.array([frame.is_missing(name) for name in names])
    pattern, first = _distinct(gaps)
    rows = np.bincount(pattern, design.counts).astype(float)
    return PatternCounts(names, gaps[:, first[rows > 0]].T, rows[rows > 0])


def _names(
    frame: Frame, variables: str | Iterable[Hashable] | None, counts: str | None
) -> list[str]:
    if variables is None:
        return [name for name in frame.names if name != counts]
    if isinstance(variables, str) and variables not in frame:
        variables = [name.strip() for name in variables.split("+")]
    elif isinstance(variables, str) or not isinstance(variables, Iterable):
        variables = [variables]
    return list(dict.fromkeys(map(str, variables)))


def _distinct(gaps: Bools) -> tuple[Ints, Ints]:
    """Each row's pattern, and a row that has each pattern."""
    pattern = np.zeros(gaps.shape[1], dtype=np.intp)
    incomplete = gaps[gaps.any(axis=1)]
    for start in range(0, len(incomplete), 24):  # renumbered before the bits can overflow
        for column in incomplete[start : start + 24]:
            pattern = 2 * pattern + column
        pattern = pd.factorize(pattern)[0]
    example = np.empty(pattern.max() + 1, dtype=np.intp)
    example[pattern] = np.arange(len(pattern))
    return pattern, example


def patterns_of(sample: Sample) -> PatternCounts:
    """Those of an analysis's own variables and rows."""
    names = list(sample.variables)
    lacking = [frozenset[str](), *(pattern.missing for pattern in sample.patterns)]
    rows = [sample.count(sample.complete), *(pattern.count for pattern in sample.patterns)]
    hidden = np.array([[name in missing for name in names] for missing in lacking])
    return PatternCounts(names, hidden, np.array(rows))
