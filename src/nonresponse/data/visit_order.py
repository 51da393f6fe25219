"""The subjects of long data, and the order of their visits."""

import re
from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Ints
from nonresponse.data.frame import Frame
from nonresponse.data.values import merge_near_ties
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.prose import listing, plural

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
_DAYS = {
    **dict.fromkeys(["min", "minute"], 1 / 1440),
    **dict.fromkeys(["h", "hr", "hour"], 1 / 24),
    **dict.fromkeys(["d", "day"], 1),
    **dict.fromkeys(["w", "wk", "week"], 7),
    **dict.fromkeys(["m", "mo", "month"], 30.4375),
    **dict.fromkeys(["y", "yr", "year"], 365.25),
}
_STAGES = {
    "screening": -2,
    **dict.fromkeys(["baseline", "bl", "pre", "pretest", "before"], -1),
    **dict.fromkeys(["post", "posttest", "after", "endoftreatment"], 1),
    "followup": 2,
    **dict.fromkeys(["final", "endofstudy"], 3),
}
"""Words for visits before the numbered ones, and after them."""


def identify(long: Frame, argument: str, name: object) -> tuple[Ints, list[object]]:
    """As `Frame.groups`, for the column that an argument names. It must have no missing values."""
    if not isinstance(name, str):
        raise InputError(f"{argument}= takes the name of a column, not a {type(name).__name__}.")
    long.require(name, f"{argument}=")
    if not len(long):
        raise InputError("The data have no rows.")
    codes, labels = long.groups(name)
    if missing := np.count_nonzero(codes < 0):
        raise InputError(
            f"{argument}={name!r} is missing on {plural(missing, 'row')}. Fill it in, or leave "
            f"those rows out{': a missed visit needs no row' * (argument == 'time')}."
        )
    return codes, labels


def in_order(long: Frame, time: str) -> tuple[Ints, list[str], bool]:
    """Each row's visit, the visits' labels, and whether their order is known.

    Labels in alphabetical order were sorted by default, so they are read for their meaning.
    """
    codes, times = identify(long, "time", time)
    variable = long.variable(time)
    if variable.levels is None:
        if isinstance(times[0], float):
            merged, place = np.unique(merge_near_ties(np.array(times)), return_inverse=True)
            return place[codes], [f"{t:.12g}" for t in merged], True
        return codes, list(map(str, times)), True
    used, codes = np.unique(variable.values.astype(np.intp), return_inverse=True)
    levels = [variable.levels[j] for j in used]
    labels = [f"{t:.12g}" if isinstance(t, float) else str(t) for t in levels]
    is_text = all(isinstance(level, str) for level in levels)
    is_sorted = is_text and labels in (sorted(labels), sorted(labels, key=str.casefold))
    order = _natural_order(labels) if is_sorted else None
    if order is not None:
        codes, labels = np.argsort(order)[codes], [labels[t] for t in order]
    if len(labels) > 2 and order != list(range(len(labels))):
        note(f"The visits are taken in this order: {listing(labels, 12)}.")
    return codes, labels, order is not None or not is_sorted


def _natural_order(labels: Sequence[str]) -> list[int] | None:
    """Of labels such as "Baseline", "Week 4", "Week 12" and "6 months"; None if it is unclear."""
    if all(len(label) == 1 for label in labels):
        return list(range(len(labels)))
    numbers = [tuple(map(float, _NUMBER.findall(label))) for label in labels]
    words = ["".join(filter(str.isalpha, label.casefold())) for label in labels]
    units = {word.removesuffix("s") for word, found in zip(words, numbers, strict=True) if found}
    keys: list[tuple[float, ...]] = []
    for label, word, found in zip(labels, words, numbers, strict=True):
        is_date = not word and len(found) > 1 and not re.match(r"\d{4}", label)
        if not found and word in _STAGES:
            keys.append((float(_STAGES[word]),))
        elif found and len(units) == 1 and not is_date:
            keys.append((0.0, *found))
        elif len(found) == 1 and units <= _DAYS.keys():
            keys.append((0.0, found[0] * _DAYS[word.removesuffix("s")]))
        else:
            return None
    return sorted(range(len(keys)), key=keys.__getitem__) if len(set(keys)) == len(keys) else None
