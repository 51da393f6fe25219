"""Cox regression by weighting, against R's coxph with robust standard errors on the full data."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, peak_memory, report

import nonresponse as nr

FORMULA = "Surv(time, Y) ~ A + C1 + C2"
COXPH = f"""\
library(survival)
data <- read.csv(commandArgs(TRUE))
cat(sum(system.time(coxph({FORMULA}, data, robust = TRUE))[1:2]))
"""


def study(n):
    """Times are whole days, so there are ties."""
    sample, rng = nr.simulate.nonmonotone(n, seed=1), np.random.default_rng(1)
    time = np.ceil(1000 * rng.exponential(np.exp(-0.5 * sample.full["A"])))
    fit = partial(nr.cox, FORMULA, sample.data.assign(time=time), method="ipw")
    return fit, sample.full.assign(time=time)


if __name__ == "__main__":
    fit, full = study(100_000)
    with tempfile.TemporaryDirectory() as folder:
        full.to_csv(path := Path(folder) / "full.csv", index=False)
        theirs = float(subprocess.check_output(["Rscript", "-e", COXPH, path]))
    ours = best_times(fit)[0]
    detail = f"{1e3 * ours:,.0f} ms / {1e3 * theirs:,.0f} ms"
    report("Cox by IPW / coxph on the full data, n = 100,000", ours / theirs, detail)
    growth = peak_memory(study(1_000_000)[0]) / peak_memory(fit)
    report("Cox by IPW: memory, 1,000,000 / 100,000 rows", growth)
