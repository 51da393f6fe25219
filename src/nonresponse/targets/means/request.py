"""From terms to the targets of `mean` and `proportions`."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.formula.columns import Columns, concatenate, unscaled
from nonresponse.formula.encode import encode_cells, encode_outcomes
from nonresponse.formula.terms import Terms, parse_terms
from nonresponse.prose import listing
from nonresponse.targets.base import Target
from nonresponse.targets.means.target import Means
from nonresponse.targets.request import Parsed, Request

MAX_MEANS = 2000


@dataclass(frozen=True)
class GroupedRequest(Request):
    """Of terms, perhaps within groups."""

    formula: str | Sequence[str]
    by: str | Sequence[str] | None

    @property
    def text(self) -> str:
        return join_terms(self.formula) + ("" if self.by is None else f" by {join_terms(self.by)}")

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        by = None if self.by is None else parse_named(self.by, frame, scope, exclude, "by")
        terms = parse_named(
            self.formula, frame, scope, [*exclude, *(by.variables if by else ())], "formula"
        )
        groups = [] if by is None else [by]
        return Parsed([terms, *groups], partial(self.build, terms, by), groups=groups)

    @abstractmethod
    def build(self, terms: Terms, by: Terms | None, sample: Sample) -> Target: ...


@dataclass(frozen=True)
class MeanRequest(GroupedRequest):
    def build(self, terms: Terms, by: Terms | None, sample: Sample) -> Means:
        outcomes = encode_outcomes(sample, terms)
        for term, event in outcomes.events.items():
            note(f"The mean of {term} is the proportion of rows where it is {event}.")
        groups, names = grouped(sample, outcomes.columns.names, by, "means")
        title = f"Mean{'s' if len(names) > 1 else ''} of {self.text}"
        return Means(title, names, concatenate(groups, outcomes.columns), len(groups))


@dataclass(frozen=True)
class ProportionsRequest(GroupedRequest):
    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        parsed = super().parse(frame, scope, exclude)
        return replace(parsed, groups=parsed.terms)

    def build(self, terms: Terms, by: Terms | None, sample: Sample) -> Means:
        cells = encode_cells(sample, terms)
        groups, names = grouped(sample, cells.names, by, "proportions")
        filled = (cells.values[:, sample.complete] @ groups.values[:, sample.complete].T).ravel()
        if empty := [name for name, full in zip(names, filled, strict=True) if not full]:
            note(
                f"No complete row has {listing(empty, 3, '; ')}. The standard error of an empty "
                "cell's proportion is 0, and says nothing of its uncertainty."
            )
        return Means(f"Proportions of {self.text}", names, concatenate(groups, cells), len(groups))


def grouped(
    sample: Sample, names: Sequence[str], by: Terms | None, what: str
) -> tuple[Columns, tuple[str, ...]]:
    """The indicators of the groups, and each of the names within each of those."""
    groups = _everyone(sample) if by is None else _occurring(encode_cells(sample, by))
    if len(names) * len(groups) > MAX_MEANS:
        raise InputError(
            f"This asks for {len(names) * len(groups):,} {what}, and the limit is {MAX_MEANS:,}. "
            "Use fewer terms or coarser groups."
        )
    if by is None:
        return groups, tuple(names)
    return groups, tuple(f"{name} | {group}" for name in names for group in groups.names)


def join_terms(terms: str | Sequence[str]) -> str:
    return " + ".join(map(str, terms)) if isinstance(terms, list | tuple) else str(terms)


def parse_named(
    spec: str | Sequence[str],
    frame: Frame,
    scope: Mapping[str, Any],
    exclude: Sequence[str],
    argument: str,
) -> Terms:
    terms = parse_terms(spec, frame, scope, exclude, argument)
    if not terms.variables:
        raise InputError(f"{argument}={spec!r} names no column of the data. Name at least one.")
    return terms


def _everyone(sample: Sample) -> Columns:
    return replace(unscaled(("Intercept",), np.ones((1, len(sample)))), terms=("1",))


def _occurring(cells: Columns) -> Columns:
    """Without the combinations of levels that no row has."""
    return cells.select(np.flatnonzero((cells.values == 1).any(axis=1)))
