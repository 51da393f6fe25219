"""More estimating functions than parameters, for methods that combine them optimally."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.rows import contract
from nonresponse.targets.base import Target
from nonresponse.targets.glm.target import GLM

Moments = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""Like `Target.equations`, but with any number of rows."""

ROWS_PER_MOMENT = 20
MAX_MOMENTS = 250


def enriched(target: Target, weight: Floats, rows: float) -> Moments | None:
    """For a GLM, the residual times the predictors, their squares and their products.

    These have mean zero only if the mean model is right. None for other targets, and where there
    are no further functions or too few `rows` to weigh them.
    """
    if not isinstance(target, GLM) or target.size * (target.size + 1) // 2 > MAX_MOMENTS:
        return None
    x = target.columns.values[: target.size, : len(weight)]
    first, second = np.triu_indices(target.size)
    products = x[first] * x[second]
    if target.columns.needs[0]:  # without an intercept, the products leave out x itself
        products = np.vstack([x, products])
    instruments = whitener((products * weight) @ products.T / weight.sum()) @ products
    if not target.size < len(instruments) <= rows / ROWS_PER_MOMENT:
        return None
    return partial(_moments, target, instruments)


def _moments(
    target: GLM, instruments: Floats, theta: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    values, stop = target.columns.values, len(weight)
    eta = target.linear_predictor(theta, values, stop)
    residual, curvature = target.family.residuals(eta, values[target.size, :stop])
    return instruments * residual, contract(
        values, target.index, 0, curvature * weight, instruments
    )
