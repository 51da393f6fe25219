"""Coverage of a sensitivity curve's interval at the tilt that made the data."""

from functools import partial

import numpy as np
import pandas as pd
from common import fitting, main, run
from designs import ampute
from scipy.special import expit

import nonresponse as nr
from nonresponse.faces.estimates import EstimatesFace
from nonresponse.simulate import Simulated

TILT = 0.5
PATTERNS = [("Y",), ("X",), ("Y", "X")]


def tilted(n, seed, assumption, target):
    """X, Y or both may be missing. Each unit of Y adds TILT to the log odds that Y is missing."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.5 * z + 0.75**0.5 * rng.normal(size=n)
    if target == "logistic":
        y = (rng.random(n) < expit(0.5 * x + 0.3 * z)).astype(float)
    else:
        y = 0.5 * x + 0.3 * z + 0.7 * rng.normal(size=n)
    full = pd.DataFrame({"Y": y, "X": x, "Z": z})
    scores = [-1.6 + 0.2 * x + TILT * y, -2 + 0.2 * y - 0.3 * z, -3 + 0.2 * z + TILT * y]
    if assumption == "no-self-censoring":  # the last score is then an interaction
        scores[2] = 0.5 + 0.2 * z
    data = ampute(full, PATTERNS, scores, assumption, rng)
    if target == "mean":
        return Simulated(data, full, pd.Series({"Y": 0.0}), "Y", auxiliary="X + Z")
    truth = pd.Series({"Intercept": 0, "X": 0.5, "Z": 0.3})
    family = "binomial" if target == "logistic" else "gaussian"
    return Simulated(data, full, truth, "Y ~ X + Z", family)


def on_the_curve(sample, assumption):
    """The point at the true tilt, reached by a warm start from the untilted fit."""
    curve = fitting(assume=assumption)(sample).sensitivity("Y", [0, TILT])
    point = curve._curves.points[-1]
    if point.failure:
        raise nr.EstimationError(point.failure)
    return EstimatesFace(point.estimates)


def coverage(target, replicates, assumptions=("mar", "ccmv", "no-self-censoring")):
    for assumption in assumptions:
        estimators = {
            "at the tilt": partial(on_the_curve, assumption=assumption),
            "untilted": fitting(assume=assumption),
        }
        design = partial(tilted, 2000, assumption=assumption, target=target)
        run(f"A known tilt: {target}, {assumption}, n = 2000", design, estimators, replicates)


def mean() -> None:
    coverage("mean", 2000)


def linear() -> None:
    coverage("linear", 1000)


def logistic() -> None:
    coverage("logistic", 1000, ["mar"])


if __name__ == "__main__":
    main(mean, linear, logistic)
