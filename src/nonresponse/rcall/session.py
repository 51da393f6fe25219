"""The R process: started through rpy2, or the one that is running this Python."""

import os
import shutil
import subprocess
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from nonresponse.errors import EstimationError, NonresponseError
from nonresponse.findings import warn
from nonresponse.rcall.convert import decode, encode

Channel = Callable[[bytearray], Any]
"""An R function from one serialized message to another."""

LAST_RPY2_FOR_OLD_R = "3.5.17"
FIRST_NEW_R = (4, 5)
"""Later releases of rpy2 use parts of R's C interface that came with this version."""

_NO_R = (
    "This needs R, and there is none on the PATH or in R_HOME. Install R and mice (on Debian or "
    "Ubuntu: apt-get install r-base-core r-cran-mice r-cran-nnet), and then: pip install rpy2. In "
    "a clone, `make r` does it all."
)

_host: ContextVar[Channel | None] = ContextVar("host", default=None)


def available() -> bool:
    """Whether R and a way to call it are installed. This does not start R, nor look for mice.

    Examples
    --------
    >>> import nonresponse as nr
    >>> choices = ["cc", "mar", *["mice"] * nr.r.available()]
    """
    return _host.get() is not None or (_rscript() is not None and find_spec("rpy2") is not None)


@contextmanager
def hosted(channel: Channel) -> Iterator[None]:
    """Inside the block R is the caller, and is reached through `channel` without rpy2."""
    token = _host.set(channel)
    try:
        yield
    finally:
        _host.reset(token)


def call_script(name: str, **arguments: Any) -> Any:
    """Call a function of mice.R. The arguments are data, and never become part of any R code."""
    script = files("nonresponse.rcall").joinpath("mice.R").read_text(encoding="utf-8")
    message = {"name": name, "arguments": arguments}
    if (host := _host.get()) is not None:
        reply = decode(host(encode({"script": script, "message": message})))
    else:
        reply = decode(as_channel(_function(script))(encode(message)))
    for text in reply.get("warnings", ()):
        warn(f"R warned: {text}")
    if "absent" in reply:
        raise NonresponseError(
            f"The R package {reply['absent']} is not installed. In R, run "
            f"install.packages('{reply['absent']}'); on Debian or Ubuntu, apt-get install "
            f"r-cran-{reply['absent'].lower()}."
        )
    if "error" in reply:
        raise EstimationError(f"R stopped with: {reply['error']}")
    return reply["value"]


def as_channel(function: Any) -> Channel:
    """One of rpy2's R functions, from a raw vector to a raw vector."""
    return lambda message: from_raw(function(raw(message)))


def raw(message: bytearray) -> Any:
    return interface().ByteSexpVector.from_memoryview(memoryview(message))


def from_raw(vector: Any) -> bytes:
    return np.asarray(vector).tobytes()


@cache
def interface() -> Any:
    """rpy2's low-level interface, with R running."""
    if _rscript() is None:
        raise NonresponseError(_NO_R)
    try:
        from rpy2 import rinterface

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Environment variable .* redefined by R")
            rinterface.initr()
    except Exception as error:  # an rpy2 that does not suit this R fails in many ways
        state = "is not installed" if find_spec("rpy2") is None else f"cannot start R ({error})"
        raise NonresponseError(
            f"This needs rpy2, which {state}. For this version of R, run: "
            f"pip install '{rpy2_requirement()}'"
        ) from None
    return rinterface


def rpy2_requirement() -> str:
    """The releases of rpy2 that suit the installed R, as pip takes them."""
    command = [_rscript() or "Rscript", "--vanilla", "-e", "cat(unlist(getRversion()))"]
    printed = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    version = tuple(int(part) for part in printed.split() if part.isdigit())
    return "rpy2>=3.6" if version >= FIRST_NEW_R else f"rpy2=={LAST_RPY2_FOR_OLD_R}"


@cache
def _function(script: str) -> Any:
    return interface().evalr(
        f"local({{handle <- local({{{script}}})\n"
        "function(bytes) serialize(handle(unserialize(bytes)), NULL, xdr = FALSE, version = 2)\n"
        "}, new.env(parent = baseenv()))"
    )


def _rscript() -> str | None:
    home = os.environ.get("R_HOME")
    return shutil.which("Rscript", path=str(Path(home, "bin")) if home else None)
