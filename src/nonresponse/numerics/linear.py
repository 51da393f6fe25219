"""Dense linear algebra on small matrices, for which NumPy's checks cost more than the work."""

import numpy as np
from scipy.linalg import lapack

from nonresponse.arrays import Floats


def all_finite(values: Floats) -> bool:
    return np.count_nonzero(np.isfinite(values)) == values.size


def solve(matrix: Floats, sides: Floats) -> Floats:
    """As `np.linalg.solve`."""
    if not sides.size:
        return np.zeros(sides.shape)
    *_, solution, failed = lapack.dgesv(matrix, sides)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solution)


def whitener(moments: Floats, tolerance: float = 1e-10) -> Floats:
    """W with W moments W' = I and a row for each direction in which `moments` is not singular.

    Which directions those are does not depend on units.
    """
    squares = moments.diagonal()
    precision = np.where(squares > 0, squares, np.inf) ** -0.5
    values, vectors, failed = lapack.dsyevd(moments * precision * precision[:, None], lower=True)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    first = values.searchsorted(tolerance, "right")
    return np.asarray((vectors[:, first:] * values[first:] ** -0.5).T * precision)


def condition(moments: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The normal distribution of the later columns given the first, from their sums of products.

    `root` is a `whitener` of the first columns' block, and column 0 is the constant. Returns the
    slopes, with a row for each later column, and the residual covariance.
    """
    k = root.shape[1]
    explained = moments[k:, :k] @ root.T
    return explained @ root, (moments[k:, k:] - explained @ explained.T) / moments[0, 0]
