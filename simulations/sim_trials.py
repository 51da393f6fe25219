"""The difference between arms at a trial's last visit: type I error, bias and coverage."""

from dataclasses import replace
from functools import cache, partial

import pandas as pd
from common import main, run

import nonresponse as nr

TERM = "drug - placebo, visit=4"
JUMP = nr.ReferenceBased(arm="arm", reference="placebo")
TEN = nr.MI(m=10)


def design(n, effect, truth, seed):
    sample = nr.simulate.trial(n, effect=effect, seed=seed)
    return replace(sample, truth=pd.Series({TERM: truth}))


def difference(sample, **options):
    fit = nr.mmrm(sample.formula, sample.data, id="patient", time="visit", **options)
    return fit.margins("arm", by="visit")


def estimator(**options):
    return partial(difference, **options)


@cache
def staying():
    """Under jump to reference, the effect is kept by those of the drug arm who reach the end."""
    data = nr.simulate.trial(1_000_000, seed=0).data.query("arm == 'drug' and visit == 4")
    return data["change"].notna().mean()


def no_effect():
    """One less the coverage is the type I error."""
    for n in 120, 30:
        run(f"MMRM, no effect, n = {n}", partial(design, n, 0, 0), {"mmrm": estimator()}, 4000)
        fits = {"jackknife": estimator(assume=JUMP)}
        run(f"Jump to reference, no effect, n = {n}", partial(design, n, 0, 0), fits, 2000)


def an_effect():
    """Under jump to reference, Rubin's variance is meant to be too large."""
    fits = {"mmrm": estimator(), "complete cases": estimator(method="cc")}
    run("MMRM, an effect of -3, n = 120", partial(design, 120, -3, -3), fits, 500)
    fits = {"jackknife": estimator(assume=JUMP), "mi": estimator(assume=JUMP, method=TEN)}
    effective = partial(design, 120, -3, -3 * staying())
    run("Jump to reference, an effect of -3, n = 120", effective, fits, 500)


def without_baselines(seed):
    """Two in three are missing among those who got worse by the first visit."""
    sample = design(120, -3, -3, seed)
    data, patient = sample.data, sample.data["patient"]
    first = data["change"].where(data["visit"] == 1).groupby(patient).transform("max")
    return replace(
        sample, data=data.assign(base=data["base"].mask((first > 0) & (patient % 3 > 0)))
    )


def missing_baselines():
    run("Missing baselines, n = 120", without_baselines, {"mi": estimator(method=TEN)}, 300)


if __name__ == "__main__":
    main(no_effect, an_effect, missing_baselines)
