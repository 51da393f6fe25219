"""From a frame to a Sample: find the patterns in the raw columns, and sort the rows by them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.checks import check_column, check_levels, count_rows
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_INCOMPLETE_VARIABLES, MAX_PATTERNS
from nonresponse.data.sample import Pattern, Sample
from nonresponse.data.survey import arrange, read_design
from nonresponse.data.values import value_range, without_unused_levels
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import note, warn
from nonresponse.numerics.threads import each
from nonresponse.prose import listing, plural

COSTLY_SHARE = 0.25
"""Warn when further variables take away more than this share of the complete rows."""

SEVERE_SHARE = 0.4
"""Variables that an assumption needs draw the warning only if they leave less than this share."""


def build_sample(
    frame: Frame,
    analysis: Sequence[str],
    further: Sequence[str] = (),
    *,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    survey_strata: str | None = None,
    optional: bool = True,
) -> Sample:
    """Prepare the target's variables, and the `further` ones that only working models use.

    Unless those are `optional`, they are part of the assumption, and their cost is only noted.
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

    gaps = _find_gaps(raw, kept)
    order, missing, edges = _sort_rows(gaps, len(frame) if kept is None else int(kept.sum()))
    if kept is not None:
        order = np.flatnonzero(kept)[order]
    design, frequency = arrange(design, order)
    ordered = each(lambda v: Variable(v.name, v.values.take(order), v.levels), list(raw.values()))
    variables = dict(zip(raw, ordered, strict=True))
    if kept is not None:
        variables = {name: without_unused_levels(v) for name, v in variables.items()}

    sizes = np.diff(edges) if design.counts is None else np.add.reduceat(design.counts, edges[:-1])
    patterns = tuple(map(Pattern, missing, edges, edges[1:], map(float, sizes)))
    if patterns[0].missing:
        raise InputError(_no_complete_rows(variables, design.counts))
    sample = Sample(
        variables, analysis, edges[1], patterns[1:], order, frame.index, frequency, design
    )
    ranges = each(value_range, [variable.values for variable in variables.values()])
    for variable, limits in zip(variables.values(), ranges, strict=True):
        check_column(variable, limits, design.counts)
        if sample.patterns:
            check_levels(variable, sample.complete, design.counts)
    _review(sample, optional)
    return sample


def _find_gaps(raw: Mapping[str, Variable], kept: Bools | None) -> dict[str, Bools]:
    """The gaps of each incomplete variable, on the rows that are kept."""
    gaps = {}
    for name, variable in raw.items():
        unseen = np.isnan(variable.values) if kept is None else np.isnan(variable.values)[kept]
        count = int(np.count_nonzero(unseen))
        if count == len(unseen):
            raise InputError(
                f"{name} is missing on all {plural(count, 'row')}"
                f"{'' if kept is None else ' of positive weight'}, so nothing can be learned "
                "about it. Leave it out of the call."
            )
        if count:
            gaps[name] = unseen
        if len(gaps) > MAX_INCOMPLETE_VARIABLES:
            raise InputError(
                f"The call names more than {MAX_INCOMPLETE_VARIABLES:,} incomplete variables, "
                "which is the limit. Name only those that the analysis needs."
            )
    return gaps


def _sort_rows(
    gaps: Mapping[str, Bools], rows: int
) -> tuple[Ints, list[frozenset[str]], list[int]]:
    """The stable order of the rows by pattern; what each pattern lacks; and where each begins."""
    if not gaps:
        return np.arange(rows), [frozenset()], [0, rows]
    code = _pattern_codes(list(gaps.values()), rows)
    by_code = np.argsort(code, kind="stable")  # a radix sort, as the codes are short
    ordered = code.take(by_code)
    starts = np.concatenate([[0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1])
    if len(starts) > MAX_PATTERNS:
        raise InputError(
            f"The {len(gaps)} incomplete variables form {len(starts):,} patterns, and the limit is "
            f"{MAX_PATTERNS:,}. Name fewer incomplete variables."
        )
    examples = by_code[starts]
    table = np.array([unseen[examples] for unseen in gaps.values()]).T.tolist()
    lacks = [[j for j, unseen in enumerate(row) if unseen] for row in table]
    ranking = sorted(range(len(lacks)), key=lambda r: (len(lacks[r]), lacks[r]))
    bounds, names = [*starts.tolist(), rows], list(gaps)
    runs = [by_code[bounds[r] : bounds[r + 1]] for r in ranking]
    missing = [frozenset(names[j] for j in lacks[r]) for r in ranking]
    return np.concatenate(runs), missing, np.cumsum([0, *map(len, runs)]).tolist()


def _pattern_codes(gaps: Sequence[Bools], rows: int) -> Any:
    """Unsigned integers, as short as they can be, that are equal where the patterns are."""
    code = np.zeros(rows, dtype=np.min_scalar_type(2 ** min(len(gaps), 64) - 1))
    for j, unseen in enumerate(gaps):
        if j and j % 24 == 0:  # renumber, to make room for more bits
            code = pd.factorize(code)[0].astype(np.uint64)
        code += code
        code += unseen.view(np.uint8)
    if len(gaps) <= 16:
        return code
    code, distinct = pd.factorize(code)
    return code.astype(np.min_scalar_type(len(distinct)))


def _no_complete_rows(variables: Mapping[str, Variable], counts: Floats | None) -> str:
    gaps = {name: np.isnan(variable.values) for name, variable in variables.items()}
    lacking = sum(unseen.astype(np.intp) for unseen in gaps.values())
    sizes = {name: count_rows(unseen, counts) for name, unseen in gaps.items()}
    worst = sorted((name for name in gaps if sizes[name]), key=lambda name: -sizes[name])
    gains = {name: count_rows(gaps[name] & (lacking == 1), counts) for name in worst}
    best = max(gains, key=lambda name: gains[name])
    remedy = "Leave out the variables with most gaps."
    if gains[best]:
        remedy = f"Leaving out {best} would give {plural(gains[best], 'complete row')}."
    return (
        "There are no complete rows, and every method needs some. The gaps are in "
        f"{listing([f'{name} ({sizes[name]:,.0f})' for name in worst])}. {remedy}"
    )


def _review(sample: Sample, optional: bool) -> None:
    """Say what rows with nothing observed do, and what the further variables cost."""
    if not sample.patterns:
        return
    last = sample.patterns[-1]
    if len(last.missing) == len(sample.variables) > 1:
        note(
            f"{plural(last.count, 'row')} {'has' if last.count == 1 else 'have'} nothing observed, "
            "and so can inform only the chance of being complete."
        )
    lost = [pattern for pattern in sample.patterns if pattern.missing.isdisjoint(sample.analysis)]
    after = sample.count(sample.complete)
    before = after + sum(pattern.count for pattern in lost)
    if after < (1 - COSTLY_SHARE) * before:
        cost = {name: sum(p.count for p in lost if name in p.missing) for name in sample.variables}
        worst = sorted((name for name in cost if cost[name]), key=lambda name: -cost[name])
        lacked = [f"{name} ({cost[name]:,.0f})" for name in worst]
        text = (
            f"Gaps in auxiliary variables cut the complete rows from {before:,.0f} to "
            f"{after:,.0f}; the rows lost lack {listing(lacked, 3)}."
        )
        if optional or after < SEVERE_SHARE * before:
            warn(f"{text} That can cost more than the variables add, so try the fit without them.")
        else:
            note(text)
