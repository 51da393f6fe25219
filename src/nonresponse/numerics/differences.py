"""Central differences with steps that suit each parameter's units."""

from collections.abc import Callable

import numpy as np

from nonresponse.arrays import Floats

CHANGE = 1e-5
"""A step should move the function by about this proportion of its size."""

ATTEMPTS = 12


def row_derivatives(
    function: Callable[[Floats], Floats], point: Floats, shrink: float = 1.0
) -> Floats:
    """Of a function that returns (equations, rows), with shape (equations, parameters, rows)."""
    at = function(point)
    slopes = np.empty((len(at), len(point), at.shape[1]))
    with np.errstate(all="ignore"):
        size = np.abs(at).mean(axis=1)
        size[~(size > 0)] = 1.0
        for j, unit in enumerate(np.eye(len(point))):
            step = CHANGE * (abs(point[j]) or 1.0)
            for _ in range(ATTEMPTS):
                high, low = point + shrink * step * unit, point - shrink * step * unit
                difference = function(high) - function(low)
                slopes[:, j] = difference / (high[j] - low[j])
                ratio = (np.abs(difference).mean(axis=1) / size).max() / (CHANGE * shrink)
                if 0.1 < ratio < 10:
                    break
                step /= np.clip(ratio, 1e-3, 1e3) if np.isfinite(ratio) else 1e3
                step = max(step, 1e-13 * abs(point[j]))
    return slopes
