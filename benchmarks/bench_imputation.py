"""Multiple imputation from formula to pooled errors, against mice; and growth with n and m."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from timing import best_times, peak_memory, report

import nonresponse as nr

M = 20
MICE = """\
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE, na.strings = "")
invisible(loadNamespace("mice"))
run <- function(rows, m) {
  completed <- mice::complete(mice::mice(rows, m = m, printFlag = FALSE), "all")
  mice::pool(lapply(completed, function(d) glm(as.formula(arguments[2]), arguments[3], d)))
}
invisible(run(data[1:300, ], 2))
cat(sum(system.time(run(data, as.integer(arguments[4])))[1:2]))
"""


def table(n, kinds, family="gaussian"):
    """Correlated columns, each missing on a fifth of the rows, more often where y is high.

    `kinds` has a letter for each: a Normal or Skewed number, a Count, Binary, or a Factor of four.
    """
    rng = np.random.default_rng(0)
    z = np.sqrt(0.3) * rng.normal(size=n) + np.sqrt(0.7) * rng.normal(size=(len(kinds), n))
    eta = z.mean(axis=0)
    y = eta + rng.normal(size=n) if family == "gaussian" else 1.0 * (rng.random(n) < expit(eta))
    makers = {
        "N": lambda x: x,
        "S": lambda x: np.exp(x / 2),
        "C": lambda x: rng.poisson(np.exp(1 + x / 2)),
        "B": lambda x: pd.Categorical.from_codes(1 * (x > 0.3), ["no", "yes"]),
        "F": lambda x: pd.Categorical.from_codes(np.digitize(x, [-1, 0, 0.7]), list("abcd")),
    }
    data = pd.DataFrame({f"x{j}": makers[kind](z[j]) for j, kind in enumerate(kinds)})
    hidden = rng.random(data.shape) < expit(-1.45 + 0.4 * (y - y.mean()) / y.std())[:, None]
    return f"y ~ {' + '.join(data)}", data.mask(hidden).assign(y=y), family


def ours(case, m=M):
    return partial(nr.glm, *case, method=nr.MI(m))


def time_of_mice(case, m):
    """For M imputations. Its chains are independent, so m of them take m / M of that time."""
    formula, data, family = case
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        (script := Path(folder) / "time.R").write_text(MICE)
        command = ["Rscript", script, path, formula, family, str(m)]
        return float(subprocess.run(command, capture_output=True, check=True).stdout) * M / m


def against_mice(label, case, m, repeats):
    theirs, [own] = time_of_mice(case, m), best_times(ours(case), repeats=repeats)
    report(f"mice / ours: {label}", theirs / own, f"{theirs:,.2f} s / {own:,.3f} s")


def small():
    for family in "gaussian", "binomial":
        for kinds in "NSCBF", "NNNNNNNN", "NSCBFNSCBB":
            against_mice(f"1,000 rows, {kinds}, {family}", table(1000, kinds, family), M, 5)


def large():
    against_mice("100,000 rows, 20 incomplete", table(100_000, "NSCBF" + "NSCBB" * 3), 2, 1)


def growth():
    few, many = (table(n, "NSCBF") for n in (10**5, 10**6))
    first, second = best_times(ours(few), ours(many), repeats=1)
    report("Time, a million rows / 100,000", second / first, f"{second:.1f} s / {first:.1f} s")
    least, most, longer = (peak_memory(x) / 1e6 for x in (ours(few), ours(many, 4), ours(few, 60)))
    report("Memory, a million rows / 100,000", most / least, f"{most:,.0f} MB / {least:,.0f} MB")
    report("Memory, m = 60 / m = 20", longer / least, f"{longer:,.0f} MB / {least:,.0f} MB")


if __name__ == "__main__":
    small()
    large()
    growth()
