"""Complete-case missing values and the probit model: Tchetgen Tchetgen, Wang and Sun."""

from functools import partial

import designs
from common import bootstrapped, fitting, main, run

import nonresponse as nr
from nonresponse import simulate

METHODS = {"IPW": "ipw", "PM": "regression", "DR": "aipw"}


def _estimators():
    right, wrong = "X + Y", "I(X^2) + I(Y^2)"
    scenarios = {
        "bth": (right, right),
        "nrm": (right, wrong),
        "ccm": (wrong, right),
        "bad": (wrong, wrong),
    }
    return {
        f"{name} {scenario}": fitting(
            assume=nr.CCMV(propensity=odds, imputation=imputation),
            method=method,
            variance="sandwich",
        )
        for name, method in METHODS.items()
        for scenario, (odds, imputation) in scenarios.items()
    }


def table_1():
    run("Tchetgen Tchetgen, Table 1", partial(simulate.ccmv, 2000), _estimators(), 1000)


def table_1_bootstrap():
    """The mean sandwich error over the mean bootstrap error, of 100 resamples."""
    repeated = {"IPW nrm", "IPW bad", "PM ccm", "PM bad"}  # each uses one of the two models
    plain = {name: each for name, each in _estimators().items() if name not in repeated}
    estimators = plain | {f"{name} boot": bootstrapped(each, 100) for name, each in plain.items()}
    fits = run("Tchetgen Tchetgen, bootstrap", partial(simulate.ccmv, 2000), estimators, 1000)
    standard_errors = fits.pivot(index="replicate", columns="estimator", values="se")
    for name in plain:
        ours, resampled = standard_errors[[name, f"{name} boot"]].dropna().to_numpy().T
        ratio = ours.mean() / resampled.mean()
        error = (ours - ratio * resampled).std(ddof=1) / resampled.mean() / len(ours) ** 0.5
        print(f"{name}: sandwich / bootstrap {ratio:.3f} ({error:.3f})")


def coverage():
    both = {method: fitting(assume="ccmv", method=method) for method in ("ipw", "aipw")}
    run("CCMV, logistic, n = 2000", partial(designs.logistic, 2000, assumption="ccmv"), both, 1000)
    run("Probit, n = 2000", partial(simulate.probit, 2000), {"ipw": fitting(assume="probit")}, 1000)
    design = partial(designs.many_patterns, 2000, assumption="ccmv", patterns=32)
    run("CCMV, 32 patterns, n = 2000", design, both, 1000)


def likelihood():
    both = {method: fitting(assume="probit", method=method) for method in ("ipw", "mle")}
    run("Probit by maximum likelihood, n = 500", partial(simulate.probit, 500), both, 500)


if __name__ == "__main__":
    main(table_1, table_1_bootstrap, coverage, likelihood)
