"""Data with monotone missingness: a small trial, and a finite population whose truth is exact."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import expit

from support.frames import study


def trial(n=400, seed=0):
    """The columns of `study`, lost in the order g, then x, then the outcomes."""
    data = study(3 * n, seed).dropna().head(n).reset_index(drop=True)
    rng = np.random.default_rng([seed, 1])
    outcomes = ["y", "event", "visits"]
    gone = np.zeros(n, dtype=bool)
    stages = [data["z"], data["aux"] / 2 - 0.5 * (data["g"] == "b"), data["x"]]
    for missing, cause in zip([["g"], ["x"], outcomes], stages, strict=True):
        gone |= rng.random(n) < expit(-1.8 + 0.5 * cause.to_numpy())
        data.loc[gone, missing] = np.nan
    return data


def finite_population(tilt=None, seed=0, stages=(1, 2, 3)):
    """Every possible row with its probability `p`: before dropout, and as observed.

    `a` is always observed; `b` (three levels), `c` (0, 1 or 3) and `d` are lost in turn.
    """
    rng = np.random.default_rng(seed)
    values = {"a": [0.0, 1.0], "b": ["p", "q", "r"], "c": [0.0, 1.0, 3.0], "d": [0.0, 1.0]}
    full = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    full["p"] = rng.dirichlet(np.full(len(full), 4.0))
    names, staying, parts = list(values), full["p"], []
    for first in stages:
        cell = full.groupby(names[:first]).ngroup().to_numpy()
        log_odds = rng.normal(-1, 0.7, cell.max() + 1)[cell]
        log_odds += sum(size * full[k] for k, size in (tilt or {}).items() if k in names[first:])
        parts.append(full[names[:first]].assign(p=staying * expit(log_odds)))
        staying = staying * expit(-log_odds)
    return full, pd.concat([*parts, full.assign(p=staying)], ignore_index=True)[full.columns]
