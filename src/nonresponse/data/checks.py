"""Faults that can be found in a raw column, before any model is built."""

import numpy as np

from nonresponse.arrays import Bools, Floats
from nonresponse.data.limits import MAX_LEVELS
from nonresponse.data.values import level_counts, two_values
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.prose import listing, plural

# -9, 99, -999, 9999 and so on, with the neighbours that surveys use for refusals.
_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_CODES = [code for n in _NINES for code in (n, n - 1, n - 2, n / 9 * 8, n / 9 * 7)]
_HIGH_CODES = frozenset([*_NINES, *(code for code in _CODES if code > 100), 999.9, 9999.9])
_LOW_CODES = frozenset([-9.0, *(-code for code in _CODES), -99.9, -999.9, -(2.0**31)])
_ANY_CODE = [*_CODES, *_HIGH_CODES, *_LOW_CODES, -8.0, -7.0]
_MISSING_WORDS = frozenset(["", ".", "?", "na", "n/a", "nan", "<na>", "null", "#n/a"])


def check_column(variable: Variable, limits: tuple[float, float], counts: Floats | None) -> None:
    """Refuse infinities and too many levels, and warn of values that seem to mean missing."""
    name, values = variable.name, variable.values
    if variable.levels is not None:
        check_level_limit(variable)
        for j, level in enumerate(variable.levels):
            if isinstance(level, str) and level.strip().casefold() in _MISSING_WORDS:
                _warn_of_code(name, repr(level), count_rows(values == j, counts), "as a level")
        return
    low, high = limits
    if low == -np.inf or high == np.inf:
        raise InputError(
            f"{name} is infinite on {plural(count_rows(np.isinf(values), counts), 'row')}. Correct "
            "those values, or set them to NaN if they are unknown."
        )
    if low in _LOW_CODES or high in _HIGH_CODES:
        rest = values[~(np.isnan(values) | np.isin(values, _ANY_CODE))]
        if not len(rest):
            return
        least, most = rest.min(), rest.max()
        far = (most - least) / 2
        codes = [low] if low in _LOW_CODES and (least >= 0 or least - low > far) else []
        codes += [high] if high in _HIGH_CODES and high - most > far else []
        for code in codes:
            context = f"while its other values lie between {least:g} and {most:g}"
            _warn_of_code(name, f"{code:.10g}", count_rows(values == code, counts), context)


def check_blanks(variable: Variable, limits: tuple[float, float], counts: Floats | None) -> None:
    """Warn of a column like a tick box, in which a blank is an answer."""
    if limits[0] == limits[1] and (blank := count_rows(np.isnan(variable.values), counts)):
        warn(
            f"{variable.name} is {variable.label(limits[0])} wherever it is observed, and missing "
            f"on {plural(blank, 'row')}. If a blank means no, fill it in."
        )


def check_level_limit(variable: Variable) -> None:
    levels = variable.levels or ()
    if len(levels) > MAX_LEVELS:
        remedy = "Group its values, or if it is an identifier leave it out."
        raise InputError(
            f"{variable.name} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. "
            f"{number_hint(variable) or remedy}"
        )


def absent_levels(variable: Variable, complete: slice | Bools) -> list[float]:
    """The codes of levels that some row has, but no complete one. Any two numbers are levels."""
    values, on_complete = variable.values, variable.values[complete]
    if variable.levels is not None:
        size = len(variable.levels)
        absent = level_counts(on_complete, size) == 0
        if not absent.any():
            return []
        return [float(j) for j in np.flatnonzero(absent & (level_counts(values, size) > 0))]
    if not len(on_complete) or any(
        (part != part[0]).any() for part in (on_complete[:16], on_complete)
    ):
        return []
    return [value for value in two_values(values) or () if value != on_complete[0]]


def count_rows(chosen: Bools, counts: Floats | None) -> float:
    return float(np.count_nonzero(chosen) if counts is None else counts[chosen].sum())


def _warn_of_code(name: str, code: str, rows: float, context: str) -> None:
    warn(
        f"{name} has {code} on {plural(rows, 'row')}, {context}. If that means missing, replace "
        "it with NaN; it was used as a real value."
    )


def number_hint(variable: Variable) -> str:
    """Advice for a numeric column that was read as text because of a few stray words."""
    levels = [level for level in variable.levels or () if isinstance(level, str)]
    words = [level for level in levels if not _is_number(level)]
    if len(levels) < 10 or len(words) > len(levels) / 10:
        return ""
    strays = f", apart from {listing([repr(word) for word in words], 3)}" if words else ""
    return f"It holds numbers stored as text{strays}: convert it with pandas.to_numeric."


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
