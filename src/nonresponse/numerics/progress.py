"""A progress bar for work that is done in order."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from nonresponse.errors import check_flag

_Item = TypeVar("_Item")


def tracked(
    items: Iterable[_Item], total: int | None, progress: bool | None, unit: str
) -> Iterable[_Item]:
    """With `progress=None`, the bar appears after two seconds, in terminals and notebooks only."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else check_flag("progress", progress)):
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, unit=unit, delay=0 if progress else 2, leave=bool(progress))
