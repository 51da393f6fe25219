"""Working models: the terms observed in each pattern, as indices into one matrix."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_COEFFICIENTS
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, nearest
from nonresponse.findings import note, once
from nonresponse.formula.columns import Basis, Column, Columns, Parts
from nonresponse.formula.expression import Expression
from nonresponse.formula.factors import Evaluated, evaluate
from nonresponse.formula.matrix import build, lay_out, planned
from nonresponse.formula.rank import Span
from nonresponse.formula.saturated import Table
from nonresponse.formula.terms import Terms, parse_terms
from nonresponse.formula.transforms import CATEGORICAL
from nonresponse.prose import listing

Choice = Terms | Literal["saturated"] | None
"""One model's terms; None is the default."""


@dataclass(frozen=True, eq=False)
class WorkingTerms:
    """A parsed `propensity=` or `imputation=`: `common` serves the patterns not in `by_pattern`."""

    argument: str
    common: Choice
    by_pattern: Mapping[frozenset[str], Choice]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for terms in self._written for name in terms.variables))

    @property
    def scope(self) -> dict[str, Any]:
        return {name: value for terms in self._written for name, value in terms.scope.items()}

    def converted(self, convert: Callable[[Terms], Terms]) -> "WorkingTerms":
        def each(choice: Choice) -> Choice:
            return convert(choice) if isinstance(choice, Terms) else choice

        by_pattern = {missing: each(choice) for missing, choice in self.by_pattern.items()}
        return WorkingTerms(self.argument, each(self.common), by_pattern)

    @property
    def _written(self) -> list[Terms]:
        return [c for c in (self.common, *self.by_pattern.values()) if isinstance(c, Terms)]


def parse_working(
    spec: Any, frame: Frame, scope: Mapping[str, Any], argument: str, exclude: Sequence[str] = ()
) -> WorkingTerms:
    """Parse None, terms, "saturated", or a dict of those keyed by the missing variables."""

    def choose(value: Any) -> Choice:
        if value is None:
            return None
        if isinstance(value, str) and value == "saturated":
            return "saturated"
        is_word = isinstance(value, str) and value.isalpha() and value not in frame
        if is_word and (hint := nearest(value, ["saturated"])):
            raise InputError(f"{argument}={value!r} is not a column of the data.{hint}")
        return parse_terms(value, frame, scope, exclude, argument)

    if not isinstance(spec, Mapping):
        return WorkingTerms(argument, choose(spec), {})
    by_pattern: dict[frozenset[str], Choice] = {}
    for key, value in spec.items():
        names = [str(name) for name in (key if isinstance(key, tuple | frozenset) else [key])]
        for name in names:
            frame.require(name, f"a key of {argument}=")
        if frozenset(names) in by_pattern:
            raise InputError(f"{argument}= has two keys for the pattern {key!r}. Keep one.")
        by_pattern[frozenset(names)] = choose(value)
    return WorkingTerms(argument, None, by_pattern)


def default_terms(analysis: Sequence[Terms], auxiliary: Terms | None) -> list[Terms]:
    """Main effects of the raw analysis variables, and the auxiliary terms as written.

    A variable that the analysis wraps in C() or factor() stays categorical.
    """
    effects = {name: Expression.column(name) for terms in analysis for name in terms.variables}
    for factor in (factor for terms in analysis for factor in terms.factors):
        if factor.function in CATEGORICAL and factor.wraps and len(factor.variables) == 1:
            effects[factor.wraps] = factor
    return [Terms.of(effects.values()), *([] if auxiliary is None else [auxiliary])]


class WorkingModel:
    """The terms of one working model for any set of missing variables.

    Each basis also spans those `required` columns that are observed in its pattern.
    """

    def __init__(
        self,
        sample: Sample,
        working: WorkingTerms,
        default: Sequence[Terms],
        required: Columns | None = None,
    ) -> None:
        self.sample, self.working, self.default = sample, working, default
        self._required = [] if required is None else planned(required)
        self._bases: dict[Any, Any] = {}
        self._tables: dict[frozenset[str], Table] = {}
        self._plans: dict[frozenset[str], tuple[list[Column], int]] = {}
        self._terms: dict[frozenset[str] | None, list[tuple[frozenset[str], list[Evaluated]]]] = {}

    def extended(self, required: Columns) -> "WorkingModel":
        """The same model, with more required columns."""
        model = WorkingModel(self.sample, self.working, self.default)
        model._required = [*self._required, *planned(required)]
        return model

    def saturated(self, missing: frozenset[str]) -> bool:
        return self._choice(missing) == "saturated"

    def explicit(self, missing: frozenset[str]) -> bool:
        """Whether a dict entry sets this pattern's terms."""
        return missing in self.working.by_pattern

    def is_default(self, missing: frozenset[str]) -> bool:
        return self._choice(missing) is None

    def size(self, missing: frozenset[str]) -> int:
        """The number of coefficients, before any collinear columns are dropped."""
        return len(self._table(missing) if self.saturated(missing) else self._plan(missing)[0])

    def check_keys(self, by_variable: bool = False) -> None:
        """Refuse a dict key that names no pattern of the Sample, or no incomplete variable."""
        sample = self.sample
        known = [pattern.missing for pattern in sample.patterns]
        for key in self.working.by_pattern:
            if by_variable:
                names = frozenset[str]().union(*known)
                if wrong := [n for n in key if names.isdisjoint(sample.aliases.get(n, [n]))]:
                    raise InputError(
                        f"{self.working.argument}= has the key {wrong[0]!r}, which is not among "
                        f"the variables to impute ({sample.label(names)})."
                    )
            elif key not in known:
                closest = sorted(known, key=lambda missing: len(missing ^ key))
                keys = [repr(tuple(n for n in sample.variables if n in m)) for m in closest]
                raise InputError(
                    f"{self.working.argument}= has the key {tuple(sorted(key))!r}, but no row "
                    "is missing exactly those variables. The patterns are "
                    f"{listing(keys) or 'none'}."
                )

    def bases(self, missing: Sequence[frozenset[str]]) -> list[Basis]:
        """A standardised basis of full rank for each set, all sharing one matrix."""
        if not missing:
            return []
        return list(once(self._bases, tuple(missing), lambda: self._new_bases(missing)))

    def _new_bases(self, missing: Sequence[frozenset[str]]) -> list[Basis]:
        sample, argument = self.sample, self.working.argument
        plans = [self._plan(pattern) for pattern in missing]
        size = max(written for _, written in plans)
        sample.requirements.check_size(sample, size, f"The {argument} model")
        columns, place, span = _shared_matrix(sample, [plan for plan, _ in plans])
        bases = []
        dropped: dict[str, None] = {}
        for pattern, (plan, written) in zip(missing, plans, strict=True):
            index = np.array([place[column.parts] for column in plan], dtype=np.intp)
            kept = span.independent(index)
            bases.append(Basis(columns, kept))
            for column in plan[:written] if len(kept) < len(index) else ():
                if place[column.parts] not in kept and not self._repeats_default(column, pattern):
                    if column.name not in dropped:
                        own, others = columns.values[place[column.parts]], columns.values[kept]
                        sample.requirements.review_dependent(sample, column.name, own, others)
                    dropped[column.name] = None
        if dropped:
            note(
                f"Left out of the {argument} model where other terms determine them on the "
                f"{sample.requirements.row_name}s: {listing(list(dropped))}."
            )
        return bases

    def _repeats_default(self, column: Column, missing: frozenset[str]) -> bool:
        """Whether this is a transform, such as poly(x, 2), of a main effect that we added."""
        is_transform = column.term not in self.sample.variables
        is_analysed = column.needs <= set(self.sample.analysis)
        return self.is_default(missing) and is_transform and is_analysed

    def _choice(self, missing: frozenset[str]) -> Choice:
        return self.working.by_pattern.get(missing, self.working.common)

    def _table(self, missing: frozenset[str]) -> Table:
        if missing not in self._tables:
            self._tables[missing] = Table(self.sample, missing, self.working.argument)
        return self._tables[missing]

    def _plan(self, missing: frozenset[str]) -> tuple[list[Column], int]:
        """The pattern's columns, and how many come before the required ones."""
        if missing not in self._plans:
            if self.saturated(missing):
                plan, required = self._table(missing).plan(), []
            else:
                terms = [term for needs, term in self._evaluated(missing) if not needs & missing]
                plan, required = lay_out(terms, intercept=True), self._required
            written, known = len(plan), {column.parts for column in plan}
            for column in required:
                if column.parts not in known and not column.needs & missing:
                    known.add(column.parts)
                    plan.append(column)
            self._plans[missing] = plan, written
        return self._plans[missing]

    def _evaluated(self, missing: frozenset[str]) -> list[tuple[frozenset[str], list[Evaluated]]]:
        """Every term of the pattern's formula, observed or not, with the variables it needs."""
        key = missing if self.explicit(missing) else None
        if key not in self._terms:
            choice = self._choice(missing)
            sources = [choice] if isinstance(choice, Terms) else self.default
            self._terms[key] = []
            for term in (term for source in sources for term in source.terms):
                factors = [evaluate(self.sample, factor) for factor in term]
                if single := [f.name for f in factors if f.levels and len(f.levels) == 1]:
                    note(f"{single[0]} has only one level, so the working models leave it out.")
                    factors = [f for f in factors if f.name not in single]
                needs = frozenset(name for factor in term for name in factor.variables)
                self._terms[key].append((needs, factors))
            named = choice.variables if isinstance(choice, Terms) else ()
            if key and (unusable := key.intersection(named)):
                note(
                    f"The {self.working.argument} model of the rows missing "
                    f"{self.sample.label(key)} cannot use its terms in "
                    f"{self.sample.label(unusable)}."
                )
        return self._terms[key]


def quadratic(basis: Basis) -> Basis:
    """The basis with its squares and products, less those that the others determine."""
    columns, weight = basis.columns, basis.columns.weight
    if weight is None:
        raise ValueError("quadratic needs a standardised basis")
    every = planned(columns)
    plan = [every[j] for j in basis.index]
    for a, b in itertools.combinations_with_replacement(plan[1:], 2):
        if _is_redundant_product(a.parts, b.parts):
            continue
        name, term = f"{a.name}:{b.name}", f"{a.term}:{b.term}"
        if a is b:
            name, term = f"{a.name}^2", f"{a.term}^2"
        plan.append(Column(name, term, a.parts + b.parts, a.needs | b.needs))
        if len(plan) > MAX_COEFFICIENTS:
            raise InputError(
                f"The squares and products of {len(basis) - 1} terms exceed the limit of "
                f"{MAX_COEFFICIENTS:,} coefficients. Use fewer terms."
            )
    columns = build(plan, columns.values.shape[1], weight)
    return Basis(columns, Span(columns.values, len(weight)).independent(np.arange(len(plan))))


def _is_redundant_product(left: Parts, right: Parts) -> bool:
    """Two indicators of one factor multiply to zero, or to one of themselves."""
    if len(left) != 1 or len(right) != 1 or left[0][0] is not right[0][0]:
        return False
    coding = left[0][0].coding
    return coding is not None and coding.shape[1] >= len(coding) - 1


def _shared_matrix(
    sample: Sample, plans: Sequence[Sequence[Column]]
) -> tuple[Columns, dict[Parts, int], Span]:
    """A matrix that has every planned column: one that another model made, if that will do."""
    wanted = {column.parts: column for plan in plans for column in plan}
    made: list[tuple[Columns, dict[Parts, int], Span]] = sample.cache.setdefault("matrices", [])
    for columns, place, span in made:
        if wanted.keys() <= place.keys():
            return columns, place, span
    columns = build(list(wanted.values()), len(sample), sample.scaling_weight)
    place = {parts: j for j, parts in enumerate(wanted)}
    made.append((columns, place, Span(columns.values, sample.requirements.rank_rows(sample).stop)))
    return made[-1]
