"""Bias and coverage for every assumption, method and target, printed as Markdown tables."""

from functools import partial

import pandas as pd
from cohorts import FURTHER, TARGETS, cohort, estimator, normal_mixture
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


def further():
    """More targets, and what follows from a fit, at the larger size."""
    for assumption, methods in WEIGHTED.items():
        for target in FURTHER:
            estimators = {m: estimator(target, assumption, m) for m in methods}
            design = partial(cohort, target=target, assumption=assumption)
            _study(assumption, target, SIZES[0], design, estimators)


def further_default():
    """The default alone, which is quick enough for many replicates. It is not in the table."""
    for target in FURTHER:
        design = partial(cohort, SIZES[0], target=target, assumption="mar")
        run(f"default {target}", design, {"aipw": estimator(target, "mar", None)}, 1000)


def further_covariate():
    for target in "ordinal", "multinomial", "counts":
        estimators = {m: estimator(target, "covariate-mnar", m) for m in ("acc2", "el")}
        design = partial(cohort, target=target, assumption="covariate-mnar")
        _study("covariate-mnar", target, SIZES[0], design, estimators)


def further_imputed():
    for assumption in "mar", "survey", "no-self-censoring":
        for target in [*TARGETS, *FURTHER] if assumption == "mar" else FURTHER:
            estimators = {"mi": estimator(target, assumption, nr.MI(m=10))}
            design = partial(cohort, target=target, assumption=assumption)
            _study(f"{assumption} imputed", target, SIZES[0], design, estimators)


def table():
    """Each cell: the terms' average coverage in percent, and their largest bias in SDs."""
    cells, misses = {}, []
    for path in sorted(RESULTS.glob("calibration-*.csv")):
        _, n, target, assumption = (
            path.stem.removesuffix("-law").removesuffix("-imputed").split("-", 3)
        )
        for method, rows in pd.read_csv(path).groupby("estimator", sort=False):
            bias = (rows["bias"] / rows["sd"]).abs().max()
            key = assumption, method, int(n)
            cells.setdefault(key, {})[target] = f"{100 * rows['coverage'].mean():.0f} ({bias:.2f})"
            beyond = (rows["coverage"] - 0.95).abs() - 0.02 > (0.0475 / rows["replicates"]) ** 0.5
            misses += [(*key, target, r.term, r.coverage, 0) for r in rows[beyond].itertuples()]
            if rows["failed"].max():
                misses.append((*key, target, "", None, rows["failed"].max()))
    keys = sorted(cells, key=lambda k: ([*WEIGHTED, "covariate-mnar"].index(k[0]), *k[1:]))
    for names in TARGETS, FURTHER:
        print(
            "\n| assumption | method | n |", " | ".join(names), "|\n|" + "---|" * (len(names) + 3)
        )
        for key in (key for key in keys if cells[key].keys() & names):
            print("|", " | ".join([*map(str, key), *(cells[key].get(t, "") for t in names)]), "|")
    columns = ["assumption", "method", "n", "target", "term", "coverage", "failed"]
    print("\nFailures, and terms outside 93-97% by more than Monte Carlo error:")
    print(pd.DataFrame(misses, columns=columns).to_string(index=False))


if __name__ == "__main__":
    main(
        mar, others, imputation, further, further_default, further_covariate, further_imputed, table
    )
