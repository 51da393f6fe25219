"""Newton's method with step halving, for maxima and for roots."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from nonresponse.arrays import Floats
from nonresponse.numerics.linear import all_finite, solve

Evaluation = tuple[float, Floats, Floats]
Objective = Callable[[Floats], Evaluation]
"""A point to the value, the gradient and minus the Hessian. -inf marks an infeasible point."""

Direction = Callable[[Floats, Floats, Floats], Floats]

TOLERANCE = 1e-8
"""On the Newton decrement: a step of 1e-4 standard errors, whose own error is about its square."""

MAX_ITERATIONS = 200
MAX_HALVINGS = 50
MAX_STALLS = 10
"""Steps in a row that bring equations less than 0.1% nearer to zero, before a search gives up."""


@dataclass(frozen=True)
class SearchResult:
    """Where a search ended. A `last_step` that is not small means that the point is running off."""

    point: Floats
    converged: bool
    last_step: Floats
    information: Floats | None = None
    """Of a root's equations, from before the last step."""


def penalized(
    value: float, score: Floats, information: Floats, point: Floats, precision: float | Floats
) -> Evaluation:
    """An evaluation under a normal prior around zero. It changes the arrays in place."""
    if isinstance(precision, np.ndarray):
        pull = precision @ point
        return value - 0.5 * float(point @ pull), score - pull, information + precision
    if precision:
        value -= 0.5 * precision * float(point.dot(point))
        score -= precision * point
        information.flat[:: len(point) + 1] += precision
    return value, score, information


def ascent_step(information: Floats, gradient: Floats) -> Floats:
    """The Newton step, with as little ridge as makes `information` positive definite."""
    ridge = 0.0
    while True:
        matrix = information + ridge * np.eye(len(gradient)) if ridge else information
        _, step, failed = lapack.dposv(matrix, gradient)
        if not failed:
            return np.asarray(step)
        ridge = 10 * ridge or 1e-13 * max(float(np.abs(information).max()), 1e-280)


def maximize(
    objective: Objective,
    start: Floats,
    tolerance: float = TOLERANCE,
    direction: Direction | None = None,
) -> SearchResult:
    """Climb from a feasible `start` until the Newton decrement falls below `tolerance`.

    Stopping on the decrement lets fitted probabilities settle even where coefficients diverge.
    If the objective gives only part of the information, `direction` finds the step from the
    point, that part and the gradient.
    """
    point = start
    step: Floats = np.zeros(len(start))
    value, gradient, information = objective(point)
    for _ in range(MAX_ITERATIONS):
        if not (math.isfinite(value) and all_finite(information)):
            break
        if direction is None:
            step = ascent_step(information, gradient)
        else:
            step = direction(point, information, gradient)
        decrement = float(gradient.dot(step))
        if decrement < tolerance:
            return SearchResult(point + step, True, step)
        rounding = 1e-13 * abs(value)
        for halvings in range(MAX_HALVINGS):
            length = 0.5**halvings
            trial = objective(moved := point + (length * step if halvings else step))
            if trial[0] >= value + 1e-4 * length * decrement - rounding:
                break
        else:
            break
        point, (value, gradient, information) = moved, trial
    return SearchResult(point, False, step)


def maximize_from(
    objective: Objective,
    start: Floats | None,
    default: Callable[[], Floats],
    tolerance: float = TOLERANCE,
    direction: Direction | None = None,
) -> SearchResult:
    """Climb from `start`, or from the `default` if there is none or that search fails."""
    if start is not None and (warm := maximize(objective, start, tolerance, direction)).converged:
        return warm
    return maximize(objective, default(), tolerance, direction)


def find_root(
    equations: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    scale: Floats,
    tolerance: float = 1e-6,
) -> SearchResult:
    """Solve equations that return their values and minus their Jacobian.

    `scale` is each equation's sampling standard deviation, so that units do not matter. The search
    takes one more step once the values are within `tolerance` of those.
    """
    point = start
    step: Floats = np.zeros(len(start))
    values, information = equations(point)
    size, stalls = np.linalg.norm(values / scale), 0
    for _ in range(MAX_ITERATIONS):
        if not (math.isfinite(size) and all_finite(information)):
            break
        try:
            step = solve(information / scale[:, None], values / scale)
        except np.linalg.LinAlgError:
            break
        if size < tolerance:
            return SearchResult(point + step, True, step, information)
        for halvings in range(MAX_HALVINGS):
            length = 0.5**halvings
            values, information = equations(point + length * step)
            trial_size = np.linalg.norm(values / scale)
            if trial_size <= (1 - 1e-4 * length) * size:
                break
        else:
            break
        if (stalls := stalls + 1 if trial_size > 0.999 * size else 0) == MAX_STALLS:
            break
        point, size = point + length * step, trial_size
    return SearchResult(point, False, step)
