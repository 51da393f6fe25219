"""Repeated work on joblib's workers, with results that do not depend on how many there are."""

import pickle
import sys
from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from nonresponse.errors import InputError, check_flag, explaining_memory
from nonresponse.numerics.threads import single_threaded

Shared = TypeVar("Shared")
Result = TypeVar("Result")

BATCHES_PER_WORKER = 8


def generator(seed: int, number: int) -> np.random.Generator:
    """The random stream of task `number`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


@explaining_memory()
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
    visible = watched if progress is None else check_flag("progress", progress)
    workers = joblib.effective_n_jobs(n_jobs)
    results: list[Result] = []
    with tqdm(total=count, unit=unit, disable=not visible, delay=0 if progress else 2) as bar:
        if workers == 1:
            with single_threaded:
                for number in range(count):
                    results.append(task(shared, number))
                    bar.update()
            return results
        size = -(-count // (BATCHES_PER_WORKER * workers))
        batches = (range(first, min(first + size, count)) for first in range(0, count, size))
        backend = joblib.parallel.get_active_backend()[0]
        form = "generator" if backend.supports_return_generator else "list"
        run = joblib.Parallel(n_jobs=n_jobs, return_as=form, batch_size=1)
        parcel = _send(shared, backend)
        for batch in run(joblib.delayed(_run_batch)(task, parcel, numbers) for numbers in batches):
            results += batch
            bar.update(len(batch))
    return results


class _Parcel:
    """Hides its content from Dask, which would look inside a tuple or a dataclass."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _send(shared: Any, backend: Any) -> Any:
    """On Dask it goes once, as a task's result: unlike scattered data, that outlives a worker."""
    parcel, client = _Parcel(shared), getattr(backend, "client", None)
    if client is None:
        return parcel
    import cloudpickle

    return client.submit(pickle.loads, cloudpickle.dumps(parcel), key=f"data-{uuid4().hex}")


def _run_batch(task: Callable[[Any, int], Result], parcel: _Parcel, numbers: range) -> list[Result]:
    with single_threaded:
        return [task(parcel.content, number) for number in numbers]
