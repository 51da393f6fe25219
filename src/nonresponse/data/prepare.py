"""From a frame to a Sample: find the patterns in the raw columns, and sort the rows by them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Ints
from nonresponse.data.checks import check_blanks, check_column
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_INCOMPLETE_VARIABLES
from nonresponse.data.sample import NO_REQUIREMENTS, Pattern, Requirements, Sample
from nonresponse.data.survey import arrange, read_design
from nonresponse.data.values import value_range, without_unused_levels
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.numerics.threads import each
from nonresponse.prose import plural


def build_sample(
    frame: Frame,
    analysis: Sequence[str],
    further: Sequence[str] = (),
    *,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    requirements: Requirements = NO_REQUIREMENTS,
    only: Bools | None = None,
) -> Sample:
    """Prepare the target's variables, and the `further` ones that only working models use.

    No row need be complete, unless the method's `requirements` say so. Rows that are not among
    `only` are treated as those of zero weight are.
    """
    analysis = tuple(dict.fromkeys(analysis))
    raw = {name: frame.variable(name) for name in (*analysis, *further)}
    if not len(frame):
        raise InputError("The data have no rows.")
    arguments = {
        "weights": weights,
        "counts": counts,
        "cluster": cluster,
        "survey_strata": survey_strata,
    }
    design, kept = read_design(frame, arguments)
    if only is not None and not (kept := only if kept is None else kept & only).any():
        raise InputError("Every row of the subset has zero weight. Check subset=.")

    masks = _missing_masks(raw, kept)
    rows = len(frame) if kept is None else int(kept.sum())
    order, missing, edges = _sort_rows(masks, rows, requirements.most_patterns)
    if kept is not None:
        order = np.flatnonzero(kept)[order]
    design, frequency = arrange(design, order)
    ordered = each(lambda v: Variable(v.name, v.values.take(order), v.levels), list(raw.values()))
    variables = dict(zip(raw, ordered, strict=True))
    if kept is not None:
        variables = {name: without_unused_levels(v) for name, v in variables.items()}

    sizes = np.diff(edges) if design.counts is None else np.add.reduceat(design.counts, edges[:-1])
    patterns = tuple(map(Pattern, missing, edges, edges[1:], map(float, sizes)))
    n_complete, patterns = (0, patterns) if patterns[0].missing else (edges[1], patterns[1:])
    sample = Sample(
        variables,
        analysis,
        n_complete,
        patterns,
        order,
        frame.index,
        frequency,
        design,
        requirements,
    )
    requirements.check_patterns(sample)
    ranges = each(value_range, [variable.values for variable in variables.values()])
    for variable, limits in zip(variables.values(), ranges, strict=True):
        check_column(variable, limits, design.counts)
        if variable.name in frame.names:  # and is not just one visit's part of a column
            check_blanks(variable, limits, design.counts)
        if sample.patterns:
            requirements.check_levels(sample, variable)
    requirements.review(sample)
    return sample


def sample_of(sample: Sample, rows: Ints) -> Sample:
    """Some of its rows, in the same order, without the levels that only the others have."""
    design = sample.design
    by_row: dict[str, Any] = {
        k: getattr(design, k) for k in ("counts", "weights", "cluster", "stratum")
    }
    design = replace(design, **{k: v[rows] for k, v in by_row.items() if v is not None})
    copies, patterns = np.ones(len(rows)) if design.counts is None else design.counts, []
    for pattern in sample.patterns:
        start, stop = np.searchsorted(rows, [pattern.start, pattern.stop]).tolist()
        if start < stop:
            patterns.append(Pattern(pattern.missing, start, stop, float(copies[start:stop].sum())))
    variables = {
        name: without_unused_levels(replace(variable, values=variable.values[rows]))
        for name, variable in sample.variables.items()
    }
    return replace(
        sample,
        variables=variables,
        n_complete=int(np.searchsorted(rows, sample.n_complete)),
        patterns=tuple(patterns),
        order=sample.order[rows],
        frequency=sample.frequency[rows],
        design=design,
    )


def _missing_masks(raw: Mapping[str, Variable], kept: Bools | None) -> dict[str, Bools]:
    """Where each incomplete variable is missing, on the rows that are kept."""
    masks = {}
    for name, variable in raw.items():
        mask = np.isnan(variable.values) if kept is None else np.isnan(variable.values)[kept]
        count = int(np.count_nonzero(mask))
        if count == len(mask):
            raise InputError(
                f"{name} is missing on all {plural(count, 'row')}"
                f"{'' if kept is None else ' of positive weight'}, so nothing can be learned "
                "about it. Leave it out of the call."
            )
        if count:
            masks[name] = mask
        if len(masks) > MAX_INCOMPLETE_VARIABLES:
            raise InputError(
                f"The call names more than {MAX_INCOMPLETE_VARIABLES:,} incomplete variables, "
                "which is the limit. Name only those that the analysis needs."
            )
    return masks


def _sort_rows(
    masks: Mapping[str, Bools], rows: int, most: int
) -> tuple[Ints, list[frozenset[str]], list[int]]:
    """The stable order of the rows by pattern; each pattern's missing variables; and its start."""
    if not masks:
        return np.arange(rows), [frozenset()], [0, rows]
    code = _pattern_codes(list(masks.values()), rows)
    by_code = np.argsort(code, kind="stable")  # a radix sort, as the codes are short
    ordered = code.take(by_code)
    starts = np.concatenate([[0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1])
    if len(starts) > most:
        remedy = ", or use method='mi'" * (most == NO_REQUIREMENTS.most_patterns)
        raise InputError(
            f"The {len(masks)} incomplete variables form {len(starts):,} patterns, and the limit "
            f"is {most:,}. Name fewer incomplete variables{remedy}."
        )
    examples = by_code[starts]
    table = np.array([mask[examples] for mask in masks.values()]).T.tolist()
    absent = [[j for j, mask in enumerate(row) if mask] for row in table]
    ranking = sorted(range(len(absent)), key=lambda r: (len(absent[r]), absent[r]))
    bounds, names = [*starts.tolist(), rows], list(masks)
    runs = [by_code[bounds[r] : bounds[r + 1]] for r in ranking]
    missing = [frozenset(names[j] for j in absent[r]) for r in ranking]
    return np.concatenate(runs), missing, np.cumsum([0, *map(len, runs)]).tolist()


def _pattern_codes(masks: Sequence[Bools], rows: int) -> Any:
    """Unsigned integers, as short as they can be, that are equal where the patterns are."""
    code = np.zeros(rows, dtype=np.min_scalar_type(2 ** min(len(masks), 64) - 1))
    for j, mask in enumerate(masks):
        if j and j % 24 == 0:  # renumber, to make room for more bits
            code = pd.factorize(code)[0].astype(np.uint64)
        code += code
        code += mask.view(np.uint8)
    if len(masks) <= 16:
        return code
    code, distinct = pd.factorize(code)
    return code.astype(np.min_scalar_type(len(distinct)))
