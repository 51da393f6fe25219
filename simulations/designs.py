"""Selection models of our own. Patterns are drawn given the full data, so the truth is known."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from nonresponse.simulate import Simulated


def ampute(full, patterns, scores, assumption, rng):
    """Delete values under an assumption. `scores` has a row per pattern, in its observed values."""
    n, scores = len(full), np.asarray(scores)
    if assumption == "no-self-censoring":
        scores = np.array([[set(t) <= set(s) for t in patterns] for s in patterns]) @ scores
    if assumption == "probit":
        utility = np.vstack([scores, np.zeros(n)]) + rng.normal(size=(len(scores) + 1, n))
        chosen = utility.argmax(axis=0)
    else:
        odds = np.vstack([scores, np.zeros(n)])
        probabilities = expit(scores) if assumption == "mar" else softmax(odds, axis=0)[:-1]
        chosen = (rng.random(n) > np.cumsum(probabilities, axis=0)).sum(axis=0)
    is_missing = {name: np.array([name in p for p in [*patterns, ()]])[chosen] for name in full}
    return full.mask(pd.DataFrame(is_missing))


def many_patterns(n, seed, assumption, variables=8, patterns=30, slope=0.25, regression=False):
    """Correlated normal variables. Each one goes missing alone, and then come pairs and triples.

    Under no self-censoring a larger set's score is an interaction, with half the slope.
    """
    rng = np.random.default_rng(seed)
    names = [f"V{j + 1}" for j in range(variables)]
    values = np.sqrt(0.4) * rng.normal(size=n) + np.sqrt(0.6) * rng.normal(size=(variables, n))
    full = pd.DataFrame(dict(zip(names, values, strict=True)))
    every = (s for size in (1, 2, 3) for s in itertools.combinations(names, size))
    incomplete, scores = list(itertools.islice(every, patterns - 1)), []
    for r, pattern in enumerate(incomplete):
        observed = [name for name in names if name not in pattern]
        driver = (
            full[observed[r % len(observed)]] + full[observed[(r + 1) % len(observed)]]
        ).to_numpy()
        if len(pattern) == 1:
            scores.append(-2.3 + slope * driver)
        elif assumption == "no-self-censoring":
            scores.append(1.0 + (-1) ** r * slope / 2 * driver)
        else:
            scores.append(-3.4 + slope * driver)
    data = ampute(full, incomplete, scores, assumption, rng)
    if regression:
        truth = pd.Series({"Intercept": 0, "V2": 0.4 / 1.4, "V3": 0.4 / 1.4})
        return Simulated(data, full, truth, "V1 ~ V2 + V3", "gaussian", " + ".join(names[3:]))
    return Simulated(data, full, pd.Series({"V1": 0.0}), "V1", auxiliary=" + ".join(names[1:]))


def logistic(n, seed, assumption):
    """A logistic regression on X and Z, in which Y, X or both may be missing."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n)
    y = (rng.random(n) < expit(-0.5 + 0.7 * x - 0.4 * z)).astype(float)
    full = pd.DataFrame({"Y": y, "X": x, "Z": z})
    scores = [-1.3 + 0.4 * x, -1.5 + 0.8 * y - 0.3 * z, -2 + 0.3 * z]
    data = ampute(full, [("Y",), ("X",), ("Y", "X")], scores, assumption, rng)
    truth = pd.Series({"Intercept": -0.5, "X": 0.7, "Z": -0.4})
    return Simulated(data, full, truth, "Y ~ X + Z", "binomial")
