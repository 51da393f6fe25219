"""Which values are missing, and in which combinations."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.data.survey import read_design
from nonresponse.errors import InputError

Names = str | Iterable[Hashable] | None


class PatternCounts:
    """The complete pattern first, and then the commonest. `missing` has a row for each."""

    def __init__(self, names: Sequence[str], missing: Bools, rows: Floats, unit: str) -> None:
        self.unit = unit
        order = np.lexsort((missing.sum(axis=1), -rows, missing.any(axis=1)))
        self.names = list(names)
        self.missing = missing[order]
        self.rows = rows[order].astype(np.int64)
        self.total = int(self.rows.sum())
        self.n_missing = self.rows @ self.missing
        self.incomplete = [
            j for j in np.argsort(-self.n_missing, kind="stable") if self.n_missing[j]
        ]

    @property
    def monotone(self) -> bool:
        missing = self.missing[:, self.incomplete]
        return bool((missing[:, :-1] >= missing[:, 1:]).all())


def count_patterns(frame: Frame, variables: Names, counts: str | None) -> PatternCounts:
    design, _ = read_design(frame, {"counts": counts})
    names = chosen_names(frame, variables, [design.names.get("counts")])
    return counted({name: frame.is_missing(name) for name in names}, design.counts)


def counted(masks: Mapping[str, Bools], counts: Floats | None, unit: str = "row") -> PatternCounts:
    """From where each variable is missing."""
    is_missing = np.array(list(masks.values()))
    pattern, first = _distinct(is_missing)
    rows = np.bincount(pattern, counts).astype(float)
    return PatternCounts(list(masks), is_missing[:, first[rows > 0]].T, rows[rows > 0], unit)


def chosen_names(frame: Frame, variables: Names, others: Sequence[str | None]) -> list[str]:
    """By default, all but the `others`."""
    if variables is None:
        variables = [name for name in frame.names if name not in others]
    elif isinstance(variables, str) and variables not in frame:
        variables = [name.strip() for name in variables.split("+")]
    elif isinstance(variables, str) or not isinstance(variables, Iterable):
        variables = [variables]
    names = list(dict.fromkeys(map(str, variables)))
    if not names or not len(frame):
        raise InputError(f"There are no {'rows' if names else 'variables'} to find patterns in.")
    return names


def _distinct(is_missing: Bools) -> tuple[Ints, Ints]:
    """Each row's pattern, and a row that has each pattern."""
    pattern = np.zeros(is_missing.shape[1], dtype=np.intp)
    incomplete = is_missing[is_missing.any(axis=1)]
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
    absent = [frozenset[str](), *(pattern.missing for pattern in sample.patterns)]
    rows = [sample.count(sample.complete), *(pattern.count for pattern in sample.patterns)]
    missing = np.array([[name in missing for name in names] for missing in absent])
    return PatternCounts(names, missing, np.array(rows), "subject" if sample.visits else "row")
