"""An exponential family over discrete components and a normal vector, fitted to partial views.

Component c has log density known_c' q(x) + eta' M_c q(x) - A(eta), where q(x) holds 1, x and the
products x_j x_k. A view observes some coordinates of x and narrows the components down to a few.
The score of such a row is E[T | view] - E[T], with T = M_c q(x), and the information is Cov T -
Cov(T | view) (Louis). The moments of T come from a rule that is exact up to degree five.
T is linear in the precision matrix, so conditioning starts from that and not from the covariance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy import linalg, special

from nonresponse.arrays import Floats, Ints

CHUNK = 200_000
"""Numbers held at once for the nodes of some rows."""


@dataclass(frozen=True)
class Component:
    """`matrix` holds the rows `index` of M_c; the others are zero."""

    index: Ints
    matrix: Floats
    known: Floats


@dataclass(frozen=True)
class View:
    """Rows with these `values` of the coordinates `observed`, and one of these components."""

    rows: Ints
    observed: Ints
    values: Floats
    components: Sequence[int]


@dataclass(frozen=True)
class Normals:
    """Given a view: the components' probabilities and means, and a root of their covariance."""

    log_mass: Floats
    probabilities: Floats
    means: list[Floats]
    root: Floats


def features(x: Floats) -> Floats:
    """q(x), for x of shape (coordinates, ...)."""
    first, second = np.triu_indices(len(x))
    return np.concatenate([np.ones((1, *x.shape[1:])), x, x[first] * x[second]])


class ConditionalGaussian:
    """All components must share their coefficients of the products, and so their covariance."""

    def __init__(self, components: Sequence[Component], size: int, coordinates: int) -> None:
        self.components, self.size, self.coordinates = components, size, coordinates
        nothing = np.zeros(0, dtype=np.intp)
        self.everything = View(
            np.zeros(1, np.intp), nothing, np.zeros((0, 1)), range(len(components))
        )

    def condition(self, eta: Floats, view: View) -> Normals:
        """Raises LinAlgError where eta gives no proper distribution."""
        k, observed = self.coordinates, view.observed
        chosen = [self.components[c] for c in view.components]
        exponents = np.array([c.known + eta[c.index] @ c.matrix for c in chosen])
        precision = np.zeros((k, k))
        precision[np.triu_indices(k)] = -exponents[0, 1 + k :]
        precision += precision.T
        missing = np.setdiff1d(np.arange(k), observed)
        factor = np.linalg.cholesky(precision[np.ix_(missing, missing)])
        root = np.zeros((k, len(missing)))
        if len(missing):
            root[missing] = linalg.solve_triangular(factor, np.eye(len(missing)), lower=True).T
        x = np.zeros((k, len(view.rows)))
        x[observed] = view.values
        push = precision @ x
        common = -0.5 * np.sum(x * push, axis=0) - np.log(np.diag(factor)).sum()
        masses, means = [], []
        for constant, linear in zip(exponents[:, 0], exponents[:, 1 : 1 + k], strict=True):
            z = root.T @ (linear[:, None] - push)
            masses.append(constant + linear @ x + 0.5 * np.sum(z * z, axis=0) + common)
            means.append(x + root @ z)
        log_mass = special.logsumexp(masses, axis=0)
        return Normals(log_mass, np.exp(masses - log_mass), means, root)

    def moments(self, eta: Floats, view: View, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log mass and E[T | view], and the weighted sum of Cov(T | view)."""
        normals = self.condition(eta, view)
        nodes, node_weights = _fifth_degree_rule(normals.root.shape[1])
        offsets = (normals.root @ nodes)[:, None]
        expected, square = np.zeros((self.size, len(weight))), np.zeros((self.size, self.size))
        for c, probability, mean in zip(
            view.components, normals.probabilities, normals.means, strict=True
        ):
            component = self.components[c]
            q = features(mean[:, :, None] + offsets)
            expected[component.index] += component.matrix @ (q @ node_weights) * probability
            flat = q.reshape(len(q), -1)
            second = (flat * np.outer(weight * probability, node_weights).ravel()) @ flat.T
            square[np.ix_(component.index, component.index)] += (
                component.matrix @ second @ component.matrix.T
            )
        used = np.flatnonzero(expected.any(axis=1))
        square[np.ix_(used, used)] -= (expected[used] * weight) @ expected[used].T
        return normals.log_mass, expected, square

    def pieces(self, views: Sequence[View]) -> Iterator[View]:
        """The views, cut small enough for `moments`."""
        for view in views:
            nodes = 1 + 2 * (self.coordinates - len(view.observed)) ** 2
            step = max(CHUNK // max(nodes * (self.coordinates + 1) ** 2 // 2, self.size), 16)
            for first in range(0, len(view.rows), step):
                part = slice(first, first + step)
                yield View(view.rows[part], view.observed, view.values[:, part], view.components)

    def likelihood(
        self, eta: Floats, views: Sequence[View], frequency: Floats
    ) -> tuple[float, Floats, Floats]:
        """The log-likelihood up to a constant, its gradient and the observed information."""
        total = frequency.sum()
        try:
            log_mass, expected, information = self.moments(eta, self.everything, np.array([total]))
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(self.size), np.eye(self.size)
        value, score = -total * log_mass[0], -total * expected[:, 0]
        for view in self.pieces(views):
            weight = frequency[view.rows]
            log_mass, expected, missing = self.moments(eta, view, weight)
            value = value + weight @ log_mass
            score = score + expected @ weight
            information = information - missing
        return float(value), score, information


@cache
def _fifth_degree_rule(size: int) -> tuple[Floats, Floats]:
    """Nodes (size, 2 size^2 + 1) and weights, exact for standard normal moments up to the fifth."""
    axes = np.sqrt(3) * np.eye(size)
    single = [sign * axis for axis in axes for sign in (1, -1)]
    double = [s * a + t * b for a, b in combinations(axes, 2) for s in (1, -1) for t in (1, -1)]
    weights = (
        [1 + size * (size - 7) / 18] + [(4 - size) / 18] * len(single) + [1 / 36] * len(double)
    )
    return np.array([np.zeros(size), *single, *double]).T, np.array(weights)


@cache
def normal_points(size: int, log_count: int) -> Floats:
    """Equally weighted quasi-random points with a standard normal's moments up to the third."""
    if size == 0:
        return np.zeros((0, 1))
    from scipy.stats import qmc

    uniform = qmc.Sobol(size, scramble=False).random_base2(log_count).T + 0.5 ** (log_count + 1)
    half = special.ndtri(uniform[:, uniform[0] > 0.5])
    points = np.hstack([half, -half])
    return np.asarray(
        np.linalg.solve(np.linalg.cholesky(points @ points.T / points.shape[1]), points)
    )
