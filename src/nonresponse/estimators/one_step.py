"""Augmented inverse probability weighting for any patterns, in one Newton step.

    sum {1_1 U / pi_1 + b A} = 0,    A = sum_r (1_r - 1_1 odds_r) t_r

1 / pi_1 is `weights`, and b is `_multiple`. t_r is `_means[r]`, a rough E[U | observed values]. A
has mean zero for any t_r, so the estimate is consistent whenever the weights are; it is not doubly
robust. For the same reason the variance holds t_r and b fixed, while it allows for the missingness
model in full.

b is one number, near 1 unless the t_r prove poor. A matrix would fit the noise of the very rows
whose residuals then give the variance.

Source of the augmentation: Sun and Tchetgen Tchetgen, "On inverse probability weighting for
nonmonotone missing at random data". The choice of t_r and b is this package's.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.estimators.weighting import Weighted, Weighting
from nonresponse.inference.estimator import Description, Solution
from nonresponse.inference.leverage import HIGH
from nonresponse.inference.reverse_mode import PartialSweep, ReverseSweep
from nonresponse.inference.variance import variance_weights
from nonresponse.models.imputation.base import (
    ConditionalMean,
    ImputationModel,
    Training,
    largest_leverage,
)
from nonresponse.models.imputation.joint_normal import ConditionalNormal, JointNormal
from nonresponse.models.imputation.projection import retarget
from nonresponse.models.missingness.base import MeanFunction, PropensityModel
from nonresponse.models.problem import Problem, remembered
from nonresponse.models.sparse import pattern_imputations
from nonresponse.numerics.linear import all_finite, solve, whitener
from nonresponse.numerics.rows import SMALL_PIECE, add_scaled, gram, row_sums, transform
from nonresponse.numerics.threads import each, pieces
from nonresponse.targets.frozen import Frozen
from nonresponse.targets.protocols import Approximable, Separable

LARGEST_MULTIPLE = 1.5

LONGEST_STEP, MAX_STEPS = 4.0, 40
"""On the link scale. Near separation the information is all but zero, and one step would overshoot
wildly, so shorter ones are taken until the equation is nearly solved."""


@remembered
def _imputation(problem: Problem) -> JointNormal | list[ImputationModel]:
    sample, target = problem.sample, problem.target
    if not (isinstance(target, Approximable) and target.has_closed_form):
        return pattern_imputations(problem)
    bases = problem.models["imputation"].bases([pattern.missing for pattern in sample.patterns])
    return JointNormal(sample, target.columns, bases)


class Augmenting(Weighting):
    def __init__(self, problem: Problem, model: PropensityModel, statement: str) -> None:
        description = Description(
            "Augmented inverse probability weighting",
            "Complete rows are weighted, and the observed values of the others are used too. It "
            "relies on the missingness model.",
        )
        super().__init__(problem.target, model, statement, description)
        self.sample = problem.sample
        self.imputation = _imputation(problem)

    def estimate(self, frequency: Floats, start: Solution | None = None) -> "OneStepSolution":
        return OneStepSolution(self, frequency, start)


class OneStepSolution(Weighted):
    def __init__(self, estimator: Augmenting, frequency: Floats, start: Solution | None) -> None:
        super().__init__(estimator, frequency, start)
        self._sample = estimator.sample
        move, longest = self._newton_step(estimator, is_first=True), LONGEST_STEP
        for _ in range(MAX_STEPS):
            if (reach := self.target.reach(move, self.complete.stop)) < longest:
                self.theta = self.target.step(self.theta, move, self.case_weight)
                return
            if not np.isfinite(reach):
                break
            self.theta = self.theta + move * min(1, LONGEST_STEP / 2 / reach)
            move, longest = self._newton_step(estimator, is_first=False), LONGEST_STEP / 8
        raise EstimationError(
            "The augmented equations did not converge, as when a rare level all but separates the "
            "outcome. Merge rare levels, or use method='ipw'."
        )

    def _newton_step(self, estimator: Augmenting, is_first: bool) -> Floats:
        """From `theta`, where it also leaves all that the variance needs."""
        frequency, propensity, size = self.frequency, self.propensity, self.target.size
        self._regressions, fits = list[ConditionalMean](), []
        if isinstance(estimator.imputation, JointNormal):
            assert isinstance(self.target, Approximable)
            fits = estimator.imputation.fit(frequency, self.case_weight)
            self._means = [_approximation(self.target, self.theta, fit) for fit in fits]
        else:
            frozen = Frozen(self.target, self.theta, self.case_weight)
            training = Training(frequency, propensity.weights)
            self._regressions = [imputation.fit(training) for imputation in estimator.imputation]
            retarget(self._regressions, frozen)
            self._means = [partial(_value, fit, self.theta) for fit in self._regressions]

        # The sweep leaves the residuals of A and the weighted U on the missingness model's scores.
        sweep = ReverseSweep(np.zeros((2 * size, len(frequency))))
        importance = variance_weights(frequency, self._sample.design)
        index = np.arange(2 * size)
        self._add_augmentation(PartialSweep(sweep, slice(size)), self._means)
        total = row_sums(sweep.influence[:size], frequency)
        raw_moments = gram(sweep.influence, index[:size], 0, importance)
        self._information = self.add_weighted(PartialSweep(sweep, slice(size, None)))
        weighted = 0 if is_first else row_sums(sweep.influence[size:], frequency)
        exact = self._always_observed(sweep.influence, importance)
        self._residuals = sweep.run()
        self._multiple = _multiple(
            gram(self._residuals, index, 0, importance),
            raw_moments / np.sqrt(frequency[self.complete].sum()),
            exact,
            isinstance(self.target, Separable),
        )
        self.target_leverage = self.target.leverage(self.theta, self.case_weight)
        if fits and (scarcity := self._scarcity() if is_first else 1) > 0:
            change = scarcity * self._multiple @ self._augmented_information(fits)
            self._information = _at_least_half(self._information, change)
        return solve(self._information, weighted + self._multiple @ total)

    def _scarcity(self) -> float:
        """From 0 to 1, as the largest leverage rises to where the weighted information fails."""
        assert self.target_leverage is not None
        leverage, sampling = self.weights * self.target_leverage, self._sample.design.weights
        largest = (leverage if sampling is None else leverage * sampling[self.complete]).max()
        return float(np.clip(largest / HIGH - 1, 0, 1))

    def _augmented_information(self, fits: Sequence[ConditionalNormal]) -> Floats:
        """Minus the derivative of A. It has mean zero, but where a few complete rows stand for a
        whole level, a step without it could be many times too long."""
        assert isinstance(self.target, Approximable)
        total, frequency = np.zeros_like(self._information), self.frequency
        for r, (fit, pattern) in enumerate(zip(fits, self._sample.patterns, strict=True)):
            at = partial(self.target.approximate_information, self.theta, fit.covariance)
            total += at(fit.mean(pattern.rows), frequency[pattern.rows])
            odds = frequency[self.complete] * self.propensity.odds_values(r)
            total -= at(fit.mean(self.complete), odds)
        return total if all_finite(total) else np.zeros_like(total)

    def _always_observed(self, both: Floats, importance: Floats) -> Floats:
        """The projection on those combinations of U that every pattern can compute.

        For them, A plus the weighted U is U itself. `both` holds A above the weighted U.
        """
        size, rows = self.target.size, self.complete
        excess, weighted = both[:size, rows].copy(), both[size:, rows]
        add_scaled(excess, weighted, 1 - 1 / self.weights)
        spread = gram(both, np.arange(size, 2 * size), 0, importance[rows])
        white = whitener(spread)
        moments = white @ gram(excess, np.arange(size), 0, importance[rows]) @ white.T
        sizes, directions = np.linalg.eigh(moments)
        exact = directions[:, sizes < 1e-12].T @ white
        return np.asarray(spread @ exact.T @ exact)

    def _add_augmentation(self, sweep: ReverseSweep, means: Sequence[MeanFunction]) -> None:
        """Write A on an empty sweep."""

        def own(task: tuple[MeanFunction, slice]) -> None:
            mean, rows = task
            sweep.influence[:, rows] = mean(rows)

        patterns = zip(means, self._sample.patterns, strict=True)
        each(own, [(g, rows) for g, p in patterns for rows in pieces(p.rows, SMALL_PIECE)])
        self.propensity.balance(means, self.frequency, sweep)

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        sweep = ReverseSweep(np.zeros((self.target.size, len(self.frequency))))
        self._add_augmentation(sweep, [partial(_times, self._multiple, g) for g in self._means])
        self.add_weighted(sweep)
        return sweep, self._information

    def influence(self, gradient: Floats) -> Floats:
        """As the estimate did, at the weighted estimate, which spares a second pass."""
        rate = solve(self._information.T, gradient.T).T
        return transform(np.hstack([rate @ self._multiple, rate]), self._residuals)

    def leverage(self) -> Floats | None:
        if self.target.is_binary:  # in simulations its intervals are wide enough without
            return None
        leverage = super().leverage()
        if not self._regressions:
            return leverage
        own = largest_leverage(self._regressions, len(self.frequency), self.weights)
        return own if leverage is None else own + leverage


def _multiple(moments: Floats, ridge: Floats, exact: Floats, separately: bool) -> Floats:
    """The b that leaves the least variance, from the moments of A and U, as a matrix.

    Where the scores explain nearly all of A, what is left is noise, and its coefficient would be
    wild. So b is shrunk towards 1 by a ridge that fades as 1 / sqrt(n). It is exactly 1 on the
    combinations that `exact` projects on. `separately` gives each parameter a b of its own.
    """
    size = len(ridge)
    rest = np.eye(size) - exact
    parts = [moments[:size, size:], moments[:size, :size], ridge]
    if separately:
        cross, squares, shrink = (part.diagonal() for part in parts)
    else:
        white = whitener(moments[size:, size:]) @ rest
        cross, squares, shrink = (np.asarray(np.sum(white @ part * white)) for part in parts)
    b = np.clip((shrink - cross + 1e-300) / (shrink + squares + 1e-300), 0, LARGEST_MULTIPLE)
    return np.diag(b) if separately else np.asarray(exact + b * rest)


def _at_least_half(information: Floats, change: Floats) -> Floats:
    """Their sum, but in no direction less than half of `information`."""
    sizes, directions = np.linalg.eig(solve(information, change))
    if sizes.real.min() < -0.5:
        floored = directions * np.where(sizes.real < -0.5, -0.5, sizes)
        change = information @ (floored @ np.linalg.pinv(directions)).real
    return information + change


def _approximation(
    target: Approximable, theta: Floats, imputation: ConditionalNormal
) -> MeanFunction:
    at = target.approximation(theta, imputation.covariance)
    return lambda rows: at(imputation.mean(rows))


def _value(regression: ConditionalMean, theta: Floats, rows: slice) -> Floats:
    return np.ascontiguousarray(regression.value(theta, rows))


def _times(multiple: Floats, mean: MeanFunction, rows: slice) -> Floats:
    return multiple @ mean(rows)
