"""Means under the models of Tchetgen Tchetgen, Wang and Sun.

Their paper is "Discrete choice models for nonmonotone nonignorable missing data: identification and
inference".
"""

import numpy as np

from nonresponse.simulate._base import Seed, Simulated, assemble, generator, missing_in, normal

_MISSING = ((), ("Y",), ("X",), ("X", "Y"))


def ccmv(
    n: int, *, seed: Seed = None, slopes: tuple[float, float] = (1.0, 1.0), tilt: float = 0.0
) -> Simulated:
    """The mean of Y where X and Y are normal within each of four patterns: the paper's Table 1.

    The data are drawn from the printed mixture. The odds are those that this mixture implies,
    which are not the printed ones.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.
    slopes
        Against a complete row, the slope on X of the log odds of showing only X, and the slope on
        Y of the log odds of showing only Y.
    tilt
        What each unit of a missing variable adds to those log odds. Unless it is 0, the right
        analysis is CCMV with this tilt on both X and Y. With a tilt of 0.3, slopes of (0.5, 0.3)
        keep the weights moderate.

    References
    ----------
    Tchetgen Tchetgen EJ, Wang L, Sun B (2018). Discrete choice models for nonmonotone
    nonignorable missing data: identification and inference. Statistica Sinica 28, 2069-2088.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.ccmv(500, seed=0).formula
    'Y'
    """
    rng = generator(n, seed)
    covariance = np.array([[1.0, 1.0], [1.0, 2.0]])
    proportions = np.exp([1, 1, 0, 0]) / (2 + 2 * np.exp(1))
    centres = covariance @ np.array([[0, slopes[0], tilt, tilt], [0, tilt, slopes[1], tilt]])
    pattern = rng.choice(4, n, p=proportions)
    x, y = centres[:, pattern] + normal(rng, n, covariance)
    truth = {"Y": centres[1] @ proportions}
    return assemble({"Y": y, "X": x}, missing_in(pattern, _MISSING), truth, "Y", auxiliary="X")


def probit(n: int, *, seed: Seed = None) -> Simulated:
    """The mean of Y where each row takes the pattern of greatest utility, with normal errors.

    X and Y are standard normal with correlation 0.5. The mean utilities are 0 for a complete row,
    -0.5 + 0.5 X for showing only X, -0.7 + 0.4 Y for only Y, and -1 for nothing.

    Parameters
    ----------
    n, seed
        The number of rows, and the seed.

    Examples
    --------
    >>> import nonresponse as nr
    >>> nr.simulate.probit(500, seed=0).formula
    'Y'
    """
    rng = generator(n, seed)
    x, y = normal(rng, n, np.array([[1, 0.5], [0.5, 1]]))
    utility = np.stack([np.zeros(n), -0.5 + 0.5 * x, -0.7 + 0.4 * y, np.full(n, -1.0)])
    pattern = np.argmax(utility + rng.standard_normal((4, n)), axis=0)
    return assemble({"Y": y, "X": x}, missing_in(pattern, _MISSING), {"Y": 0}, "Y", auxiliary="X")
