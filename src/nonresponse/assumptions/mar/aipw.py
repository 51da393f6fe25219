"""Augmented weighting for any patterns.

A = sum_r (1_r - 1_1 odds_r) t_r has mean zero for any t_r that pattern r can compute. With t_r a
rough E[U | seen], the estimate moves one Newton step from the weighted one by the multiple B of A
that leaves the least variance. So it is consistent whenever the weights are, and in large samples
never less precise than weighting alone. It is not doubly robust.

Because A has mean zero for every law and every B, their estimation has no first-order effect, and
the variance holds them fixed. The missingness model is allowed for in full.
"""

from functools import partial

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.assumptions.base import Problem
from nonresponse.assumptions.propensity import Propensity, PropensityModel
from nonresponse.assumptions.sparse import pattern_laws
from nonresponse.assumptions.weighting import Weighted, Weighting
from nonresponse.inference.estimator import Solution, has_leverage
from nonresponse.inference.tape import Tape
from nonresponse.inference.variance import emphasis
from nonresponse.laws.base import Conditional, Law, largest_leverage
from nonresponse.laws.joint_normal import Guess, JointNormal
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.rows import (
    SMALL_PIECE,
    add_scaled,
    contract,
    filled,
    gram,
    quadratic_form,
    transform,
)
from nonresponse.targets.base import Target
from nonresponse.targets.frozen import Frozen


class Augmenting(Weighting):
    def __init__(self, problem: Problem, model: PropensityModel, statement: str) -> None:
        description = (
            "Augmented inverse probability weighting. Complete rows are weighted, and incomplete "
            "rows add precision. It relies on the missingness model."
        )
        super().__init__(problem.target, model, statement, description)
        self.sample = problem.sample
        missing = [pattern.missing for pattern in self.sample.patterns]
        self.law: JointNormal | list[Law]
        if self.target.is_opaque:
            self.law = pattern_laws(problem)
        else:
            bases = problem.models["imputation"].bases(missing)
            self.law = JointNormal(self.target.columns, missing, bases)

    def estimate(self, frequency: Floats, near: Solution | None = None) -> "Projected":
        earlier = near.propensity if isinstance(near, Weighted) else None
        return Projected(self, frequency, self.model.fit(frequency, earlier), near)


class Projected(Weighted):
    def __init__(
        self,
        estimator: Augmenting,
        frequency: Floats,
        propensity: Propensity,
        near: Solution | None,
    ) -> None:
        super().__init__(estimator.target, propensity, frequency, near.theta if near else None)
        self._sample, self._index = estimator.sample, np.arange(self.target.size)
        self._anchor, self._regressions = self.theta, list[Conditional]()
        if isinstance(estimator.law, JointNormal):
            fits = estimator.law.fit(self.case_weight)
            self._guesses = [partial(_approximate, self.target, self.theta, fit) for fit in fits]
        else:
            frozen = Frozen(self.target, self.theta, self.case_weight)
            self._regressions = [law.fit(frequency, propensity.weights) for law in estimator.law]
            for regression in self._regressions:
                regression.retarget(frozen)
            self._guesses = [partial(fit.value, self.theta) for fit in self._regressions]
        self._emphasis = emphasis(frequency, self._sample.design)

        # Running a tape clears A, and then the weighted U, of the missingness model's scores.
        tape = Tape(np.zeros((self.target.size, len(frequency))))
        self._add_augmentation(tape)
        total, raw_moments = tape.influence @ frequency, self._moments(tape.influence)
        self._a = tape.run()
        tape, self._information = super().linearize()
        self._u = tape.run()
        self._multiple, self._inverse = self._regress(raw_moments)
        move = np.linalg.solve(self._information, self._multiple @ total)
        self.theta = self.target.step(self._anchor, move, self.case_weight)

    def _add_augmentation(self, tape: Tape, multiple: Floats | None = None) -> None:
        against = -self.frequency[self.complete]
        for r, (pattern, guess) in enumerate(
            zip(self._sample.patterns, self._guesses, strict=True)
        ):
            own, others = guess(pattern.rows), guess(self.complete)
            if multiple is not None:
                own, others = multiple @ own, multiple @ others
            odds = self.propensity.odds(r)
            tape.influence[:, pattern.rows] += own
            add_scaled(tape.influence, others, -odds.values)
            odds.pull(others, against, tape)

    def _moments(self, values: Floats) -> Floats:
        return gram(values, self._index, 0, self._emphasis)

    def _regress(self, raw_moments: Floats) -> tuple[Floats, Floats]:
        """B, and the inverse of A's moments in the regression that gives it.

        Where the scores explain nearly all of A, what is left is noise, and its coefficient would
        be wild. So B is shrunk towards its best scalar value, by a ridge that fades as 1 / sqrt(n).
        """
        if self.target.is_separable:
            return self._regress_each(np.diag(raw_moments))
        spread = self._moments(self._u)
        white = whitener(spread)
        ridge = white @ raw_moments @ white.T / np.sqrt(self.frequency[self.complete].sum())
        ridge += 1e-8 * np.eye(len(white))
        moments = white @ self._moments(self._a) @ white.T + ridge
        cross = contract(self._a, self._index, 0, self._emphasis, self._u) @ white.T
        scalar = np.trace(white @ cross) / np.trace(moments) if len(white) else 0.0
        inverse = np.linalg.inv(moments) @ white
        return -(cross + scalar * spread @ white.T @ ridge) @ inverse, white.T @ inverse

    def _regress_each(self, raw_squares: Floats) -> tuple[Floats, Floats]:
        """A diagonal B, shrunk towards one, so that no parameter depends on the others."""
        ridge = raw_squares / np.sqrt(self.frequency[self.complete].sum()) + 1e-300
        cross, squares = ((self._a * other) @ self._emphasis for other in (self._u, self._a))
        return np.diag((ridge - cross) / (squares + ridge)), np.zeros((len(ridge),) * 2)

    def linearize(self) -> tuple[Tape, Floats]:
        tape, information = super().linearize()
        self._add_augmentation(tape, self._multiple)
        return tape, information

    def differentiate(self) -> tuple[Floats, Floats]:
        """As the estimate did, at the weighted estimate, which spares a second pass."""
        return transform(self._multiple, self._a, self._u), self._information

    def leverage(self) -> Floats | None:
        leverage: Floats = np.zeros(len(self.frequency))
        if has_leverage(self.frequency, len(self._a)):
            leverage = quadratic_form(self._a, self._index, 0, len(leverage), self._inverse)
            if (weights := self._sample.design.weights) is not None:
                leverage *= weights
        if self._regressions:
            leverage += largest_leverage(self._regressions, len(leverage), self.weights)
        earlier = super().leverage()
        return leverage if earlier is None else leverage + earlier


def _approximate(target: Target, theta: Floats, guess: Guess, rows: slice) -> Floats:
    def piece(part: slice) -> Floats:
        mean = guess.mean(slice(rows.start + part.start, rows.start + part.stop))
        return target.approximate(theta, mean, guess.covariance)

    return filled(piece, (target.size, rows.stop - rows.start), SMALL_PIECE)
