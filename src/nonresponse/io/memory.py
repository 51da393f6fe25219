"""How much memory a file may take. A small file can claim, or unpack to, any size."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from nonresponse.errors import InputError

_UNKNOWN = 2**35
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def limit() -> int:
    """The least of the machine's memory, a container's, and the limit on this process, in bytes."""
    if sys.platform == "win32":
        return _UNKNOWN
    import resource

    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    sizes.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(name).read_text()))
    return min(size for size in sizes if size > 0)


def check(size: int) -> None:
    """Refuse data of this many bytes, if there is no room to hold them while they are converted."""
    if size > limit() // 3:
        raise refusal(f"holds at least {size / 1e9:,.1f} GB of data")


def refusal(reason: str) -> InputError:
    return InputError(
        f"The file {reason}, which is too much for the {limit() / 1e9:,.1f} GB of memory here. "
        "Save only the rows and columns that you need."
    )
