"""What the simulation scripts share. Each takes the names of its parts to run, by default all."""

import argparse
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import nonresponse as nr
from nonresponse.simulate import Simulated
from nonresponse.simulate._study import run_replicates, tabulate

SEED = 2024
RESULTS = Path("build/simulations")
COLUMNS = [
    "bias",
    "bias_error",
    "median_bias",
    "variance",
    "variance_error",
    "sd",
    "mean_se",
    "mean_length",
    "coverage",
    "coverage_error",
    "failed",
    "warned",
]

_parser = argparse.ArgumentParser()
_parser.add_argument("parts", nargs="*")
_parser.add_argument("--jobs", type=int, default=1, help="worker processes")
_parser.add_argument("--share", type=float, default=1.0, help="of the usual number of replicates")


def _fit(sample: Simulated, options: Mapping[str, Any]) -> nr.Fit:
    options = {
        "formula": sample.formula,
        "data": sample.data,
        "auxiliary": sample.auxiliary,
        **options,
    }
    return (
        nr.glm(family=sample.family, **options) if "~" in options["formula"] else nr.mean(**options)
    )


def on_full_data(sample: Simulated) -> nr.Fit:
    return _fit(sample, {"data": sample.full})


def fitting(**options: Any) -> Callable[[Simulated], nr.Fit]:
    """An estimator for `study`: the design's own analysis, with these options."""
    return partial(_fit, options=options)


def path(title: str, suffix: str) -> Path:
    RESULTS.mkdir(parents=True, exist_ok=True)
    return RESULTS / f"{re.sub(r'[^a-z0-9]+', '-', title.lower())}{suffix}"


def shared(replicates: int) -> int:
    """As many replicates as `--share` asks for."""
    return max(round(replicates * _parser.parse_args().share), 2)


def jobs() -> int:
    return _parser.parse_args().jobs


def run(
    title: str,
    design: Callable[..., Simulated],
    estimators: Mapping[str, Callable[[Simulated], Any]],
    replicates: int,
    terms: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Print and save the table of `simulate.study`. Returns each fit's `error`, `se` and limits."""
    replicates = shared(replicates)
    outcomes = run_replicates(design, estimators, replicates, SEED, jobs(), None)
    table = tabulate(outcomes)
    printed = table if terms is None else table[table.index.isin(terms, level="term")]
    print(
        f"\n{title}; {replicates} replicates\n{printed[COLUMNS].round(4).to_string()}", flush=True
    )
    table.assign(replicates=replicates).to_csv(path(title, ".csv"))
    rows = [
        (name, number, term, *values)
        for name, each in outcomes.items()
        for number, outcome in enumerate(each)
        if not isinstance(outcome, str)
        for term, values in zip(outcome.terms, outcome.values.T, strict=True)
    ]
    fits = pd.DataFrame(
        rows, columns=["estimator", "replicate", "term", "error", "se", "low", "high"]
    )
    fits.to_csv(path(title, ".fits.gz"), index=False)
    return fits


def saved(title: str) -> pd.DataFrame:
    """What `run` last returned under this title."""
    return pd.read_csv(path(title, ".fits.gz"))


def _bootstrapped(
    sample: Simulated, estimator: Callable[[Simulated], nr.Fit], resamples: int
) -> Any:
    seed = zlib.crc32(sample.full.to_numpy().tobytes())
    return estimator(sample).bootstrap(resamples, seed=seed, progress=False)


def bootstrapped(
    estimator: Callable[[Simulated], nr.Fit], resamples: int
) -> Callable[[Simulated], Any]:
    """The estimator with bootstrap standard errors and BCa intervals, seeded for each sample."""
    return partial(_bootstrapped, estimator=estimator, resamples=resamples)


def main(*parts: Callable[[], None]) -> None:
    by_name = {part.__name__: part for part in parts}
    for name in _parser.parse_args().parts or by_name:
        by_name[name]()
