"""The functions that a formula can use without importing them: formulaic's, and some of R's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, contrasts  # type: ignore[import-untyped]

from nonresponse.arrays import Floats
from nonresponse.data.limits import MAX_COEFFICIENTS
from nonresponse.data.values import as_categorical, from_pandas

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _learns(function: _Function) -> _Function:
    """Mark a transform that keeps what it learns in `_state`, by formulaic's convention."""
    vars(function)["__is_stateful_transform__"] = True
    return function


def _limited(basis: Callable[..., Any]) -> Callable[..., Any]:
    """The same basis, which refuses a size that no model could have before building it."""

    @_learns
    def checked(x: Any, *args: Any, **options: Any) -> Any:
        for size in (*args[:1], options.get("df"), options.get("degree")):
            if isinstance(size, int) and size > MAX_COEFFICIENTS:
                raise ValueError(f"it has {size:,} columns, and the limit is {MAX_COEFFICIENTS:,}")
        return basis(x, *args, **options)

    return checked


@dataclass(frozen=True)
class Contrasted:
    """What `C` returns: labels, and how to code them."""

    labels: "pd.Series[Any]"
    contrasts: Any


def as_contrasts(given: Any) -> Any:
    """One of formulaic's contrasts, from the second argument of `C`."""
    if given is None:
        return contrasts.TreatmentContrasts()
    if callable(given):
        given = given()
    return given if isinstance(given, contrasts.Contrasts) else contrasts.CustomContrasts(given)


def factor(x: Any, levels: Sequence[Any] | None = None) -> "pd.Series[Any]":
    column = x.labels if isinstance(x, Contrasted) else pd.Series(x)
    variable = as_categorical(from_pandas(str(column.name), column))
    known = pd.Index(variable.levels or (), tupleize_cols=False)
    codes = np.nan_to_num(variable.values, nan=-1).astype(np.intp)
    labels = pd.Categorical.from_codes(codes, known, ordered=True)
    if levels is None:
        return pd.Series(labels)
    if unlisted := [level for level in known if level not in list(levels)]:
        raise ValueError(f"the level {unlisted[0]!r} occurs, but is not among the levels given")
    return pd.Series(labels.set_categories(list(levels)))


def contrasted(x: Any, contrasts: Any = None, *, levels: Sequence[Any] | None = None) -> Contrasted:
    return Contrasted(factor(x, levels), contrasts)


@_learns
def relevel(x: Any, ref: Any, _state: Any = None) -> "pd.Series[Any]":
    labels = factor(x)
    levels = labels.cat.categories.tolist()
    if ref not in _state.setdefault("levels", levels):
        raise ValueError(f"{ref!r} is not one of the levels {levels}")
    return factor(labels, sorted(levels, key=lambda level: level != ref))


@_learns
def cut(
    x: Any, breaks: Any, labels: Any = None, right: bool = True, _state: Any = None
) -> "pd.Series[Any]":
    breaks = _state.get("breaks", breaks)
    intervals, _state["breaks"] = pd.cut(pd.Series(x), breaks, right, labels, retbins=True)
    return pd.Series(intervals.cat.rename_categories(str))


def bs(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    """formulaic's B-splines, but continued past the data as in R, so that they can predict."""
    return TRANSFORMS["bs"](x, *args, _state=_state, **{"extrapolation": "extend", **options})


def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: Any = None,
) -> dict[int, Floats]:
    """Natural cubic splines, in the basis that R's `splines::ns` uses."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        low = x.min() if lower_bound is None else lower_bound
        high = x.max() if upper_bound is None else upper_bound
        if knots is None:
            proportions = np.linspace(0, 1, (1 if df is None else df) + 1)[1:-1]
            knots = np.quantile(x[(x >= low) & (x <= high)], proportions)
        knots = np.sort(np.atleast_1d(knots))
        if not (low < high and np.all((low < knots) & (knots < high))):
            raise ValueError("its knots must lie inside the range of the data, so use a lower df")
        _state["knots"] = np.concatenate([[low] * 4, knots, [high] * 4])
    knots = _state["knots"]
    ends, size = knots[[0, -1]], len(knots) - 4
    curvature = BSpline(knots, np.eye(size)[:, 1:], 3)(ends, 2)
    straight_at_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(knots, np.eye(size)[:, 1:] @ straight_at_ends, 3)
    inside = np.clip(x, *ends)
    values = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
    return dict(enumerate(values.T, start=1))


def log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def identity(x: Any) -> Any:
    return x


def as_numeric(x: Any) -> Any:
    return pd.Series(x).astype(float)


def combine(*values: Any) -> list[Any]:
    return list(values)


_UFUNCS = ("log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sign", "floor")
_CONTRASTS = ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")

ROW_BY_ROW: dict[str, Any] = {
    **{name: getattr(np, name) for name in (*_UFUNCS, "sin", "cos", "tan", "tanh", "round")},
    **{name: TRANSFORMS[name] for name in _CONTRASTS},
    "ceiling": np.ceil,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
    "log": log,
    "I": identity,
    "offset": as_numeric,
    "as.numeric": as_numeric,
    "C": contrasted,
    "factor": factor,
    "as.factor": factor,
    "c": combine,
    "TRUE": True,
    "FALSE": False,
    "pi": np.pi,
}
"""Names whose value on a row does not depend on the other rows."""

LEARNING: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in ("center", "scale", "standardize")},
    **{name: _limited(TRANSFORMS[name]) for name in ("poly", "cc", "cr", "cs")},
    "bs": _limited(bs),
    "ns": _limited(ns),
    "cut": cut,
    "relevel": relevel,
}
"""Transforms that learn from the data once, and then work row by row."""

BUILT_IN: dict[str, Any] = {
    **ROW_BY_ROW,
    **LEARNING,
    "np": np,
    "pd": pd,
    "mean": np.mean,
    "median": np.median,
    "quantile": np.quantile,
}

CATEGORICAL = ("C", "factor", "as.factor", "relevel")
RESERVED = ("C", "I", "offset")
