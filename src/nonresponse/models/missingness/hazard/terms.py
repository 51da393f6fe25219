"""The terms of each dropout stage: which stages share a coefficient, and which are too small."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, nearest
from nonresponse.findings import note, warn
from nonresponse.formula.columns import Basis
from nonresponse.formula.working import WorkingModel
from nonresponse.prose import listing, plural

Shared = bool | str | Sequence[str | Sequence[str]] | None
"""True, or terms. An inner list, such as each visit's outcome, stands for the last observed."""

ROWS_PER_COEFFICIENT = 3
LARGE_PROPORTION = 0.25
"""By default, dropout by this proportion of those at risk keeps every term, for fear of bias."""

Aliases = Mapping[str, Sequence[str]]

Ties = dict[int, tuple[object, float]]
"""For a column of the shared matrix: its common coefficient, and that one's multiple on it."""


def first_missing(sample: Sample, stage: int) -> frozenset[str]:
    """The variables that are missing in this pattern, and observed on all rows before it."""
    missing = sample.patterns[stage].missing
    return missing - sample.patterns[stage - 1].missing if stage else missing


def stage_name(sample: Sample, stage: int) -> str:
    label = sample.label(first_missing(sample, stage))
    return f"dropout at {label}" if len(sample.patterns) > 1 else f"missing {label}"


def simplified(
    working: WorkingModel,
    stage: int,
    basis: Basis,
    rows: float,
    min_rows: float | None,
    fixed: Collection[int],
) -> tuple[Basis, str]:
    """The terms that `rows` rows can support, latest first, and words for the others.

    The columns `fixed` stay, and are not counted.
    """
    sample, columns = working.sample, basis.columns
    pattern = sample.patterns[stage]
    free = [j for j in basis.index[1:].tolist() if j not in fixed]
    if min_rows is None:
        chosen = working.saturated(pattern.missing) or working.explicit(pattern.missing)
        if chosen or rows >= LARGE_PROPORTION * sample.count(slice(0, pattern.stop)):
            return basis, ""
        min_rows = ROWS_PER_COEFFICIENT * (len(free) + 1)
    if rows >= min_rows:
        return basis, ""

    room = (len(free) + 1) * rows / min_rows - 1
    terms: dict[str, list[int]] = {}
    for j in free:
        terms.setdefault(columns.terms[j], []).append(j)

    def lateness(term: str) -> int:
        return sum(bool(columns.needs[terms[term][0]] & p.missing) for p in sample.patterns)

    dropped = []
    for term in sorted(terms, key=lateness, reverse=True):
        if len(terms[term]) <= room + 1e-9:
            room -= len(terms[term])
        else:
            dropped.append(term)
    kept = [j for j in basis.index.tolist() if j not in free or columns.terms[j] not in dropped]
    words = f"{stage_name(sample, stage)} ({plural(rows, 'row')}) leaves out {listing(dropped, 3)}"
    return Basis(columns, np.array(kept, dtype=np.intp)), words if dropped else ""


def note_simplified(model: str, changes: Sequence[str]) -> None:
    if changes := [words for words in changes if words]:
        note(
            f"Too few rows for every term of the {model} model: {listing(changes[::-1], 3, '; ')}. "
            "min_rows=0 keeps them all."
        )


def stage_terms(
    working: WorkingModel, shared: Shared, min_rows: float | None
) -> tuple[list[Basis], Floats | None]:
    """Each stage's basis, and the matrix from free coefficients to all, if any are shared."""
    sample = working.sample
    missing = [pattern.missing for pattern in sample.patterns]
    bases, ties = working.bases(missing), Ties()
    if shared:
        if any(map(working.saturated, missing)):
            raise InputError(
                'shared= cannot be used with propensity="saturated", since each stage has its own '
                "cells. Leave one of them out."
            )
        bases, ties = _share(bases, shared, sample.aliases)
    changes = []
    for stage, pattern in enumerate(sample.patterns):
        rows = min(pattern.count, sample.count(slice(0, pattern.start)))
        bases[stage], words = simplified(working, stage, bases[stage], rows, min_rows, ties)
        changes.append(words)
    note_simplified("missingness", changes)
    if not ties:
        return bases, None
    entries = [
        ties.get(j, ((stage, j), 1.0)) for stage, b in enumerate(bases) for j in b.index.tolist()
    ]
    place = {key: i for i, key in enumerate(dict.fromkeys(key for key, _ in entries))}
    matrix = np.zeros((len(entries), len(place)))
    for row, (key, multiple) in zip(matrix, entries, strict=True):
        row[place[key]] = multiple
    return bases, matrix


def _share(bases: list[Basis], shared: Shared, aliases: Aliases) -> tuple[list[Basis], Ties]:
    columns = bases[0].columns
    terms: dict[str, list[int]] = {}
    for j in dict.fromkeys(j for basis in bases for j in basis.index[1:].tolist()):
        terms.setdefault(columns.terms[j], []).append(j)
    # A name for one variable at several visits stands for the last of them that was observed.
    lasts = {name: [t for t in each if t in terms] for name, each in aliases.items()}
    by_visit = {term for group in lasts.values() for term in group}
    if shared is True:
        shared = [
            *(name for name in lasts if lasts[name]),
            *(t for t in terms if t not in by_visit),
        ]
    groups = _groups(shared, terms, lasts)

    ties, phrases = Ties(), []
    for group in groups:
        used = []
        for stage, basis in enumerate(bases):
            observed = [term for term in group if np.isin(terms[term], basis.index).any()]
            older = [j for term in observed[:-1] for j in terms[term]]
            bases[stage] = Basis(columns, basis.index[~np.isin(basis.index, older)])
            used += observed[-1:]
        if len(used) > 1:
            for term in group:
                for j, model in zip(terms[term], terms[group[0]], strict=True):
                    ties[j] = model, columns.scale[j] / columns.scale[model]
            phrases.append(
                group[0] if len(group) == 1 else f"the last observed of {listing(group, 3)}"
            )
    if phrases:
        note(f"The dropout stages share the coefficients of {listing(phrases, 4, '; ')}.")
    else:
        warn("shared= has no effect: no two dropout stages have any of those terms in common.")
    return bases, ties


def _groups(shared: object, terms: dict[str, list[int]], lasts: Aliases) -> list[list[str]]:
    """The terms that the user named, checked."""
    entries = [shared] if isinstance(shared, str) else shared
    if not isinstance(entries, list | tuple):
        raise InputError(f"shared={shared!r} must be True, False or a list of terms.")
    entries = [lasts.get(entry, entry) if isinstance(entry, str) else entry for entry in entries]
    groups: list[list[Any]] = [
        list(entry) if isinstance(entry, list | tuple) else [entry] for entry in entries
    ]
    named = [term for group in groups for term in group]
    for term in named:
        if not isinstance(term, str) or term not in terms:
            raise InputError(
                f"shared= names {term!r}, which is in no dropout stage's model. Its terms are "
                f"{listing(list(terms), 12) or 'only intercepts'}; list each one separately."
                f"{nearest(term, terms)}"
            )
        if named.count(term) > 1:
            raise InputError(f"shared= names {term!r} twice. Keep one.")
    for group in groups:
        if len({len(terms[term]) for term in group}) > 1:
            raise InputError(
                f"shared= ties together {listing(group)}, which have different numbers of "
                "coefficients. Give them the same levels, or list them separately."
            )
    return [group for group in groups if group]
