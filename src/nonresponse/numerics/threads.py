"""Threads within one large fit.

Rows are cut into the same pieces however many threads there are, and sums over the pieces are
taken in order, so results do not depend on the number. It is the BLAS's own, which threadpoolctl
and the usual environment variables set. Between pieces Python runs, so Ctrl-C is noticed.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, TypeVar

from nonresponse.errors import explaining_memory

Item = TypeVar("Item")
Result = TypeVar("Result")

PIECE = 32_768
"""Rows. A piece's temporary arrays stay in the cache."""

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


class _Hold:
    """The BLAS's limit is global, so only the last of overlapping holders may restore it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> int:
        """The number of threads that were allowed."""
        with self._lock:
            blas = _controller().select(user_api="blas")
            allowed = min((library.num_threads for library in blas.lib_controllers), default=1)
            if not self._holders:
                self._limit.enter_context(blas.limit(limits=1))
            self._holders += 1
        return int(allowed)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.close()


single_threaded = _Hold()
"""Holds the BLAS to one thread, so that workers neither compete nor round differently."""


@contextmanager
def threads_for(rows: int) -> Iterator[None]:
    """Take over the BLAS's threads, if there are rows enough to share out."""
    with explaining_memory(), ExitStack() as stack:
        if rows > 2 * PIECE and (count := stack.enter_context(single_threaded)) > 1:
            pool = stack.enter_context(ThreadPoolExecutor(count - 1, "nonresponse"))
            stack.callback(_team.reset, _team.set((pool, count)))
        yield


def each(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """[task(item) for item in items], on the threads of `threads_for`."""
    if (team := _team.get()) is None or len(items) < 2:
        return [task(item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}
    turns = iter(range(len(items)))

    def work() -> None:
        _team.set(None)
        while not errors and (turn := next(turns, None)) is not None:
            try:
                results[turn] = task(items[turn])
            except BaseException as error:
                errors[turn] = error

    pool, count = team
    others = [pool.submit(copy_context().run, work) for _ in range(min(count, len(items)) - 1)]
    copy_context().run(work)
    for other in others:
        other.result()
    if errors:
        raise errors[min(errors)]
    return results


def pieces(rows: slice, size: int) -> list[slice]:
    return [slice(i, min(i + size, rows.stop)) for i in range(rows.start, rows.stop, size)]


def blocks(sizes: Iterable[int], first: int = 0) -> list[slice]:
    """Consecutive slices of these lengths."""
    return [slice(*pair) for pair in pairwise(accumulate(sizes, initial=first))]


def over_rows(task: Callable[[slice], Result], rows: int, size: int = PIECE) -> list[Result]:
    """The task's result on each piece of that many rows. There is always at least one."""
    if rows <= size:
        return [task(slice(0, rows))]
    return each(task, pieces(slice(0, rows), size))


def sum_over_rows(task: Callable[[slice], tuple[Any, ...]], rows: int, size: int = PIECE) -> Any:
    """The sum of each of the task's results. Only a few pieces' results are held at once."""
    if rows <= size:
        return task(slice(0, rows))
    team, totals, cut = _team.get(), None, pieces(slice(0, rows), size)
    batch = 1 if team is None else 16 * team[1]
    for first in range(0, len(cut), batch):
        for parts in each(task, cut[first : first + batch]):
            totals = parts if totals is None else tuple(map(_add, totals, parts))
    return totals


def _add(total: Any, part: Any) -> Any:
    total += part
    return total


@cache
def _controller() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
