"""A covariate missing not at random: Che, Han and Lawless."""

from functools import partial

import numpy as np
from common import fitting, main, run
from scipy import special

import nonresponse as nr
from nonresponse import simulate
from nonresponse.simulate._base import assemble

PAPER = {"ACC": "acc", "ACC2": "acc2", "XZ1": "xz1", "XZ2": "xz2", "EL": "el"}
SKEWED_MODELS = {
    1: ("truncated-normal", "Y + Z + W"),
    2: ("truncated-normal", "Y"),
    3: ("normal", "Y"),
}
CC = {"CC": fitting(method="cc")}


def under(models, methods):
    """The paper's rows: "EL-2" is method "el" with the second of the imputation models."""
    return {
        f"{name}-{number}": fitting(
            assume=nr.CovariateMNAR(law=distribution, imputation=terms), method=method
        )
        for name, method in methods.items()
        for number, (distribution, terms) in models.items()
    }


def table_1():
    estimators = CC | under({1: ("normal", "Y + Z"), 2: ("normal", "I(Y^2) + I(Z^2)")}, PAPER)
    for n in 1000, 400:
        run(f"Che, Table 1, n = {n}", partial(simulate.covariate_mnar_normal, n), estimators, 1000)


def table_2():
    small = {number: SKEWED_MODELS[number] for number in (2, 3)}
    estimators = CC | under(SKEWED_MODELS, PAPER) | under(small, {"EL2": "el2"})
    for n in 1000, 400:
        run(f"Che, Table 2, n = {n}", partial(simulate.covariate_mnar_skewed, n), estimators, 1000)


def _coverage(family):
    """Every method with its defaults, where its models hold."""
    methods = ["cc", *PAPER.values(), "el-plugin", "el-marginal"]
    every = {method: fitting(assume="covariate-mnar", method=method) for method in methods}
    design = partial(simulate.covariate_mnar_normal, 1000, family=family)
    run(f"Covariate MNAR, {family}, n = 1000", design, every, 2000)


def linear():
    _coverage("gaussian")


def logistic():
    _coverage("binomial")


def small_law():
    assume = nr.CovariateMNAR(imputation="Y")
    estimators = {method: fitting(assume=assume, method=method) for method in ("el2", "el")}
    for family in "gaussian", "binomial":
        design = partial(simulate.covariate_mnar_normal, 1000, family=family, small_law=True)
        run(f"Covariate MNAR, {family}, small imputation model, n = 1000", design, estimators, 2000)


LINKS = {
    ("binomial", "probit"): (special.ndtr, -0.5, 0.6),
    ("binomial", "log"): (np.exp, -1.6, 0.5),
    ("poisson", "identity"): (np.positive, 1, 2),
    ("gamma", "inverse"): (np.reciprocal, 0.5, 0.6),
    ("gamma", "log"): (np.exp, 0, 0.5),
}


def _linked(family, link, seed, is_binary=False, n=1000):
    """A uniform X makes the normal imputation model wrong, and takes it past a link's range."""
    rng, (mean, level, slope) = np.random.default_rng(seed), LINKS[family, link]
    x, z = rng.random((2, n))
    x = np.round(x) if is_binary else x
    mu = mean(level + slope * (x + z))
    if family == "gamma":
        y = rng.gamma(4, mu / 4)
    else:
        y = rng.poisson(mu) if family == "poisson" else rng.binomial(1, mu)
    missing = {"X": rng.random(n) > special.expit(x - z + 0.3)}
    truth = {"Intercept": level, "X": slope, "Z": slope}
    return assemble({"Y": y, "X": x, "Z": z}, missing, truth, "Y ~ X + Z", family=family)


def links():
    for family, link in LINKS:
        fits = {"cc": fitting(link=link, method="cc")}
        for method, kind in ("acc2", "uniform"), ("el", "binary"):
            own = {method: fitting(link=link, assume="covariate-mnar", method=method)}
            design = partial(_linked, family, link, is_binary=kind == "binary")
            run(f"Covariate MNAR, {family}, {link}, {kind} X", design, fits | own, 400)


class _Profiled:
    def __init__(self, sample, method):
        fit = fitting(assume="covariate-mnar", method=method)(sample)
        self.params, self.bse, self._limits = fit.params, fit.bse, fit.conf_int(method="profile")

    def conf_int(self):
        return self._limits


def profile_intervals():
    for family in "gaussian", "binomial":
        design = partial(simulate.covariate_mnar_normal, 1000, family=family)
        estimators = {"el": partial(_Profiled, method="el")}
        run(f"Covariate MNAR, {family}, profile intervals", design, estimators, 1000)


if __name__ == "__main__":
    main(table_1, table_2, linear, logistic, small_law, links, profile_intervals)
