"""A call from R against the same call in Python, and the default against mice. CPU times."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, report

import nonresponse as nr
from nonresponse.rcall.convert import encode

ROUNDS = 3

# Each prints the least CPU time of some runs, in a session of its own.
IN_R = """
arguments <- commandArgs(trailingOnly = TRUE)
data <- unserialize(readBin(arguments[1], "raw", file.size(arguments[1])))
formula <- as.formula(arguments[2])
run <- switch(arguments[4],
  ours = function() nonresponse::nr_glm(formula, data, arguments[3]),
  mice = function() {
    imputed <- mice::mice(data, m = 20, seed = 1, printFlag = FALSE)
    completed <- mice::complete(imputed, "all")
    mice::pool(lapply(completed, function(one) glm(formula, arguments[3], one)))
  }
)
cat(min(replicate(as.integer(arguments[5]), sum(system.time(run())[1:2]))))
"""


def in_r(sample, which, repeats):
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data"), Path(folder, "run.R")
        data.write_bytes(encode(sample.data))
        script.write_text(IN_R)
        command = ["Rscript", script, data, sample.formula, sample.family, which, str(repeats)]
        env = os.environ | {"RETICULATE_PYTHON": sys.executable}
        return json.loads(subprocess.check_output(command, env=env))


def in_python(sample, repeats):
    run = partial(nr.glm, sample.formula, sample.data, sample.family)
    return best_times(run, repeats=repeats)[0]


def main():
    if not nr.r.available():
        print("Skipped, because this needs R. Run `make r`.")
        return
    for design in nr.simulate.nonmonotone, nr.simulate.interaction:
        sample = design(1_000_000, seed=0)
        rounds = [(in_r(sample, "ours", 3), in_python(sample, 3)) for _ in range(ROUNDS)]
        r, python = np.min(rounds, axis=0)
        label = f"R / Python, {design.__name__}, a million rows"
        report(label, r / python, f"{1e3 * r:,.0f} ms / {1e3 * python:,.0f} ms")

        sample = design(2000, seed=0)
        mice, r, python = in_r(sample, "mice", 3), in_r(sample, "ours", 50), in_python(sample, 50)
        label = f"mice (m = 20) / the default, {design.__name__}, n = 2000"
        detail = f"{1e3 * mice:,.0f} ms / {1e3 * python:.1f} ms; {1e3 * r:.0f} ms from R"
        report(label, mice / python, detail)


if __name__ == "__main__":
    main()
