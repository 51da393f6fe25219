"""Survival data with several rows for a person, as Surv(start, stop, event).

Whether a covariate is missing may depend on how follow-up ended, which only a person's last row
shows. So the Sample has a row for each person where missingness is the person's. Where it differs
between a person's rows, they are weighted one by one, given that ending.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Amended, Frame
from nonresponse.data.persons import Persons
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Sample
from nonresponse.data.values import without_unused_levels
from nonresponse.data.variable import Variable
from nonresponse.data.visit_order import identify
from nonresponse.errors import InputError
from nonresponse.findings import collect, note, warn
from nonresponse.formula.columns import Columns, concatenate
from nonresponse.formula.encode import encode, encode_outcomes
from nonresponse.formula.expression import Expression
from nonresponse.formula.terms import Terms
from nonresponse.targets.base import Target
from nonresponse.targets.follow_up import SurvivalModel, times_and_events
from nonresponse.targets.matched import Strata, find_strata, units_of
from nonresponse.targets.protocols import NonAdditive, Separable, Wrapper
from nonresponse.targets.request import Parsed, Setting

CONTINUED = 0.2
"""If this proportion of the rows start where the row above stops, follow-up seems to be split."""

_OWNER, _COUNTS, _WEIGHTS = "(person)", "(counts)", "(weights)"


class ByPerson(Wrapper, NonAdditive):
    """A person's U is the sum of `model`'s over their rows, which are those of `long`.

    `columns` serves only the working models.
    """

    model: NonAdditive

    def __init__(self, model: NonAdditive, long: Sample, columns: Columns) -> None:
        self.wrap(model, long)
        self.columns = columns
        self.owner = long.variables[_OWNER].values[long.complete].astype(np.intp)

    def inner(self, weight: Floats) -> Floats:
        return weight[self.owner]

    def around(self, model: Target) -> Target:
        assert isinstance(model, NonAdditive)
        return CurvesByPerson(model, self.long, self.columns)

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        u, information = self.model.equations(theta, weight[self.owner])
        return self.totals(u), information

    def check_weighting(self) -> None:
        self.model.check_weighting()

    def totals(self, values: Floats) -> Floats:
        """From (columns, rows) to (columns, persons)."""
        return np.array([np.bincount(self.owner, each) for each in values], dtype=float)


class CurvesByPerson(ByPerson, Separable):
    """A person's rows share one place in the risk set."""

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        part = 1 / np.bincount(self.owner)[self.owner]
        by_row = part * self.model.leverage(theta, part * weight[self.owner])
        return np.asarray(self.totals(by_row[None])[0])

    def group_totals(self, weight: Floats) -> Floats:
        return self.model.group_totals((weight / np.bincount(self.owner))[self.owner])


@dataclass(frozen=True, eq=False)
class Survival:
    """A parsed formula, with how to build its target on rows, and on persons from that."""

    model: SurvivalModel
    frame: Frame
    id: str | None
    on_rows: Callable[[Strata | None, Sample], NonAdditive]
    on_persons: type[ByPerson]

    @property
    def parsed(self) -> Parsed:
        model = self.model
        return Parsed(
            model.terms,
            partial(self.on_rows, None),
            arrange=self._arrange if len(self.frame) else None,
        )

    def _arrange(self, setting: Setting) -> Parsed:
        design, frame, strata = dict(setting.design), self.frame, None
        key = self.id or design["cluster"]
        found = self._persons(design, setting.is_ordinary)
        design["cluster"] = design["cluster"] or self.id
        if self.model.strata.terms:
            person = None if found is None else found[0].person
            strata = find_strata(self.model.strata, frame, person, design["counts"])
            if strata.are_units:
                frame, design["cluster"] = strata.as_clusters(frame, design)
        groups = [] if strata is None or strata.are_matched else [self.model.strata]
        build, keys = partial(self.on_rows, strata), [self.id] if self.id else []
        parsed = Parsed(self.model.terms, build, None, groups, frame, design["cluster"], keys)
        if setting.is_imputed:
            self._check_imputable()
            return replace(parsed, owners=found and (str(key), found[0].person))
        if found is None or setting.is_ordinary:
            return parsed
        persons, events = found[0].on(frame), found[1]
        units = (design[k] for k in ("cluster", "survey_strata", "weights", "counts") if design[k])
        differ = [frame.is_missing(name) for name in parsed.variables]
        if any(map(persons.varies, [*differ, *(frame.groups(str(name))[0] for name in units)])):
            note(
                f"Missingness or the design differs between the rows of a person ({key}), so rows "
                "are weighted one by one, given how that person's follow-up ended."
            )
            return self._by_row(parsed, persons, events)
        note(f"Each row counted here is a person ({key}), with all of their follow-up.")
        if design["cluster"] == self.id:
            parsed = replace(parsed, cluster=setting.design["cluster"])
        return self._by_person(parsed, persons, events)

    def _check_imputable(self) -> None:
        names = [name for terms in self.model.times for name in terms.variables]
        incomplete = [name for name in names if self.frame.is_missing(name).any()]
        if incomplete and len(self.model.times) == 2:
            raise InputError(
                f"{incomplete[0]} has missing values, and imputed times could end before they "
                "begin. Fill them in, or use method='aipw'."
            )

    def _persons(
        self, design: Mapping[str, str | None], is_ordinary: bool
    ) -> tuple[Persons, Bools] | None:
        """If some have several rows; with the rows that have an event. Without `id`, clusters are
        persons if the intervals in each never overlap."""
        frame, cluster, person = self.frame, design["cluster"], None
        if self.id is not None:
            person, labels = identify(frame, "id", self.id)
        elif len(self.model.times) == 1 or (is_ordinary and not self.model.strata.terms):
            return None
        elif isinstance(cluster, str):
            person = units_of(frame, cluster, design["survey_strata"])
            codes, names = frame.groups(cluster)
            labels = [names[j] for j in codes[np.unique(person, return_index=True)[1]]]
        clock, events = times_and_events(frame, self.model)
        start, stop = clock[0] if len(clock) == 2 else np.zeros(len(frame)), clock[-1]
        if person is not None and person.min() >= 0:
            order = np.lexsort([start, stop, person])
            same = np.diff(person[order]) == 0
            if not same.any():
                return None
            if not (overlap := same & (start[order[1:]] < stop[order[:-1]])).any():
                index = pd.Index(labels, name=self.id or cluster, tupleize_cols=False)
                return Persons(frame, person, order, index), events
            if self.id is not None:
                raise InputError(
                    f"The rows of {self.id} = {labels[person[order[1:][overlap][0]]]} overlap in "
                    "time. Give each its interval as Surv(start, stop, event), or if they are "
                    "different people use cluster= and not id=."
                )
        if not is_ordinary and ((start[1:] == stop[:-1]) & ~events[:-1]).mean() > CONTINUED:
            warn(
                "Many rows start where the row above stops, as when follow-up is split, but each "
                "is taken as a person. That is biased if missingness depends on the final event.",
                "Name the column of persons as id=.",
            )
        return None

    def _by_row(self, parsed: Parsed, persons: Persons, events: Bools) -> Parsed:
        model, history = self.model, _event_counts(persons, events)
        for name in dict.fromkeys([*model.times[-1].variables, *model.model.response.variables]):
            history.append(replace(persons.variable(name), name=f"{name}[last]"))
        history = [replace(each, values=each.values[persons.person]) for each in history]
        return replace(parsed, rows=Amended(persons.long, history), history=_terms(history))

    def _by_person(self, parsed: Parsed, persons: Persons, events: Bools) -> Parsed:
        entry, stop = self.model.times
        long, history = persons.long, _event_counts(persons, events)
        varying = [name for name in parsed.variables if persons.varies(long.variable(name).values)]
        starts = []
        for variable in map(long.variable, varying):
            name, first = variable.name, replace(variable, values=persons.first(variable.values))
            if name in entry.variables and name not in stop.variables:
                starts.append(first)
            elif name in self.model.model.predictors.variables and _differs(first):
                history.append(replace(first, name=f"{name}[first]"))
        rows = Amended(persons, [*starts, *history])
        has_entry = any(_differs(rows.variable(name)) for name in entry.variables)
        terms = self.model.terms[0 if has_entry else 1 :]
        build = partial(self._build, parsed, persons, varying, terms[: 2 + has_entry])
        return replace(
            parsed, terms=terms, build=build, rows=rows, history=_terms(history), persons=persons
        )

    def _build(
        self,
        on_rows: Parsed,
        persons: Persons,
        varying: list[str],
        outcomes: list[Terms],
        sample: Sample,
    ) -> Target:
        long = _long_sample(sample, persons, on_rows.variables, varying)
        model = on_rows.build(long)
        assert isinstance(model, NonAdditive)
        fixed = tuple(
            term
            for term in self.model.model.predictors.terms
            if not any(name in varying for factor in term for name in factor.variables)
        )
        parts = [encode_outcomes(sample, terms).columns for terms in outcomes]
        columns = concatenate(encode(sample, Terms("", fixed), standardize=True), *parts)
        return self.on_persons(model, long, columns)


def _long_sample(sample: Sample, persons: Persons, names: list[str], varying: list[str]) -> Sample:
    """The rows of the Sample's persons. They are complete exactly where the person is."""
    place = np.full(len(persons), -1)
    place[sample.order] = np.arange(len(sample))
    rows = np.flatnonzero(place[persons.person] >= 0)
    owner: Ints = place[persons.person[rows]]
    variables = [Variable(_OWNER, np.where(owner < sample.n_complete, owner, np.nan), None)]
    for name in names:
        own = name in varying or name not in sample.variables
        source = persons.long.variable(name) if own else sample.variables[name]
        values = source.values[rows if own else owner]
        if np.isnan(values[owner < sample.n_complete]).any():
            raise InputError(
                f"{name} changes during follow-up, so one value for a person cannot stand for its "
                "missing ones. Use method='aipw' or 'ipw'."
            )
        variables.append(without_unused_levels(replace(source, values=values)))
    design: dict[str, Any] = {}
    for key, name in (("counts", _COUNTS), ("weights", _WEIGHTS)):
        if (amounts := getattr(sample.design, key)) is not None:
            variables.append(Variable(name, amounts[owner], None))
            design[key] = name
    frame = Frame.of(variables, persons.long.index[rows])
    with collect():  # the persons' own Sample has said all that there is to say
        return build_sample(frame, names, [_OWNER], requirements=sample.requirements, **design)


def _event_counts(persons: Persons, events: Bools) -> list[Variable]:
    """Each person's number of events, if the last row does not tell it."""
    counts = np.bincount(persons.person, events).astype(float)
    is_told = np.array_equal(counts, persons.last(events.astype(float)))
    return [] if is_told else [Variable("(events)", counts, None)]


def _differs(variable: Variable) -> bool:
    return not (variable.values == variable.values[0]).all()


def _terms(variables: list[Variable]) -> Terms | None:
    return Terms.of(Expression.column(each.name) for each in variables) if variables else None
