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
from nonresponse.numerics.parallel import generator, map_in_batches


@dataclass(frozen=True)
class Replicates:
    """The estimates of the resamples that could be fitted, and why the others could not."""

    values: Floats
    failures: Counter[str]


def resample(
    analysis: Analysis, resamples: int, seed: int, n_jobs: int | None, progress: bool | None
) -> Replicates:
    """Resample number i depends on `seed` and i alone, so workers do not affect the result."""
    outcomes = map_in_batches(
        partial(_refit, seed=seed), analysis, resamples, n_jobs, progress, "resample"
    )
    values = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    return Replicates(np.reshape(values, (len(values), len(analysis.target.names))), failures)


def _refit(analysis: Analysis, number: int, seed: int) -> Floats | str:
    sample = analysis.sample
    frequency = draw_frequency(sample.design, len(sample), generator(seed, number))
    if not frequency[sample.complete].any():
        return "The resample has no complete rows."
    try:
        with collect(), np.errstate(all="ignore"):
            theta = analysis.estimator.estimate(frequency, analysis.solution).theta
            values = analysis.target.report(theta)[0]
    except EstimationError as error:
        return str(error)
    except np.linalg.LinAlgError:
        return "The resample's equations are singular."
    return values if np.isfinite(values).all() else "An estimate is not finite."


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
        chances = np.append(copies[units], max(m - copies[units].sum(), 0))
        drawn[units] = rng.multinomial(round(m) - 1, chances / chances.sum())[:-1] * (m / (m - 1))
    return drawn
