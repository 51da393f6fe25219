"""The operators of a formula's code, with R's meaning for numbers, truth values, text and dates.

A comparison with an undefined number, such as the log of a negative one, is itself undefined.
"""

import datetime
import numbers
import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

_Binary = Callable[[Any, Any], Any]

_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T][\d:.]+)?")
_DAY = np.timedelta64(1, "D")


def as_number(value: Any) -> Any:
    """Truth values as 0 and 1, and dates and durations as days. All else is left as it is."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, datetime.date | np.datetime64):
        return as_number(pd.Timestamp(value).to_datetime64() - np.datetime64("1970-01-01"))
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(days=1)
    kind = _kind(value)
    if kind == "M":
        return (value - np.datetime64("1970-01-01")) / _DAY
    return value / _DAY if kind == "m" else value.astype(float) if kind == "b" else value


def as_truth(value: Any) -> Any:
    """Whether each number is other than zero."""
    if isinstance(value, bool) or _kind(value) == "b":
        return value
    if is_text(value):
        raise TypeError("text is neither true nor false, so compare it, as in g == 'yes'")
    return _compare(operator.ne, value, 0)


def is_text(value: Any) -> bool:
    """Whether it holds text or other labels."""
    return isinstance(value, str) or _kind(value) in "OUT"


def as_text(value: Any) -> Any:
    """One value or several, as R would write them."""
    if np.ndim(value):
        return pd.Series(value).map(as_text, na_action="ignore").astype(object)
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value + 0:.15g}" if isinstance(value, float) else str(value)


def _kind(value: Any) -> str:
    return str(getattr(getattr(value, "dtype", None), "kind", "-"))


def _arithmetic(function: _Binary, left: Any, right: Any) -> Any:
    left, right = as_number(left), as_number(right)
    if not (isinstance(left, numbers.Real) and isinstance(right, numbers.Real)):
        return function(left, right)
    # Python's own numbers would raise errors, turn complex, or grow without limit.
    result = float(function(np.float64(left), np.float64(right)))
    whole = isinstance(left, int) and isinstance(right, int) and result.is_integer()
    return int(result) if whole and abs(result) < 2**53 else result


def _compare(function: _Binary, left: Any, right: Any) -> Any:
    left, right = _comparable(left, right), _comparable(right, left)
    if not (is_text(left) or is_text(right)):
        left, right = as_number(left), as_number(right)
    elif function in (operator.eq, operator.ne):
        left, right = _unlabelled(left), _unlabelled(right)
        if is_text(left) or is_text(right):
            left, right = as_text(left), as_text(right)
    result, undefined = function(left, right), pd.isna(left) | pd.isna(right)
    if not np.any(undefined):
        return result
    if not np.ndim(result):
        raise ValueError("it compares a value that is undefined")
    return pd.Series(pd.arrays.BooleanArray(np.asarray(result, bool), np.asarray(undefined)))


def _comparable(value: Any, other: Any) -> Any:
    """Text beside numbers is a date, since a column of dates arrives as numbers."""
    if not isinstance(value, str) or is_text(other):
        return value
    if _DATE.fullmatch(value):
        return pd.Timestamp(value)
    raise TypeError(
        f"it compares numbers with the text {value!r}. Leave out the quotes, or write a date as "
        "'2020-12-31'"
    )


def _unlabelled(value: Any) -> Any:
    """Levels that are numbers, as those numbers."""
    is_levels = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
    return value.astype(float) if is_levels and _kind(value.dtype.categories) in "iuf" else value


def _among(value: Any, choices: Any) -> Any:
    if isinstance(value, str) and not isinstance(choices, pd.Series):
        return value in choices
    is_many = np.iterable(choices) and not isinstance(choices, str)
    listed = dict.fromkeys(choices if is_many else [choices])
    value = _unlabelled(value)
    convert = as_text if is_text(value) else as_number
    found = pd.Series(convert(value)).isin([convert(_comparable(x, value)) for x in listed])
    return found if np.ndim(value) else found.item()


def _logical(function: _Binary, left: Any, right: Any) -> Any:
    for side in left, right:
        if np.ndim(side) and _kind(side) in "iu" and not np.isin(side, (0, 1)).all():
            raise TypeError("& and | join conditions, so for bits use np.bitwise_and()")
    return function(as_truth(left), as_truth(right))


def _not(value: Any) -> Any:
    truth = as_truth(value)
    return ~truth if np.ndim(truth) else not truth


_ARITHMETIC = {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "Pow": "pow"}
_ARITHMETIC |= {"Mod": "mod", "FloorDiv": "floordiv"}
_COMPARISONS = {"Eq": "eq", "NotEq": "ne", "Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge"}

OPERATORS: dict[str, Callable[..., Any]] = {
    **{node: partial(_arithmetic, getattr(operator, name)) for node, name in _ARITHMETIC.items()},
    **{node: partial(_compare, getattr(operator, name)) for node, name in _COMPARISONS.items()},
    "BitAnd": partial(_logical, operator.and_),
    "BitOr": partial(_logical, operator.or_),
    "Invert": _not,
    "USub": lambda value: -as_number(value),
    "UAdd": lambda value: +as_number(value),
    "In": _among,
    "NotIn": lambda value, choices: _not(_among(value, choices)),
}
"""By the name of the operator's class in `ast`."""
