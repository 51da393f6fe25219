"""Reference values from R."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import pytest

_ABSENT = 77
_SCRIPT = """
for (package in c({packages})) {{
  if (!requireNamespace(package, quietly = TRUE)) {{ message(package); quit(status = {absent}) }}
  suppressPackageStartupMessages(library(package, character.only = TRUE))
}}
if (file.exists("data.csv")) {{
  data <- read.csv("data.csv", na.strings = "", check.names = FALSE, encoding = "UTF-8")
  factors <- fromJSON("levels.json")
  for (name in names(factors)) data[[name]] <- factor(data[[name]], levels = factors[[name]])
}}
result <- local({{
{code}
}})
write_json(result, "result.json", digits = I(17), auto_unbox = TRUE, na = "null")
"""


def run_r(code, data=None, packages=()):
    """The value of the last expression of `code`, by way of JSON.

    The frame is `data` in R, with its categoricals as factors. JSON drops a vector's names:
    `as.list` keeps them. Without R or one of `packages` the test is skipped, or in CI fails.
    """
    if shutil.which("Rscript") is None:
        unavailable("R is not installed")
    names = ", ".join(f'"{name}"' for name in ("jsonlite", *packages))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if data is not None:
            _write(data, folder)
        script = _SCRIPT.format(packages=names, absent=_ABSENT, code=code)
        (folder / "script.R").write_text(script, encoding="utf-8")
        done = subprocess.run(
            ["Rscript", "--vanilla", "script.R"], cwd=folder, capture_output=True, text=True
        )
        if done.returncode == _ABSENT:
            unavailable(f"the R package {done.stderr.split()[-1]} is not installed")
        if done.returncode:
            pytest.fail(f"R stopped:\n{done.stderr}")
        return json.loads((folder / "result.json").read_text(encoding="utf-8"))


def _write(data, folder):
    levels = {
        name: column.cat.categories.astype(str).tolist()
        for name, column in data.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    (folder / "levels.json").write_text(json.dumps(levels), encoding="utf-8")
    logical = {
        name: column.map({True: "TRUE", False: "FALSE"})
        for name, column in data.items()
        if pd.api.types.is_bool_dtype(column) and name not in levels
    }
    data.assign(**logical).to_csv(folder / "data.csv", index=False)


def unavailable(reason):
    """Skip the test, or in CI fail it."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI must run every test")
    pytest.skip(reason)
