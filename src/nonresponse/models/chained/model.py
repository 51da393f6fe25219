"""What the chains share: the columns, and each incomplete variable's predictors.

The model joins Chen, Xie and Qian, "Multiple imputation for missing values through conditional
semiparametric odds ratio models", to Bartlett, Seaman, White and Carpenter, "Multiple imputation of
covariates by fully conditional specification: accommodating the substantive model".
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.formula.factors import evaluate
from nonresponse.formula.matrix import lay_out
from nonresponse.formula.terms import Terms
from nonresponse.formula.working import WorkingTerms
from nonresponse.models.chained.completion import Completion
from nonresponse.models.chained.groups import FEW_GROUPS, GroupMean, Groups
from nonresponse.models.chained.layout import Entry, Layout, bent, evaluate_atoms, squared, straight
from nonresponse.models.chained.regression import Equation, OutcomeModel
from nonresponse.models.chained.relations import Relations
from nonresponse.models.chained.support import Observed
from nonresponse.targets.base import Target
from nonresponse.targets.regression import HasRegressions

CLOSE = 0.5
"""A correlation."""

MOST_CELLS = 200
"""Of a table that the imputation models keep saturated."""


@dataclass(frozen=True, eq=False)
class Incomplete:
    """A variable to impute, on the `rows` where it is missing.

    If it is constant within `groups`, those are its units, and otherwise the rows are. `values`
    covers the units. The columns `direct` depend on it alone, `joint` on other variables too, and
    `products` are multiplied from those. `equations` are the analysis model's that inform it.
    """

    variable: Variable
    rows: Ints
    groups: Groups | None
    values: Floats
    observed: Observed
    predictors: Ints
    direct: list[int]
    joint: list[int]
    products: Ints
    equations: list[tuple[OutcomeModel, Equation]]
    means: list[GroupMean]

    @property
    def name(self) -> str:
        return self.variable.name


class ChainedModel:
    """`start` is the matrix of `layout`'s columns on `sample`, which is filled in at random.

    With `by_missingness`, each variable's predictors include which of the others are missing.
    """

    def __init__(
        self,
        completion: Completion,
        target: Target | None,
        default: Sequence[Terms],
        working: WorkingTerms,
        by_missingness: bool,
    ) -> None:
        self.completion, self.sample = completion, (sample := completion.filled)
        self.layout = layout = Layout(sample.variables, len(sample))
        self.missing: Mapping[str, Bools] = completion.missing
        self._working, self._wrapped = working, set[str]()
        self.main = self._columns_of(default)
        regressions = target.regressions() if isinstance(target, HasRegressions) else ()
        self.outcome_models = [
            OutcomeModel(each, layout, completion.visits(each.columns), sample)
            for each in regressions
        ]
        self.analysed, self._tables = self._analysis_columns(target)
        self._outcomes = [j for model in self.outcome_models for j in model.outcomes]
        self._design, self._means = self._design_columns()
        self._indicators = {
            name: layout.add(Entry(f"missing {name}", frozenset()), mask.astype(float))
            for name, mask in (self.missing.items() if by_missingness else ())
        }
        self.apart = completion.never_together()
        """For each variable, those that are never observed with it."""
        self.relations = Relations(
            layout, self.main, self.missing, self.analysed if regressions else ()
        )
        self._long_tailed = set(filter(layout.has_long_tails, range(len(layout.entries))))
        linear = [j for m in self.outcome_models if m.family.is_linear for j in m.outcomes]
        self._squares = [layout.curved(j, squared) for j in linear]
        """Through these, the outcome's variance may depend on a covariate."""
        chosen = {name: self._predictors(name) for name in self.missing}
        for name in self.missing:  # what multiplies each variable in the analysis
            for j in layout.involving(name, self.analysed):
                layout.without(j, name)
        self.incomplete = [self._incomplete(name, chosen[name]) for name in self.missing]
        self.start = layout.finish()

    def at(self, positions: Sequence[int], variable: Variable, values: Floats) -> Floats:
        """Columns that depend on one variable alone, in their own units, at these values of it."""
        atoms = [atom for j in positions if (atom := self.layout.entries[j].atom)]
        return evaluate_atoms(atoms, {variable.name: replace(variable, values=values)}, len(values))

    def estimated_with(self, name: str) -> list[int]:
        """The columns whose association with a variable the analysis may be estimating."""
        if not self.outcome_models:
            return self.main
        return [*self._outcomes, *(self.analysed if self._is_outcome(name) else ())]

    def _is_outcome(self, name: str) -> bool:
        return bool(self.layout.involving(name, self._outcomes))

    def _columns_of(self, sides: Iterable[Terms]) -> list[int]:
        terms = [[evaluate(self.sample, f) for f in term] for side in sides for term in side.terms]
        for factor in (factor for term in terms for factor in term):
            if factor.levels and factor.learned.expression.wraps:
                variable = self.sample.variables[factor.learned.expression.wraps]
                if len(factor.levels) == len(np.unique(variable.values)):
                    self._wrapped.add(variable.name)
        terms = [term for term in terms if all(len(f.levels or "  ") > 1 for f in term)]
        return [self.layout.column(c.name, c.parts)[0] for c in lay_out(terms, intercept=True)]

    def _analysis_columns(self, target: Target | None) -> tuple[list[int], dict[str, list[int]]]:
        """Those of the regressions. Without any, a variable that the target multiplies by others,
        as in a table, gets their product as a predictor."""
        if self.outcome_models or target is None:
            equations = [e for model in self.outcome_models for e in model.equations]
            found = [j for e in equations for j in (*e.predictors, e.outcome)]
            return list(dict.fromkeys(found)), {}
        layout, columns, tables = self.layout, target.columns, dict[str, list[int]]()
        pairs = list(zip(columns.names, columns.parts, strict=True))
        found = [layout.column(name, parts)[0] for name, parts in pairs if len(parts) == 1]
        crossed = [parts for _, parts in pairs if len(parts) > 1]
        if len(crossed) > MOST_CELLS:
            note(
                f"With over {MOST_CELLS} cells, the imputation models have main effects only.",
                "Add any interactions with imputation=.",
            )
            crossed = []
        for name in self.missing:
            rests = (tuple(p for p in parts if name not in p[0].variables) for parts in crossed)
            tables[name] = [layout.column("", rest)[0] for rest in dict.fromkeys(rests)]
        return found, tables

    def _design_columns(self) -> tuple[list[int], list[GroupMean]]:
        """The sampling weights, and the groups' indicators or means."""
        layout, design, found, means = self.layout, self.sample.design, [], []
        if design.weights is not None and np.ptp(design.weights) > 0:
            found.append(layout.add(Entry("log weight", frozenset()), np.log(design.weights)))
        columns = [j for j in dict.fromkeys([*self.main, *self._outcomes]) if j]
        for groups in self.completion.groupings:
            within = [j for j in columns if groups.varies(layout.raw(j))]
            if len(groups) <= FEW_GROUPS:
                found += groups.indicators(layout)
            elif len(groups) > 2 * len(columns):  # or else the formula has the groups' own effects
                means += [GroupMean.of(groups, layout, j) for j in within]
        return found, means

    def _predictors(self, name: str) -> list[int]:
        entries, completion = self.layout.entries, self.completion
        choice = self._working.common
        for key, terms in self._working.by_pattern.items():
            if any(name in self.sample.aliases.get(each, [each]) for each in key):
                choice = terms
        if choice == "saturated":
            raise InputError(
                "method='mi' takes terms as imputation=, not 'saturated'. Write the interactions, "
                "as in 'a * b * c'; for proportions() they are there by default."
            )
        is_outcome = self._is_outcome(name)
        if choice is None:
            chosen = [*self.main, *self.analysed, *self._outcomes, *self._tables.get(name, ())]
            chosen = [k for j in dict.fromkeys(chosen) for k in self._forms(name, j)]
            chosen += self.analysed if is_outcome else self._squares
        else:
            chosen = [*self._columns_of([choice]), *(self.analysed if is_outcome else ())]
        chosen += [j for other, j in self._indicators.items() if other != name]
        groups, banned = (
            completion.constant_in.get(name),
            {name, *self.apart[name], *self.relations.redundant},
        )
        chosen += self._design
        if groups is None:
            chosen += [
                m.position
                for m in self._means
                if entries[m.source].needs.isdisjoint(self.apart[name])
            ]
        else:
            own = {j for j in self._design if entries[j].name.startswith(f"{groups.name} ")}
            timed = frozenset[str]().union(*(model.timed for model in self.outcome_models))
            times = {j for j in self.main if entries[j].needs <= timed}
            chosen = [j for j in chosen if j not in own | times]
        return [j for j in dict.fromkeys(chosen) if j and banned.isdisjoint(entries[j].needs)]

    def _forms(self, name: str, j: int) -> list[int]:
        """The columns in which a predictor enters a variable's model.

        One with long tails is also bent, so that its few extreme rows do not decide its slope. And
        unless the two are closely related it is clipped, so that the error in a weak slope does not
        decide what is imputed on those rows.
        """
        layout = self.layout
        if name in layout.entries[j].needs or j not in self._long_tailed:
            return [j]
        rows = self.relations.observed([name, *layout.entries[j].needs])
        both = np.array([layout.raw(k)[rows] for k in (j, *layout.involving(name, self.main))])
        both -= both.sum(axis=1, keepdims=True) / max(rows.sum(), 1)
        squares = np.square(both).sum(axis=1)
        is_close = (np.square(both[1:] @ both[0]) > CLOSE**2 * squares[1:] * squares[0]).any()
        is_clipped = not (is_close or (self._is_outcome(name) and j in self.analysed))
        return [layout.curved(j, curve, is_clipped) for curve in (straight, bent)]

    def _incomplete(self, name: str, predictors: list[int]) -> Incomplete:
        layout, variable = self.layout, self.completion.sample.variables[name]
        columns, entries = layout.involving(name), layout.entries
        direct = [j for j in columns if entries[j].atom and len(entries[j].needs) == 1]
        joint = [j for j in columns if entries[j].atom and j not in direct]
        products = [(j, *entries[j].parts) for j in columns if entries[j].parts]
        table = np.full((len(products), max(map(len, products), default=1)), -1)
        for row, product in zip(table, products, strict=True):
            row[: len(product)] = product
        groups = self.completion.constant_in.get(name)
        values = variable.values if groups is None else variable.values[groups.first]
        known = values[~np.isnan(values)]
        scale = None
        if variable.levels is None and name not in self._wrapped:
            scale = partial(
                self._scaled, variable, direct, self._transform(variable, direct, known)
            )
        return Incomplete(
            variable,
            np.flatnonzero(self.missing[name]),
            groups,
            values,
            Observed(known, scale),
            np.array(predictors or [0]),
            direct,
            joint,
            table,
            [(model, e) for model in self.outcome_models for e in model.informs(name)],
            [mean for mean in self._means if name in entries[mean.source].needs],
        )

    def _transform(self, variable: Variable, direct: list[int], known: Floats) -> Floats | None:
        """If the analysis sees only one monotone function of a number, such as its logarithm, the
        weights that pick that from the columns `direct`, rising."""
        used = {j for column in self.analysed for j in self.layout.factors_of(column)} & set(direct)
        if len(used) != 1 or self.layout.entries[(j := used.pop())].name == variable.name:
            return None
        changes = np.diff(self.at([j], variable, np.unique(known))[0])
        if not ((changes > 0).all() or (changes < 0).all()):
            return None
        return np.asarray(np.equal(direct, j) * np.sign(changes.sum()))

    def _scaled(
        self, variable: Variable, direct: list[int], weights: Floats | None, values: Floats
    ) -> Floats:
        if all(self.layout.entries[j].name == variable.name for j in direct):
            return values
        try:
            columns = self.at(direct, variable, values)
        except InputError:  # as a spline does beyond its knots
            if variable.values[~np.isnan(variable.values)].min() == values[0]:
                raise
            return np.full(len(values), np.nan)
        return values + 0 * columns.sum(axis=0) if weights is None else weights @ columns
