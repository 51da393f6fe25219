"""The variances of coefficients fitted by restricted maximum likelihood.

With Phi the model-based covariance, and W the inverse of the covariance parameters' observed
information, Kenward and Roger's (1997) is Phi + 2 Phi {sum W_jk (Q_jk - P_j Phi P_k)} Phi. Their
term in second derivatives is left out, so that the result does not depend on the parameters that
a structure is given. The work is done in coordinates in which Phi is the identity.
"""

from abc import ABC, abstractmethod

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.reml import Likelihood, Measures, swapped


class SmallSampleVariance(ABC):
    """Stands for a `Variance`, and has its own F test."""

    covariance: Floats

    def standard_errors(self, gradient: Floats) -> Floats:
        variances = ((gradient @ self.covariance) * gradient).sum(axis=1)
        rounding = 1e-12 * gradient**2 @ np.abs(self.covariance.diagonal())
        return np.asarray(np.sqrt(np.where(np.abs(variances) < rounding, 0.0, variances)))

    def covariance_of(self, gradient: Floats) -> Floats:
        return gradient @ self.covariance @ gradient.T

    @abstractmethod
    def df(self, gradient: Floats) -> Floats: ...

    def test_covariance(self, gradient: Floats) -> Floats:
        """That of Wald's statistic in `f_test`."""
        return self.covariance_of(gradient)

    def joint_df(self, gradient: Floats) -> float:
        return self.f_test(gradient)[1]

    def f_test(self, gradient: Floats) -> tuple[float, float]:
        """The multiplier of Wald's statistic over its rank, and the denominator's df.

        This is Fai and Cornelius's (1996), from the df of each principal component.
        """
        values, vectors = np.linalg.eigh(covariance := self.covariance_of(gradient))
        df = self.df(vectors[:, len(values) - len(whitener(covariance)) :].T @ gradient)
        if len(df) <= 1 or df.min() <= 2:
            return 1.0, float(df[0] if len(df) == 1 else 2.0)
        return 1.0, float(2 + len(df) / (1 / (df - 2)).sum())


class ModelBased(SmallSampleVariance):
    """Phi, with Satterthwaite's degrees of freedom."""

    def __init__(self, fitted: Likelihood) -> None:
        self._root, self._moves = fitted.root, fitted.moves[:, :-1, :-1]
        self._spread = np.linalg.inv(fitted.information)
        self.covariance = fitted.root @ fitted.root.T

    def df(self, gradient: Floats) -> Floats:
        white = gradient @ self._root
        slopes = np.array([((white @ move) * white).sum(axis=1) for move in self._moves])
        spread = ((self._spread @ slopes) * slopes).sum(axis=0)
        return _ratio(2 * np.square(white).sum(axis=1) ** 2, spread)


class KenwardRoger(ModelBased):
    def __init__(self, fitted: Likelihood) -> None:
        super().__init__(fitted)
        data, moves, spread = fitted.data, self._moves, self._spread
        visits, p = data.values.shape[1], len(self._root)
        extra = -(moves @ np.tensordot(spread, moves, 1)).sum(axis=0)
        for h, (rows, jacobian) in enumerate(zip(data.groups, fitted.jacobians, strict=True)):
            flat, own = jacobian.reshape(len(jacobian), -1), fitted.place(h)
            precision, scores = fitted.precision[rows], fitted.scores[rows, :, :-1]
            inner = precision.reshape(-1, visits**2) @ swapped(
                flat.T @ spread[own, own] @ flat, visits
            )
            inner = inner.reshape(precision.shape) * data.weight[rows, None, None]
            extra += scores.reshape(-1, p).T @ (inner @ scores).reshape(-1, p)
        self.covariance = self._root @ (np.eye(p) + extra + extra.T) @ self._root.T

    def f_test(self, gradient: Floats) -> tuple[float, float]:
        white = gradient @ self._root
        white = whitener(white @ white.T) @ white
        if (q := len(white)) <= 1:
            return super().f_test(gradient)
        moves = white @ self._moves @ white.T
        traces, flat = np.trace(moves, axis1=1, axis2=2), moves.reshape(len(moves), -1)
        a1, a2 = traces @ self._spread @ traces, ((self._spread @ flat) * flat).sum()
        b, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        mean = 1 / (1 - a2 / q)
        variance = 2 / q * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        df = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
        return float(df / (mean * (df - 2))), float(df)


class Sandwich(SmallSampleVariance):
    """The sum of the subjects' squared `influence`, with Bell and McCaffrey's (2002) df."""

    def __init__(self, fitted: Likelihood, subjects: Measures) -> None:
        self._root, self._count = fitted.root, subjects.count
        self._scores = np.ascontiguousarray(fitted.subject_scores(subjects)[1][:, :, :-1])
        self._x = subjects.values[:, :, :-1] @ fitted.root
        self.influence = fitted.root @ np.einsum(
            "it,ita->ai", fitted.residuals(subjects), self._scores
        )
        self.covariance = (self.influence * self._count) @ self.influence.T

    def df(self, gradient: Floats) -> Floats:
        distinct, which = np.unique(gradient, axis=0, return_inverse=True)
        sums = np.array([self._traces(white) for white in distinct @ self._root])
        return _ratio(sums[:, 0] ** 2, sums[:, 1])[which.ravel()]

    def _traces(self, white: Floats) -> tuple[float, float]:
        """Of G and its square, where G_ij = own_i [i = j] - pull_i' pull_j."""
        pull = ((self._scores @ white)[:, None] @ self._x)[:, 0]
        own, lengths, count = pull @ white, np.square(pull).sum(axis=1), self._count
        square = count @ (own * (own - 2 * lengths)) + np.square((pull.T * count) @ pull).sum()
        return count @ (own - lengths), square


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Infinite for a function that is constant."""
    return np.divide(top, bottom, out=np.full(len(top), np.inf), where=bottom > 0)
