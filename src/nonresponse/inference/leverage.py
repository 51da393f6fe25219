"""The small-sample correction: each row's influence is divided by sqrt(1 - h).

h is the larger of the row's leverage on the target and on the working models, since they fit much
the same residual. In an ordinary linear regression the result is HC2 (MacKinnon and White, "Some
heteroskedasticity-consistent covariance matrix estimators with improved finite sample properties").
"""

from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Design, Sample
from nonresponse.inference.estimator import Solution
from nonresponse.numerics.linear import solve, whitener
from nonresponse.numerics.rows import SMALL_PIECE
from nonresponse.numerics.threads import pieces
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import HasTypicalScores

ALONE = 0.99
"""A row of greater leverage decides a coefficient by itself, and has no residual to speak of."""

MOST_IN_WORKING_MODELS = 0.75
"""A row that a working model fits exactly still has a residual in the target."""

HIGH = 0.1
"""Where no row has this leverage, every estimate rests on at least ten rows."""


@dataclass(frozen=True)
class Correction:
    """`leverage` covers all rows. It is zero for those `alone`.

    If any is high, or a fitted probability is extreme, `typical` holds the influence that each
    weighted row would have with a residual of the usual size, where the target knows that. Rows
    that are alone borrow it.
    """

    leverage: Floats
    alone: Ints
    typical: Floats | None
    is_binary: bool
    on_target: Floats
    coefficients: float
    """The total of the leverages on the target."""

    def apply(self, influence: Floats) -> None:
        influence /= np.sqrt(1 - self.leverage)
        if self.typical is not None:
            influence[:, self.alone] += self.typical[:, self.alone]

    def df(self, gradient: Floats, design: Design, is_joint: bool = False) -> Floats:
        """Bell and McCaffrey's degrees of freedom, as far as the rows of high leverage limit them.

        They depend on the predictors alone, and are m - 1 for the mean of a group of m rows. If
        `is_joint`, they are the Wishart distribution's, for all the rows of `gradient` together.
        """
        if self.typical is None or design.cluster is not None:
            return np.full(len(gradient), np.inf)
        rows = slice(self.typical.shape[1])
        values = self.typical * (1 if design.weights is None else design.weights[rows])
        copies = np.ones(rows.stop) if design.counts is None else design.counts[rows]
        moments = (values * copies) @ values.T
        white = whitener(moments, 1e-13) @ values
        hat = np.square(white).sum(axis=0)
        high = np.setdiff1d(np.flatnonzero(hat > HIGH), self.alone)
        white, copies, spare = white[:, high], copies[high], np.maximum(1 - hat[high], 1e-6)
        # The squared correlations of those rows' residuals, summed over their copies.
        pairs = np.square(white.T @ white) * np.outer(copies / spare, copies / spare)
        np.fill_diagonal(pairs, pairs.diagonal() * (1 - 1 / copies) + copies)
        if is_joint:
            each = whitener(gradient @ moments @ gradient.T) @ gradient @ values[:, high]
            variance = 2 * (pairs * np.square(each.T @ each)).sum()
            return np.full(len(gradient), len(each) * (len(each) + 1) / max(variance, 1e-300))
        parts = [np.zeros(0)]
        for some in (gradient[piece] for piece in pieces(slice(0, len(gradient)), SMALL_PIECE)):
            total = ((some @ moments) * some).sum(axis=1, keepdims=True)
            proportions = np.square(some @ values[:, high]) / np.where(total > 0, total, np.inf)
            parts.append(((proportions @ pairs) * proportions).sum(axis=1))
        return np.maximum(1 / np.maximum(np.concatenate(parts), 1e-300), 1)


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
    alone, on_target = np.flatnonzero(leverage > ALONE), leverage[rows].copy()
    typical = None
    extreme = target.is_binary and target.reach(theta, rows.stop) > 5  # as near separation
    if (extreme or leverage.max() > HIGH) and isinstance(target, HasTypicalScores):
        u = target.typical_scores(theta, case_weight)
        typical = solve(target.equations(theta, case_weight)[1], u * weights)
    if working is not None:
        np.maximum(leverage, np.minimum(working, MOST_IN_WORKING_MODELS), out=leverage)
    leverage[alone] = 0
    return Correction(leverage, alone, typical, target.is_binary, on_target, coefficients)
