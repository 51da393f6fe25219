"""The functions that a formula can use without importing them: formulaic's, and some of R's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, contrasts  # type: ignore[import-untyped]

from nonresponse.data.limits import MAX_LEVELS
from nonresponse.data.values import as_categorical, from_pandas
from nonresponse.formula import bases, functions
from nonresponse.formula.operators import as_number, as_text

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _learns(function: _Function) -> _Function:
    """Mark a transform that keeps what it learns in `_state`, by formulaic's convention."""
    vars(function)["__is_stateful_transform__"] = True
    return function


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


def factor(
    x: Any, levels: Sequence[Any] | None = None, labels: Sequence[Any] | None = None
) -> "pd.Series[Any]":
    column = x.labels if isinstance(x, Contrasted) else pd.Series(x)
    variable = as_categorical(from_pandas(str(column.name), column))
    known, codes = list(variable.levels or ()), np.nan_to_num(variable.values, nan=-1).astype(int)
    if levels is not None:
        listed = list(levels)
        places = [_place(level, listed) for level in known]
        if None in places:
            unlisted = known[places.index(None)]
            raise ValueError(f"the level {unlisted!r} occurs, but is not among the levels given")
        known, codes = listed, np.array([*places, -1])[codes]
    if labels is not None:
        if levels is None or isinstance(labels, str) or len(labels) != len(known):
            raise ValueError("labels= needs levels=, and one label for each")
        merged, distinct = pd.factorize(pd.Series(list(labels)))
        known, codes = distinct.tolist(), np.append(merged, -1)[codes]
    index = pd.Index(known, tupleize_cols=False)
    result = pd.Series(pd.Categorical.from_codes(codes, index, ordered=True))
    result.attrs["is_factor"] = True
    return result


def _place(level: Any, levels: list[Any]) -> int | None:
    """As in R, the number 2 and the text '2' name the same level."""
    if level in levels:
        return levels.index(level)
    written = [as_text(each) for each in levels]
    return written.index(as_text(level)) if as_text(level) in written else None


def contrasted(x: Any, contrasts: Any = None, *, levels: Sequence[Any] | None = None) -> Contrasted:
    return Contrasted(factor(x, levels), contrasts)


@_learns
def relevel(x: Any, ref: Any, _state: Any = None) -> "pd.Series[Any]":
    labels = factor(x)
    levels = labels.cat.categories.tolist()
    if "reference" not in _state:
        place = _place(ref, levels)
        if type(ref) is int and 1 <= ref <= len(levels):  # R takes a number as a position
            if place not in (None, ref - 1):
                raise ValueError(
                    f"ref={ref} may be the level {ref} or, as in R, the level in that position, "
                    f"which is {levels[ref - 1]}. Put the level in quotes"
                )
            place = ref - 1
        if place is None:
            raise ValueError(f"{ref!r} is not one of the levels {levels}")
        _state["reference"] = levels[place]
    return factor(labels, sorted(levels, key=lambda level: level != _state["reference"]))


@_learns
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool | None = None,
    _state: Any = None,
) -> "pd.Series[Any]":
    x, given = pd.Series(as_number(x)), np.atleast_1d(breaks)
    right = given.dtype.kind != "M" if right is None else bool(right)  # R's default for dates
    if "breaks" not in _state:
        count = given[0] if len(given) == 1 else len(given) - 1
        if not 1 <= count <= MAX_LEVELS or count % 1:
            raise ValueError(f"it must make a whole number of intervals, {MAX_LEVELS:,} at most")
        bins: Any = int(count) if len(given) == 1 else np.sort(as_number(given))
        _state["breaks"] = pd.cut(x, bins, right, retbins=True)[1]
    breaks, end = _state["breaks"], 0 if right else -1
    intervals = pd.cut(x, breaks, right)
    names, codes = list(map(str, intervals.cat.categories)), intervals.cat.codes.to_numpy(copy=True)
    if include_lowest:
        codes[x == breaks[end]] = end % len(names)
        names[end] = f"[{names[end][1:-1]}]"
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    levels = pd.Series(pd.Categorical.from_codes(codes, pd.Index(names)))
    return factor(levels, names, None if labels is None else [str(label) for label in labels])


def identity(x: Any) -> Any:
    return x


def as_numeric(x: Any) -> Any:
    """Labels give the numbers that they spell."""
    if getattr(x, "attrs", {}).get("is_factor"):
        levels = [as_text(level) for level in x.cat.categories]
        if levels != [str(k + 1) for k in range(len(levels))]:
            raise ValueError(
                "in R a factor gives the positions of its levels, not their values. Make the "
                "scores that you mean a column, or use cut(..., labels=FALSE)"
            )
    return pd.Series(as_number(x)).astype(float) if np.ndim(x) else float(as_number(x))


_UFUNCS = (
    *("log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sign", "floor", "trunc"),
    *("sin", "cos", "tan", "tanh"),
)
_CONTRASTS = ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")

ROW_BY_ROW: dict[str, Any] = {
    **{name: functions.of_one(getattr(np, name)) for name in _UFUNCS},
    **{name: TRANSFORMS[name] for name in _CONTRASTS},
    "ceiling": functions.of_one(np.ceil),
    "round": functions.rounded,
    "pmin": functions.of_many(np.minimum),
    "pmax": functions.of_many(np.maximum),
    "ifelse": functions.ifelse,
    "log": functions.log,
    "as.Date": functions.as_date,
    "": identity,  # parentheses
    "I": identity,
    "offset": as_numeric,
    "as.numeric": as_numeric,
    "C": contrasted,
    "factor": factor,
    "as.factor": factor,
    "c": functions.combine,
    "TRUE": True,
    "FALSE": False,
    "pi": np.pi,
    "Inf": np.inf,
}
"""Names whose value on a row does not depend on the other rows."""

LEARNING: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in ("center", "scale", "standardize")},
    **{name: _learns(partial(bases.cubic, name)) for name in ("cc", "cr", "cs")},
    "poly": _learns(bases.poly),
    "bs": _learns(bases.bs),
    "ns": _learns(bases.ns),
    "cut": cut,
    "relevel": relevel,
}
"""Transforms that learn from the data once, and then work row by row."""

BUILT_IN: dict[str, Any] = {
    **ROW_BY_ROW,
    **LEARNING,
    "np": np,
    "pd": pd,
    "mean": functions.mean,
    "median": functions.median,
    "sd": functions.sd,
    "quantile": functions.quantile,
}

CATEGORICAL = ("C", "factor", "as.factor", "relevel")
RESERVED = ("C", "I", "offset")
