"""Regressions in which a covariate's own value, but not the outcome, affects whether it is seen.

The designs are from Che, Han and Lawless, "Improving estimation efficiency for regression with MNAR
covariates". Complete cases are consistent in both.
"""

import numpy as np
from scipy.special import expit

from nonresponse.simulate._base import Seed, Simulated, assemble, generator, normal


def covariate_mnar_normal(n: int, *, seed: Seed = None) -> Simulated:
    """Y on X and Z, where X is higher by 1 in the half of the rows that show it: Study 1.

    A logistic propensity and a normal law for X, each linear in Y and Z, are both right.
    """
    rng = generator(n, seed)
    seen = rng.random(n) < 0.5
    y, x, z = normal(rng, n, 0.25 + 0.75 * np.eye(3)) + np.outer([0.2, 1, 0], seen)
    return assemble(
        {"Y": y, "X": x, "Z": z},
        {"X": ~seen},
        {"Intercept": 0, "X": 0.2, "Z": 0.2},
        "Y ~ X + Z",
        family="gaussian",
    )


def covariate_mnar_skewed(n: int, *, seed: Seed = None) -> Simulated:
    """Y on an exponential X, Z and W, where no simple working model is exactly right: Study 2.

    X has mean 2 and the errors have standard deviation 2. The paper states a variance of 1, but its
    Table 2 is reproduced only with these values.
    """
    rng = generator(n, seed)
    x = rng.exponential(2, n)
    w = rng.standard_normal(n)
    z = w + rng.standard_normal(n)
    y = x + z + w + 2 * rng.standard_normal(n)
    return assemble(
        {"Y": y, "X": x, "Z": z, "W": w},
        {"X": rng.random(n) >= expit(1 - 0.5 * x + z + w)},
        {"Intercept": 0, "X": 1, "Z": 1, "W": 1},
        "Y ~ X + Z + W",
        family="gaussian",
    )
