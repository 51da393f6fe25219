"""Repeated work on joblib's workers, with results that do not depend on how many there are."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from nonresponse.errors import InputError

Shared = TypeVar("Shared")
Result = TypeVar("Result")

BATCHES_PER_WORKER = 8


def generator(seed: int, number: int) -> np.random.Generator:
    """The random stream of task `number`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def single_threaded() -> AbstractContextManager[Any]:
    """Hold the BLAS to one thread, so that workers neither compete nor round differently."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


def map_in_batches(
    task: Callable[[Shared, int], Result],
    shared: Shared,
    count: int,
    n_jobs: int | None,
    progress: bool | None,
    unit: str,
) -> list[Result]:
    """[task(shared, i) for i in range(count)], on the workers of the active joblib backend.

    With `progress=None`, a bar appears after two seconds, in terminals and notebooks only.
    """
    import joblib
    from tqdm import tqdm

    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise InputError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for every core.")
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if progress is None else progress
    workers = joblib.effective_n_jobs(n_jobs)
    results: list[Result] = []
    with tqdm(total=count, unit=unit, disable=not shown, delay=0 if progress else 2) as bar:
        if workers == 1:
            with single_threaded():
                for number in range(count):
                    results.append(task(shared, number))
                    bar.update()
            return results
        size = -(-count // (BATCHES_PER_WORKER * workers))
        batches = (range(first, min(first + size, count)) for first in range(0, count, size))
        run = joblib.Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
        for batch in run(joblib.delayed(_run_batch)(task, shared, numbers) for numbers in batches):
            results += batch
            bar.update(len(batch))
    return results


def _run_batch(
    task: Callable[[Shared, int], Result], shared: Shared, numbers: range
) -> list[Result]:
    with single_threaded():
        return [task(shared, number) for number in numbers]


@cache
def _controller() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
