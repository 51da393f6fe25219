"""The pattern model with a tilt: pi_r = expit(gamma_r' b_r + t_r), t_r from the missing values.

A tilt is known only on complete rows, so there is no likelihood. The equations are
sum (1_r - w pi_r)(1 - expit(gamma_r' b_r)) b_r = 0, which without a tilt are the scores.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.reverse_mode import ReverseSweep, SolvedStage
from nonresponse.models.missingness.base import Propensity
from nonresponse.models.missingness.joint import cross_information, equation_scale
from nonresponse.models.missingness.pattern.fit import PatternFit, PoolProportions
from nonresponse.models.missingness.pattern.model import PatternModel
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.newton import find_root

LEAST_STRIDE = 1 / 64


class TiltedModel(PatternModel):
    def __init__(self, problem: Problem, min_rows: float | None, tilt: Tilt) -> None:
        super().__init__(problem, min_rows)
        self.tilts = [tilt.of(pattern.missing) for pattern in self.sample.patterns]

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "TiltedFit":
        """Follow the solution from no tilt to the whole of it, in strides as long as will do."""
        proportions = PoolProportions(self, frequency)
        if isinstance(start, PatternFit):
            gamma = self._solve(frequency, proportions, self._predicted(frequency, start), 1.0)
            if gamma is not None:
                return TiltedFit(self, frequency, gamma, proportions).following(start)
        reached, stride = 0.0, 1.0
        initial = self.maximize(frequency, RIDGE * float(frequency.sum()))
        while reached < 1:
            strength = min(reached + stride, 1.0)
            if (gamma := self._solve(frequency, proportions, initial, strength)) is not None:
                initial, reached, stride = gamma, strength, 2 * stride
            elif (stride := stride / 2) < LEAST_STRIDE:
                raise EstimationError(
                    f"The tilted missingness model has no solution beyond about {reached:.0%} of "
                    "this tilt: some complete rows would have no probability of being complete. "
                    "Use a smaller tilt, or a larger min_rows=."
                )
        return TiltedFit(self, frequency, initial, proportions)

    @cached_property
    def signature(self) -> Floats:
        """Linear in the tilt: each pattern's tilt on a few rows."""
        rows = np.linspace(0, self.sample.n_complete - 1, 20).astype(np.intp)
        return np.concatenate([0.0 * rows if t is None else t[rows] for t in self.tilts])

    def _predicted(self, frequency: Floats, start: PatternFit) -> Floats:
        """Along a curve of tilts, the coefficients go on as they went in the last step."""
        if not (isinstance(start, TiltedFit) and start.frequency is frequency and start.last_move):
            return start.parameters
        tilt, coefficients = start.last_move
        length = (self.signature - start.model.signature) @ tilt / (tilt @ tilt + 1e-300)
        return start.parameters + np.clip(length, -2, 2) * coefficients

    def _solve(
        self, frequency: Floats, proportions: PoolProportions, start: Floats, strength: float
    ) -> Floats | None:
        def equations(gamma: Floats) -> tuple[Floats, Floats]:
            try:
                fit = TiltedFit(self, frequency, gamma, proportions, strength)
            except EstimationError:
                return np.full(self.size, np.nan), np.eye(self.size)
            return fit.equations(), fit.information

        start = start.copy()
        for _ in range(10):  # lowering every intercept leads back into the feasible region
            if np.isfinite(equations(start)[0]).all():
                break
            start[self.edges[:-1]] -= 0.3
        totals = np.bincount(self.pool_of, np.add.reduceat(frequency, self.starts))
        outcome = find_root(equations, start, equation_scale(self.bases, totals.astype(float)))
        return outcome.point if outcome.converged else None


class TiltedFit(PatternFit):
    """`probabilities` holds the untilted expit(gamma' b), which the equations' multiplier uses."""

    model: TiltedModel
    last_move: tuple[Floats, Floats] | None = None
    """The changes of signature and of coefficients since the fit before it on a curve."""
    _leverage: Floats | None = None
    curvature = None  # these equations are not symmetric, so their information is always formed

    def __init__(
        self,
        model: TiltedModel,
        frequency: Floats,
        gamma: Floats,
        proportions: PoolProportions,
        strength: float = 1.0,
    ) -> None:
        SolvedStage.__init__(self, gamma)
        self.model = model
        self.frequency = frequency
        self.proportions = proportions
        self._strength = strength
        self._precision = RIDGE * float(frequency.sum())
        pools = zip(model.bases, model.positions, strict=True)
        self._eta = np.array([b.predictor(model.sample.complete, gamma[at]) for b, at in pools])
        self.probabilities = expit(self._eta)
        # Each pool's tilted probability, and its derivative with respect to the linear predictor.
        self.totals, self._rates = np.zeros((2, *self._eta.shape))
        for r, g in enumerate(model.pool_of):
            probability = self.member_probability(r)
            self.totals[g] += proportions.values[r] * probability
            self._rates[g] += proportions.values[r] * probability * (1 - probability)
        self.weights = self.weights_from(1 - self.totals.sum(axis=0))

    def following(self, start: PatternFit) -> "TiltedFit":
        """Itself, with what can be kept from a fit to the same rows at another tilt."""
        if start.frequency is self.frequency:
            earlier: Floats | float = 0.0
            if isinstance(start, TiltedFit):
                earlier, self._leverage = start.model.signature, start._leverage
            self.last_move = self.model.signature - earlier, self.parameters - start.parameters
        return self

    def member_probability(self, pattern: int, rows: slice = slice(None)) -> Floats:
        g, tilt = self.model.pool_of[pattern], self.model.tilts[pattern]
        if tilt is None:
            return super().member_probability(pattern, rows)
        return expit(self._eta[g, rows] + self._strength * tilt[rows])

    def shortfall(self, g: int) -> Floats:
        """Times the basis, this is minus a complete row's equations for pool g."""
        return np.asarray(self.weights.values * self.totals[g] * (1 - self.probabilities[g]))

    def equations(self) -> Floats:
        model, frequency = self.model, self.frequency
        total = -self._precision * self.parameters
        for g, basis in enumerate(model.bases):
            runs = [(model.sample.complete, -self.shortfall(g))]
            runs += [
                (model.sample.patterns[r].rows, self.residuals[r]) for r in model.pools[g].members
            ]
            for rows, residual in runs:
                part = basis.contract(frequency[rows], residual[None], rows.start)
                total[model.positions[g]] += part[0]
        return total

    @cached_property
    def information(self) -> Floats:
        model, weights = self.model, self.weights.values
        case_weight = self.frequency[model.sample.complete] * weights
        left = case_weight * weights * self.totals * (1 - self.probabilities)
        information = cross_information(model.bases, left, self._rates)
        for g, basis in enumerate(model.bases):
            p, at = self.probabilities[g], model.positions[g]
            curvature = case_weight * (1 - p) * (self._rates[g] - self.totals[g] * p)
            information[at, at] += basis.gram(curvature)
            for r in model.pools[g].members:
                rows, q = model.sample.patterns[r].rows, self.residuals[r]
                information[at, at] += basis.gram(self.frequency[rows] * q * (1 - q), rows.start)
        return information + self._precision * np.eye(self.size)

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        """Unlike the scores, these equations depend on the patterns' proportions of their pools."""
        super().spread(multiplier, sweep)
        model, complete = self.model, self.model.sample.complete
        case_weight = self.frequency[complete] * self.weights.values
        through_weights = np.zeros((len(multiplier), complete.stop))
        for g, basis in enumerate(model.bases):
            combined = multiplier[:, model.positions[g]] @ basis.take(complete)
            through_weights += combined * self.shortfall(g)
            self.pull_proportions(g, combined, -case_weight * (1 - self.probabilities[g]), sweep)
        for g in range(len(model.pools)):
            self.pull_proportions(g, through_weights, -case_weight, sweep)

    def _pull_probabilities(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        for g, rate in enumerate(self._rates):
            self.pull_predictor(g, left, factor * rate, sweep)
            self.pull_proportions(g, left, factor, sweep)

    def pull_proportions(self, g: int, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        """`Fitted.pull` for pool g's tilted probability, through the proportions alone."""
        if len(members := self.model.pools[g].members) > 1:
            for r in members:
                sweep.cotangent(self.proportions)[:, r] += self.proportions.values[r] * (
                    left @ (factor * self.member_probability(r))
                )

    def leverage(self) -> Floats | None:
        """That of the untilted fit, so that the variance is continuous in the tilt."""
        if self._leverage is None:
            self._leverage = PatternModel.fit(self.model, self.frequency).leverage()
        return self._leverage
