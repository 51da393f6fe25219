"""Weighted multinomial logistic regression. Level 0 is the reference."""

import numpy as np

from nonresponse._kernels.glm import glm_probabilities
from nonresponse.arrays import Floats, Ints
from nonresponse.numerics.families import LOGISTIC
from nonresponse.numerics.glm import GLMProblem, Run
from nonresponse.numerics.newton import SearchResult, maximize_from, penalized

_CHUNK = 2048


def probabilities(eta: Floats) -> Floats:
    """Of every level, from the log odds (levels - 1, rows) of the others against the first."""
    if len(eta) == 1:
        return glm_probabilities(np.ascontiguousarray(eta[0]))
    result = np.zeros((len(eta) + 1, eta.shape[1]))
    result[1:] = eta
    result -= result.max(axis=0)
    np.exp(result, out=result)
    result /= result.sum(axis=0)
    return result


class MultinomialProblem:
    """Coefficients are flat, level by level. `ridge` is a penalty per unit of weight."""

    def __init__(self, x: Floats, level: Ints, levels: int, weight: Floats, ridge: float) -> None:
        self._x, self._weight = x, weight
        self._y = (level == np.arange(1, levels)[:, None]).astype(float)
        self._level, self._precision = level, ridge * float(weight.sum())
        self._logistic = GLMProblem(
            x, np.arange(len(x)), [Run(0, y, weight) for y in self._y], LOGISTIC, ridge
        )

    def evaluate(self, beta: Floats) -> tuple[float, Floats, Floats]:
        """The penalised log-likelihood, its gradient and the information."""
        if len(self._y) == 1:
            return self._logistic.objective(beta)
        width, others = len(self._x), len(self._y)
        value, score = 0.0, np.zeros((others, width))
        information, own = np.zeros((len(beta),) * 2), np.zeros((others, width, width))
        for start in range(0, len(self._weight), _CHUNK):
            rows = slice(start, start + _CHUNK)
            x, weight = self._x[:, rows], self._weight[rows]
            p = probabilities(beta.reshape(others, width) @ x)
            observed = p[self._level[rows], np.arange(len(weight))]
            value += float(weight @ np.log(np.maximum(observed, 1e-300)))
            score += ((self._y[:, rows] - p[1:]) * weight) @ x.T
            root = np.sqrt(weight)
            stacked = (p[1:, None] * (x * root)).reshape(len(beta), -1)
            information -= stacked @ stacked.T
            own += (stacked @ (x * root).T).reshape(own.shape)
        for level, block in enumerate(own):
            place = slice(level * width, (level + 1) * width)
            information[place, place] += block
        return penalized(value, score.ravel(), information, beta, self._precision)

    def solve(self, start: Floats | None = None) -> SearchResult:
        return maximize_from(self.evaluate, start, self._null_fit)

    def _null_fit(self) -> Floats:
        """The fit without slopes. The first row of x must be the intercept."""
        totals = np.bincount(self._level, self._weight, len(self._y) + 1)
        totals = np.maximum(totals, 1e-10 * totals.sum())
        beta = np.zeros((len(self._y), len(self._x)))
        beta[:, 0] = np.log(totals[1:] / totals[0])
        return beta.ravel()
