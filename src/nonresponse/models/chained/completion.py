"""From a Sample with missing values to completed ones, on which a target is built as usual."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Requirements, Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import collect, note
from nonresponse.formula.columns import Columns
from nonresponse.formula.factors import Evaluated, evaluate
from nonresponse.formula.terms import Terms
from nonresponse.formula.visits import Subjects
from nonresponse.models.chained.groups import Groups
from nonresponse.models.chained.settings import MI
from nonresponse.prose import plural
from nonresponse.targets.base import Target

MOST_ROWS = 20_000_000
"""With `counts` applied, since each of the people that a row counts is imputed separately."""

MOST_PATTERNS = 1_000_000
MOST_TRIES = 200


class AnyRows(Requirements):
    """No row need be complete. Knots, centres and levels are learned once, for every completion."""

    most_patterns = MOST_PATTERNS

    def __init__(self) -> None:
        self.learned = {}


@dataclass(frozen=True, eq=False)
class Completion:
    """`given` is the call's Sample. `build` makes its target, whose `terms` these are.

    `variance` is that of each completed analysis. `persons` numbers the input's rows, if
    several belong to one person.
    """

    given: Sample
    terms: Sequence[Terms]
    build: Callable[[Sample], Target]
    settings: MI
    variance: str
    subjects: Subjects | None = None
    persons: tuple[str, Ints] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (each.name for each in fields(self))}

    @cached_property
    def copies(self) -> Ints:
        """For each row to complete, its position in `given`."""
        rows, counts = np.arange(len(self.given)), self.given.design.counts
        if counts is not None and counts.sum() > MOST_ROWS:
            raise InputError(
                f"Imputation needs a row for each of the {counts.sum():,.0f} people counted, and "
                f"the limit is {MOST_ROWS:,}. Use a weighting method, which works on the counts."
            )
        return rows if counts is None else rows.repeat(counts.astype(np.intp))

    @cached_property
    def groupings(self) -> list[Groups]:
        """The persons, clusters and strata that have several rows, the finest first."""
        design, names = self.given.design, self.given.design.names
        found = {names.get("cluster"): design.cluster, names.get("survey_strata"): design.stratum}
        if self.persons is not None:
            found = {self.persons[0]: self.persons[1][self.given.order]} | found
        made = [Groups(k, v[self.copies]) for k, v in found.items() if k and v is not None]
        return [groups for groups in made if 1 < len(groups) < len(self.copies)]

    @property
    def sample(self) -> Sample:
        """With a row for each person counted. Its patterns are not kept."""
        return self._prepared[0]

    @property
    def constant_in(self) -> Mapping[str, Groups]:
        return self._prepared[1]

    @cached_property
    def _prepared(self) -> tuple[Sample, dict[str, Groups]]:
        given, variables, constant = self.given, dict(self.given.variables), {}
        if self.subjects is not None and (planned := self.subjects.schedule.planned) is not None:
            for t, was_planned in enumerate(planned[:, given.order]):
                for alias in given.aliases:
                    if (own := variables.get(self.subjects.at(alias, t) or "")) is not None:
                        blanked = np.where(was_planned, own.values, np.nan)
                        variables[own.name] = replace(own, values=blanked)
        sample = _repeated(replace(given, variables=variables), self.copies)
        variables = dict(sample.variables)
        for name, variable in variables.items():
            absent = np.isnan(variable.values)
            for groups in self.groupings[:2][::-1] if absent.any() else ():
                if (shared := groups.shared_values(variable.values)) is not None:
                    variables[name] = replace(variable, values=shared[groups.codes])
                    constant[name] = groups
                    if known := np.count_nonzero(absent & ~np.isnan(shared[groups.codes])):
                        note(
                            f"{name} never varies within {groups.name}, so "
                            f"{plural(known, 'empty cell')} took the value of its other rows."
                        )
                    break
        return replace(sample, variables=variables), constant

    @cached_property
    def missing(self) -> dict[str, Bools]:
        """For each variable that is left to impute."""
        masks = {name: np.isnan(each.values) for name, each in self.sample.variables.items()}
        return {name: mask for name, mask in masks.items() if mask.any()}

    def never_together(self) -> dict[str, list[str]]:
        names = list(self.missing)
        if self.given.n_complete and self.subjects is None:
            return {name: [] for name in names}
        bits = [np.packbits(~mask) for mask in self.missing.values()]
        pairs = list(zip(names, bits, strict=True))
        return {a: [b for b, other in pairs if not (own & other).any()] for a, own in pairs}

    @cached_property
    def filled(self) -> Sample:
        """With observed values drawn at random, until every term is defined."""
        self._learn()
        rng, sample = np.random.default_rng(0), self.sample
        factors = [f for terms in self.terms for f in terms.factors if len(f.variables) > 1]
        recipes = [evaluate(self.given, f).learned for f in factors if self.subjects is None]
        variables, wrong = dict(sample.variables), np.ones(len(sample), dtype=bool)
        for _ in range(MOST_TRIES):
            for name, mask in self.missing.items():
                values = variables[name].values.copy()
                donors, groups = sample.variables[name].values[~mask], self.constant_in.get(name)
                drawn = donors[rng.integers(len(donors), size=len(groups or values))]
                rows = mask & (
                    wrong if groups is None else groups.totals(wrong * 1.0)[groups.codes] > 0
                )
                values[rows] = (drawn if groups is None else drawn[groups.codes])[rows]
                variables[name] = replace(variables[name], values=values)
            wrong = np.zeros(len(sample), dtype=bool)
            for recipe in recipes:
                if recipe.is_rowwise:
                    wrong |= np.isnan(recipe.where_defined(variables)).any(axis=0)
            if not wrong.any():
                break
        return replace(sample, variables=variables)

    @cached_property
    def first_copies(self) -> Sample:
        """`filled`, on the rows of `given`."""
        if self.given.design.counts is None:
            return self.filled
        rows = np.searchsorted(self.copies, np.arange(len(self.given)))
        variables = {k: replace(v, values=v.values[rows]) for k, v in self.filled.variables.items()}
        return replace(self.given, variables=variables, n_complete=len(rows), patterns=())

    def completed(self, imputed: Mapping[str, tuple[Ints, Floats]]) -> Sample:
        """With these values on these rows."""
        variables = dict(self.sample.variables)
        for name, (rows, values) in imputed.items():
            column = variables[name].values.copy()
            column[rows] = values
            variables[name] = Variable(name, column, variables[name].levels)
        sample = replace(self.sample, variables=variables)
        for key, found in list(self.filled.cache.items()):
            if isinstance(found, Evaluated) and found.variables.isdisjoint(imputed):
                sample.cache[key] = found
        return sample

    def visits(self, columns: Columns) -> Sequence[Mapping[str, str | Variable] | None]:
        """For each visit, where these columns' variables are; one None if the data are not long."""
        if (subjects := self.subjects) is None:
            return [None]
        names = sorted(frozenset[str]().union(*columns.needs))
        stacked, found = subjects.stacked(self.given, names), []
        for t in range(len(subjects.labels)):
            sources: dict[str, str | Variable] = {}
            for variable in map(stacked.variable, names):
                values = variable.values.reshape(len(subjects.labels), -1)[t]
                decided = replace(variable, values=np.fmax.reduce(values, keepdims=True))
                sources[variable.name] = subjects.at(variable.name, t) or decided
            found.append(sources)
        return found

    def _learn(self) -> None:
        """From the observed values, as the other methods do."""
        sample = self.given
        factors = [factor for terms in self.terms for factor in terms.factors if factor.source]
        if factors and self.subjects is not None:
            names = list(dict.fromkeys(name for factor in factors for name in factor.variables))
            with collect():
                stacked = self.subjects.stacked(sample, names)
                sample = build_sample(stacked, names, requirements=sample.requirements)
        for factor in factors:
            evaluate(sample, factor)


def _repeated(sample: Sample, copies: Ints) -> Sample:
    design = sample.design
    if design.counts is None:
        return replace(sample, n_complete=len(sample), patterns=())
    by_row: dict[str, Any] = {k: getattr(design, k) for k in ("weights", "cluster", "stratum")}
    by_row = {k: None if v is None else v[copies] for k, v in by_row.items()}
    design = replace(design, counts=None, **by_row)
    return replace(
        sample,
        variables={k: replace(v, values=v.values[copies]) for k, v in sample.variables.items()},
        n_complete=len(copies),
        patterns=(),
        order=sample.order[copies],
        frequency=np.ones(len(copies)) if design.weights is None else design.weights,
        design=design,
    )
