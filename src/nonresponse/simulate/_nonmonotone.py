"""Regressions with several variables missing at random, in nonmonotone patterns."""

import numpy as np
from scipy.special import expit, ndtr

from nonresponse.simulate._base import (
    Seed,
    Simulated,
    assemble,
    check_count,
    draw_pattern,
    generator,
    missing_in,
    normal,
)


def nonmonotone(n: int, *, seed: Seed = None) -> Simulated:
    """A logistic regression of Y on A, C1 and C2, with five patterns and half the rows complete.

    This is section 5 of Sun and Tchetgen Tchetgen, "On inverse probability weighting for
    nonmonotone missing at random data". The paper gives no correlation between the confounders, so
    it is 0. The probability of being complete is least, 0.018, where all four variables are 0.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.

    References
    ----------
    Sun B, Tchetgen Tchetgen EJ (2018). On inverse probability weighting for nonmonotone missing
    at random data. Journal of the American Statistical Association 113, 369-379.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.nonmonotone(500, seed=0).formula
    'Y ~ A + C1 + C2'
    """
    rng = generator(n, seed)
    a, c1, c2 = ndtr(normal(rng, n, np.array([[1, 0.1, -0.1], [0.1, 1, 0], [-0.1, 0, 1]])))
    y = rng.random(n) < expit(-0.3 - 0.4 * a + 0.3 * c1 + 0.5 * c2)
    probabilities = {
        ("C2",): expit(-1.2 - 1.2 * y - 0.6 * a - 0.3 * c1),
        ("C1", "C2"): expit(-1.0 - 0.9 * y - 0.8 * a),
        ("Y", "A"): expit(-1.2 - 0.7 * c1 - 0.8 * c2),
        ("A", "C1"): expit(-1.1 - 1.0 * y - 0.8 * c2),
    }
    return assemble(
        {"Y": y, "A": a, "C1": c1, "C2": c2},
        missing_in(draw_pattern(rng, list(probabilities.values())), [(), *probabilities]),
        {"Intercept": -0.3, "A": -0.4, "C1": 0.3, "C2": 0.5},
        "Y ~ A + C1 + C2",
        family="binomial",
    )


def many_patterns(n: int, *, seed: Seed = None, incomplete: int = 8) -> Simulated:
    """A linear regression of Y on X and V1, V2, ..., with dozens of patterns, most of them tiny.

    The predictors are standard normal with correlation 0.3. Each of the `incomplete` V's goes
    missing independently, with log odds -2.7 + 0.35 Y - 0.3 X. With eight of them, 2,000 rows have
    about 70 patterns and 59% are complete.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.
    incomplete
        The number of incomplete predictors.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.many_patterns(500, seed=0).formula
    'Y ~ X + V1 + V2 + V3 + V4 + V5 + V6 + V7 + V8'
    """
    check_count("incomplete", incomplete)
    rng = generator(n, seed)
    predictors = normal(rng, n, 0.3 + 0.7 * np.eye(incomplete + 1))
    x, v = predictors[0], predictors[1:]
    y = 0.5 * x + 0.2 * v.sum(axis=0) + rng.standard_normal(n)
    missing = rng.random(v.shape) < expit(-2.7 + 0.35 * y - 0.3 * x)
    names = [f"V{j + 1}" for j in range(incomplete)]
    return assemble(
        {"Y": y, "X": x} | dict(zip(names, v, strict=True)),
        dict(zip(names, missing, strict=True)),
        {"Intercept": 0, "X": 0.5} | dict.fromkeys(names, 0.2),
        f"Y ~ X + {' + '.join(names)}",
        family="gaussian",
    )


def interaction(n: int, *, seed: Seed = None) -> Simulated:
    """A linear regression in which a binary A interacts with a skewed, incomplete V.

    Imputation models without the interaction are biased here. For a few rows in a million, far in
    V's tail, the three incomplete patterns' probabilities pass 1 and are rescaled to add to 1.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.interaction(500, seed=0).formula
    'Y ~ A + V + W + A:V'
    """
    rng = generator(n, seed)
    a = rng.random(n) < 0.5
    w = rng.standard_normal(n)
    v = rng.gamma(4, 0.5, n) - 2 + 0.3 * w
    y = a + v + a * v + 0.5 * w + rng.standard_normal(n)
    probabilities = {
        ("V",): expit(-1.2 - 0.5 * a + 0.1 * y),
        ("V", "W"): expit(-2.0 + 0.3 * a + 0.1 * y),
        ("Y",): expit(-2.2 - 0.3 * v),
    }
    return assemble(
        {"Y": y, "A": a, "V": v, "W": w},
        missing_in(draw_pattern(rng, list(probabilities.values())), [(), *probabilities]),
        {"Intercept": 0, "A": 1, "V": 1, "W": 0.5, "A:V": 1},
        "Y ~ A + V + W + A:V",
        family="gaussian",
    )
