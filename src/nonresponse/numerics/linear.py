"""Dense linear algebra that must not depend on units."""

import numpy as np

from nonresponse.arrays import Floats


def whitener(moments: Floats, tolerance: float = 1e-10) -> Floats:
    """W with W moments W' = I and a row for each direction in which `moments` is not singular."""
    spread = np.sqrt(np.maximum(np.diag(moments), 0))
    precision = np.divide(1, spread, np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(moments * precision * precision[:, None])
    kept = values > tolerance
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T * precision)
