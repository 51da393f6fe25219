"""Means where no variable's own value affects whether it is observed, given everything else.

The designs are from Malinsky, Shpitser and Tchetgen Tchetgen, "Semiparametric inference for
nonmonotone missing-not-at-random data: the no self-censoring model".
"""

from itertools import product

import numpy as np

from nonresponse.simulate._base import Seed, Simulated, assemble, generator, missing_in, normal

_NAMES = ("L1", "L2", "L3", "X1", "X2")

# By a pattern's missing variables: its proportion, in 59ths, and h, where its mean is covariance h.
_PATTERNS: dict[tuple[str, ...], tuple[int, tuple[float, ...]]] = {
    (): (10, (1.0, 2.4, 0.2, 3.45, 3.45)),
    ("L1",): (5, (1.0, 1.9, 1.4, 3.80, 2.10)),
    ("L2",): (6, (0.5, 2.4, 0.9, 2.95, 3.75)),
    ("L3",): (8, (1.9, 1.6, 0.2, 2.60, 3.70)),
    ("L1", "L2"): (7, (0.5, 1.9, 2.1, 3.00, 2.70)),
    ("L1", "L3"): (9, (1.9, 1.1, 1.4, 2.60, 2.60)),
    ("L2", "L3"): (10, (1.4, 1.6, 0.9, 2.05, 4.15)),
    ("L1", "L2", "L3"): (4, (1.4, 1.1, 2.1, 1.75, 3.35)),
}
_COVARIANCE_1 = np.array([[4.4, 1.3, -2.8], [1.3, 3.2, 1.3], [-2.8, 1.3, 3.5]])
_COVARIANCE_2 = np.array(
    [
        [3.88, 2.66, 1.24, 1.60, 0.30],
        [2.66, 3.24, 2.66, 2.26, 0.96],
        [1.24, 2.66, 3.70, 1.64, 0.64],
        [1.60, 2.26, 1.64, 2.00, 0.60],
        [0.30, 0.96, 0.64, 0.60, 1.70],
    ]
)


def no_self_censoring(
    n: int,
    *,
    seed: Seed = None,
    covariates: bool = False,
    strength: float = 1.0,
    tilt: float = 0.0,
) -> Simulated:
    """The mean of L3, where L1, L2 and L3 are normal within each of all eight patterns.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.
    covariates
        False gives the paper's Setting 1; True gives Setting 2, with X1 and X2 always observed.
    strength
        Multiplies every slope of the patterns' log odds. At the paper's value, 1, the patterns
        barely overlap and intervals cover poorly; at 0.25 the weights are moderate.
    tilt
        What each unit of L3 adds to the log odds of patterns with L3 missing. Unless it is 0,
        L3 censors itself, and the right analysis has this tilt.

    References
    ----------
    Malinsky D, Shpitser I, Tchetgen Tchetgen EJ (2022). Semiparametric inference for
    nonmonotone missing-not-at-random data: the no self-censoring model. Journal of the American
    Statistical Association 117, 1415-1423.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.no_self_censoring(500, seed=0).formula
    'L3'
    """
    rng = generator(n, seed)
    covariance = _COVARIANCE_2 if covariates else _COVARIANCE_1
    names = _NAMES[: len(covariance)]
    proportions = np.array([proportion for proportion, _ in _PATTERNS.values()]) / 59
    h = np.array([h[: len(names)] for _, h in _PATTERNS.values()])
    h = h[0] + strength * (h - h[0])
    h[:, 2] += [tilt * ("L3" in missing) for missing in _PATTERNS]
    centres = covariance @ h.T
    pattern = rng.choice(len(proportions), n, p=proportions)
    return assemble(
        dict(zip(names, centres[:, pattern] + normal(rng, n, covariance), strict=True)),
        missing_in(pattern, list(_PATTERNS)),
        {"L3": centres[2] @ proportions},
        "L3",
        auxiliary=" + ".join(name for name in names if name != "L3"),
    )


def no_self_censoring_binary(n: int, *, seed: Seed = None, covariates: bool = False) -> Simulated:
    """The probability that binary L1, L2 and L3 are all 1; `covariates` adds complete X1 and X2.

    The log odds are the paper's. It omits the complete rows' distribution, so that is ours:
    the X's are fair coins, and the L's are independent with mean 0.55, or 0.3 where the X's differ.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.
    covariates
        Whether there are X1 and X2.

    References
    ----------
    Malinsky D, Shpitser I, Tchetgen Tchetgen EJ (2022). Semiparametric inference for
    nonmonotone missing-not-at-random data: the no self-censoring model. Journal of the American
    Statistical Association 117, 1415-1423.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.no_self_censoring_binary(500, seed=0).formula
    'I(L1 * L2 * L3)'
    """
    rng = generator(n, seed)
    names = _NAMES if covariates else _NAMES[:3]
    cells = np.array(list(product([0.0, 1.0], repeat=len(names)))).T
    l1, l2, l3 = cells[:3]
    log_odds = {
        "L1": -0.8 * (1 - l2) + 0.6 * l3,
        "L2": -0.8 * (1 - l1) + 0.7 * l3,
        "L3": 0.5 * l1 + 0.5 * (1 - l2),
    }
    mean = np.full(len(l1), 0.55)
    if covariates:
        x1, x2 = cells[3:]
        log_odds["L1"] += 0.5 * x1 + 0.7 * x2 + 0.7 * x1 * x2
        log_odds["L2"] += -0.7 * (1 - x1) - 0.5 * x2 + 0.7 * x1 * x2
        log_odds["L3"] += 0.2 * x1 - 0.9 * x2 + 0.7 * x1 * x2
        mean[x1 != x2] = 0.3
    complete = np.where(cells[:3] == 1, mean, 1 - mean).prod(axis=0)
    joint = np.array(
        [complete * np.exp(sum(log_odds[j] for j in missing)) for missing in _PATTERNS]
    )
    joint /= joint.sum()
    pattern, cell = np.divmod(rng.choice(joint.size, n, p=joint.ravel()), len(complete))
    term = "I(L1 * L2 * L3)"
    return assemble(
        dict(zip(names, cells[:, cell], strict=True)),
        missing_in(pattern, list(_PATTERNS)),
        {term: joint.sum(axis=0) @ (l1 * l2 * l3)},
        term,
        auxiliary="X1 + X2" if covariates else None,
    )
