"""The coefficients of a linear model for a subject's visits: U = X' A (y - X theta).

A is the inverse covariance matrix of the visits that the subject has.
"""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.data.long import WideFrame
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula.encode import reencode
from nonresponse.prose import listing
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.mmrm.model import Layout, MixedModel
from nonresponse.targets.protocols import HasMargins
from nonresponse.targets.regression import HasRegressions, Regression


class MMRM(HasMargins, HasRegressions):
    """`sample` has a row for each subject. `regression` is on `long`, which has one for each
    subject and visit, at the positions `place`."""

    def __init__(
        self,
        sample: Sample,
        subjects: WideFrame,
        long: Sample,
        regression: GLM,
        structures: Sequence[str],
        group: str | None,
    ) -> None:
        self.sample, self.subjects, self.long, self.regression = sample, subjects, long, regression
        self.structures, self.group = structures, group
        self.columns, self.size, self.names = regression.columns, regression.size, regression.names
        self.outcome, self.multiplies = self.columns.names[self.size], regression.multiplies
        self.title = f"Mixed model for repeated measures of {self.outcome}"
        self.place = np.argsort(long.order).reshape(-1, len(sample)).T
        values = self.columns.values.T[self.place]
        codes, groups = np.zeros(len(sample), dtype=np.intp), [""]
        if group is not None:
            variable = sample.variables[group]
            distinct, codes = np.unique(variable.values, return_inverse=True)
            groups = [f" where {group} = {variable.label(v)}" for v in distinct if not np.isnan(v)]
            values[np.isnan(variable.values), :, :-1] = np.nan
            codes[np.isnan(variable.values)] = 0
        x, y = np.ascontiguousarray(values[:, :, :-1]), values[:, :, -1].copy()
        self.layout = Layout(x, y, codes, self.names, subjects.keys[1], subjects.labels, groups)
        self.observed: Bools = ~np.isnan(y)
        self.has_terms: Bools = ~np.isnan(x.sum(axis=2))

    def of(self, y: Floats) -> "MMRM":
        """With these outcomes, by subject and visit, in its layout."""
        other = copy.copy(self)
        vars(other).pop("available", None)
        other.layout, other.observed = replace(self.layout, y=y), ~np.isnan(y)
        return other

    def with_outcomes_of(self, sample: Sample) -> "MMRM":
        """Those of another sample of the same subjects."""
        values = {name: self.raw(name) for name in self.columns.needs[self.size]}
        for name in self.responses:
            visits = [sample.variables[each].values for each in self.variables_of(name)]
            values[name] = np.column_stack(visits)
        if self.outcome in values:
            return self.of(values[self.outcome])
        return self.of(self.columns_at(values, [self.size])[:, :, 0])

    def needs_any(self, variables: Collection[str]) -> bool:
        names = [*self.predictors, *filter(None, [self.group])]
        return any(each in variables for name in names for each in self.variables_of(name))

    def regressions(self) -> Sequence[Regression]:
        return self.regression.regressions()

    def model(self, used: Bools) -> MixedModel:
        return MixedModel(self.layout, self.structures, used, self.sample.frequency)

    @cached_property
    def available(self) -> MixedModel:
        """The fit to every visit that has the outcome and all the terms."""
        return self.model(self.observed & self.has_terms)

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        padded = np.pad(weight, (0, len(self.place) - len(weight)))
        return self.available.coefficients(self.available.refit(padded))

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The covariance is held at that of the whole sample."""
        model, rows = self.available, slice(len(weight))
        values = model.subjects.values[rows]
        weighted = model.fitted.subject_scores(model.subjects)[0][rows] @ values[:, :, :-1]
        residuals = values @ np.append(model.origin - theta, 1)
        information = np.tensordot(weighted * weight[:, None, None], values, ((0, 1), (0, 1)))
        return np.einsum("it,ita->ai", residuals, weighted), information[:, :-1]

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.regression.report(theta)

    def raw(self, name: str) -> Floats:
        """A variable of the formula, by subject and visit."""
        return self.long.variables[name].values[self.place]

    @cached_property
    def predictors(self) -> list[str]:
        """The variables on the right of the formula."""
        needs = frozenset().union(*self.columns.needs[: self.size])
        return [name for name in self.long.variables if name in needs]

    @cached_property
    def responses(self) -> list[str]:
        """Those on its left alone."""
        return sorted(self.columns.needs[self.size].difference(self.predictors))

    def variables_of(self, name: str) -> list[str]:
        """The sample's variable that holds a column at each visit."""
        return [str(self.subjects.at(name, t)) for t in range(len(self.layout.visits))]

    def columns_at(self, values: Mapping[str, Floats], index: Sequence[int] = ()) -> Floats:
        """The terms, or the columns `index`, at these values of the variables, in a last axis."""
        arrays = np.broadcast_arrays(*values.values()) or [np.zeros(1)]
        variables = {
            name: Variable(name, array.ravel().astype(float), self.long.variables[name].levels)
            for name, array in zip(values, arrays, strict=False)
        }
        found = reencode(self.columns.select(index or range(self.size)), variables)
        return found.T.reshape(*arrays[0].shape, -1)

    @property
    def margin_variables(self) -> list[str]:
        return list(dict.fromkeys([*self.predictors, self.layout.time]))

    def margin_levels(self, name: str) -> dict[str, float]:
        if name == self.layout.time:
            return {label: float(t) for t, label in enumerate(self.layout.visits)}
        variable = self.long.variables[name]
        distinct = np.unique(variable.values[~np.isnan(variable.values)])
        coded = [f for parts in self.columns.parts for f, _ in parts if f.coding is not None]
        is_factor = any(f.variables == {name} and len(f.coding) == len(distinct) for f in coded)  # type: ignore[arg-type]
        if variable.levels or is_factor or len(distinct) <= 2 or self._is_of_visit(name):
            return {variable.label(v) if variable.levels else f"{v:.12g}": v for v in distinct}
        return {}

    def margin_basis(self, average: str) -> str:
        if average == "emmeans":
            return (
                "As in emmeans, other numbers are held at their means over the observed visits, "
                "and the levels of other factors count equally."
            )
        which = "all subjects" if self.has_terms.all() else "the subjects who have them"
        return f"The other terms are held at their means over {which}, each counted once."

    def margin(self, values: Mapping[str, float], average: str, slope: str | None) -> Floats:
        """The visits that `values` leaves open count equally."""
        visits = np.arange(len(self.layout.visits))
        for name in filter(self._is_of_visit, values):
            own = visits if name == self.layout.time else self.raw(name)[0, visits]
            visits = visits[own == values[name]]
        if not len(visits):
            raise InputError(f"No visit has these values of {listing(list(values))} together.")
        free = [name for name in self.predictors if not self._is_of_visit(name)]
        rows = {name: self.raw(name)[:, visits] for name in free}
        weight = self.sample.frequency
        if average == "emmeans":
            rows = self._reference_grid([name for name in free if name not in values])
            weight = np.ones(max(map(len, rows.values()), default=1))
        rows |= {name: self.raw(name)[0, visits] for name in self.predictors if name not in free}
        rows |= {name: np.array(values[name]) for name in free if name in values}
        if slope is None:
            x = self.columns_at(rows) * self.columns.scale[:-1] + self.columns.center[:-1]
        else:
            step = 1e-6 * np.nanstd(self.raw(slope))
            up, down = (self.columns_at({**rows, slope: rows[slope] + s}) for s in (step, -step))
            x = (up - down) * self.columns.scale[:-1] / (2 * step)
        x = np.broadcast_to(x, (len(weight), len(visits), self.size))
        weights = weight[:, None] * ~np.isnan(x.sum(axis=2))
        return np.tensordot(weights / weights.sum(axis=0), np.nan_to_num(x), 2) / len(visits)

    def _is_of_visit(self, name: str) -> bool:
        return name == self.layout.time or self.subjects.at(name, 0) is None

    def _reference_grid(self, names: Sequence[str]) -> dict[str, Floats]:
        counts = self.sample.frequency[:, None] * (self.observed & self.has_terms)
        sides = [
            list(self.margin_levels(name).values())
            or [float(np.average(np.nan_to_num(self.raw(name)), weights=counts))]
            for name in names
        ]
        if math.prod(map(len, sides)) * self.size > 10**7:
            raise InputError("The factors have too many combinations. Use average='subjects'.")
        grid = np.meshgrid(*sides)
        return {name: each.reshape(-1, 1) for name, each in zip(names, grid, strict=True)}

    def log_likelihood(self, model: MixedModel) -> float:
        """The restricted one, with its constant, for the terms in their own units."""
        spare = self.sample.frequency @ model.used.sum(axis=1) - self.size
        units = np.log(self.columns.scale[: self.size]).sum()
        return float(model.fitted.value - spare * np.log(2 * np.pi) / 2 - units)
