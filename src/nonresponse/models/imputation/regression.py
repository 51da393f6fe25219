"""The regression of one raw variable on a basis, by maximum likelihood among the complete rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Basis
from nonresponse.inference.regression import RIDGE
from nonresponse.models.imputation.densities import Density, NegativeBinomial, Normal
from nonresponse.numerics.multinomial import MultinomialProblem
from nonresponse.numerics.newton import maximize, penalized
from nonresponse.numerics.rows import gram


@dataclass(frozen=True, eq=False)
class CovariateModel:
    """The model for the variable `name`, whose `values` cover the complete rows, given `basis`.

    Its parameters are the coefficients of each predictor in turn, and then any log dispersion,
    which counts as a predictor with only an intercept. With `limits`, formulas are evaluated at
    the nearest value within them.
    """

    name: str
    density: Density
    basis: Basis
    values: Floats
    limits: tuple[float, float] | None = None

    @cached_property
    def widths(self) -> list[int]:
        density = self.density
        return [len(self.basis)] * density.regressions + [1] * (density.dispersion is not None)

    @property
    def size(self) -> int:
        return sum(self.widths)

    @cached_property
    def _x(self) -> Floats:
        return self.density.code(self.values)

    @cached_property
    def _terms(self) -> Floats:
        return self.basis.take(slice(0, len(self.values)))

    def predictors(self, parameters: Floats, terms: Floats) -> tuple[Floats, float]:
        """The density's `eta` and `s`, where the basis has the values `terms`."""
        count = self.density.regressions
        eta = parameters[: count * len(terms)].reshape(count, -1) @ terms
        return eta, float(parameters[-1]) if self.density.dispersion else 0.0

    def log_likelihood(self, parameters: Floats, weight: Floats) -> float:
        return float(weight @ self.density.log_density(*self._arguments(parameters)))

    def scores(self, parameters: Floats) -> Floats:
        """Of shape (parameters, complete rows)."""
        scores = self.density.scores(*self._arguments(parameters))
        return np.concatenate(
            [self._terms[:width] * score for width, score in zip(self.widths, scores, strict=True)]
        )

    def information(self, parameters: Floats, weight: Floats) -> Floats:
        """Minus the derivative of the weighted sum of the scores."""
        edges, index = np.cumsum([0, *self.widths]), np.arange(len(self.basis))
        matrix = np.empty((self.size, self.size))
        for a, row in enumerate(self.density.curvature(*self._arguments(parameters))):
            for b, curvature in enumerate(row):
                block = gram(self._terms, index[: self.widths[b]], 0, weight * curvature)
                block = block[: self.widths[a]]
                matrix[edges[a] : edges[a + 1], edges[b] : edges[b + 1]] = block
                matrix[edges[b] : edges[b + 1], edges[a] : edges[a + 1]] = block.T
        return matrix

    def geometry(self, weight: Floats) -> Floats:
        """What `information` would be if every row told as much about every predictor."""
        moments = gram(self._terms, np.arange(len(self.basis)), 0, weight)
        return block_diag(*(moments[:width, :width] for width in self.widths))

    def fit(self, weight: Floats) -> Floats:
        density, penalty = self.density, RIDGE * weight.sum()

        def objective(parameters: Floats) -> tuple[float, Floats, Floats]:
            value, score = self.log_likelihood(parameters, weight), self.scores(parameters) @ weight
            information = self.information(parameters, weight)
            return penalized(value, score, information, parameters, penalty)

        with np.errstate(all="ignore"):  # a trial may overflow, and is then turned down
            if isinstance(density, Normal | NegativeBinomial):
                outcome = maximize(objective, density.start(self._x, self._terms, weight))
            else:
                level, levels = self._x.astype(np.intp), density.regressions + 1
                outcome = MultinomialProblem(self._terms, level, levels, weight, RIDGE).solve()
        if self.density.is_continuous and outcome.point[-1] < -12:
            raise EstimationError(
                f"The terms of the imputation model of {self.name} determine it exactly on the "
                f"complete rows. Fill in {self.name} from them, or give the imputation model fewer "
                "terms with imputation=."
            )
        if not outcome.converged:
            raise EstimationError(
                f"The imputation model of {self.name} ({self.density.title}) did not converge. "
                "Choose another with law=, or give it fewer terms with imputation=."
            )
        return outcome.point

    def node_count(self, parameters: Floats, wanted: int) -> int:
        """As the density needs on the complete rows."""
        return self.density.node_count(*self.predictors(parameters, self._terms), wanted)

    def quantiles(self, parameters: Floats) -> Floats | None:
        return self.density.quantiles(*self._arguments(parameters))

    def _arguments(self, parameters: Floats) -> tuple[Floats, Floats, float]:
        return self._x, *self.predictors(parameters, self._terms)
