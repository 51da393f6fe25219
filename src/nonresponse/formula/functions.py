"""R's functions of numbers, with R's arguments."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.formula.operators import as_number, as_text, as_truth, is_text

_QUANTILE_TYPES = (
    *("inverted_cdf", "averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf"),
    *("hazen", "weibull", "linear", "median_unbiased", "normal_unbiased"),
)


def of_one(ufunc: np.ufunc) -> Callable[[Any], Any]:
    """NumPy would take a second argument as the place for the result."""

    def function(x: Any) -> Any:
        return ufunc(_numeric(x))

    function.__qualname__ = ufunc.__name__
    return function


def of_many(ufunc: np.ufunc) -> Callable[..., Any]:
    def function(first: Any, *others: Any) -> Any:
        return reduce(ufunc, map(_numeric, others), _numeric(first))

    function.__qualname__ = f"p{ufunc.__name__[:3]}"
    return function


def log(x: Any, base: float | None = None) -> Any:
    x = _numeric(x)
    if base is None:
        return np.log(x)
    if not np.ndim(base) and base in (2, 10):  # exact at whole powers
        return np.log2(x) if base == 2 else np.log10(x)
    return np.log(x) / np.log(_numeric(base))


def rounded(x: Any, digits: int = 0, *, decimals: int = 0) -> Any:
    """To the nearer of the two candidates as they are stored, and in a tie to the even one."""
    x, digits = _numeric(x), np.floor(_numeric(digits) + decimals + 0.5)
    if not np.ndim(x) and isinstance(x, int) and digits >= 0:
        return x
    size, power = np.abs(x), 10.0**digits
    steps = np.floor(size * power)
    below, above = steps / power, np.ceil(size * power) / power
    down, up = size - below, above - size
    nearer = np.where((down < up) | ((down == up) & (steps % 2 == 0)), below, above)
    return np.sign(x) * np.where(size * power < 1e15, nearer, size)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = pd.Series(as_truth(test))
    chosen, undefined = test.to_numpy(bool, na_value=False), test.isna().to_numpy()
    if is_text(yes) or is_text(no):
        sides = [np.asarray(side, dtype=object) for side in (yes, no)]
        values = pd.Series(np.where(chosen, *sides)).infer_objects()
        return (as_text(values) if is_text(values) else values).mask(undefined)
    values = pd.Series(np.where(chosen, as_number(yes), as_number(no)), dtype=float).mask(undefined)
    are_truths = all(pd.api.types.is_bool_dtype(pd.Series(side)) for side in (yes, no))
    return as_truth(values) if are_truths else values


def as_date(x: Any) -> Any:
    """Text such as '2020-12-31' as dates. A column of dates is days already."""
    if not (is_text(x) or isinstance(x, list)):
        return np.floor(as_number(x))
    dates = pd.to_datetime(pd.Series(x).astype(object), format="ISO8601").dt.normalize()
    return dates if isinstance(x, pd.Series) else dates.to_numpy() if np.ndim(x) else dates[0]


def combine(*values: Any) -> Any:
    """R's `c`: an array if it holds numbers or dates, so that arithmetic acts on each."""
    flat = [item for value in values for item in (value if np.ndim(value) else [value])]
    return flat if any(isinstance(item, str) for item in flat) else pd.Series(flat).to_numpy()


def mean(x: Any, trim: float = 0, na_rm: bool = False, **options: Any) -> Any:
    values = _values(x, na_rm)
    if trim >= 0.5:
        return np.median(values)
    if trim > 0 and not np.isnan(values).any():
        cut = int(len(values) * trim)
        values = np.sort(values)[cut : len(values) - cut]
    return np.mean(values, **options)


def median(x: Any, na_rm: bool = False, **options: Any) -> Any:
    return np.median(_values(x, na_rm), **options)


def sd(x: Any, na_rm: bool = False) -> Any:
    return np.std(_values(x, na_rm), ddof=1)


def quantile(
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = False,
    names: bool = True,
    type: int = 7,
    **options: Any,
) -> Any:
    if type not in range(1, 10):
        raise ValueError("its type must be from 1 to 9")
    given: Any = {"q": probs, "method": _QUANTILE_TYPES[int(type) - 1], **options}
    return np.quantile(_values(x, na_rm), **given)


def _numeric(x: Any) -> Any:
    if is_text(x):
        raise TypeError("it needs numbers")
    return as_number(x)


def _values(x: Any, na_rm: bool) -> Floats:
    values = np.atleast_1d(np.asarray(_numeric(x), dtype=float))
    return values[~np.isnan(values)] if na_rm else values
