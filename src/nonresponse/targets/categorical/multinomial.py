"""Baseline-category logits: log P(y = k) / P(y = base) = x' beta_k."""

import itertools

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.limits import MAX_COEFFICIENTS
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.formula.columns import Basis
from nonresponse.formula.encode import encode
from nonresponse.formula.matrix import planned
from nonresponse.formula.rank import check_rank
from nonresponse.formula.terms import Model
from nonresponse.numerics.multinomial import probabilities
from nonresponse.numerics.newton import Evaluation
from nonresponse.numerics.rows import gram, hat_values
from nonresponse.targets.categorical.base import Categorical, outcome_levels
from nonresponse.targets.protocols import level_named


class Multinomial(Categorical):
    """In theta, the predictors vary fastest."""

    def __init__(self, model: Model, baseline: object, sample: Sample) -> None:
        x = encode(sample, model.predictors, standardize=True)
        if not len(x):
            raise InputError(
                "The formula has no terms to estimate. Add one, or an intercept: y ~ 1."
            )
        check_rank(sample, x)
        labels, name = outcome_levels(sample, model.response), model.response.factors[0].name
        base = labels[0] if baseline is None else level_named(name, labels, baseline, "baseline")
        super().__init__(sample, model.response, labels.index(base), x, [])
        self._labels, self._others = labels, len(labels) - 1
        self.names = tuple(f"{level}:{term}" for level in self.levels[1:] for term in x.names)
        self.size, self.multiplies = len(self.names), planned(x) * self._others
        if self.size > MAX_COEFFICIENTS:
            raise InputError(
                f"{len(x):,} terms for each of {self._others} levels make {self.size:,} "
                f"coefficients, and the limit is {MAX_COEFFICIENTS:,}. Merge levels."
            )
        self.title = f"Multinomial logistic regression of {name}"
        note(f"The coefficients' exponentials are odds, and odds ratios, against {name} = {base}.")

    def log_likelihood(self, theta: Floats, values: Floats, weight: Floats) -> Evaluation:
        width = self.width
        x, y = np.ascontiguousarray(values[:width]), self.indicators(values)
        fitted = self._probabilities(theta, x)
        u = ((y - fitted)[1:, None] * x).reshape(self.size, -1)
        information = np.zeros((self._others, width, self._others, width))
        if not weight.any():
            return 0.0, u, information.reshape(self.size, -1)
        for a, b in itertools.combinations_with_replacement(range(self._others), 2):
            curvature = weight * fitted[a + 1] * ((a == b) - fitted[b + 1])
            information[a, :, b] = information[b, :, a] = gram(x, np.arange(width), 0, curvature)
        value = weight @ np.log(np.einsum("ki,ki->i", y, fitted).clip(1e-300))
        return float(value), u, information.reshape(self.size, -1)

    def dichotomies(self) -> Floats:
        """Each level against the rest."""
        return np.eye(self._others + 1)[:, self._others == 1 :]

    def null_fit(self, weight: Floats) -> Floats:
        totals, beta = self.totals(weight), np.zeros((self._others, self.width))
        if not self.columns.parts[0]:
            beta[:, 0] = np.log(totals[1:] / totals[0])
        return beta.ravel()

    def linear_predictors(self, theta: Floats, x: Floats) -> dict[str, tuple[Floats, Floats]]:
        gradients = (np.kron(level[:, None], x) for level in np.eye(self._others))
        return {level: (theta @ g, g) for level, g in zip(self.levels[1:], gradients, strict=True)}

    def predicted(self, theta: Floats, x: Floats, output: int = 0) -> tuple[Floats, Floats]:
        fitted, k = self._probabilities(theta, x), self.levels.index(self._labels[output])
        slopes = fitted[k] * (np.eye(len(fitted))[k, 1:, None] - fitted[1:])
        return fitted[k], (slopes[:, None] * x).reshape(self.size, -1)

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """The mean of those in each level's own logistic regression."""
        values, index = self.columns.values, np.arange(self.width)
        fitted = self._probabilities(theta, values[: self.width, : len(weight)])
        return np.asarray(
            np.mean([hat_values(values, index, p * (1 - p), weight) for p in fitted], 0)
        )

    def reach(self, step: Floats, stop: int) -> float:
        moves = step.reshape(self._others, -1) @ self.columns.values[: self.width, :stop]
        return float(np.abs(moves).max())

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        unscale = Basis(self.columns, np.arange(self.width)).unscale()
        gradient = np.kron(np.eye(self._others), unscale)
        return gradient @ theta, gradient

    def _probabilities(self, theta: Floats, x: Floats) -> Floats:
        return probabilities(theta.reshape(self._others, -1) @ x)
