"""The rows to which a tilt or a shift is confined."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.formula.condition import condition_on
from nonresponse.formula.expression import Expression
from nonresponse.formula.terms import Terms
from nonresponse.formula.visits import Subjects
from nonresponse.prose import listing, plural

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


def interactions(condition: Terms, default: Sequence[Terms], subjects: Subjects | None) -> Terms:
    """What gives the working models other coefficients where a condition holds. Without these, a
    tilt in some rows would move the weights of the rest.

    If it also depends on the visit, the subjects' own variables in it take its place.
    """
    groups = list(condition.factors)
    if subjects is not None:
        own = [name for name in condition.variables if subjects.at(name, 0) == name]
        groups = groups if len(own) == len(condition.variables) else [*map(Expression.column, own)]
    terms = [
        (*term, group)
        for group in groups
        for term in [(), *(term for terms in default for term in terms.terms)]
        if not term or any(set(factor.variables) - set(group.variables) for factor in term)
    ]
    return Terms(condition.text, tuple(terms))


@dataclass(frozen=True, eq=False)
class Where:
    """`rows` is on the input, which is long if there are `subjects`. Then `by_visit` has the
    condition for the sample's subjects at every visit, wherever its variables are known."""

    text: str
    rows: Bools
    subjects: Subjects | None = None
    by_visit: Floats | None = None

    @classmethod
    def on(
        cls, text: str, condition: Terms, frame: Frame, sample: Sample, subjects: Subjects | None
    ) -> "Where":
        rows = rows_where(condition, frame)
        if subjects is None:
            return cls(text, rows)
        found = condition_on(subjects.stacked(sample, condition.variables), condition, "where")
        return cls(text, rows, subjects, found.reshape(-1, len(sample)))

    def require_missing(self, names: Sequence[str], sample: Sample) -> None:
        """Otherwise no departure would change anything, which would pass for robustness."""
        if not any(np.isnan(sample.variables[n].values[self.of(n, sample)]).any() for n in names):
            raise InputError(
                f"No value of {listing(names)} is missing where {self.text}, so there is nothing "
                "to tilt or shift. Change where=."
            )

    def of(self, name: str, sample: Sample) -> Bools:
        """The sample's rows on which it holds for a variable. Where it is not known, it takes the
        value that the subject's other visits share, or else that of the other subjects."""
        if (subjects := self.subjects) is None:
            return self.rows[sample.order]
        used = subjects.visit >= 0
        table = np.full((len(subjects.chronology), len(subjects)), np.nan)
        table[: len(subjects.labels), sample.order] = self.by_visit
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
