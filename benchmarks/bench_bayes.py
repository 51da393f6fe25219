"""Bayes weights against JAGS in Sun and Tchetgen Tchetgen's design: agreement, and speed.

Our time is that of the whole fit, warm-up included. JAGS's leaves out compilation and warm-up.
"""

import sys
from pathlib import Path

import arviz
from timing import best_times, report

import nonresponse as nr

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.jags import disagreement, jags_draws


def smallest_effective_size(draws):
    return min(float(arviz.ess(values)) for values in draws.values())


def main():
    sample = nr.simulate.nonmonotone(2000, seed=0)

    def fit():
        assume = nr.MAR(fit="bayes")
        return nr.glm(sample.formula, sample.data, "binomial", assume=assume, method="ipw")

    ours, (seconds,) = fit().draws, best_times(fit, repeats=3)
    theirs, their_seconds = jags_draws(sample.data, 1000)
    for what, difference in zip(["means", "SDs"], disagreement(ours, theirs), strict=True):
        label = f"Largest difference from JAGS in {what}, in Monte Carlo standard errors"
        report(label, difference)
    runs = {
        "standardised": (theirs, their_seconds),
        "raw": jags_draws(sample.data, 1000, standardise=False),
    }
    size = smallest_effective_size(ours)
    for terms, (draws, their_seconds) in runs.items():
        their_size = smallest_effective_size(draws)
        ratio = (size / seconds) / (their_size / their_seconds)
        label = f"Least effective size per second / JAGS's, {terms} terms"
        detail = f"{size:,.0f} in {seconds:.2f} s / {their_size:,.0f} in {their_seconds:.1f} s"
        report(label, ratio, detail)


if __name__ == "__main__":
    main()
