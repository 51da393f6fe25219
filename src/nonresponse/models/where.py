"""The rows to which a tilt or a shift is confined."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonresponse.arrays import Bools
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.formula.condition import condition_on
from nonresponse.formula.terms import Terms
from nonresponse.formula.visits import Subjects
from nonresponse.prose import plural

WhereSpec = str | Sequence[str] | None
"""A condition. With a list of shifts, a list of one for each."""


def conditions(where: Any) -> list[str]:
    return [] if where is None else list(where) if isinstance(where, list | tuple) else [where]


def rows_where(condition: Terms, frame: Frame) -> Bools:
    """It must be known on every row, and hold on some."""
    found = condition_on(frame, condition, "where")
    if unknown := np.isnan(found).sum():
        raise InputError(
            f"where= is unknown on {plural(unknown, 'row')}, on which its variables are missing. "
            "Fill those in, or use variables that are always observed."
        )
    if not found.any():
        raise InputError(f"where= holds on no row. Check {condition.factors[0].name}.")
    return np.asarray(found == 1)


@dataclass(frozen=True, eq=False)
class Where:
    """`rows` is on the input, which is long if there are `subjects`."""

    text: str
    rows: Bools
    subjects: Subjects | None = None

    def of(self, name: str, sample: Sample) -> Bools:
        """The sample's rows on which it holds for a variable. A visit that has no row takes the
        value that the subject's other rows share, or else that of the other subjects' rows."""
        if (subjects := self.subjects) is None:
            return self.rows[sample.order]
        used = subjects.visit >= 0
        table = np.full((len(subjects.chronology), len(subjects)), np.nan)
        table[subjects.visit[used], subjects.subject[used]] = self.rows[used]
        for axis in (0, 1):
            low, high = (f.reduce(table, axis, keepdims=True) for f in (np.fmin, np.fmax))
            if not (low < high).any():
                table = np.where(np.isnan(table), low, table)
        source = next((k for k, names in sample.aliases.items() if name in names), name)
        own = table[[t for t in range(len(table)) if subjects.at(source, t) == name]]
        low, high = (f.reduce(own)[sample.order] for f in (np.fmin, np.fmax))
        if not (low == high).all():
            raise InputError(
                f"where={self.text!r} has no single value for each subject's {name}. Give every "
                "planned visit a row, or use a condition on the subject or on the visit alone."
            )
        return np.asarray(low == 1)
