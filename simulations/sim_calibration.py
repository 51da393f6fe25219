"""Bias and coverage for every assumption, method and target, printed as one Markdown table."""

from functools import partial

import pandas as pd
from cohorts import TARGETS, cohort, estimator, normal_mixture
from common import RESULTS, fitting, main, run

import nonresponse as nr

SIZES = (2000, 300)
WEIGHTED = {
    "mar": ["aipw", "ipw", "restricted"],
    "survey": ["aipw"],
    "dropout": ["aipw", "ipw"],
    "ccmv": ["aipw", "ipw"],
    "probit": ["ipw"],
    "no-self-censoring": ["aipw", "ipw", "efficient"],
}
RIGHT_IMPUTATION = ["mean", "linear", "gee"]
"""The targets for which the default imputation models are right under dropout."""
COVARIATE = ["acc2", "acc", "xz1", "xz2", "el", "el-plugin", "el-marginal"]


def _study(assumption, target, n, design, estimators):
    run(f"calibration {n} {target} {assumption}", partial(design, n), estimators, 1000)


def _weighted(assumption):
    for n in SIZES:
        for target in TARGETS:
            methods = WEIGHTED[assumption]
            if assumption == "dropout" and target in RIGHT_IMPUTATION:
                methods = [*methods, "regression"]
            estimators = {m: estimator(target, assumption, m) for m in methods}
            design = partial(cohort, target=target, assumption=assumption)
            _study(assumption, target, n, design, estimators)


def mar():
    _weighted("mar")


def others():
    for assumption in list(WEIGHTED)[1:]:
        _weighted(assumption)


def imputation():
    """Methods that rest on an imputation model, in designs where it is right."""
    for n in SIZES:
        for target in "mean", "linear":
            estimators = {m: estimator(target, "ccmv", m) for m in ("regression", "mle")}
            _study("ccmv law", target, n, partial(normal_mixture, target=target), estimators)
        estimators = {m: fitting(assume="covariate-mnar", method=m) for m in COVARIATE}
        for target, family in ("linear", "gaussian"), ("logistic", "binomial"):
            design = partial(nr.simulate.covariate_mnar_normal, family=family)
            _study("covariate-mnar", target, n, design, estimators)


def table():
    """Each cell: the terms' average coverage in percent, and their largest bias in SDs."""
    cells, misses = {}, []
    for path in sorted(RESULTS.glob("calibration-*.csv")):
        _, n, target, assumption = path.stem.removesuffix("-law").split("-", 3)
        for method, rows in pd.read_csv(path).groupby("estimator", sort=False):
            bias = (rows["bias"] / rows["sd"]).abs().max()
            key = assumption, method, int(n)
            cells.setdefault(key, {})[target] = f"{100 * rows['coverage'].mean():.0f} ({bias:.2f})"
            beyond = (rows["coverage"] - 0.95).abs() - 0.02 > (0.0475 / rows["replicates"]) ** 0.5
            misses += [(*key, target, r.term, r.coverage, 0) for r in rows[beyond].itertuples()]
            if rows["failed"].max():
                misses.append((*key, target, "", None, rows["failed"].max()))
    print("| assumption | method | n |", " | ".join(TARGETS), "|\n|" + "---|" * (len(TARGETS) + 3))
    for key in sorted(cells, key=lambda k: ([*WEIGHTED, "covariate-mnar"].index(k[0]), *k[1:])):
        print("|", " | ".join([*map(str, key), *(cells[key].get(t, "") for t in TARGETS)]), "|")
    columns = ["assumption", "method", "n", "target", "term", "coverage", "failed"]
    print("\nFailures, and terms outside 93-97% by more than Monte Carlo error:")
    print(pd.DataFrame(misses, columns=columns).to_string(index=False))


if __name__ == "__main__":
    main(mar, others, imputation, table)
