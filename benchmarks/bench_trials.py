"""The mixed model and the jump-to-reference jackknife, against R's mmrm; and growth with size.

R's mmrm is on CRAN and conda-forge. RSCRIPT may name an Rscript that has it.
"""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, report

import nonresponse as nr

JUMP = nr.ReferenceBased(arm="arm", reference="placebo")
MMRM = """\
data <- read.csv(commandArgs(TRUE))
data[c("patient", "visit")] <- lapply(data[c("patient", "visit")], factor)
best <- function(...) {
  formula <- change ~ visit * (base + arm) + us(visit | patient)
  fit <- function() mmrm::mmrm(formula, data, ...)
  min(replicate(7, sum(system.time(fit())[1:2])))
}
cat(best(), best(method = "Kenward-Roger", vcov = "Kenward-Roger-Linear"))
"""


def fitting(data, **options):
    formula = "change ~ C(visit) * (base + arm)"
    return partial(nr.mmrm, formula, data, id="patient", time="visit", **options)


def times_in_r(data):
    """Of a plain fit, and of one with Kenward-Roger. NaN without mmrm."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "trial.csv", index=False)
        (script := Path(folder) / "time.R").write_text(MMRM)
        command = [os.environ.get("RSCRIPT", "Rscript"), script, path]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        print(f"Not compared with R: {done.stderr.splitlines()[0]}")
        return np.full(2, np.nan)
    return np.array(done.stdout.split(), dtype=float)


def in_ms(first, second):
    return f"{1e3 * first:,.1f} ms / {1e3 * second:,.1f} ms"


if __name__ == "__main__":
    data = nr.simulate.trial(172, seed=1).data
    plain, adjusted = times_in_r(data)
    if np.isfinite(plain):
        ours, jackknife = best_times(fitting(data), fitting(data, assume=JUMP), repeats=7)
        label = "R's mmrm / ours, with Kenward-Roger, 172 by 4"
        report(label, adjusted / ours, in_ms(adjusted, ours))
        label = "Jump to reference with the jackknife / R's mmrm, 172 by 4"
        report(label, jackknife / plain, in_ms(jackknife, plain))
    large, small = (nr.simulate.trial(n, visits=12, seed=1).data for n in (10_000, 2_500))
    for name, options in {"MMRM": {}, "Jump to reference": {"assume": JUMP}}.items():
        times = best_times(fitting(large, **options), fitting(small, **options), repeats=2)
        report(f"{name}: 10,000 / 2,500 subjects, 12 visits", times[0] / times[1], in_ms(*times))
