"""The difference between arms at a trial's last visit: type I error, bias and coverage."""

from dataclasses import replace
from functools import cache, partial

import pandas as pd
from common import main, run

import nonresponse as nr

TERM = "drug - placebo, visit=4"
JUMP = nr.ReferenceBased(arm="arm", reference="placebo")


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


def mixed_model():
    """With no effect, one less the coverage is the type I error."""
    kinds = {name: estimator(variance=name) for name in ("adjusted", "model-based", "sandwich")}
    run("MMRM, no effect, n = 30", partial(design, 30, 0, 0), kinds, 2000)
    run("MMRM, no effect, n = 120", partial(design, 120, 0, 0), {"adjusted": estimator()}, 4000)
    fits = {"adjusted": estimator(), "complete cases": estimator(method="cc")}
    run("MMRM, an effect of -3, n = 120", partial(design, 120, -3, -3), fits, 1000)


def jump_to_reference():
    fits = {"jackknife": estimator(assume=JUMP)}
    run("Jump to reference, no effect, n = 30", partial(design, 30, 0, 0), fits, 2000)
    run("Jump to reference, no effect, n = 120", partial(design, 120, 0, 0), fits, 2000)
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


def imputation():
    """Under jump to reference Rubin's variance is meant to be too large."""
    method = nr.MI(m=20)
    fits = {"jump to reference": estimator(assume=JUMP, method=method)}
    run("Imputation, an effect of -3, n = 120", partial(design, 120, -3, -3 * staying()), fits, 500)
    run("Missing baselines, n = 120", without_baselines, {"mi": estimator(method=method)}, 500)


if __name__ == "__main__":
    main(mixed_model, jump_to_reference, imputation)
