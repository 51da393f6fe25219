"""Structures for the covariance matrix of a subject's visits, with their derivatives."""

from abc import ABC, abstractmethod

import numpy as np

from nonresponse.arrays import Floats, Ints

_CORRELATIONS = {"toeplitz": "Toeplitz", "ar1": "AR(1)", "compound-symmetry": "compound symmetry"}
STRUCTURES = {
    "unstructured": "unstructured",
    **{f"heterogeneous-{name}": f"heterogeneous {title}" for name, title in _CORRELATIONS.items()},
    **_CORRELATIONS,
}
"""The name of each, and its title."""


class Structure(ABC):
    """A matrix as a function of `size` parameters.

    `owner[s, t]` is the parameter that only such pairs of visits can tell us about.
    """

    size: int
    owner: Ints

    @abstractmethod
    def matrix(self, parameters: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, parameters: Floats) -> Floats:
        """Of shape (parameters, visits, visits)."""

    @abstractmethod
    def curvature(self, parameters: Floats, weight: Floats) -> Floats:
        """The second derivatives of the sum of `weight` times the matrix."""

    @abstractmethod
    def near(self, matrix: Floats) -> Floats:
        """Parameters that give something like this matrix."""


def structure(name: str, visits: int) -> Structure:
    return _Unstructured(visits) if name == "unstructured" else _Stationary(name, visits)


class _Unstructured(Structure):
    """The parameters are the variances and covariances themselves."""

    def __init__(self, visits: int) -> None:
        self._pairs = first, second = np.triu_indices(visits)
        self.size, self.owner = len(first), np.empty((visits, visits), dtype=np.intp)
        self.owner[first, second] = self.owner[second, first] = np.arange(self.size)
        self._jacobian = np.equal.outer(np.arange(self.size), self.owner).astype(float)

    def matrix(self, parameters: Floats) -> Floats:
        return parameters[self.owner]

    def jacobian(self, parameters: Floats) -> Floats:
        return self._jacobian

    def curvature(self, parameters: Floats, weight: Floats) -> Floats:
        return np.zeros((self.size, self.size))

    def near(self, matrix: Floats) -> Floats:
        return matrix[self._pairs]


class _Stationary(Structure):
    """sd[s] sd[t] rho^power. The parameters are log standard deviations, and then correlations."""

    def __init__(self, name: str, visits: int) -> None:
        places = np.arange(visits)
        lag = np.abs(places[:, None] - places)
        sd = places if name.startswith("heterogeneous") else 0 * places
        self._sds = count = int(sd[-1]) + 1
        self._power = lag if name.endswith("ar1") else np.minimum(lag, 1)
        self.owner = np.where(lag, count + (lag - 1) * name.endswith("toeplitz"), sd)
        self.size = int(self.owner.max()) + 1
        has_sd = np.equal.outer(np.arange(self.size), sd).astype(float)
        self._in_scale = has_sd[:, :, None] + has_sd[:, None, :]
        self._in_rho = np.equal.outer(np.arange(self.size), self.owner) * np.minimum(lag, 1.0)

    def matrix(self, parameters: Floats) -> Floats:
        return self._by_rho(parameters, 0)

    def jacobian(self, parameters: Floats) -> Floats:
        return self._in_scale * self.matrix(parameters) + self._in_rho * self._by_rho(parameters, 1)

    def curvature(self, parameters: Floats, weight: Floats) -> Floats:
        scale, rho = (each.reshape(self.size, -1) for each in (self._in_scale, self._in_rho))
        value, slope, bend = ((weight * self._by_rho(parameters, k)).ravel() for k in range(3))
        mixed = scale * slope @ rho.T
        return scale * value @ scale.T + mixed + mixed.T + rho * bend @ rho.T

    def near(self, matrix: Floats) -> Floats:
        sd = np.sqrt(matrix.diagonal())
        values = matrix / sd / sd[:, None]
        np.fill_diagonal(values, sd**2)
        used = self._power <= 1
        means = np.bincount(self.owner[used], values[used]) / np.bincount(self.owner[used])
        return np.append(np.log(means[: self._sds]) / 2, means[self._sds :])

    def _by_rho(self, parameters: Floats, order: int) -> Floats:
        """A derivative of each entry with respect to its own correlation."""
        power = self._power
        factor = (1, power, power * (power - 1))[order]
        log_sd = parameters[self.owner.diagonal()]
        scale = np.exp(log_sd + log_sd[:, None])
        return np.asarray(scale * factor * parameters[self.owner] ** np.maximum(power - order, 0))
