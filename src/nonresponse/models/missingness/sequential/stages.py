"""The stages of the sequential missingness model, and the predictors of each."""

from dataclasses import dataclass, replace

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.data.values import has_two_values
from nonresponse.formula.columns import Basis, Columns
from nonresponse.formula.working import WorkingModel
from nonresponse.numerics.rows import gram
from nonresponse.numerics.threads import blocks

CLIP = 3.0
"""Standard deviations. Without it, one long tail of a default term can decide the weights."""

INDICATOR_PRECISION = 0.01
"""Of the prior on the indicators of earlier stages, which may all but decide a later one."""


@dataclass(frozen=True)
class Stages:
    """A stage is a group of variables that are always missing together.

    Attributes
    ----------
    missing
        For each pattern and stage, 1 if the stage's variables are missing.
    bases
        Each stage's predictors, which are the first few of `columns`.
    indicators
        The column that holds each stage's outcome.
    masks
        For each pattern, the columns that code a complete row as if it had that pattern.
    precision
        Of the normal prior, over all the columns.
    """

    variables: list[frozenset[str]]
    missing: Floats
    columns: Columns
    bases: list[Basis]
    edges: Ints
    indicators: Ints
    masks: Ints
    precision: Floats

    @property
    def positions(self) -> list[slice]:
        return blocks(map(len, self.bases))


def stages_of(working: WorkingModel) -> Stages:
    sample = working.sample
    variables, source = _ordered_groups(sample), working.bases([frozenset()])[0]
    missing = np.array(
        [[group <= p.missing for group in variables] for p in sample.patterns], float
    )
    stage_of = {name: j for j, group in enumerate(variables) for name in group}
    last = {
        c: max((stage_of.get(name, -1) for name in source.columns.needs[c]), default=-1)
        for c in source.index.tolist()
    }
    # The intercept stands in for each indicator until its values are written.
    chosen, indicators = [c for c in last if last[c] < 0], []
    for j in range(len(variables)):
        indicators.append(len(chosen))
        chosen += [source.index[0], *(c for c in last if last[c] == j < len(variables) - 1)]
    columns = source.columns.select(chosen)
    if working.is_default(frozenset()):
        for values, parts in zip(columns.values, columns.parts, strict=True):
            if any(f.coding is None and not has_two_values(f.values[k]) for f, k in parts):
                np.clip(values, -CLIP, CLIP, out=values)

    masks = np.tile(np.arange(len(columns)), (len(sample.patterns), 1))
    columns.values[indicators] = 0
    for pattern, mask, outcomes in zip(sample.patterns, masks, missing, strict=True):
        absent = [c for c, needs in enumerate(columns.needs) if needs & pattern.missing]
        present = np.compress(outcomes, indicators)
        columns.values[absent, pattern.rows], columns.values[present, pattern.rows] = 0, 1
        mask[absent], mask[present] = indicators[0], 0

    names = list(columns.names)
    for c, group in zip(indicators, variables, strict=True):
        names[c] = f"missing {sample.label(group)}"
    columns = replace(columns, names=tuple(names))
    bases = [Basis(columns, np.arange(width)) for width in indicators]
    edges, places = np.cumsum([0, *indicators], dtype=np.intp), np.array(indicators, dtype=np.intp)
    precision = _prior(sample, columns, places)
    return Stages(variables, missing, columns, bases, edges, places, masks, precision)


def _ordered_groups(sample: Sample) -> list[frozenset[str]]:
    """By rising count of missing values, and then by name. Long data's visits keep their order."""
    groups: dict[tuple[int, ...], list[str]] = {}
    for name in sample.variables:
        if missing := tuple(r for r, p in enumerate(sample.patterns) if name in p.missing):
            groups.setdefault(missing, []).append(name)
    needs = sample.visits.needs if sample.visits else ()

    def place(missing: tuple[int, ...]) -> tuple[int, float, str]:
        names = groups[missing]
        visits = [t for t, need in enumerate(needs) if not need.isdisjoint(names)]
        visit = -1 if len(visits) == len(needs) else min(visits, default=-1)
        return visit, sum(sample.patterns[r].count for r in missing), min(names)

    return [frozenset(groups[missing]) for missing in sorted(groups, key=place)]


def _prior(sample: Sample, columns: Columns, indicators: Ints) -> Floats:
    """The penalty is half the variance that each term adds to the log odds of the complete rows.

    For one column that is a standard normal prior on its standardised slope. For a factor it does
    not depend on the reference level.
    """
    weight = sample.frequency[sample.complete]
    moments = gram(columns.values, np.arange(len(columns)), 0, weight / weight.sum())
    terms = np.array(columns.terms)
    precision = (moments - np.outer(moments[0], moments[0])) * (terms == terms[:, None])
    precision[indicators, indicators] = INDICATOR_PRECISION
    return np.asarray(precision)
