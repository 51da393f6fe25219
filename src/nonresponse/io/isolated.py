"""Run a compiled reader in a child process, so that no file can bring this one down."""

import importlib.util
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from nonresponse.errors import InputError
from nonresponse.io import child, memory


def run(library: str, task: Callable[..., Any], *arguments: object) -> Any:
    """The result of a function of `child.py`, which needs `library`."""
    if importlib.util.find_spec(library) is None:
        raise ImportError(library)
    path = os.pathsep.join(entry for entry in sys.path if os.path.isabs(entry))  # noqa: PTH117
    done = subprocess.run(
        [sys.executable, "-P", child.__file__],
        input=pickle.dumps((task.__name__, arguments, memory.limit())),
        capture_output=True,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
    )
    if b"memory allocation" in done.stderr:
        raise MemoryError
    if done.returncode:
        raise ValueError(f"{library} crashed on it")
    failure, result = pickle.loads(done.stdout)
    if failure is None:
        return result
    if failure in ("ImportError", "ModuleNotFoundError"):
        raise ImportError(result)
    if failure == "MemoryError" or "Cell limit exceeded" in result:
        raise MemoryError
    if failure == "PasswordError":
        raise InputError("The workbook is protected by a password. Save a copy without one.")
    if failure == "UnicodeDecodeError" or "encoding" in result or "character set" in result:
        raise UnicodeError(result)
    raise ValueError(result)
