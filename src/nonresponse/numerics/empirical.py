"""Maximum empirical likelihood for more moments than parameters.

Qin and Lawless, "Empirical likelihood and general estimating equations". For given parameters the
*cost*, minus the log likelihood ratio, is the maximum over multipliers of sum f log(1 + lambda' g).
The parameters minimise it. Moments should have a variance near one, as RIDGE is not scaled.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from nonresponse._kernels.empirical import empirical_pass
from nonresponse.arrays import Floats
from nonresponse.numerics.newton import ascent_step, penalized

Jacobian = Callable[[Floats], Floats]
"""From a weight for each row to the weighted sum of dg/d(parameters)."""

Moments = Callable[[Floats], tuple[Floats, Jacobian]]
"""From the parameters to g, of shape (moments, rows), and its Jacobian."""

RIDGE = 1e-10
"""On the multipliers, per unit of weight. A moment with no variance becomes an exact constraint."""

TOLERANCE = 1e-10
"""On the decrement of the outer search: a step of 1e-5 standard errors."""

MAX_INNER, MAX_OUTER, MAX_HALVINGS, MAX_APPROACHES = 60, 300, 30, 8


class OutsideHullError(ArithmeticError):
    """No weighting of the rows makes every moment zero."""


class NoMinimumError(ArithmeticError):
    """The search for the parameters did not converge."""


@dataclass(frozen=True)
class Reweighting:
    """The best weighting of the rows. `weight` sums to the total frequency.

    `information` is minus the Hessian with respect to the multipliers.
    """

    cost: float
    multiplier: Floats
    weight: Floats
    information: Floats


@dataclass(frozen=True)
class ProfilePoint:
    """Parameters, their best weighting, and the Jacobian of the moments under it."""

    parameters: Floats
    tilted: Reweighting
    jacobian: Floats

    @property
    def gradient(self) -> Floats:
        """Of the cost. By the envelope theorem the multipliers count as fixed."""
        return self.tilted.multiplier @ self.jacobian

    @property
    def curvature(self) -> Floats:
        """The Gauss-Newton approximation to the cost's Hessian."""
        return self.jacobian.T @ ascent_step(self.tilted.information, self.jacobian)


def tilt(
    g: Floats, frequency: Floats, start: Floats | None = None, ceiling: float = np.inf
) -> Reweighting | None:
    """None if zero is not inside the convex hull of the rows, or if the cost exceeds `ceiling`."""
    total = float(frequency.sum())
    floor = float(frequency.min(where=frequency > 0, initial=np.inf)) / total
    penalty, weight = RIDGE * total, np.empty(len(frequency))

    def evaluate(multiplier: Floats) -> tuple[float, Floats, Floats]:
        found = empirical_pass(g, frequency, multiplier, floor, weight)
        return penalized(*found, multiplier, penalty)

    multiplier = np.zeros(len(g)) if start is None else start
    value, gradient, information = evaluate(multiplier)
    if start is not None and value < 0:
        return tilt(g, frequency, None, ceiling)
    for _ in range(MAX_INNER):
        if not (value <= ceiling and np.isfinite(information).all()):
            return None
        step = ascent_step(information, gradient)
        decrement = float(gradient @ step)
        if decrement < 1e-14 + 1e-22 * total:
            # Outside the hull only the ridge stops the multipliers, and weight leaks away.
            inside = abs(weight.sum() - total) < 1e-5 * total
            return Reweighting(value, multiplier, weight, information) if inside else None
        for halvings in range(MAX_HALVINGS):
            length = 0.5**halvings
            trial = evaluate(multiplier + length * step)
            if trial[0] >= value + 1e-4 * length * decrement - _rounding(value, total):
                break
        else:
            return None
        multiplier = multiplier + length * step
        value, gradient, information = trial
    return None


def minimize(moments: Moments, frequency: Floats, start: Floats) -> ProfilePoint:
    """The maximum empirical likelihood estimate that is reached from `start`.

    An infeasible start is moved by least squares on the moments or, failing that, by the adjusted
    likelihood of Chen, Variyath and Abraham, whose one further row keeps zero inside the hull. The
    result never rests on that row.
    """
    point = _point(moments, frequency, start) or _least_squares(moments, frequency, start)
    if point is None:
        adjusted, padded = _adjusted(moments, frequency), np.append(frequency, 1.0)
        if (moved := _point(adjusted, padded, start)) is not None:
            moved = _descend(adjusted, padded, moved)[0]
            point = _point(moments, frequency, moved.parameters)
        if point is None:
            raise OutsideHullError
    point, converged = _descend(moments, frequency, point)
    if not converged:
        raise NoMinimumError
    return point


def profile_limit(
    moments: Moments, frequency: Floats, best: ProfilePoint, direction: Floats, rise: float
) -> float:
    """How far `direction` parameters can increase before the least cost has risen by `rise`.

    It is Newton's method on the root of the rise, which is nearly linear, kept inside a bracket.
    """
    path = np.linalg.solve(best.curvature, direction)
    variance = float(direction @ path)
    path /= variance
    across = np.linalg.svd(direction[None])[2][1:].T
    wanted = np.sqrt(2 * rise)
    low, high, inner = 0.0, np.inf, best.parameters
    distance = wanted * np.sqrt(variance)
    for _ in range(MAX_INNER):
        origin = inner + (distance - low) * path
        try:
            found = minimize(
                restricted(moments, origin, across), frequency, np.zeros(len(across.T))
            )
        except (OutsideHullError, NoMinimumError):
            distance = (low + distance) / 2  # a shorter move starts nearer to its solution
            continue
        if found.tilted.cost < best.tilted.cost - 1e-6:
            break
        parameters = origin + across @ found.parameters
        root = np.sqrt(2 * max(found.tilted.cost - best.tilted.cost, 0))
        if abs(root - wanted) < 1e-6:
            return float(distance)
        slope = float(found.tilted.multiplier @ moments(parameters)[1](found.tilted.weight) @ path)
        if root < wanted:
            low, inner = distance, parameters
        else:
            high = distance
        proposal = distance + (wanted - root) * root / slope if slope > 0 else np.inf
        distance = min(proposal, 2 * distance) if low < proposal < high else 2 * low
        if not low < distance < high:
            distance = (low + high) / 2
    raise NoMinimumError


def restricted(moments: Moments, origin: Floats, axes: Floats) -> Moments:
    """The same moments as a function of u, where the parameters are origin + axes u."""

    def evaluate(u: Floats) -> tuple[Floats, Jacobian]:
        g, jacobian = moments(origin + axes @ u)
        return g, lambda weight: jacobian(weight) @ axes

    return evaluate


def _least_squares(moments: Moments, frequency: Floats, parameters: Floats) -> ProfilePoint | None:
    """The first feasible point among steps of the generalised method of moments.

    A moment of little variance is almost a constraint on the parameters. Away from it the adjusted
    likelihood is flat, while these steps go straight there.
    """
    total = frequency.sum()
    for _ in range(MAX_APPROACHES if len(parameters) else 0):
        with np.errstate(all="ignore"):
            g, jacobian = moments(parameters)
            mean, slopes = g @ frequency / total, jacobian(frequency) / total
            variance = g * frequency @ g.T / total - np.outer(mean, mean) + RIDGE * np.eye(len(g))
            weighted = ascent_step(variance, slopes).T
            parameters = parameters - ascent_step(weighted @ slopes, weighted @ mean)
        if not np.isfinite(parameters).all():
            break
        if point := _point(moments, frequency, parameters):
            return point
    return None


def _adjusted(moments: Moments, frequency: Floats) -> Moments:
    total = frequency.sum()
    mixture = -max(1.0, np.log(total) / 2) * frequency / total

    def evaluate(parameters: Floats) -> tuple[Floats, Jacobian]:
        g, jacobian = moments(parameters)
        return np.column_stack([g, g @ mixture]), lambda w: jacobian(w[:-1] + w[-1] * mixture)

    return evaluate


def _point(
    moments: Moments,
    frequency: Floats,
    parameters: Floats,
    multiplier: Floats | None = None,
    ceiling: float = np.inf,
) -> ProfilePoint | None:
    with np.errstate(all="ignore"):  # a trial may overflow, and is then turned down
        g, jacobian = moments(parameters)
        if (tilted := tilt(g, frequency, multiplier, ceiling)) is None:
            return None
        derivative = jacobian(tilted.weight)
    return (
        ProfilePoint(parameters, tilted, derivative) if (np.abs(derivative) < 1e100).all() else None
    )


def _descend(moments: Moments, frequency: Floats, point: ProfilePoint) -> tuple[ProfilePoint, bool]:
    """Gauss-Newton steps, with secant updates for the part of the Hessian that they leave out.

    That part grows with the multipliers, so it matters when the moments are in conflict.
    """
    if not len(point.parameters):
        return point, True
    total, curvature = float(frequency.sum()), point.curvature
    rest = np.zeros_like(curvature)
    for _ in range(MAX_OUTER):
        gradient, cost = point.gradient, point.tilted.cost
        if gradient @ ascent_step(curvature, gradient) < TOLERANCE + 1e-18 * total:
            return point, True
        while rest.any() and lapack.dpotrf(0.98 * curvature + rest)[1]:
            rest = rest / 2 if np.abs(rest).max() > 1e-8 else np.zeros_like(rest)
        step = -ascent_step(curvature + rest, gradient)
        for halvings in range(MAX_HALVINGS):
            move = 0.5**halvings * step
            ceiling = cost + 1e-4 * float(gradient @ move) + _rounding(cost, total)
            trial = _point(
                moments, frequency, point.parameters + move, point.tilted.multiplier, ceiling
            )
            if trial is not None:
                break
        else:
            if not rest.any():
                break
            rest = np.zeros_like(rest)
            continue
        point, curvature = trial, trial.curvature
        error = point.gradient - gradient - (curvature + rest) @ move
        size = np.sqrt((error @ ascent_step(curvature, error)) * (move @ curvature @ move))
        if abs(error @ move) > 1e-2 * size:
            rest = rest + np.outer(error, error) / (error @ move)
    return point, False


def _rounding(cost: float, total: float) -> float:
    return 1e-12 * (1 + abs(cost)) + 1e-15 * total
