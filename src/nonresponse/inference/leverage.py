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


@dataclass(frozen=True)
class Correction:
    """`leverage` covers all rows. It is zero for those `alone`, which may have a `borrowed`
    influence: the one that they would have with a residual of the usual size."""

    leverage: Floats
    alone: Ints
    borrowed: Floats | None

    def apply(self, influence: Floats) -> None:
        influence /= np.sqrt(1 - self.leverage)
        if self.borrowed is not None:
            influence[:, self.alone] += self.borrowed


def correction(sample: Sample, target: Target, solution: Solution, stop: int) -> Correction:
    """Without weights, the target is taken to be fitted to the first `stop` rows."""
    weights = np.ones(stop) if solution.weights is None else np.maximum(solution.weights, 1)
    rows, sampling = slice(len(weights)), sample.design.weights
    case_weight = sample.frequency[rows] * weights
    leverage = np.zeros(len(sample))
    leverage[rows] = weights * target.leverage(solution.theta, case_weight)
    working = solution.leverage()
    if sampling is not None:
        leverage *= sampling
        working = None if working is None else working * sampling
    alone, borrowed = np.flatnonzero(leverage > ALONE), None
    if working is not None:
        np.maximum(leverage, np.minimum(working, MOST_IN_WORKING_MODELS), out=leverage)
    leverage[alone] = 0
    if len(alone) and (u := target.typical_scores(solution.theta, case_weight, alone)) is not None:
        borrowed = solve(target.equations(solution.theta, case_weight)[1], u * weights[alone])
    return Correction(leverage, alone, borrowed)
