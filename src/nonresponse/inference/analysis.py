"""A sample, a target and an estimator, solved."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError
from nonresponse.inference.estimator import (
    AnyVariance,
    Estimator,
    ModelTable,
    SelfContained,
    Solution,
)
from nonresponse.inference.leverage import Correction, correction
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.inference.variance import Variance, covariance
from nonresponse.numerics import mixing
from nonresponse.numerics.linear import solve
from nonresponse.numerics.rows import transform
from nonresponse.targets.base import Target

FLAT = 1e-6
"""Information, as a proportion of the largest, that counts as none."""


@dataclass(frozen=True)
class Analysis:
    """`observed` is for parameters whose variables are never missing: their positions in theta,
    and the ordinary fit to all rows, which replaces the estimator's."""

    sample: Sample
    target: Target
    estimator: Estimator
    observed: "tuple[Ints, Analysis] | None" = None

    @property
    def stop(self) -> int:
        """The end of the rows on which the target is evaluated."""
        return self.estimator.stop or self.sample.n_complete

    @cached_property
    def solution(self) -> Solution:
        return self.estimator.estimate(self.sample.frequency)

    def solve_from(self, start: Solution) -> None:
        """Find `solution` from that of a similar analysis, if that works."""
        with suppress(EstimationError):  # from its own start, the estimator has more ways to try
            self.__dict__["solution"] = self.estimator.estimate(self.sample.frequency, start)

    def __getstate__(self) -> dict[str, Any]:
        """The solution is large, and is found again when it is next needed."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def theta(self, frequency: Floats | None = None) -> Floats:
        """The estimate, or that with other frequencies for the rows."""
        solution = self.solution
        if frequency is not None:
            solution = self.estimator.estimate(frequency, solution)
        theta = solution.theta.copy()
        if self.observed is not None:
            theta[self.observed[0]] = self.observed[1].theta(frequency)
        return theta

    @cached_property
    def correction(self) -> Correction:
        found = correction(self.sample, self.target, self.solution, self.stop)
        if self.observed is not None and found.typical is not None:
            found.typical[self.observed[0]] = 0
        return found

    def influence(self, variance: str) -> Floats:
        """The change in theta per unit of each row's frequency, as `variance` reckons it."""
        if variance == "known-weights":
            sweep, information = self.solution.linearize()
            values = transform(solve(information, np.eye(len(information))), sweep.influence)
        else:
            values = self.solution.influence(np.eye(self.target.size))
        if variance == "adjusted" and not isinstance(self.solution, SelfContained):
            self.correction.apply(values)
        if self.observed is not None:
            values[self.observed[0]] = self.observed[1].influence(variance)
        return values

    def reported_influence(self, variance: str) -> Floats:
        return transform(self.target.report(self.theta())[1], self.influence(variance))

    def variance(self, kind: str) -> AnyVariance:
        if isinstance(self.solution, SelfContained):
            return self.solution.variance(kind)
        adjustment = self.correction if kind == "adjusted" else None
        design = self.sample.design
        members = None if design.cluster is None else self.target.members()
        return Variance(self.influence(kind), design, adjustment, members)

    def effective_rows(self) -> Floats:
        """Kish's effective size of the weighted rows that each reported parameter is a mean of."""
        stop, weights = self.stop, self.solution.weights
        weight = self.sample.frequency[:stop] * (1 if weights is None else weights)
        counts = self.sample.design.counts
        squares = weight**2 / (1 if counts is None else counts[:stop])
        return np.asarray(self.target.group_totals(weight) ** 2 / self.target.group_totals(squares))

    def in_input_order(self, values: Floats) -> Floats:
        """Values for the first rows of the sample, placed on the input's rows; others get 0."""
        placed = np.zeros((*values.shape[:-1], len(self.sample.index)))
        placed[..., self.sample.order[: values.shape[-1]]] = values
        return placed

    def input_weights(self, stop: int) -> pd.Series:
        """Each input row's weight. Without weighting, the first `stop` rows of the sample get 1."""
        sample, visits = self.sample, self.sample.visits
        table = []
        for needs in visits.needs if visits else [frozenset(sample.variables)]:
            weights = self.solution.visit_weights(needs)
            weights = np.ones(stop) if weights is None else weights.copy()
            for pattern in sample.patterns:
                weights[pattern.rows] *= needs.isdisjoint(pattern.missing)
            table.append(self.in_input_order(weights))
        if visits is None:
            return pd.Series(table[0], index=sample.index, name="weight")
        table.append(np.zeros(len(sample.index)))  # for the rows that are left out
        return pd.Series(np.array(table)[visits.visit, visits.subject], visits.index, name="weight")

    def model_tables(self) -> Mapping[str, pd.DataFrame]:
        if isinstance(self.solution, SelfContained):
            return self.solution.tables()
        return {model.name: self._table(model) for model in self.solution.models()}

    def _table(self, model: ModelTable) -> pd.DataFrame:
        """Coefficients in the data's units, with robust standard errors or posterior summaries."""
        unscale = model.basis.unscale()
        columns: dict[str, Floats] = {"estimate": unscale @ model.coefficients}
        if model.draws is None:
            sweep = ReverseSweep(np.zeros((len(unscale), len(self.sample))))
            place = slice(model.first, model.first + len(unscale))
            sweep.cotangent(model.stage)[:, place] = unscale * model.unit
            errors = np.sqrt(np.diag(covariance(sweep.run(), self.sample.design)))
            columns["std_error"] = np.where(self._is_separated(model, errors), np.inf, errors)
        else:
            draws = model.draws @ unscale.T
            columns["std_error"] = draws.std(axis=(0, 1), ddof=1)
            limits = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
            columns["conf_low"], columns["conf_high"] = limits
            columns["r_hat"], columns["ess"] = mixing.r_hat(draws), mixing.effective_size(draws)
        return pd.DataFrame(columns, index=pd.Index(model.basis.names, name="term"))

    def _is_separated(self, model: ModelTable, errors: Floats) -> Bools:
        """Such a coefficient has no information, but no residuals either, and so its sandwich
        standard error is small."""
        if model.residuals is None or (found := model.residuals()).variance is None:
            return np.zeros(len(errors), dtype=bool)
        weight = self.sample.frequency[found.rows] * found.variance
        sizes, directions = np.linalg.eigh((found.terms * weight) @ found.terms.T)
        flat = model.basis.unscale() @ directions[:, sizes < FLAT * sizes[-1]]
        return np.linalg.norm(flat, axis=1) > 1e-3 * np.linalg.norm(model.basis.unscale(), axis=1)

    def draws(self) -> dict[str, Floats]:
        """Posterior draws of shape (chains, draws), in the data's units, for each coefficient."""
        return {
            f"{model.name}: {name}": model.draws @ row
            for model in self.solution.models()
            if model.draws is not None
            for name, row in zip(model.basis.names, model.basis.unscale(), strict=True)
        }
