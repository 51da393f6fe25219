"""Polynomials and splines. Each learns its knots or coefficients once, and keeps them in `_state`.

Where R has the function, the basis is R's, and so are the positions and names of the arguments.
"""

from typing import Any

import numpy as np
from formulaic import FactorValues  # type: ignore[import-untyped]
from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]

from nonresponse.arrays import Floats
from nonresponse.data.limits import MAX_COEFFICIENTS, MAX_VALUES
from nonresponse.formula.operators import as_number


def poly(x: Any, degree: int = 1, raw: bool = False, *, _state: Any) -> Any:
    x = _numbers(x)
    degree = _size("degree", degree, x)
    if not raw and not _state and degree >= (distinct := len(np.unique(x))):
        raise ValueError(f"its degree must be less than the number of distinct values, {distinct}")
    return TRANSFORMS["poly"](x, degree, raw, _state=_state)


def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    *bounds: Any,
    _state: Any,
    **options: Any,
) -> Any:
    """formulaic's B-splines, but continued past the data as in R, so that they can predict."""
    x = _numbers(x)
    degree, intercept = _size("degree", degree, x), options.pop("include_intercept", intercept)
    extrapolation = options.pop("extrapolation", "extend")
    if "inner" not in _state:
        inner = 0 if df is None else _size("df", df, x) - degree - intercept
        if inner < 0 and knots is None:
            raise ValueError(f"df must be at least {degree + intercept} for this degree")
        _state["inner"] = _knots(x, inner, knots, *bounds, **options)
    low, *knots, high = _state["inner"]
    return TRANSFORMS["bs"](
        x, None, knots, degree, intercept, low, high, extrapolation, _state=_state
    )


def ns(
    x: Any, df: int | None = None, knots: Any = None, *bounds: Any, _state: Any, **options: Any
) -> dict[int, Floats]:
    """Natural cubic splines, in the basis that R's `splines::ns` uses."""
    from scipy.interpolate import BSpline

    x = _numbers(x)
    if options.pop("intercept", False) or any(isinstance(bound, bool) for bound in bounds):
        raise ValueError("it takes no intercept, so use the model's own")
    if "knots" not in _state:
        inner = 0 if df is None else _size("df", df, x) - 1
        low, *knots, high = _knots(x, inner, knots, *bounds, **options)
        if inner < 0 or not (low < high and all(low < knot < high for knot in knots)):
            raise ValueError("its knots must lie inside the range of the data, so use another df")
        _state["knots"] = np.concatenate([[low] * 4, knots, [high] * 4])
    knots = _state["knots"]
    ends, size = knots[[0, -1]], len(knots) - 4
    curvature = BSpline(knots, np.eye(size)[:, 1:], 3)(ends, 2)
    straight_at_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(knots, np.eye(size)[:, 1:] @ straight_at_ends, 3)
    inside = np.clip(x, *ends)
    values = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
    return dict(enumerate(values.T, start=1))


def cubic(name: str, x: Any, df: int | None = None, *args: Any, _state: Any, **options: Any) -> Any:
    """formulaic's `cr` or `cc`. Unless they are constrained, their columns sum to one."""
    x = _numbers(x)
    df = None if df is None else _size("df", df, x)
    basis = TRANSFORMS[name](x, df, *args, _state=_state, **options)
    is_free = len(args) < 4 and options.get("constraints") is None
    return FactorValues(basis, spans_intercept=is_free and options.get("extrapolation") != "zero")


def _numbers(x: Any) -> Floats:
    return np.asarray(as_number(x), dtype=float)


def _size(argument: str, value: Any, x: Floats) -> int:
    """Refuse a size that no model could have, before the basis is built."""
    if np.ndim(value) or isinstance(value, str) or value < 0 or value % 1:
        raise ValueError(f"its {argument} must be one whole number")
    if value > MAX_COEFFICIENTS:
        raise ValueError(f"it has {value:,.0f} columns, and the limit is {MAX_COEFFICIENTS:,}")
    if value * x.size > MAX_VALUES:
        raise ValueError(f"it has {value * x.size:,.0f} values, and the limit is {MAX_VALUES:,}")
    return int(value)


def _knots(
    x: Floats,
    inner: int,
    knots: Any,
    lower_bound: Any = None,
    upper_bound: Any = None,
    boundary_knots: Any = None,
) -> list[float]:
    """The boundaries, and between them the `knots` given, or else `inner` quantiles."""
    if np.ndim(lower_bound):  # R's pair, by position
        boundary_knots = lower_bound
    if boundary_knots is not None:
        lower_bound, upper_bound = np.sort(_numbers(boundary_knots))
    low = float(x.min() if lower_bound is None else lower_bound)
    high = float(x.max() if upper_bound is None else upper_bound)
    if knots is None:
        proportions = np.linspace(0, 1, max(inner, 0) + 2)[1:-1]
        knots = np.quantile(x[(x >= low) & (x <= high)], proportions)
    knots = np.sort(np.atleast_1d(_numbers(knots)))
    _size("knots", len(knots), x)
    if ((knots < low) | (knots > high)).any():
        raise ValueError(f"its knots must lie inside the range of the data, {low:g} to {high:g}")
    return [low, *knots.tolist(), high]
