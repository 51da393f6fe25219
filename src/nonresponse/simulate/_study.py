"""Monte Carlo studies."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.errors import InputError, NonresponseError, check_seed
from nonresponse.findings import collect
from nonresponse.numerics.parallel import generator, map_in_batches
from nonresponse.prose import listing
from nonresponse.simulate._base import Simulated, check_count

Design = Callable[..., Simulated]
Estimators = Mapping[str, Callable[[Simulated], Any]]
Outcomes = dict[str, list["Outcome | str"]]
"""For each estimator and replicate, the result or why there is none."""


class Outcome(NamedTuple):
    """Rows of `values`: each estimate less the truth, its standard error, and its limits less
    the truth."""

    terms: list[str]
    values: Floats
    warned: bool


def study(
    design: Design,
    estimators: Estimators,
    replicates: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Apply estimators to the same simulated samples, and tabulate how they do.

    Parameters
    ----------
    replicates
        The number of samples.
    design
        Called as `design(seed=...)`, such as `functools.partial(nonmonotone, 1000)`.
    estimators
        Names, and functions from a `Simulated` to a result with `params`, `bse` and `conf_int()`.
    seed, n_jobs, progress
        As in `Fit.bootstrap`. The table depends on the seed, and not on the workers.

    Returns
    -------
    A row for each estimator and each term of the design's truth that it estimates: `bias`,
    `variance` and the `coverage` of 95% intervals, each followed by its Monte Carlo error; the
    `median_bias`, `sd`, `mean_se` and the intervals' `mean_length`; and the numbers of fits that
    `failed`, which are left out, and that `warned`.

    Examples
    --------
    >>> import nonresponse as nr
    >>> design = lambda seed: nr.simulate.nonmonotone(500, seed=seed)
    >>> default = {"aipw": lambda s: nr.glm(s.formula, s.data, s.family)}
    >>> print(nr.simulate.study(design, default, replicates=10, seed=1)["failed"].sum())
    0
    """
    return tabulate(run_replicates(design, estimators, replicates, seed, n_jobs, progress))


def run_replicates(
    design: Design,
    estimators: Estimators,
    replicates: int,
    seed: int | None,
    n_jobs: int | None,
    progress: bool | None,
) -> Outcomes:
    check_count("replicates", replicates)
    if not (callable(design) and isinstance(estimators, Mapping) and estimators):
        raise InputError(
            "study() takes a function of seed=, such as functools.partial(nr.simulate.nonmonotone, "
            "1000), and a dict from names to functions of its result."
        )
    task = partial(_replicate, seed=check_seed(seed))
    results = map_in_batches(task, (design, estimators), replicates, n_jobs, progress, "replicate")
    return {name: [result[name] for result in results] for name in estimators}


def tabulate(outcomes: Outcomes) -> pd.DataFrame:
    tables = {name: _tabulate(name, each) for name, each in outcomes.items()}
    return pd.concat(tables, names=["estimator", "term"])


def _replicate(
    setting: tuple[Design, Estimators], number: int, seed: int
) -> dict[str, Outcome | str]:
    design, estimators = setting
    sample = design(seed=generator(seed, number))
    return {name: _apply(name, estimator, sample) for name, estimator in estimators.items()}


def _apply(name: str, estimator: Callable[[Simulated], Any], sample: Simulated) -> Outcome | str:
    try:
        with collect() as findings:
            fit = estimator(sample)
    except NonresponseError as error:
        return str(error)
    params = fit.params
    terms = [term for term in sample.truth.index if term in params.index]
    if not terms:
        raise InputError(
            f"The estimator {name!r} gives {listing(list(map(str, params.index)))}, but the "
            f"design's truth is for {listing(list(sample.truth.index))}. Their names must match."
        )
    at, truth = params.index.get_indexer(terms), sample.truth[terms].to_numpy()
    low, high = np.asarray(fit.conf_int())[at].T
    values = [params.to_numpy()[at] - truth, np.asarray(fit.bse)[at], low - truth, high - truth]
    return Outcome(terms, np.array(values), bool(findings.warnings))


def _tabulate(name: str, outcomes: list[Outcome | str]) -> pd.DataFrame:
    fitted = [outcome for outcome in outcomes if isinstance(outcome, Outcome)]
    if len(fitted) < 2:
        reason = next((f" It failed with: {o}" for o in outcomes if isinstance(o, str)), "")
        raise InputError(f"The estimator {name!r} gave fewer than two fits.{reason}")
    errors, spreads, low, high = np.stack([outcome.values for outcome in fitted], axis=1)
    root, coverage = np.sqrt(len(fitted)), ((low <= 0) & (high >= 0)).mean(axis=0)
    columns = {
        "bias": errors.mean(axis=0),
        "bias_error": errors.std(axis=0, ddof=1) / root,
        "variance": errors.var(axis=0, ddof=1),
        "variance_error": ((errors - errors.mean(axis=0)) ** 2).std(axis=0, ddof=1) / root,
        "coverage": coverage,
        "coverage_error": np.sqrt(coverage * (1 - coverage)) / root,
        "median_bias": np.median(errors, axis=0),
        "sd": errors.std(axis=0, ddof=1),
        "mean_se": spreads.mean(axis=0),
        "mean_length": (high - low).mean(axis=0),
        "failed": len(outcomes) - len(fitted),
        "warned": sum(outcome.warned for outcome in fitted),
    }
    return pd.DataFrame(columns, index=fitted[0].terms)
