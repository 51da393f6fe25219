import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nonresponse as nr
from nonresponse.rcall import session
from support.rscript import unavailable

SOURCE = Path(__file__).parents[2] / "r_wrapper"


@pytest.fixture(scope="session")
def embedded():
    """Runs R code in this process, on values given by name, and returns rpy2's object."""
    if not nr.r.available():
        unavailable("R or rpy2 is not installed: run `make r`")
    r = session.interface()
    if not r.evalr("requireNamespace('mice', quietly = TRUE)")[0]:
        unavailable("the R package mice is not installed: run `make r`")
    return lambda code, **given: r.evalr(f"function({', '.join(given)}) {{{code}}}")(**given)


@pytest.fixture(scope="session")
def r_library(tmp_path_factory):
    """A library with the R package as it is now, whichever version R's own library has."""
    if shutil.which("R") is None:
        unavailable("R is not installed: run `make r`")
    library = tmp_path_factory.mktemp("library")
    quickly = ["--no-docs", "--no-byte-compile", "--no-test-load"]
    command = ["R", "CMD", "INSTALL", *quickly, f"--library={library}", SOURCE]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if "not available" in done.stderr:
        unavailable("the R package's dependencies are not installed: run `make r`")
    assert done.returncode == 0, done.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("R_LIBS", str(library), prepend=os.pathsep)
        yield library


@pytest.fixture(scope="session")
def people():
    """x, g and y are incomplete, but not y0. Three decimals survive a CSV file exactly."""
    rng, n = np.random.default_rng(0), 500
    z, x, noise = rng.standard_normal((3, n))
    g = rng.integers(3, size=n)
    treated = rng.random(n) < 0.5
    y = 0.5 * x + 0.5 * z + (g == 1) + treated + noise
    pattern = np.where(rng.random(n) < expit(0.5 * z - 0.6), rng.integers(1, 4, n), 0)
    columns = {
        "z": z,
        "x": np.where(pattern == 1, np.nan, x),
        "g": pd.Categorical.from_codes(np.where(pattern == 2, -1, g), ["west", "east", "north"]),
        "y": np.where(pattern == 3, np.nan, y),
        "y0": y,
        "treated": treated,
        "time": np.round(rng.exponential(np.exp(-0.5 * x)), 2) + 0.01,
        "dead": rng.integers(4, size=n).clip(max=1),
        "size": rng.uniform(1, 3, n),
        "copies": rng.integers(1, 4, n),
        "unit": np.arange(n) % 50,
        "area": np.arange(n) % 5,
    }
    return pd.DataFrame(columns).round(3)
