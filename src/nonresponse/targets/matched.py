"""Strata so small that they are matched sets.

A row's score residual then depends heavily on the others in its set. So the set is the independent
unit, and weights for single rows do not undo the loss of a set's members: they enter the
denominator of the partial likelihood, whose bias fades only as the sets grow.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from nonresponse.arrays import Ints
from nonresponse.data.frame import Amended, Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import collect, note, warn
from nonresponse.formula.expression import Expression
from nonresponse.formula.factors import evaluate
from nonresponse.formula.terms import Terms

MATCHED, SMALL = 10, 30
"""The most people in a matched set, and in a stratum where weighting has a bias to warn of."""

ENOUGH = 30
"""So many small strata give a better variance as units than their rows do."""

_Design = Mapping[str, str | None]


@dataclass(frozen=True, eq=False)
class Strata:
    """Each row's stratum, or -1 if that is missing, and the median size of a person's stratum."""

    terms: Terms
    codes: Ints
    size: float

    @property
    def are_many(self) -> bool:
        return bool(self.codes.max() + 1 >= max(self.size, 5))

    @property
    def are_matched(self) -> bool:
        return self.size <= MATCHED and self.are_many

    @property
    def are_units(self) -> bool:
        return self.are_matched or bool(self.size <= SMALL and self.codes.max() + 1 >= ENOUGH)

    def check_weighting(self) -> None:
        remedy = (
            "Use method='cc', which is valid unless missingness depends on both the event and the "
            "predictors, or multiple imputation."
        )
        fact = f"The strata of {self.terms.text} typically hold {self.size:g} people"
        if self.are_matched:
            raise InputError(f"{fact}, and weighting is biased in such matched sets. {remedy}")
        if self.size <= SMALL and self.are_many:
            warn(f"{fact}, so weighting may be biased by up to a tenth.", remedy)

    def as_clusters(self, frame: Frame, design: _Design) -> tuple[Frame, str | None]:
        """The frame with a column of sampling units that hold whole sets, and its name."""
        alone = self.codes.max() + 1 + np.arange(len(frame))
        unit = sets = pd.factorize(np.where(self.codes < 0, alone, self.codes))[0]
        name, cluster = f"strata({self.terms.text})", design["cluster"]
        if cluster is not None:
            own = units_of(frame, cluster, design["survey_strata"])
            if (own < 0).any():
                return frame, cluster
            unit = _joined(sets, own)
            name = cluster if unit.max() == own.max() else f"{cluster} with {name}"
            if 2 * unit.max() < min(sets.max(), own.max()):
                return self._divided(frame, design, "cluster")
        if (stratum := design["survey_strata"]) is not None:
            codes = frame.groups(stratum)[0] + 1
            if len(np.unique(unit * (codes.max() + 1) + codes)) > unit.max() + 1:
                return self._divided(frame, design, "survey_strata")
        # As numbers, the sets' labels are free of the limit on levels.
        plain = [frame.variable(f.name) for f in self.terms.factors if f.source is None]
        columns = [Variable(each.name, each.values, None) for each in plain]
        if name != cluster:
            note(f"The strata of {self.terms.text} are small, so they serve as clusters.")
            columns.append(Variable(name, unit.astype(float), None))
        return Amended(frame, columns), name

    def _divided(self, frame: Frame, design: _Design, argument: str) -> tuple[Frame, str | None]:
        """Beyond matched sets, the design's own units matter more than the strata."""
        if self.are_matched:
            raise InputError(
                f"{argument}={design[argument]!r} divides the matched sets, whose rows are not "
                "independent. Leave it out, or name a grouping of whole sets."
            )
        return frame, design["cluster"]


def find_strata(terms: Terms, frame: Frame, person: Ints | None, counts: str | None) -> Strata:
    codes = np.zeros(len(frame), dtype=np.intp)
    for factor in terms.factors:
        level = _levels(factor, frame)
        known = (codes >= 0) & (level >= 0)
        codes[known] = pd.factorize(codes[known] * (level.max() + 1) + level[known])[0]
        codes[~known] = -1
    rows = np.flatnonzero(codes >= 0)
    if person is not None:
        rows = rows[np.unique(person[rows] * len(frame) + codes[rows], return_index=True)[1]]
    copies = np.ones(len(rows))
    if isinstance(counts, str) and counts in frame:
        copies = np.nan_to_num(frame.variable(counts).values[rows]).clip(0)
    sizes = np.sort(np.bincount(codes[rows], copies, 1))
    return Strata(terms, codes, float(sizes[np.searchsorted(sizes.cumsum(), sizes.sum() / 2)]))


def units_of(frame: Frame, cluster: str, survey_strata: str | None) -> Ints:
    """Each row's cluster, nested in strata and numbered from 0; or -1."""
    frame.require(cluster, "cluster=")
    codes = frame.groups(cluster)[0]
    if isinstance(survey_strata, str) and survey_strata in frame and codes.min() >= 0:
        nested = frame.groups(survey_strata)[0] * (codes.max() + 1) + codes
        return np.unique(nested, return_inverse=True)[1]
    return codes


def _levels(factor: Expression, frame: Frame) -> Ints:
    if factor.source is None:
        return frame.groups(factor.name)[0]
    with collect():
        sample = build_sample(frame, factor.variables)
        values = evaluate(sample, factor, categorical=True).result.values[0]
    return np.nan_to_num(values, nan=-1).astype(np.intp)[np.argsort(sample.order)]


def _joined(first: Ints, second: Ints) -> Ints:
    """The smallest groups of rows that divide neither of two groupings."""
    offset = first.max() + 1
    shape = (offset + second.max() + 1,) * 2
    links = sparse.coo_array((np.ones(len(first)), (first, offset + second)), shape)
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1][first], np.intp)
