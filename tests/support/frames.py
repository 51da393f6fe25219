"""Small frames with the features of real data."""

import numpy as np
import pandas as pd
from scipy.special import expit


def study(n=600, seed=0):
    """Continuous, binary and categorical variables missing in several patterns, and a design."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n)
    g = rng.choice(["a", "b", "c"], n)
    y = 1 + x + 0.5 * z + (g == "b") + rng.normal(size=n)
    frame = pd.DataFrame(
        {
            "y": y,
            "event": (rng.random(n) < expit(0.6 * x - 0.4 * z)).astype(float),
            "visits": rng.poisson(np.exp(0.5 + 0.3 * x)).astype(float),
            "x": x,
            "z": z,
            "g": g,
            "aux": y + rng.normal(size=n),
            "w": rng.uniform(0.5, 2, n),
            "copies": rng.integers(1, 4, n),
            "school": rng.integers(0, 40, n),
        }
    )
    frame["region"] = frame["school"] % 5
    frame.loc[rng.random(n) < expit(-1.7 + 0.5 * z), ["y", "event", "visits"]] = np.nan
    frame.loc[rng.random(n) < expit(-1.7 - 0.4 * z), "x"] = np.nan
    frame.loc[rng.random(n) < 0.06, "g"] = None
    return frame
