"""A target within a subgroup: U is s times another target's, where s marks the subgroup's rows.

s is one more column, so it may be missing like any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.findings import collect
from nonresponse.formula.columns import Column, Columns, Factor, concatenate, unscaled
from nonresponse.formula.matrix import build, planned
from nonresponse.targets import protocols
from nonresponse.targets.base import Target
from nonresponse.targets.expectation import Expectation, Noise
from nonresponse.targets.means.target import Means
from nonresponse.targets.quantile import Quantiles
from nonresponse.targets.regression import HasRegressions, Regression

_OF_ANY = (
    protocols.HasTypicalScores,
    protocols.HasObservedPart,
    protocols.HasObservedTerms,
    protocols.NonAdditive,
    protocols.Separable,
)
_OF_WHOLE = (protocols.Approximable, protocols.Movable)


class Subgroup(protocols.Wrapper):
    """`model` is on `long`, which has the sample's `rows`: those known to be in the subgroup.

    If `rows` is None it is on the whole sample, and its columns have a distribution there that
    an imputation model can describe. `flag` is the column s.
    """

    model: Any

    def __init__(self, model: Target, long: Sample, flag: Columns, rows: Ints | None) -> None:
        self.wrap(model, long)
        self._flag, self._rows = flag, rows
        self.columns = _with_flag(model, flag) if rows is None else _times_flag(model, flag, rows)
        self.is_affine, self.is_binary = model.is_affine, model.is_binary
        for name in ("has_closed_form", "outcomes", "outcome_family"):
            if isinstance(self, protocols.Integrable):
                setattr(self, name, getattr(model, name))

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self).__bases__[1:],), vars(self)

    def around(self, model: Target) -> Target:
        return subgroup(model, self.long, self._flag, self._rows)

    def inner(self, weight: Floats, start: int = 0) -> Floats:
        if self._rows is None:
            return np.asarray(weight * (self._flag.values[0, start : start + len(weight)] == 1))
        return weight[self._rows[self._run(start, len(weight))] - start]

    def outer(self, values: Floats, count: int, start: int = 0) -> Floats:
        """From the model's rows to a run of the sample's."""
        if self._rows is None:
            return np.where(self._flag.values[0, start : start + count] == 1, values, 0.0)
        placed = np.zeros((*values.shape[:-1], count))
        placed[..., self._rows[self._run(start, count)] - start] = values
        return placed

    def _run(self, start: int, count: int) -> slice:
        if self._rows is None:
            return slice(start, start + count)
        return slice(*np.searchsorted(self._rows, [start, start + count]).tolist())

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        u, information = self.model.equations(theta, self.inner(weight))
        return self.outer(u, len(weight)), information

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        return self.outer(self.model.leverage(theta, self.inner(weight)), len(weight))

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        return self.outer(self.model.typical_scores(theta, self.inner(weight)), len(weight))

    def members(self) -> Bools | None:
        own, count = self.model.members(), self._flag.values.shape[1]
        own = np.ones((1, len(self.long))) if own is None else own
        return self.outer(own, count) > 0

    def reach(self, step: Floats, stop: int) -> float:
        return float(self.model.reach(step, self._run(0, stop).stop))

    def check_weighting(self) -> None:
        self.model.check_weighting()

    def observed_part(self, missing: frozenset[str]) -> tuple[Ints, Target] | None:
        found = None if self._flag.needs[0] & missing else self.model.observed_part(missing)
        return found and (found[0], self.around(found[1]))

    def observed_terms(
        self, theta: Floats, rows: slice, weight: Floats, missing: frozenset[str]
    ) -> tuple[Floats, Floats]:
        run, weights = self._run(rows.start, len(weight)), self.inner(weight, rows.start)
        if self._flag.needs[0] & missing or not weights.size:
            return np.zeros((self.size, len(weight))), np.zeros((self.size, self.size))
        u, information = self.model.observed_terms(theta, run, weights, missing)
        return self.outer(u, len(weight), rows.start), information

    def on(self, columns: Columns) -> Self:
        moved: Self = _blank(type(self).__bases__[1:])
        model = self.model.on(columns.select(range(len(self.model.columns))))
        vars(moved).update(vars(self), columns=columns, model=model)
        moved._flag = columns.select([len(columns) - 1])
        return moved

    def integrates(self, normal: Bools) -> bool:
        return not normal[-1] and bool(self.model.integrates(normal[: len(self.model.columns)]))

    def expectation(self, theta: Floats, mean: Floats, noise: Noise) -> Expectation:
        own = slice(len(self.model.columns))
        inner = self.model.expectation(theta, mean[own], replace(noise, loads=noise.loads[own]))
        return _Flagged(inner, mean[-1])

    def approximation(self, theta: Floats, covariance: Floats) -> Callable[[Floats], Floats]:
        own = slice(len(self.model.columns))
        at = self.model.approximation(theta, covariance[own, own].copy())
        return lambda mean: at(mean[own]) * mean[-1].clip(0, 1)

    def approximate_information(
        self, theta: Floats, covariance: Floats, mean: Floats, weight: Floats
    ) -> Floats:
        own = slice(len(self.model.columns))
        given = covariance[own, own], mean[own], weight * mean[-1].clip(0, 1)
        return np.asarray(self.model.approximate_information(theta, *given))


class _Imputable(HasRegressions):
    """`whole` makes the model on all the rows."""

    whole: Callable[[], Target]
    _flag: Columns

    def regressions(self) -> Sequence[Regression]:
        """Those of all the rows, in which the subgroup has coefficients of its own."""
        with collect():
            whole = self.whole()
        found = whole.regressions() if isinstance(whole, HasRegressions) else []
        if not found and isinstance(whole, Means | Quantiles):
            columns, outcomes = whole.columns, whole.outcomes
            groups = [j for j in range(len(columns)) if j not in outcomes]
            found = [Regression(columns, groups, [j], "gaussian") for j in outcomes if groups[1:]]
        return [_crossed(each, self._flag) for each in found]


def _crossed(regression: Regression, flag: Columns) -> Regression:
    columns, [s] = regression.columns, planned(flag)
    if s.needs & regression.timed.union(*(columns.needs[j] for j in regression.outcome)):
        return regression
    plan = [s, *(_times(c, s) for c in planned(columns.select(regression.predictors)) if c.parts)]
    rows = flag.values.shape[1]
    wider = concatenate(columns, build(plan, rows, np.ones(rows)))
    predictors = [*regression.predictors, *range(len(columns), len(wider))]
    return replace(regression, columns=wider, predictors=predictors)


def _times(c: Column, s: Column) -> Column:
    return Column(f"{c.name}:{s.name}", f"{c.term}:{s.name}", c.parts + s.parts, c.needs | s.needs)


def subgroup(
    model: Target,
    long: Sample,
    flag: Columns,
    rows: Ints | None,
    whole: Callable[[], Target] | None = None,
) -> Subgroup:
    """One that offers whatever the model does; with `whole`, to multiple imputation too."""
    offered = (*_OF_ANY, *(_OF_WHOLE if rows is None else ()))
    offers: tuple[type, ...] = tuple(each for each in offered if isinstance(model, each))
    made = _kind(offers if whole is None else (*offers, _Imputable))(model, long, flag, rows)
    if whole is not None:
        vars(made).update(whole=whole, columns=flag)
    return made


@cache
def _kind(offers: tuple[type, ...]) -> type[Subgroup]:
    return type(Subgroup.__name__, (Subgroup, *offers), {})


def _blank(offers: tuple[type, ...]) -> Any:
    return object.__new__(_kind(offers))


def _with_flag(model: Any, flag: Columns) -> Columns:
    """The predictors come again, times s, so that working models can give the subgroup slopes of
    its own."""
    outcomes: Sequence[int] = getattr(model, "outcomes", ())
    [s] = planned(flag)
    plan = [
        _times(c, s) for j, c in enumerate(planned(model.columns)) if c.parts and j not in outcomes
    ]
    return concatenate(model.columns, build(plan, flag.values.shape[1]), flag)


def _times_flag(model: Target, flag: Columns, rows: Ints) -> Columns:
    """These serve only as terms of a regression of U."""
    factors = []
    for column, own in zip(planned(model.columns), model.columns.values, strict=True):
        if column.needs:
            values = flag.values * 0
            values[0, rows] = own
            factors.append(
                Factor(f"{column.name}:{flag.names[0]}", column.needs | flag.needs[0], values)
            )
    names, parts = tuple(f.name for f in factors), [((f, 0),) for f in factors]
    values = np.vstack([flag.values[:0], *(factor.values for factor in factors)])
    return concatenate(unscaled(names, values, parts), flag)


class _Flagged(Expectation):
    def __init__(self, inner: Expectation, flag: Floats) -> None:
        self._inner, self._flag = inner, flag

    def value(self) -> Floats:
        return self._inner.value() * self._flag

    def total(self, coefficient: Floats) -> tuple[Floats, Floats]:
        return self._inner.total(coefficient * self._flag)

    def by_mean(self, k: int) -> Floats:
        return self._inner.by_mean(k) * self._flag

    def by_covariance(self, coefficient: Floats) -> Floats | None:
        return self._inner.by_covariance(coefficient * self._flag)
