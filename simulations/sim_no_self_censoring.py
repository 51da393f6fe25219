"""No self-censoring: Malinsky, Shpitser and Tchetgen Tchetgen."""

import warnings
from dataclasses import replace
from functools import partial

import designs
import numpy as np
import pandas as pd
from common import SEED, fitting, main, run

import nonresponse as nr
from nonresponse import simulate

METHODS = {m: fitting(assume="no-self-censoring", method=m) for m in ("ipw", "aipw", "efficient")}


def under(method="aipw", **arguments):
    return fitting(assume=nr.NoSelfCensoring(**arguments), method=method, variance="sandwich")


def setting_1():
    """The paper's Figure 2. The patterns barely overlap, so every fit should warn."""
    estimators = {
        "cc": fitting(method="cc"),
        "logistic ipw": under("ipw", fit="logistic"),
        "logistic aipw": under(fit="logistic"),
        "logistic aipw, main": under(fit="logistic", max_order=1),
        "auto ipw": under("ipw"),
        "auto aipw": under(),
    }
    for n in 2000, 5000:
        run(
            f"Malinsky, Setting 1, n = {n}",
            partial(simulate.no_self_censoring, n),
            estimators,
            1000,
        )


def _four_ways(right, wrong, **arguments):
    models = {
        "outcome wrong": (right, wrong),
        "odds wrong": (wrong, right),
        "both wrong": (wrong, wrong),
        "both right": (right, right),
    }
    return {
        name: under(
            propensity=f"L1 + L2 + L3 + {odds}",
            imputation=f"L1 + L2 + L3 + {imputation}",
            max_order=1,
            **arguments,
        )
        for name, (odds, imputation) in models.items()
    }


def setting_2():
    """The paper's Table 1."""
    terms = "X1 + X2", "log(1 / X1 + 1 / X2) + sqrt(X1 * X2)"
    for how in "logistic", "robust":
        design = partial(simulate.no_self_censoring, 5000, covariates=True)
        run(f"Malinsky, Setting 2, {how}", design, _four_ways(*terms, fit=how), 1000)


def binary():
    """The paper's Figure 3 and Table 3."""
    estimators = {
        "cc": fitting(method="cc"),
        "saturated": under(propensity="saturated", imputation="saturated"),
        "logistic ipw": under("ipw", fit="logistic"),
    }
    for n in 2000, 5000:
        run(
            f"Malinsky, binary, n = {n}",
            partial(simulate.no_self_censoring_binary, n),
            estimators,
            1000,
        )
    design = partial(simulate.no_self_censoring_binary, 5000, covariates=True)
    run("Malinsky, binary with X", design, _four_ways("X1 * X2", "X1 + X2", fit="robust"), 1000)


def _mice(sample, method):
    return nr.r.mice(sample.formula, sample.data, m=5, seed=SEED, auxiliary=".", method=method)


def mice():
    """What Figures 2 and 3 compare with, by mice's default for the kind of data. It needs R."""
    for title, design, method in [
        ("Setting 1", simulate.no_self_censoring, "pmm"),
        ("binary", simulate.no_self_censoring_binary, "logreg"),
    ]:
        estimators = {"mice": partial(_mice, method=method)}
        for n in 2000, 5000:
            run(f"Malinsky, {title}, mice, n = {n}", partial(design, n), estimators, 1000)


def _regression(n, seed, truth):
    sample = simulate.no_self_censoring(n, seed=seed, strength=0.25)
    return replace(sample, formula="L3 ~ L1", family="gaussian", auxiliary="L2", truth=truth)


def coverage():
    design = partial(simulate.no_self_censoring, 2000, strength=0.25)
    run("Setting 1 with slopes times 0.25, a mean", design, METHODS, 1000)
    full = simulate.no_self_censoring(10_000_000, seed=0, strength=0.25).full
    truth = pd.Series(np.polyfit(full["L1"], full["L3"], 1)[::-1], index=["Intercept", "L1"])
    run(
        "Setting 1 with slopes times 0.25, a regression",
        partial(_regression, 2000, truth=truth),
        METHODS,
        1000,
    )
    design = partial(designs.many_patterns, 5000, assumption="no-self-censoring")
    run("No self-censoring, 8 variables and 30 patterns, n = 5000", design, METHODS, 1000)


def threshold():
    """The rows that a term needs for each coefficient before it gets slopes. The default is 2."""
    for variables, patterns, n in (8, 30, 1000), (5, 20, 400):
        design = partial(
            designs.many_patterns,
            n,
            assumption="no-self-censoring",
            variables=variables,
            patterns=patterns,
        )
        estimators = {
            f"{rows} per coefficient": fitting(
                assume=nr.NoSelfCensoring(min_rows=rows * (variables - 1))
            )
            for rows in (1, 2, 5)
        }
        run(f"Threshold, {variables} variables, n = {n}", design, estimators, 400)


def positivity(samples=40):
    """How often the default fit warns of overlap or weights. Every fit warns of its auxiliaries."""
    settings = {
        "Setting 1": partial(simulate.no_self_censoring, 2000),
        "Setting 2": partial(simulate.no_self_censoring, 5000, covariates=True),
        "Setting 1 with slopes times 0.25": partial(
            simulate.no_self_censoring, 2000, strength=0.25
        ),
    }
    for title, design in settings.items():
        warned = 0
        for seed in range(samples):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                warnings.filterwarnings("ignore", "Gaps in auxiliary")
                METHODS["aipw"](design(seed=seed))
            warned += any(each.category is nr.NonresponseWarning for each in caught)
        print(f"{title}: {warned} of {samples} fits warn of overlap or weights")


if __name__ == "__main__":
    main(setting_1, setting_2, binary, mice, coverage, threshold, positivity)
