"""Resampling. A resample is a new frequency for each row, so nothing is parsed or sorted again."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Design
from nonresponse.errors import EstimationError
from nonresponse.findings import collect
from nonresponse.inference.analysis import Analysis
from nonresponse.numerics.linear import solve
from nonresponse.numerics.parallel import generator, map_in_batches

UNDRAWN_WEIGHT = 0.05
"""For the rows that a resample leaves out, if it has no finite estimate without them."""

LEAST_INFORMATION = 1e-6
"""As a proportion of the sample's. With less in some direction, a resample has lost a level."""


@dataclass(frozen=True)
class Replicates:
    """The estimates of the resamples that could be fitted, and why the others could not.

    `supported` counts those that needed the rows which they had left out.
    """

    values: Floats
    failures: Counter[str]
    supported: int


def resample(
    analysis: Analysis, resamples: int, seed: int, n_jobs: int | None, progress: bool | None
) -> Replicates:
    """Resample number i depends on `seed` and i alone, so workers do not affect the result."""
    task = partial(
        _replicate, seed=seed, information=_information(analysis, analysis.sample.frequency)
    )
    outcomes = map_in_batches(task, analysis, resamples, n_jobs, progress, "resample")
    values = [outcome for outcome, _ in outcomes if not isinstance(outcome, str)]
    return Replicates(
        np.reshape(values, (len(values), len(analysis.target.names))),
        Counter(outcome for outcome, _ in outcomes if isinstance(outcome, str)),
        sum(supported and not isinstance(outcome, str) for outcome, supported in outcomes),
    )


def _replicate(
    analysis: Analysis, number: int, seed: int, information: Floats
) -> tuple[Floats | str, bool]:
    """Leaving out the resamples in which a rare level vanishes or separates would drop the very
    ones that vary most."""
    sample = analysis.sample
    frequency = draw_frequency(sample.design, len(sample), generator(seed, number))
    if not isinstance(outcome := _refit(analysis, frequency, information), str):
        return outcome, False
    one_copy = 1 if sample.design.weights is None else sample.design.weights
    frequency = np.where(frequency > 0, frequency, UNDRAWN_WEIGHT * one_copy)
    return _refit(analysis, frequency, information), True


def _refit(analysis: Analysis, frequency: Floats, information: Floats) -> Floats | str:
    if not frequency[: analysis.stop].any():
        return "The resample has no complete rows."
    try:
        with collect(), np.errstate(all="ignore"):
            ratios = np.linalg.eigvals(solve(information, _information(analysis, frequency)))
            if np.abs(ratios).min() < LEAST_INFORMATION:
                return "The resample does not determine every coefficient."
            values = analysis.target.report(analysis.theta(frequency))[0]
    except EstimationError as error:
        return str(error)
    except np.linalg.LinAlgError:
        return "The resample's equations are singular."
    return values if np.isfinite(values).all() else "An estimate is not finite."


def _information(analysis: Analysis, frequency: Floats) -> Floats:
    return analysis.target.equations(analysis.solution.theta, frequency[: analysis.stop])[1]


def draw_frequency(design: Design, rows: int, rng: np.random.Generator) -> Floats:
    """Rows with replacement; or, under a design, m - 1 of each stratum's m units, scaled up.

    The second is the bootstrap of Rao and Wu, which has the right variance even with two clusters
    in a stratum.
    """
    counts, size = design.counts, design.stratum_size
    if size is None:
        if counts is None:
            drawn = np.bincount(rng.integers(rows, size=rows), minlength=rows).astype(float)
        else:
            drawn = rng.multinomial(round(counts.sum()), counts / counts.sum()).astype(float)
    elif design.cluster is not None and design.cluster_stratum is not None:
        stratum = design.cluster_stratum
        drawn = _within_strata(np.ones(len(stratum)), stratum, size, rng)[design.cluster]
        if counts is not None:
            drawn *= counts
    else:
        assert design.stratum is not None
        drawn = _within_strata(
            np.ones(rows) if counts is None else counts, design.stratum, size, rng
        )
    return drawn if design.weights is None else drawn * design.weights


def _within_strata(copies: Floats, stratum: Ints, size: Floats, rng: np.random.Generator) -> Floats:
    """`copies` of a unit may fall short of its stratum's `size`: the rest have no weight."""
    drawn = np.empty(len(copies))
    edges = np.cumsum(np.bincount(stratum, minlength=len(size)))[:-1]
    for m, units in zip(size, np.split(np.argsort(stratum, kind="stable"), edges), strict=True):
        probabilities = np.append(copies[units], max(m - copies[units].sum(), 0))
        times = rng.multinomial(round(m) - 1, probabilities / probabilities.sum())[:-1]
        drawn[units] = times * (m / (m - 1))
    return drawn
