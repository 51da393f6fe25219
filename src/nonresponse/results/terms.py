"""Which of a fit's estimates to show."""

from collections.abc import Iterable, Sequence

from nonresponse.errors import InputError, nearest
from nonresponse.prose import listing
from nonresponse.targets.base import Target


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
    """All but an intercept; of curves, their values at the last time."""
    names = list(target.names)
    if target.grid is not None:
        times = len(target.grid[1])
        names = names[times - 1 :: times]
    return [name for name in names if name != "Intercept"] or names
