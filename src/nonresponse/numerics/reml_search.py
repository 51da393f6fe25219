"""The search for the maximum of a restricted likelihood, and the visits at fault if it has none."""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from nonresponse.arrays import Floats, Ints
from nonresponse.numerics.covariance import Structure
from nonresponse.numerics.newton import MAX_HALVINGS, MAX_ITERATIONS, TOLERANCE, ascent_step
from nonresponse.numerics.reml import Likelihood, Measures

SINGULAR = 1e-9
"""A combination of visits with this proportion of their variance is known exactly."""


class NotConvergedError(Exception):
    """`visits` are those, in one `group`, whose variances or covariances could not be found."""

    def __init__(self, group: int, visits: Ints, is_singular: bool) -> None:
        self.group, self.visits, self.is_singular = group, visits, is_singular


def fit(data: Measures, structure: Structure, start: Floats | None = None) -> Likelihood:
    """Newton's method, or Fisher's scoring where the objective is not concave.

    Without a `start`, the outcome must be the residual of least squares.
    """
    at = Likelihood(data, structure, _start(data, structure) if start is None else start)
    first = at.matrices
    for _ in range(MAX_ITERATIONS):
        _check_regular(at.matrices, first, SINGULAR)
        step, failed = lapack.dposv(at.information, at.gradient)[1:]
        if failed:
            step = ascent_step(at.expected_information, at.gradient)
        if (moved := _climb(at, step)) is None:
            break
        at, decrement = moved, step @ at.gradient
        if decrement < TOLERANCE:
            if _is_informed(at):
                return at
            break
    _check_regular(at.matrices, first, 1e-4)
    flattest = np.abs(np.linalg.eigh(_unit_free(at, at.information))[1][:, 0])
    flattest = flattest.reshape(at.parameters.shape)
    h = int(flattest.max(axis=1).argmax())
    raise NotConvergedError(h, _largest(flattest[h][structure.owner].max(axis=1)), False)


def _climb(at: Likelihood, step: Floats) -> Likelihood | None:
    """A short step need not be seen to gain, since the objective rounds more than its gradient."""
    decrement = step @ at.gradient
    for length in 0.5 ** np.arange(MAX_HALVINGS):
        point = at.parameters + length * step.reshape(at.parameters.shape)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            trial = Likelihood(at.data, at.structure, point)
            if trial.value - at.value > (1e-4 * length * decrement if decrement > 1e-3 else -1e-3):
                return trial
    return None


def refit(data: Measures, near: Likelihood) -> Likelihood:
    """For data that differ little from those of `near`, whose information serves for every step."""
    factor, parameters = lapack.dpotrf(near.information)[0], near.parameters
    previous = np.inf
    try:
        while True:
            at = Likelihood(data, near.structure, parameters)
            step = lapack.dpotrs(factor, at.gradient)[0]
            if (decrement := step @ at.gradient) < 1e-12:
                return at
            if not decrement < previous / 10:
                return fit(data, near.structure, parameters)
            parameters, previous = parameters + step.reshape(parameters.shape), decrement
    except np.linalg.LinAlgError:
        return fit(data, near.structure, near.parameters)


def _start(data: Measures, structure: Structure) -> Floats:
    """Pairwise covariances, with the correlations shrunk until they are possible."""
    found = []
    for h, (rows, pairs) in enumerate(zip(data.groups, data.pairs(), strict=True)):
        residuals = data.values[rows, :, -1]
        matrix = (residuals.T * data.weight[rows]) @ residuals / np.maximum(pairs, 1e-300)
        variances = matrix.diagonal().copy()
        is_flat = variances <= 1e-20 * variances.max()
        if is_flat.all() or (is_flat.any() and structure.owner[-1, -1] > 0):
            raise NotConvergedError(h, np.flatnonzero(is_flat), True)
        variances[is_flat] = variances.max()
        for shrink in (1, 0.99, 0.9, 0.7, 0.4, 0):
            shrunk = matrix * shrink
            np.fill_diagonal(shrunk, variances)
            parameters = structure.near(shrunk)
            if np.linalg.eigvalsh(_correlations(structure.matrix(parameters)))[0] > 1e-3 * shrink:
                break
        found.append(parameters)
    return np.array(found)


def _correlations(matrix: Floats) -> Floats:
    sd = np.sqrt(matrix.diagonal())
    return np.asarray(matrix / sd / sd[:, None])


def _check_regular(matrices: Floats, first: Floats, least: float) -> None:
    """Whether a variance, or that of a combination of visits, is running to zero."""
    for h, matrix in enumerate(matrices):
        sd = np.sqrt(np.maximum(matrix.diagonal(), least * first[h].diagonal()))
        values, vectors, _ = lapack.dsyevd(matrix / sd / sd[:, None])
        if not values[0] > least:
            raise NotConvergedError(h, _largest(np.abs(vectors[:, 0])), True)


def _is_informed(at: Likelihood) -> bool:
    """Whether the objective curves downwards in every direction."""
    spare = _unit_free(at, at.information - 1e-6 * at.expected_information)
    return not lapack.dpotrf(spare - 1e-15 * np.eye(len(spare)))[1]


def _unit_free(at: Likelihood, information: Floats) -> Floats:
    size = np.sqrt(np.maximum(at.expected_information.diagonal(), 1e-300))
    return np.asarray(information / size / size[:, None])


def _largest(sizes: Floats) -> Ints:
    return np.flatnonzero(sizes >= 0.2 * sizes.max())
