"""Restricted maximum likelihood for repeated measures, with the coefficients profiled out.

Subject i has outcomes y_i ~ N(X_i beta, S_i), where S_i is a block of one covariance matrix. With
A_i its inverse, r_i = y_i - X_i beta and Phi the inverse of sum X_i' A_i X_i, the objective is

    -(sum log|S_i| - log|Phi| + sum r_i' A_i r_i) / 2.

Its derivatives are Harville's (1977). They need only W_i = A_i [X_i L, r_i], where L L' = Phi,
which the code calls `scores`. Arrays here are (subjects, visits, columns), and a missed visit is a
row of zeros, in A_i too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.numerics.covariance import Structure


@dataclass(frozen=True, eq=False)
class Measures:
    """Rows of `values` hold [X_i, y_i]. Their products count `weight` times, and they stand for
    `count` subjects. Each `pattern` has its `observed` visits and the `group` of its matrix."""

    values: Floats
    weight: Floats
    count: Floats
    pattern: Ints
    observed: Bools
    group: Ints

    @classmethod
    def of(cls, values: Floats, observed: Bools, group: Ints, weight: Floats) -> "Measures":
        """From a row for each subject."""
        code = group.astype(np.intp)
        for column in observed.T:
            code = 2 * code + column
        _, first, pattern = np.unique(code, return_index=True, return_inverse=True)
        values = np.where(observed[:, :, None], values, 0.0)
        return cls(values, weight, weight, pattern, observed[first], group[first])

    def compressed(self) -> "Measures":
        """The same likelihood on fewer rows: a root of each large pattern's cross-products."""
        _, visits, columns = self.values.shape
        used = (self.weight > 0) & (self.observed.sum(axis=1) > 0)[self.pattern]
        is_large = np.bincount(self.pattern, used) > max(2 * visits, visits * columns // 20)
        rest = used & ~is_large[self.pattern]
        parts = [(self.values[rest], self.weight[rest], self.count[rest], self.pattern[rest])]
        for pattern in np.flatnonzero(is_large):
            rows, observed = np.flatnonzero(self.pattern == pattern), self.observed[pattern]
            flat = self.values[rows][:, observed].reshape(len(rows), -1)
            root = _root(flat * np.sqrt(self.weight[rows])[:, None])
            values, ones = np.zeros((len(root), visits, columns)), np.ones(len(root))
            values[:, observed] = root.reshape(len(root), observed.sum(), columns)
            count = ones * self.count[rows].sum() / len(root)
            parts.append((values, ones, count, np.full(len(root), pattern)))
        values, weight, count, patterns = map(np.concatenate, zip(*parts, strict=True))
        return replace(self, values=values, weight=weight, count=count, pattern=patterns)

    def less(self, subjects: "Measures", i: int) -> "Measures":
        """Without one copy of a subject, whose products are subtracted."""
        return replace(
            self,
            values=np.concatenate([self.values, subjects.values[i : i + 1]]),
            weight=np.append(self.weight, -1.0),
            count=np.append(self.count, -1.0),
            pattern=np.append(self.pattern, subjects.pattern[i]),
        )

    @cached_property
    def groups(self) -> list[slice | Ints]:
        """The rows of each."""
        if not self.group.any():
            return [slice(None)]
        own = self.group[self.pattern]
        return [np.flatnonzero(own == h) for h in range(self.group.max() + 1)]

    @cached_property
    def blocks(self) -> tuple[Floats, Floats]:
        """For each pattern: ones on its block, and the identity matrix on the rest."""
        observed = self.observed.astype(float)
        rest = (1 - observed)[:, None] * np.eye(observed.shape[1])
        return observed[:, None] * observed[:, :, None], rest

    def pairs(self) -> Floats:
        """In each group, the number of subjects who have each pair of visits."""
        counts = np.bincount(self.pattern, self.count, len(self.group))
        by_group = np.equal.outer(np.arange(len(self.groups)), self.group) * counts
        return np.tensordot(by_group, self.blocks[0], 1)


class Likelihood:
    """At `parameters`, of shape (groups, size). LinAlgError means that they are infeasible."""

    def __init__(self, data: Measures, structure: Structure, parameters: Floats) -> None:
        self.data, self.structure, self.parameters = data, structure, parameters
        self.matrices = np.array([structure.matrix(each) for each in parameters])
        np.linalg.cholesky(self.matrices)
        inside, rest = data.blocks
        padded = self.matrices[data.group] * inside + rest
        self._inverses = np.linalg.inv(padded) * inside
        self.precision = self._inverses[data.pattern]
        self._weighted = self.precision @ data.values
        p = data.values.shape[2] - 1
        moments = _products(data.values, self._weighted, data.weight)
        factor, failed = lapack.dpotrf(moments, clean=True)
        if failed:
            raise np.linalg.LinAlgError("Singular matrix")
        self._to_scores = lapack.dtrtri(factor)[0]
        self._to_scores[:, p] *= factor[p, p]
        self.root, self.beta = self._to_scores[:p, :p], -self._to_scores[:p, p]
        log_determinant = data.count @ np.linalg.slogdet(padded)[1][data.pattern]
        log_determinant += 2 * np.log(factor.diagonal()[:p]).sum()
        self.value = -0.5 * float(log_determinant + factor[p, p] ** 2)

    @cached_property
    def scores(self) -> Floats:
        return self._weighted @ self._to_scores

    @cached_property
    def jacobians(self) -> list[Floats]:
        return [self.structure.jacobian(each) for each in self.parameters]

    @cached_property
    def gradient(self) -> Floats:
        pairs = zip(self.jacobians, self._slopes, strict=True)
        return np.concatenate([j.reshape(len(j), -1) @ slope.ravel() for j, slope in pairs])

    @cached_property
    def moves(self) -> Floats:
        """For each parameter, sum W_i' (the matrix's derivative) W_i."""
        found = []
        for rows, jacobian in zip(self.data.groups, self.jacobians, strict=True):
            scores, weight = self.scores[rows], self.data.weight[rows, None]
            _, visits, q = scores.shape
            total, flat = np.zeros((q, len(jacobian), q)), scores.reshape(len(scores), -1)
            for s in range(visits):
                products = ((scores[:, s] * weight).T @ flat).reshape(q, visits, q)
                used = jacobian[:, s].any(axis=1)
                total[:, used] += jacobian[used, s] @ products
            found.append(total.transpose(1, 0, 2))
        return np.concatenate(found)

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian."""
        data, moves = self.data, self.moves
        spread = self.scores @ self.scores.transpose(0, 2, 1) * data.weight[:, None, None]
        found = self._traces(spread - self.precision * data.count[:, None, None] / 2)
        for h, slope in enumerate(self._slopes):
            own = self.place(h)
            found[own, own] -= self.structure.curvature(self.parameters[h], slope)
        of_phi, of_beta = moves[:, :-1, :-1].reshape(len(moves), -1), moves[:, :-1, -1]
        return found - of_phi @ of_phi.T / 2 - of_beta @ of_beta.T

    @cached_property
    def expected_information(self) -> Floats:
        """Had beta been known."""
        return self._traces(self.precision * self.data.count[:, None, None] / 2)

    def place(self, group: int) -> slice:
        """Where a group's parameters are."""
        return slice(group * self.structure.size, (group + 1) * self.structure.size)

    def subject_scores(self, subjects: Measures) -> tuple[Floats, Floats]:
        """Each subject's A_i and W_i."""
        precision = self._inverses[subjects.pattern]
        return precision, precision @ subjects.values @ self._to_scores

    def influence(self, subjects: Measures) -> tuple[Floats, Floats]:
        """The derivatives of beta, and of the parameters, by each subject's weight."""
        precision, scores = self.subject_scores(subjects)
        slopes = (scores @ scores.transpose(0, 2, 1) - precision).reshape(len(scores), -1) / 2
        pulls = np.zeros((len(scores), self.parameters.size))
        for h, (rows, jacobian) in enumerate(zip(subjects.groups, self.jacobians, strict=True)):
            pulls[rows, self.place(h)] = slopes[rows] @ jacobian.reshape(len(jacobian), -1).T
        white = (subjects.values @ self._to_scores).transpose(0, 2, 1)
        moves, direct = self.moves.copy(), (white[:, -1:] @ scores)[:, 0, :-1].T
        moves[:, -1, -1] = 0  # what is left acts through Phi and beta
        for start in range(0, len(scores), 256):
            rows = slice(start, start + 256)
            pulls[rows] -= np.tensordot(white[rows] @ scores[rows], moves, ((1, 2), (1, 2))) / 2
        of_parameters = np.linalg.solve(self.information, pulls.T)
        return self.root @ (direct - self.moves[:, :-1, -1].T @ of_parameters), of_parameters

    def residuals(self, subjects: Measures) -> Floats:
        return subjects.values @ self._to_scores[:, -1]

    @cached_property
    def _slopes(self) -> list[Floats]:
        """The derivative by each entry of each group's matrix."""
        data, scores = self.data, self.scores.transpose(0, 2, 1)
        return [
            _products(scores[rows], scores[rows], data.weight[rows]) / 2
            - self.precision[rows].T @ data.count[rows] / 2
            for rows in data.groups
        ]

    def _traces(self, right: Floats) -> Floats:
        """sum trace(D_j A_i D_k right_i), where D_j is the derivative by parameter j."""
        found, visits = np.zeros((self.parameters.size,) * 2), right.shape[1]
        for h, (rows, jacobian) in enumerate(zip(self.data.groups, self.jacobians, strict=True)):
            a, b = (each[rows].reshape(-1, visits**2) for each in (self.precision, right))
            flat = jacobian.reshape(len(jacobian), -1)
            found[self.place(h), self.place(h)] = flat @ swapped(a.T @ b, visits) @ flat.T
        return found


def swapped(matrix: Floats, visits: int) -> Floats:
    """From entries [(s, t), (u, v)] to [(s, u), (t, v)]."""
    return matrix.reshape((visits,) * 4).transpose(0, 2, 1, 3).reshape(matrix.shape)


def _products(left: Floats, right: Floats, weight: Floats) -> Floats:
    """sum weight_i left_i' right_i."""
    columns = left.shape[2]
    return (left * weight[:, None, None]).reshape(-1, columns).T @ right.reshape(-1, columns)


def _root(rows: Floats) -> Floats:
    """As few rows as have the same cross-products."""
    products = rows.T @ rows
    length = np.sqrt(products.diagonal())
    length[length == 0] = 1
    factor, pivots, rank, _ = lapack.dpstrf(products / length / length[:, None], tol=1e-13)
    return np.asarray(np.triu(factor[: max(rank, 1)])[:, np.argsort(pivots)] * length)
