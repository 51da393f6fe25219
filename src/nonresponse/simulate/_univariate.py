"""One variable missing at random.

The designs follow Vansteelandt, Carpenter and Kenward, "Analysis of incomplete data using inverse
probability weighting and doubly robust estimators".
"""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import root
from scipy.special import expit

from nonresponse.arrays import Floats
from nonresponse.errors import check_choice
from nonresponse.simulate._base import Seed, Simulated, assemble, generator


def quadratic_outcome(n: int, *, seed: Seed = None) -> Simulated:
    """The mean of Y = X^2 + noise, observed with log odds 3 X: the paper's Table 2.

    The weights are extreme, so Wald intervals cover poorly.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.

    References
    ----------
    Vansteelandt S, Carpenter J, Kenward MG (2010). Analysis of incomplete data using inverse
    probability weighting and doubly robust estimators. Methodology 6, 37-48.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.quadratic_outcome(500, seed=0).formula
    'Y'
    """
    rng = generator(n, seed)
    x, noise = rng.standard_normal((2, n))
    missing = {"Y": rng.random(n) >= expit(3 * x)}
    return assemble({"Y": x**2 + noise, "X": x}, missing, {"Y": 1}, "Y", auxiliary="X")


def exponential_outcome(n: int, *, seed: Seed = None) -> Simulated:
    """The mean of Y = 1 - exp(X) + noise, observed with log odds -3 X: the paper's Table 3.

    The weights are extreme, and no polynomial in X is a right imputation model.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.

    References
    ----------
    Vansteelandt S, Carpenter J, Kenward MG (2010). Analysis of incomplete data using inverse
    probability weighting and doubly robust estimators. Methodology 6, 37-48.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.exponential_outcome(500, seed=0).formula
    'Y'
    """
    rng = generator(n, seed)
    x, noise = rng.standard_normal((2, n))
    missing = {"Y": rng.random(n) >= expit(-3 * x)}
    values = {"Y": 1 - np.exp(x) + noise, "X": x}
    return assemble(values, missing, {"Y": 1 - np.exp(0.5)}, "Y", auxiliary="X")


def missing_outcome(n: int, *, seed: Seed = None, family: str = "gaussian") -> Simulated:
    """A "gaussian" or "binomial" regression of an incomplete Y on Z, with an auxiliary X.

    The setting is the paper's section 4.2, with our own numbers. The right working models are
    "Z + X + tanh(X * Z)" for the propensity and "Z * X" for imputation. The regression on Z alone
    is an approximation, so the truth is the limit of the full-data fit.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.
    family
        "gaussian" or "binomial".

    References
    ----------
    Vansteelandt S, Carpenter J, Kenward MG (2010). Analysis of incomplete data using inverse
    probability weighting and doubly robust estimators. Methodology 6, 37-48.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.missing_outcome(500, seed=0).formula
    'Y ~ Z'
    """
    check_choice("family", family, ("gaussian", "binomial"))
    rng = generator(n, seed)
    z = rng.standard_normal(n)
    x = 0.5 * z + rng.standard_normal(n)
    if family == "gaussian":
        y, truth = _predictor(z, x) + rng.standard_normal(n), (-0.25, 1.0)
    else:
        y, truth = (rng.random(n) < expit(_predictor(z, x))).astype(float), _logistic_limit()
    return assemble(
        {"Y": y, "Z": z, "X": x},
        {"Y": rng.random(n) >= expit(0.7 + 0.3 * z - 0.6 * x - 0.8 * np.tanh(x * z))},
        {"Intercept": truth[0], "Z": truth[1]},
        "Y ~ Z",
        family=family,
        auxiliary="X",
    )


def missing_covariate(n: int, *, seed: Seed = None) -> Simulated:
    """A linear regression of Y on Z and an incomplete M, of which X is a noisy measure.

    The setting is the paper's section 4.3, with our own numbers. The right working models are
    "tanh(Y - 1) + Z + tanh(X)" for the propensity and "Y + Z + X" for imputation.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.

    References
    ----------
    Vansteelandt S, Carpenter J, Kenward MG (2010). Analysis of incomplete data using inverse
    probability weighting and doubly robust estimators. Methodology 6, 37-48.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.missing_covariate(500, seed=0).formula
    'Y ~ Z + M'
    """
    rng = generator(n, seed)
    z = rng.standard_normal(n)
    m = 0.5 * z + rng.standard_normal(n)
    y = 1 + z + m + rng.standard_normal(n)
    x = m + rng.standard_normal(n)
    return assemble(
        {"Y": y, "Z": z, "M": m, "X": x},
        {"M": rng.random(n) >= expit(0.8 - 0.8 * np.tanh(y - 1) + 0.3 * z - np.tanh(x))},
        {"Intercept": 1, "Z": 1, "M": 1},
        "Y ~ Z + M",
        family="gaussian",
        auxiliary="X",
    )


def _predictor(z: Floats, x: Floats) -> Floats:
    return -0.5 + 0.5 * z + x + 0.5 * x * z


@cache
def _logistic_limit() -> tuple[float, float]:
    """The root of the population score of Y on Z, by Gauss-Hermite quadrature."""
    z, mass = hermegauss(120)
    mass = mass / mass.sum()
    risk = expit(_predictor(z[:, None], 0.5 * z[:, None] + z)) @ mass
    design = np.stack([np.ones_like(z), z])

    def score(beta: Floats) -> Floats:
        return design @ (mass * (risk - expit(beta @ design)))

    beta = root(score, np.zeros(2)).x
    return float(beta[0]), float(beta[1])
