"""A covariate missing not at random: Che, Han and Lawless."""

from functools import partial

from common import fitting, main, run

import nonresponse as nr
from nonresponse import simulate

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
    main(table_1, table_2, linear, logistic, small_law, profile_intervals)
