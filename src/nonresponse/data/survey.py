"""The design columns: frequencies, sampling weights, clusters and strata."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Design
from nonresponse.data.values import is_boolean
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.prose import listing, plural


def read_design(frame: Frame, arguments: Mapping[str, object]) -> tuple[Design, Bools | None]:
    """The design over the input's rows, and which rows have positive weight (None if all)."""
    names = {key: _name(frame, key, value) for key, value in arguments.items() if value is not None}
    counts = _amounts(frame, "counts", names["counts"]) if "counts" in names else None
    weights = _amounts(frame, "weights", names["weights"]) if "weights" in names else None
    design = Design(counts, weights, None, None, None, None, names)
    if "cluster" in names or "survey_strata" in names:
        design = _with_units(frame, design)
    if counts is None and weights is None:
        return design, None

    kept = np.ones(len(frame), dtype=bool) if counts is None else counts > 0
    if weights is not None:
        zero = weights == 0
        if rows := zero.sum() if counts is None else counts[zero].sum():
            note(
                f"{plural(rows, 'row')} with {names['weights']} = 0 "
                f"{'takes' if rows == 1 else 'take'} no part in the estimates."
            )
        kept &= ~zero
    if not kept.any():
        given = " or ".join(names[key] for key in ("weights", "counts") if key in names)
        raise InputError(f"{given} is zero on all {len(frame):,} rows. Some must be above zero.")
    return design, None if kept.all() else kept


def arrange(design: Design, order: Ints) -> tuple[Design, Floats]:
    """The design on the Sample's rows, with weights scaled; and each row's frequency."""
    counts = None if design.counts is None else design.counts[order]
    frequency = np.ones(len(order)) if counts is None else counts
    weights = None
    if design.weights is not None:
        weights = design.weights[order]
        weights /= weights.max()
        weights *= frequency.sum() / (frequency @ weights)
        frequency = weights if counts is None else counts * weights
    cluster = None if design.cluster is None else design.cluster[order]
    stratum = None if design.stratum is None else design.stratum[order]
    units = design.cluster_stratum, design.stratum_size
    return Design(counts, weights, cluster, stratum, *units, design.names), frequency


def _name(frame: Frame, argument: str, value: object) -> str:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise InputError(
            f"{argument}= takes the name of a column, not a {type(value).__name__}. Add the values "
            "to the data, and name that column."
        )
    frame.require(str(value), f"{argument}=")
    return str(value)


def _refuse(argument: str, name: str, wrong: Bools, fault: str, remedy: str) -> None:
    if wrong.any():
        raise InputError(
            f"{argument}={name!r} is {fault} on {plural(wrong.sum(), 'row')}. {remedy}"
        )


def _amounts(frame: Frame, argument: str, name: str) -> Floats:
    variable = frame.variable(name)
    if variable.levels is not None and not is_boolean(variable.levels):
        raise InputError(f"{argument}={name!r} holds labels. Convert the column to numbers.")
    values = variable.values
    remedy = "Every row needs a finite value of zero or more; zero leaves the row out."
    _refuse(argument, name, np.isnan(values), "missing", remedy)
    _refuse(argument, name, values < 0, "negative", remedy)
    _refuse(argument, name, np.isinf(values), "infinite", remedy)
    if argument == "counts":
        remedy = "Counts say how often a row occurs; sampling weights go in weights=."
        _refuse(argument, name, values != np.floor(values), "not a whole number", remedy)
    return values


def _groups(frame: Frame, argument: str, name: str) -> tuple[Ints, list[object]]:
    codes, labels = frame.groups(name)
    _refuse(argument, name, codes < 0, "missing", "Fill it in, or leave those rows out.")
    return codes, labels


def _renumber(codes: Ints, exists: Bools | slice) -> tuple[Ints, Ints]:
    """Number from 0 the codes of the rows that exist; and give the old code of each."""
    old, compact = np.unique(codes[exists], return_inverse=True)
    new = np.zeros(len(codes), dtype=np.intp)
    new[exists] = compact
    return new, old


def _with_units(frame: Frame, design: Design) -> Design:
    """A row of zero weight was sampled, and counts as a unit. A row of zero count was not."""
    names, counts = design.names, design.counts
    exists = slice(None) if counts is None else counts > 0
    stratum, labels = np.zeros(len(frame), dtype=np.intp), []
    if "survey_strata" in names:
        codes, every = _groups(frame, "survey_strata", names["survey_strata"])
        stratum, old = _renumber(codes, exists)
        labels = [every[j] for j in old]
        design = replace(design, stratum=stratum)
    if "cluster" in names:
        codes, every = _groups(frame, "cluster", names["cluster"])
        cluster, pairs = _renumber(stratum * len(every) + codes, exists)
        design = replace(design, cluster=cluster, cluster_stratum=pairs // len(every))
        size = np.bincount(pairs // len(every)).astype(float)
    else:
        size = np.bincount(stratum, counts).astype(float)

    if (lonely := np.flatnonzero(size == 1)).size:
        if not labels:
            raise InputError(
                f"cluster={names['cluster']!r} has only one cluster, and a variance needs at "
                "least two. Leave the argument out, or name a finer grouping."
            )
        raise InputError(
            f"survey_strata={names['survey_strata']!r} has only one "
            f"{'cluster' if 'cluster' in names else 'row'} in {len(lonely):,} of its strata "
            f"({listing([str(labels[j]) for j in lonely])}), and a variance needs two in each. "
            "Merge each of these with a similar stratum; to analyse a subgroup, keep every row "
            "and give the others zero weight."
        )
    return replace(design, stratum_size=size)
