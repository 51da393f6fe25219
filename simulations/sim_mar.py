"""Bias and coverage under missing at random with nonmonotone patterns."""

from functools import partial

from common import fitting, main, on_full_data, run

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


def table_1() -> None:
    """With the other coefficients, this is the paper's Table 4 too."""
    estimators = {m: fitting(method=m, variance="sandwich") for m in ("ipw", "restricted", "cc")}
    for n in 1000, 2000:
        design = partial(simulate.nonmonotone, n)
        run(f"Sun, maximum likelihood, n = {n}", design, estimators | {"full": on_full_data}, 1000)


def table_1_bayes() -> None:
    """One short chain is enough for a posterior mean, though not for R-hat."""
    assume = nr.MAR(fit=nr.Bayes(chains=1, draws=300))
    estimators = {
        m: fitting(assume=assume, method=m, variance="sandwich") for m in ("ipw", "restricted")
    }
    for n in 1000, 2000:
        run(f"Sun, Bayes weights, n = {n}", partial(simulate.nonmonotone, n), estimators, 1000)


if __name__ == "__main__":
    main(paper, many_patterns, interaction, table_1, table_1_bayes)
