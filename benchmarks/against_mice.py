"""Bias, variance, coverage and CPU time, beside mice, in each paper's design.

Every design has mice with its defaults, and with imputation models chosen to suit the analysis.
Give the names of designs to run only those. All of them take under twenty minutes.
"""

import argparse
import time
from functools import partial

import pandas as pd
from rpy2 import robjects

import nonresponse as nr
from nonresponse import simulate

SEED = 2024
IMPUTATIONS = 10
COLUMNS = ["bias", "bias_error", "variance", "variance_error", "coverage", "coverage_error"]

# The usual advice for an interaction with a complete factor: impute within its levels.
robjects.r("""
mice.impute.by_arm <- function(y, ry, x, wy, ...) {
  filled <- y
  for (arm in split(seq_along(y), x[, "A"])) {
    others <- x[arm, colnames(x) != "A", drop = FALSE]
    filled[arm[wy[arm]]] <- mice::mice.impute.pmm(y[arm], ry[arm], others, wy[arm])
  }
  filled[wy]
}
""")


def ours(**options):
    def estimate(sample, _):
        given = {"auxiliary": sample.auxiliary, **options}
        if sample.family is None:
            return nr.mean(sample.formula, sample.data, **given)
        return nr.glm(sample.formula, sample.data, sample.family, **given)

    return estimate


def mice(factors=(), **options):
    def estimate(sample, replicate):
        data = sample.data.astype(dict.fromkeys(factors, "category"))
        given = {"auxiliary": sample.auxiliary, "m": IMPUTATIONS, "seed": replicate, **options}
        return nr.r.mice(sample.formula, data, sample.family, **given)

    return estimate


# By name: the design, the term of most interest, the replicates, and the estimators.
# With one incomplete variable, one pass of mice is as good as its default five.
DESIGNS = {
    "nonmonotone": (
        partial(simulate.nonmonotone, 1000),
        "A",
        80,
        {"ours": ours(), "mice, suited": mice(factors=["Y"], method={"Y": "logreg"})},
    ),
    "interaction": (
        partial(simulate.interaction, 2000),
        "A:V",
        60,
        {"ours": ours(), "mice, suited": mice(method="by_arm")},
    ),
    "quadratic": (
        partial(simulate.quadratic_outcome, 500),
        "Y",
        200,
        {
            "ours": ours(),
            "ours, suited": ours(assume=nr.MAR(propensity="X", imputation="X + I(X^2)")),
            "mice, suited": mice(formulas=["Y ~ X + I(X^2)"], method={"Y": "norm"}, maxit=1),
        },
    ),
    "ccmv": (
        partial(simulate.ccmv, 2000),
        "Y",
        80,
        {"ours": ours(assume="ccmv"), "mice, suited": mice(method="norm")},
    ),
    "no-self-censoring": (
        partial(simulate.no_self_censoring, 2000),
        "L3",
        80,
        {"ours": ours(assume="no-self-censoring"), "mice, suited": mice(method="norm")},
    ),
    "covariate-mnar": (
        partial(simulate.covariate_mnar_normal, 1000),
        "Intercept",
        150,
        {"ours": ours(assume="covariate-mnar"), "mice, suited": mice(method="norm", maxit=1)},
    ),
}


class Timed:
    """An estimator for `study`, which numbers its calls and keeps their CPU times."""

    def __init__(self, estimate):
        self.estimate, self.times = estimate, []

    def __call__(self, sample):
        start = time.process_time()
        try:
            return self.estimate(sample, len(self.times) + 1)
        finally:
            self.times.append(time.process_time() - start)


def run(name, proportion):
    design, term, replicates, estimators = DESIGNS[name]
    replicates = max(round(replicates * proportion), 2)
    estimators = {"complete cases": ours(method="cc"), **estimators, "mice, defaults": mice()}
    timed = {label: Timed(estimate) for label, estimate in estimators.items()}
    table = simulate.study(design, timed, replicates, SEED, n_jobs=1)
    times = pd.Series({label: 1e3 * pd.Series(t.times).median() for label, t in timed.items()})
    table["ms"] = times.reindex(table.index, level="estimator").round(1)
    printed = (
        table[[*COLUMNS, "failed", "warned", "ms"]].swaplevel().sort_index(sort_remaining=False)
    )
    print(f"\n{name}: n = {design.args[0]}, {replicates} replicates, m = {IMPUTATIONS}")
    print(f"The term of most interest is {term}.\n{printed.round(5).to_string()}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument(
        "--share", dest="proportion", type=float, default=1.0, help="of the usual replicates"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.designs) - set(DESIGNS):
        parser.error(f"no design is named {unknown.pop()}")
    for chosen in arguments.designs or DESIGNS:
        run(chosen, arguments.proportion)
