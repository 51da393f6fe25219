"""Bias and coverage under missing at random with nonmonotone patterns."""

from functools import partial

from common import fitting, main, run

import nonresponse as nr
from nonresponse import simulate

BASIC = {method: fitting(method=method) for method in ("cc", "ipw", "aipw")}


def paper() -> None:
    run(
        "Sun and Tchetgen Tchetgen's design, n = 1000",
        partial(simulate.nonmonotone, 1000),
        BASIC,
        4000,
    )


def many_patterns() -> None:
    run("Many patterns, n = 2000", partial(simulate.many_patterns, 2000), BASIC, 1000)


def interaction() -> None:
    run("An interaction, n = 2000", partial(simulate.interaction, 2000), BASIC, 1000)


def restricted() -> None:
    estimators = {
        "ipw": fitting(method="ipw", variance="sandwich"),
        "restricted": fitting(method="restricted", variance="sandwich"),
        "restricted, adjusted": fitting(method="restricted"),
    }
    for n in 1000, 2000:
        run(
            f"Table 1, maximum likelihood, n = {n}",
            partial(simulate.nonmonotone, n),
            estimators,
            1000,
            ["A"],
        )


def bayes() -> None:
    """One short chain is enough for a posterior mean, though not for R-hat."""
    assume = nr.MAR(fit=nr.Bayes(chains=1, draws=300))
    estimators = {
        m: fitting(assume=assume, method=m, variance="sandwich") for m in ("ipw", "restricted")
    }
    for n in 1000, 2000:
        run(
            f"Table 1, Bayes weights, n = {n}",
            partial(simulate.nonmonotone, n),
            estimators,
            500,
            ["A"],
        )


if __name__ == "__main__":
    main(paper, many_patterns, interaction, restricted, bayes)
