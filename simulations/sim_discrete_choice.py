"""Complete-case missing values and the probit model: Tchetgen Tchetgen, Wang and Sun."""

from functools import partial

import designs
from common import fitting, main, run

import nonresponse as nr
from nonresponse import simulate

METHODS = {"IPW": "ipw", "PM": "regression", "DR": "aipw"}


def table_1():
    right, wrong = "X + Y", "I(X^2) + I(Y^2)"
    scenarios = {
        "bth": (right, right),
        "nrm": (right, wrong),
        "ccm": (wrong, right),
        "bad": (wrong, wrong),
    }
    estimators = {
        f"{name} {scenario}": fitting(
            assume=nr.CCMV(propensity=odds, imputation=law), method=method, variance="sandwich"
        )
        for name, method in METHODS.items()
        for scenario, (odds, law) in scenarios.items()
    }
    run("Tchetgen Tchetgen, Table 1", partial(simulate.ccmv, 2000), estimators, 1000)


def coverage():
    both = {method: fitting(assume="ccmv", method=method) for method in ("ipw", "aipw")}
    run("CCMV, logistic, n = 2000", partial(designs.logistic, 2000, assumption="ccmv"), both, 1000)
    run("Probit, n = 2000", partial(simulate.probit, 2000), {"ipw": fitting(assume="probit")}, 1000)
    design = partial(designs.many_patterns, 2000, assumption="ccmv", patterns=32)
    run("CCMV, 32 patterns, n = 2000", design, both, 1000)


if __name__ == "__main__":
    main(table_1, coverage)
