"""The small-sample correction: each row's influence is divided by sqrt(1 - h).

h is the larger of the row's leverage on the target and on the working models, since they fit much
the same residual. In an ordinary linear regression the result is HC2 (MacKinnon and White, "Some
heteroskedasticity-consistent covariance matrix estimators with improved finite sample properties").
"""

from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.inference.estimator import Solution
from nonresponse.numerics.linear import solve
from nonresponse.targets.base import Target

ALONE = 0.99
"""A row of greater leverage decides a coefficient by itself, and has no residual to speak of."""

MOST_IN_WORKING_MODELS = 0.75
"""A row that a working model fits exactly still has a residual in the target."""

HIGH = 0.1
"""Where no row has this leverage, every estimate rests on at least ten rows."""


@dataclass(frozen=True)
class Correction:
    """`leverage` covers all rows. It is zero for those `alone`.

    If any is high, `typical` holds the influence that each weighted row would have with a residual
    of the usual size, where the target knows that. Rows that are alone borrow it.
    """

    leverage: Floats
    alone: Ints
    typical: Floats | None
    is_binary: bool
    coefficients: float
    """The total of the leverages on the target."""

    def apply(self, influence: Floats) -> None:
        influence /= np.sqrt(1 - self.leverage)
        if self.typical is not None:
            influence[:, self.alone] += self.typical[:, self.alone]


def correction(sample: Sample, target: Target, solution: Solution, stop: int) -> Correction:
    """Without weights, the target is taken to be fitted to the first `stop` rows."""
    weights = np.ones(stop) if solution.weights is None else np.maximum(solution.weights, 1)
    rows, sampling = slice(len(weights)), sample.design.weights
    theta, case_weight = solution.theta, sample.frequency[rows] * weights
    leverage, known = np.zeros(len(sample)), solution.target_leverage
    leverage[rows] = weights * (target.leverage(theta, case_weight) if known is None else known)
    working, coefficients = solution.leverage(), float(leverage @ sample.frequency)
    if sampling is not None:
        leverage *= sampling
        working = None if working is None else working * sampling
    alone, typical = np.flatnonzero(leverage > ALONE), None
    if leverage.max() > HIGH and (u := target.typical_scores(theta, case_weight)) is not None:
        typical = solve(target.equations(theta, case_weight)[1], u * weights)
    if working is not None:
        np.maximum(leverage, np.minimum(working, MOST_IN_WORKING_MODELS), out=leverage)
    leverage[alone] = 0
    return Correction(leverage, alone, typical, target.is_binary, coefficients)
