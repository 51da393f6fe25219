"""Which of a fit's estimates to show."""

import re
from collections.abc import Iterable, Sequence

from nonresponse.errors import InputError, nearest
from nonresponse.prose import listing
from nonresponse.targets.base import Target

TermNames = str | Sequence[str] | None
"""The estimates that the user names; None for the usual ones."""

PRINTED_TIMES, PRINTED_IN_FULL = 3, 16


def checked_terms(terms: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """The user's choice among `names`, as a list."""
    several = isinstance(terms, Iterable) and not isinstance(terms, str)
    chosen = list(dict.fromkeys(map(str, terms if several else [terms])))
    if not chosen:
        raise InputError(f"terms= is empty. Name some of {listing(names)}, or leave it out.")
    for term in chosen:
        if term not in names:
            raise InputError(
                f"There is no term {term!r}; there are {listing(names, 12)}.{nearest(term, names)}"
            )
    return chosen


def main_terms(target: Target) -> list[str]:
    """All but an intercept or an effect's arms; of curves, their values at the last time."""
    names = list(target.names[target.main])
    if target.grid is not None:
        times = len(target.grid[1])
        names = names[times - 1 :: times]
    return [name for name in names if not re.search("(^|:)Intercept($| @ )", name)] or names


def summary_rows(target: Target) -> list[int]:
    """The positions of all the estimates; of curves, at a few times that end with the last."""
    if target.grid is None or len(target.names) <= PRINTED_IN_FULL:
        return list(range(len(target.names)))
    terms, times = len(target.grid[0]), len(target.grid[1])
    kept = sorted({-(-times * k // PRINTED_TIMES) - 1 for k in range(1, PRINTED_TIMES + 1)})
    return [j * times + k for j in range(terms) for k in kept]
