"""One variable's step in one chain: fit its model to the rows where it is observed, and draw."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from nonresponse._kernels.chained import Conditional, Placer, likelihood_by_bin
from nonresponse.arrays import Floats, Ints, Singles
from nonresponse.data.variable import Variable
from nonresponse.errors import EstimationError
from nonresponse.models.chained.layout import evaluate_atoms
from nonresponse.models.chained.model import ChainedModel
from nonresponse.models.chained.plan import Plan, Term
from nonresponse.models.chained.regression import OutcomeModel, Refit
from nonresponse.numerics.rows import gram

DONORS = 5
"""Of predictive mean matching, as in mice."""

LEAST_WEIGHT = 0.01
"""For a row that a resample leaves out, so that no bin is quite empty."""

Tilted = tuple[Singles, Singles]
"""What a tilt adds to each bin's log probability, and 1 for each missing unit that it tilts."""


class State(Protocol):
    """What a step reads of its chain."""

    model: ChainedModel
    matrix: Floats
    frequency: Floats
    refits: Mapping[OutcomeModel, Refit]

    def variables(self) -> Mapping[str, Variable]: ...

    def scratch(self, bins: int) -> Singles: ...


class Step:
    """`values` are the variable's on its missing rows. `mode` is its model's, at the last fit."""

    weight: Floats
    prior: tuple[Floats, Floats]
    _frequency: Floats

    def __init__(self, state: State, plan: Plan, values: Floats, earlier: "Step | None") -> None:
        self.plan, self.values, self._layout = plan, values, state.model.layout
        own, support, layout = plan.own, plan.support, self._layout
        self.tilt: Tilted | None = None
        self._matrix, self._z, self._index = state.matrix, state.matrix, own.predictors
        self._donors = np.zeros(len(plan.missing), dtype=np.intp)
        self._by_row = self._by_unit = None
        if plan.terms:
            self._by_row = self._by_unit = state.scratch(len(support))
        if (groups := own.groups) is not None:
            self._z, self._index = (
                np.empty((len(self._index), len(groups))),
                np.arange(len(self._index)),
            )
            self._unit = np.searchsorted(plan.missing, groups.codes[own.rows])
            if plan.terms:
                self._by_unit = np.empty((len(support), len(groups)), np.float32)
        self.weight = (
            self._weights(state)
            if earlier is None or earlier._frequency is not state.frequency
            else earlier.weight
        )
        self._frequency = state.frequency
        self.prior = plan.prior(self.weight.sum()) if earlier is None else earlier.prior
        self.mode: Floats = plan.first_mode(self.weight) if earlier is None else earlier.mode.copy()
        self._root: Floats = (
            np.zeros((plan.size, plan.size)) if earlier is None else earlier._root.copy()
        )
        self._age = 0 if earlier is None or earlier.weight is not self.weight else 1
        scales = np.array(layout.center), np.array(layout.scale)
        direct = np.array(own.direct, dtype=np.intp)
        self._placer = Placer(state.matrix, *scales, own.rows, direct, plan.tables, own.products)
        if len(support) > 1:
            self.kernel = Conditional(
                self._z,
                self._index,
                self._by_unit,
                support.codes.astype(np.float32, order="C"),
                plan.bins,
                self.weight,
                plan.missing,
                support.edges,
                support.reach,
                self.prior[0],
                self.prior[1],
                self.mode,
                self._root,
                not support.is_normal,
            )

    @property
    def term_information(self) -> float:
        """What the likelihood term adds to the slopes, at the last fit: twice its expected gain."""
        return float(self._root[-1, -1] ** 2 - self.prior[0][-1, -1])

    def begin_at(self, mode: Floats, state: State) -> None:
        """Fit from the mode of a like model."""
        self.mode[:] = mode
        self.prepare(state)
        self.kernel.fit(True)

    def update(self, state: State, normal: Floats, uniform: Floats) -> None:
        plan, own = self.plan, self.plan.own
        if len(plan.support) == 1:
            return
        self.prepare(state)
        if plan.kind == "pmm":
            self._match(normal, uniform)
        else:
            # The information changes little, and the less the more rows there are.
            if not self.kernel.fit(self._age % (6 + len(self.weight) // 200) == 0):
                raise EstimationError(
                    f"The imputation model for {own.name} did not converge, as when other "
                    "variables determine it. Leave one of them out, or use "
                    f"models={{{own.name!r}: 'pmm'}}."
                )
            self._age += 1
            by_bin, by_unit = self.tilt or (None, None)
            self.kernel.draw(normal, uniform, by_bin, by_unit, self._donors)
        donors = self._donors if own.groups is None else self._donors[self._unit]
        if own.joint:
            self._place_jointly(state, donors)
        else:
            self.values = plan.support.donors.take(donors)
            self._placer.place(donors)

    def prepare(self, state: State) -> None:
        """Bring what the model reads up to date."""
        plan, groups = self.plan, self.plan.own.groups
        for number, term in enumerate(plan.terms):
            refit, at = state.refits[term.model], term.model.equations.index(term.equation)
            coefficients = refit.coefficients[at]
            y, family, trials = refit.likelihood(at)
            assert self._by_row is not None
            likelihood_by_bin(
                self._matrix,
                term.fixed,
                term.others,
                coefficients @ term.tables,
                y,
                family,
                refit.scale,
                self._joint_changes(state, term, coefficients) if term.joint else None,
                self._by_row,
                number > 0,
            )
            if trials is not None:  # such a model has one equation
                self._by_row *= trials.astype(np.float32)
        if groups is not None:
            # A person's events and hazard add up over their rows, however follow-up is split.
            added = [j for m in state.refits if m.risk_sets for j in m.outcomes]
            for out, j in zip(self._z, plan.own.predictors, strict=True):
                if j in added and state.model.completion.persons:
                    out[:] = groups.totals(self._layout.read(self._matrix, j))
                else:
                    out[:] = groups.totals(self._matrix[j]) / groups.sizes
                out -= out.mean()
                out /= max(out.std(), 0.2)
            if self._by_row is not None and self._by_unit is not None:
                self._by_unit[:] = [groups.totals(row) for row in self._by_row]

    def _weights(self, state: State) -> Floats:
        """Sampling weights are scaled to Kish's effective size, for the posterior's spread."""
        own, sampling = self.plan.own, state.model.sample.frequency
        weight = np.maximum(state.frequency, LEAST_WEIGHT * sampling)
        if own.groups is not None:
            weight, sampling = (own.groups.totals(w) / own.groups.sizes for w in (weight, sampling))
        known = ~np.isnan(own.values)
        sampling = sampling * known
        return np.asarray(weight * known * (sampling.sum() / (sampling @ sampling)))

    def _joint_values(self, variables: Mapping[str, Variable], rows: int) -> dict[int, Floats]:
        joint = self.plan.own.joint
        atoms = [atom for j in joint if (atom := self._layout.entries[j].atom)]
        return dict(zip(joint, evaluate_atoms(atoms, variables, rows), strict=True))

    def _joint_variables(
        self, state: State, values: Floats, pick: Callable[[Floats], Floats]
    ) -> dict[str, Variable]:
        own, current = self.plan.own, state.variables()
        names = frozenset[str]().union(*(self._layout.entries[j].needs for j in own.joint))
        found = {name: replace(current[name], values=pick(current[name].values)) for name in names}
        return found | {own.name: replace(own.variable, values=values)}

    def _joint_changes(self, state: State, term: Term, coefficients: Floats) -> Singles:
        """How the linear predictor changes in each bin through factors such as I(a / b), which no
        table holds. Where one is undefined nothing changes, and such a draw is rejected."""
        plan, layout = self.plan, self._layout
        shape = len(plan.support), layout.rows
        values = plan.support.middles.repeat(layout.rows)
        variables = self._joint_variables(state, values, lambda x: np.tile(x, shape[0]))
        known = {j: x.reshape(shape) for j, x in self._joint_values(variables, len(values)).items()}
        known |= {j: x[:, None] for j, x in plan.by_bin.items()}
        change = np.zeros(shape)
        for at in term.joint:
            j, product = term.equation.index[at], np.ones(shape)
            for k in layout.factors_of(j):
                product *= known[k] if k in known else layout.read(self._matrix, k)
            change += coefficients[at] / layout.scale[j] * (product - layout.read(self._matrix, j))
        return np.nan_to_num(change).clip(-1e6, 1e6).astype(np.float32)

    def _place_jointly(self, state: State, donors: Ints) -> None:
        """A row keeps its value if the new one leaves a term undefined."""
        plan, layout, rows = self.plan, self._layout, self.plan.own.rows
        values = plan.support.donors.take(donors)
        found = self._joint_values(
            self._joint_variables(state, values, lambda x: x[rows]), len(rows)
        )
        wrong = np.isnan(list(found.values())).any(axis=0)
        if (groups := plan.own.groups) is not None:
            wrong = np.isin(groups.codes[rows], groups.codes[rows[wrong]])
        kept = self._matrix[:, rows[wrong]]
        for j, column in found.items():
            layout.write(self._matrix, j, column, rows)
        self._placer.place(donors)
        self._matrix[:, rows[wrong]] = kept
        self.values = np.where(wrong, self.values, values)

    def _match(self, normal: Floats, uniform: Floats) -> None:
        """Predictive mean matching: a drawn prediction takes a donor whose fitted one is near."""
        plan, weight = self.plan, self.weight
        z = np.vstack([np.ones(len(weight)), self._z[self._index]])
        y, known = np.nan_to_num(plan.own.values), np.flatnonzero(weight)
        moments = gram(z, np.arange(len(z)), 0, weight)
        root = np.linalg.cholesky(moments + 1e-5 * moments[0, 0] * np.diag(np.arange(len(z)) > 0))
        beta = cho_solve((root, True), z @ (weight * y))
        spare = max(weight.sum() - len(z), 1)
        sigma = np.sqrt(weight @ np.square(y - beta @ z) / spare) * np.exp(
            normal[-1] / np.sqrt(2 * spare)
        )
        drawn = beta + sigma * solve_triangular(root.T, normal[: len(z)])
        fitted, wanted = beta @ z[:, known], drawn @ z[:, plan.missing]
        order = np.argsort(fitted, kind="stable")
        fitted = fitted[order]
        near = np.searchsorted(fitted, wanted)[:, None] + np.arange(-DONORS, DONORS)
        distance = np.abs(fitted[near.clip(0, len(fitted) - 1)] - wanted[:, None])
        distance[(near < 0) | (near >= len(fitted))] = np.inf
        rank, rest = np.divmod(uniform * min(DONORS, len(fitted)), 1)
        every = np.arange(len(wanted))
        chosen = fitted[near[every, np.argsort(distance, axis=1)[every, rank.astype(np.intp)]]]
        low, high = (np.searchsorted(fitted, chosen, side) for side in ("left", "right"))
        donor = known[order[low + (rest * (high - low)).astype(np.intp)]]  # any of those that tie
        self._donors[:] = np.searchsorted(plan.support.donors, y[donor])
