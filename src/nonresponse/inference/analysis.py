"""A sample, a target and an estimator, solved."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.inference import variance as variances
from nonresponse.inference.estimator import Estimator, Model, Solution
from nonresponse.inference.tape import Tape
from nonresponse.numerics import mixing
from nonresponse.targets.base import Target


@dataclass(frozen=True)
class Analysis:
    sample: Sample
    target: Target
    estimator: Estimator

    @cached_property
    def solution(self) -> Solution:
        return self.estimator.estimate(self.sample.frequency)

    def __getstate__(self) -> dict[str, Any]:
        """The solution is large, and is found again when it is next needed."""
        return {"sample": self.sample, "target": self.target, "estimator": self.estimator}

    def influence(self, variance: str, gradient: Floats | None = None) -> Floats:
        """Of the reported parameters, or of `gradient` theta."""
        if gradient is None:
            gradient = self.target.report(self.solution.theta)[1]
        return variances.influence(self.solution, gradient, self.sample.design, variance)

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
            weights = self.solution.weights_seeing(needs)
            weights = np.ones(stop) if weights is None else weights.copy()
            for pattern in sample.patterns:
                weights[pattern.rows] *= needs.isdisjoint(pattern.missing)
            table.append(self.in_input_order(weights))
        if visits is None:
            return pd.Series(table[0], index=sample.index, name="weight")
        return pd.Series(np.array(table)[visits.visit, visits.subject], visits.index, name="weight")

    def model_tables(self) -> Mapping[str, pd.DataFrame]:
        return {model.name: self._table(model) for model in self.solution.models()}

    def _table(self, model: Model) -> pd.DataFrame:
        """Coefficients in the data's units, with sandwich errors or posterior summaries."""
        unscale = model.basis.unscale()
        columns: dict[str, Floats] = {"estimate": unscale @ model.coefficients}
        if model.draws is None:
            tape = Tape(np.zeros((len(unscale), len(self.sample))))
            tape.cotangent(model.stage)[:, model.first : model.first + len(unscale)] = unscale
            covariance = variances.covariance(tape.run(), self.sample.design)
            columns["std_error"] = np.sqrt(np.diag(covariance))
        else:
            draws = model.draws @ unscale.T
            columns["std_error"] = draws.std(axis=(0, 1), ddof=1)
            columns["conf_low"], columns["conf_high"] = np.quantile(
                draws, [0.025, 0.975], axis=(0, 1)
            )
            columns["r_hat"], columns["ess"] = mixing.r_hat(draws), mixing.effective_size(draws)
        return pd.DataFrame(columns, index=pd.Index(model.basis.names, name="term"))

    def draws(self) -> dict[str, Floats]:
        """Posterior draws of shape (chains, draws), in the data's units, for each coefficient."""
        return {
            f"{model.name}: {name}": model.draws @ row
            for model in self.solution.models()
            if model.draws is not None
            for name, row in zip(model.basis.names, model.basis.unscale(), strict=True)
        }
