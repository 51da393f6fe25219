"""Regressions in which a covariate's own value, but not the outcome, affects its missingness.

Studies 1 and 2 are from Che, Han and Lawless, "Improving estimation efficiency for regression with
MNAR covariates". Complete cases are consistent in every design.
"""

import numpy as np
from scipy.special import expit

from nonresponse.errors import check_choice
from nonresponse.simulate._base import Seed, Simulated, assemble, generator, normal


def covariate_mnar_normal(
    n: int, *, family: str = "gaussian", small_law: bool = False, seed: Seed = None
) -> Simulated:
    """Y on X and Z, where X is higher by 1 in the half of the rows where it is observed: Study 1.

    A logistic propensity and a normal model for X, each linear in Y and Z, are right, and so is
    a marginal mean of Y that is linear in Z on the scale of the link.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.
    family
        "binomial" gives a logistic regression in which the same models are right.
    small_law
        Adds a covariate W, and gives X a distribution in Y alone, as `method="el2"` needs.

    References
    ----------
    Che M, Han P, Lawless JF (2020). Improving estimation efficiency for regression with MNAR
    covariates. Biometrics 76, 270-280.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.covariate_mnar_normal(500, seed=0).formula
    'Y ~ X + Z'
    """
    rng = generator(n, seed)
    if check_choice("family", family, ("gaussian", "binomial")) == "binomial" or small_law:
        return _given_the_outcome(rng, n, family, small_law)
    observed = rng.random(n) < 0.5
    y, x, z = normal(rng, n, 0.25 + 0.75 * np.eye(3)) + np.outer([0.2, 1, 0], observed)
    return assemble(
        {"Y": y, "X": x, "Z": z},
        {"X": ~observed},
        {"Intercept": 0, "X": 0.2, "Z": 0.2},
        "Y ~ X + Z",
        family="gaussian",
    )


def _given_the_outcome(rng: np.random.Generator, n: int, family: str, small_law: bool) -> Simulated:
    """Covariates that are normal given Y and R, with means `by_y` Y + `by_observed` R.

    Y and R are given just the association that leaves them independent given the covariates.
    """
    names = ["X", "Z", "W"] if small_law else ["X", "Z"]
    covariance = np.eye(3) if small_law else 0.25 + 0.75 * np.eye(2)
    by_y, by_observed = np.array([0.6, 0.5, -0.5])[: len(names)], np.eye(len(names))[0]
    slopes = np.linalg.solve(covariance, by_y)
    observed = rng.random(n) < 0.5
    if family == "binomial":
        base = -slopes[0] / 2
        y = (rng.random(n) < expit(base + slopes[0] * observed)).astype(float)
        truth = [base - by_y @ slopes / 2, *slopes]
    else:
        y = slopes[0] * observed + rng.standard_normal(n)
        truth = [0, *slopes / (1 + by_y @ slopes)]
    covariates = normal(rng, n, covariance) + np.outer(by_y, y) + np.outer(by_observed, observed)
    return assemble(
        {"Y": y, **dict(zip(names, covariates, strict=True))},
        {"X": ~observed},
        dict(zip(["Intercept", *names], truth, strict=True)),
        f"Y ~ {' + '.join(names)}",
        family=family,
    )


def covariate_mnar_skewed(n: int, *, seed: Seed = None) -> Simulated:
    """Y on an exponential X, Z and W, where no simple working model is exactly right: Study 2.

    X has mean 2 and the errors have standard deviation 2. The paper states a variance of 1, but its
    Table 2 is reproduced only with these values.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.

    References
    ----------
    Che M, Han P, Lawless JF (2020). Improving estimation efficiency for regression with MNAR
    covariates. Biometrics 76, 270-280.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.covariate_mnar_skewed(500, seed=0).formula
    'Y ~ X + Z + W'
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
