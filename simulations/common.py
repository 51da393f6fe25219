"""What the simulation scripts share. Each takes the names of its parts to run, by default all."""

import argparse
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import nonresponse as nr
from nonresponse.simulate import Simulated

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


def run(
    title: str,
    design: Callable[..., Simulated],
    estimators: Mapping[str, Callable[[Simulated], Any]],
    replicates: int,
    terms: Sequence[str] | None = None,
) -> pd.DataFrame:
    arguments = _parser.parse_args()
    replicates = max(round(replicates * arguments.share), 2)
    table = nr.simulate.study(design, estimators, replicates, SEED, arguments.jobs)
    shown = table if terms is None else table[table.index.isin(terms, level="term")]
    print(f"\n{title}; {replicates} replicates\n{shown[COLUMNS].round(4).to_string()}", flush=True)
    RESULTS.mkdir(parents=True, exist_ok=True)
    table.assign(replicates=replicates).to_csv(
        RESULTS / f"{re.sub(r'[^a-z0-9]+', '-', title.lower())}.csv"
    )
    return table


def main(*parts: Callable[[], None]) -> None:
    by_name = {part.__name__: part for part in parts}
    for name in _parser.parse_args().parts or by_name:
        by_name[name]()
