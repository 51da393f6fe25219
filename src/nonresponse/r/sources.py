"""Files, data sets and simulations, as R's data frames."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nonresponse.call import check_names
from nonresponse.datasets import load
from nonresponse.errors import check_choice
from nonresponse.io.read import read as read_file
from nonresponse.simulate import __all__ as simulations
from nonresponse.simulate._study import Outcome, tabulate


def read(path: str, **options: Any) -> pd.DataFrame:
    return read_file(path, **options)


def dataset(name: str) -> pd.DataFrame:
    return load(name)


def simulate(name: str, **options: Any) -> dict[str, Any]:
    import nonresponse.simulate as designs

    known = [each for each in simulations if each.islower() and each != "study"]
    design = getattr(designs, check_choice("name", name, known))
    check_names(options, list(inspect.signature(design).parameters))
    found = vars(design(**options))
    return {**found, "truth": found["truth"].rename({"Intercept": "(Intercept)"})}


def study(outcomes: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """R ran the replicates. Each gave the fields of an `Outcome`, or an error's message."""
    read = {
        name: [each if isinstance(each, str) else Outcome(**each) for each in own]
        for name, own in outcomes.items()
    }
    return tabulate(read).reset_index()
