"""Augmented weighting for any patterns.

A = sum_r (1_r - 1_1 odds_r) t_r has mean zero for any t_r that pattern r can compute. With t_r a
rough E[U | seen], the estimate moves one Newton step from the weighted one by the multiple B of A
that leaves the least variance. So it is consistent whenever the weights are, and in large samples
never less precise than weighting alone. It is not doubly robust.

Because A has mean zero for every law and every B, their estimation has no first-order effect, and
the variance holds them fixed. The missingness model is allowed for in full.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.assumptions.base import Problem
from nonresponse.assumptions.propensity import Guess, Propensity, PropensityModel
from nonresponse.assumptions.sparse import pattern_laws
from nonresponse.assumptions.weighting import Weighted, Weighting
from nonresponse.inference.estimator import Solution, has_leverage
from nonresponse.inference.tape import Strand, Tape
from nonresponse.inference.variance import emphasis
from nonresponse.laws.base import Conditional, Law, largest_leverage
from nonresponse.laws.joint_normal import Conditioned, JointNormal
from nonresponse.numerics.linear import solve, whitener
from nonresponse.numerics.rows import SMALL_PIECE, gram, quadratic_form, row_sums, transform
from nonresponse.numerics.threads import each, pieces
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
        self._sample, size = estimator.sample, self.target.size
        self._anchor, self._regressions = self.theta, list[Conditional]()
        if isinstance(estimator.law, JointNormal):
            fits = estimator.law.fit(self.case_weight)
            self._guesses = [_approximation(self.target, self.theta, fit) for fit in fits]
        else:
            frozen = Frozen(self.target, self.theta, self.case_weight)
            self._regressions = [law.fit(frequency, propensity.weights) for law in estimator.law]
            for regression in self._regressions:
                regression.retarget(frozen)
            self._guesses = [partial(_value, fit, self.theta) for fit in self._regressions]

        # Running the tape clears A, and the weighted U below it, of the missingness model's scores.
        tape, importance = (
            Tape(np.zeros((2 * size, len(frequency)))),
            emphasis(frequency, self._sample.design),
        )
        index = np.arange(2 * size)
        self._add_augmentation(Strand(tape, slice(size)), self._guesses)
        total = row_sums(tape.influence[:size], frequency)
        raw_moments = gram(tape.influence, index[:size], 0, importance)
        self._information = self._add_weighted(Strand(tape, slice(size, None)))
        self._cleared = tape.run()
        regress = _regress_each if self.target.is_separable else _regress
        self._multiple, self._inverse = regress(
            gram(self._cleared, index, 0, importance),
            raw_moments / np.sqrt(frequency[self.complete].sum()),
        )
        move = solve(self._information, self._multiple @ total)
        self.theta = self.target.step(self._anchor, move, self.case_weight)

    def _add_augmentation(self, tape: Tape, guesses: Sequence[Guess]) -> None:
        """Write A on an empty tape."""

        def own(task: tuple[Guess, slice]) -> None:
            guess, rows = task
            tape.influence[:, rows] = guess(rows)

        patterns = zip(guesses, self._sample.patterns, strict=True)
        each(own, [(g, rows) for g, p in patterns for rows in pieces(p.rows, SMALL_PIECE)])
        self.propensity.balance(guesses, self.frequency, tape)

    def linearize(self) -> tuple[Tape, Floats]:
        tape = Tape(np.zeros((self.target.size, len(self.frequency))))
        self._add_augmentation(tape, [partial(_times, self._multiple, g) for g in self._guesses])
        return tape, self._add_weighted(tape)

    def influence(self, gradient: Floats) -> Floats:
        """As the estimate did, at the weighted estimate, which spares a second pass."""
        rate = solve(self._information.T, gradient.T).T
        return transform(np.hstack([rate @ self._multiple, rate]), self._cleared)

    def leverage(self) -> Floats | None:
        rows, size = len(self.frequency), self.target.size
        parts = [super().leverage()]
        if has_leverage(self.frequency, size):
            form = quadratic_form(self._cleared, np.arange(size), 0, rows, self._inverse)
            weights = self._sample.design.weights
            parts.append(form if weights is None else form * weights)
        if self._regressions:
            parts.append(largest_leverage(self._regressions, rows, self.weights))
        found = [part for part in parts if part is not None]
        return sum(found[1:], found[0]) if found else None


def _regress(moments: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """B, and the inverse of A's moments in the regression that gives it, from those of A and U.

    Where the scores explain nearly all of A, what is left is noise, and its coefficient would be
    wild. So B is shrunk towards its best scalar value, by a ridge that fades as 1 / sqrt(n).
    """
    size = len(ridge)
    white = whitener(spread := moments[size:, size:])
    ridge = white @ ridge @ white.T
    ridge.flat[:: len(white) + 1] += 1e-8
    own = white @ moments[:size, :size] @ white.T + ridge
    cross = moments[size:, :size] @ white.T
    scalar = np.vdot(white.T, cross) / own.trace() if len(white) else 0.0
    inverse = np.ascontiguousarray(solve(own, white))
    return -(cross + scalar * spread @ white.T @ ridge) @ inverse, white.T @ inverse


def _regress_each(moments: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """A diagonal B, shrunk towards one, so that no parameter depends on the others."""
    size, shrink = len(ridge), ridge.diagonal() + 1e-300
    cross, squares = moments.diagonal(size), moments.diagonal()[:size]
    return np.diag((shrink - cross) / (squares + shrink)), np.zeros((size, size))


def _approximation(target: Target, theta: Floats, law: Conditioned) -> Guess:
    at = target.approximation(theta, law.covariance)
    return lambda rows: at(law.mean(rows))


def _value(regression: Conditional, theta: Floats, rows: slice) -> Floats:
    return np.ascontiguousarray(regression.value(theta, rows))


def _times(multiple: Floats, guess: Guess, rows: slice) -> Floats:
    return multiple @ guess(rows)
