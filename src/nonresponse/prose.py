"""Small pieces of English that messages share."""

from collections.abc import Sequence
from typing import SupportsFloat


def plural(count: SupportsFloat, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{float(count):,.0f} {noun}{'' if count == 1 else 's'}"


def listing(items: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    """The first few items, and the number of the others."""
    if len(items) <= most + 1:
        return separator.join(items)
    return f"{separator.join(items[:most])} and {len(items) - most:,} more"
