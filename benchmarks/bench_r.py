"""A call from R against the same call in Python, and the default against mice. CPU times."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_times, report

import nonresponse as nr
from nonresponse.rcall.convert import encode

ROUNDS = 3

# It prints a call's CPU time in the quickest of some batches. R's clock counts milliseconds.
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
batch <- as.integer(arguments[6])
timed <- function() sum(system.time(for (i in seq_len(batch)) run())[1:2]) / batch
cat(min(replicate(as.integer(arguments[5]), timed())))
"""


def in_r(sample, which, repeats, batch=1):
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data"), Path(folder, "run.R")
        data.write_bytes(encode(sample.data))
        script.write_text(IN_R)
        command = ["Rscript", script, data, sample.formula, sample.family, which]
        command += [str(repeats), str(batch)]
        env = os.environ | {"RETICULATE_PYTHON": sys.executable}
        return json.loads(subprocess.check_output(command, env=env))


def in_python(sample, repeats, batch=1):
    def run():
        for _ in range(batch):
            nr.glm(sample.formula, sample.data, sample.family)

    return best_times(run, repeats=repeats)[0] / batch


def in_both(sample, label, *counts):
    rounds = [(in_r(sample, "ours", *counts), in_python(sample, *counts)) for _ in range(ROUNDS)]
    r, python = np.min(rounds, axis=0)
    report(f"R / Python, {label}", r / python, f"{1e3 * r:,.1f} ms / {1e3 * python:,.1f} ms")
    return python


def main():
    if not nr.r.available():
        print("Skipped, because this needs R. Run `make r`.")
        return
    for design in nr.simulate.nonmonotone, nr.simulate.interaction:
        sample, label = design(2000, seed=0), f"{design.__name__}, n = 2000"
        python, mice = in_both(sample, label, 5, 40), in_r(sample, "mice", 3)
        detail = f"{1e3 * mice:,.0f} ms / {1e3 * python:.1f} ms"
        report(f"mice (m = 20) / the default, {label}", mice / python, detail)
        in_both(design(1_000_000, seed=0), f"{design.__name__}, a million rows", 3)


if __name__ == "__main__":
    main()
