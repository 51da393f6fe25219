"""The pattern model with a tilt: pi_r = expit(gamma_r' b_r + t_r), t_r from the missing values.

A tilt is known only on complete rows, so there is no likelihood. The equations are
sum (1_r - w pi_r)(1 - expit(gamma_r' b_r)) b_r = 0, which without a tilt are the scores.
"""

import numpy as np

from nonresponse._kernels.pattern import pattern_tilted
from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.reverse_mode import ReverseSweep, SolvedStage
from nonresponse.models.missingness.base import Propensity
from nonresponse.models.missingness.joint import equation_scale
from nonresponse.models.missingness.pattern.fit import PatternFit, PoolProportions
from nonresponse.models.missingness.pattern.likelihood import MAX_DENSE
from nonresponse.models.missingness.pattern.model import PatternModel
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.newton import find_root
from nonresponse.numerics.threads import PIECE, sum_over_rows

LEAST_STRIDE = 1 / 64


class TiltedModel(PatternModel):
    """Pattern r's odds are multiplied by `factors[source[r]]`, unless its source is -1."""

    def __init__(self, problem: Problem, min_rows: float | None, tilt: Tilt) -> None:
        super().__init__(problem, min_rows)
        tilted = [pattern.missing & tilt.variables for pattern in self.sample.patterns]
        distinct = {each: k for k, each in enumerate(dict.fromkeys(filter(None, tilted)))}
        self.source = np.array([distinct.get(each, -1) for each in tilted], dtype=np.intp)
        self.factors = np.exp(np.array([tilt.of(each) for each in distinct]).clip(-600, 600))

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "TiltedFit":
        """Follow the solution from no tilt to the whole of it, in strides as long as will do."""
        equations = _Equations(self, frequency)
        if (
            isinstance(start, PatternFit)
            and (gamma := equations.root(start.parameters)) is not None
        ):
            return TiltedFit(equations, gamma, start)
        reached, stride = 0.0, 1.0
        initial = self.maximize(frequency, equations.precision)
        while reached < 1:
            strength = min(reached + stride, 1.0)
            equations.factors = self.factors**strength
            if (gamma := equations.root(initial)) is not None:
                initial, reached, stride = gamma, strength, 2 * stride
            elif (stride := stride / 2) < LEAST_STRIDE:
                raise EstimationError(
                    f"The tilted missingness model has no solution beyond about {reached:.0%} of "
                    "this tilt: some complete rows would have no probability of being complete. "
                    "Use a smaller tilt, or a larger min_rows=."
                )
        return TiltedFit(equations, initial, start)


class _Equations:
    """Each call leaves the complete rows' probabilities in `by_pool` and `rest`."""

    def __init__(self, model: TiltedModel, frequency: Floats) -> None:
        self.model, self.frequency, self.factors = model, frequency, model.factors
        self.proportions = PoolProportions(model, frequency)
        self.precision = RIDGE * float(frequency.sum())
        self.rest = np.empty(model.sample.n_complete)
        self.by_pool = np.empty((3, len(model.pools), len(self.rest)))
        self._is_unused = frequency[: len(self.rest)] <= 0

    def __call__(self, gamma: Floats) -> tuple[Floats, Floats]:
        model, frequency = self.model, self.frequency
        tilts = self.proportions.values, model.source, self.factors, self.by_pool, self.rest
        total, information = sum_over_rows(
            lambda p: pattern_tilted(model.layout, gamma, frequency, *tilts, p.start, p.stop),
            len(frequency),
            PIECE if model.size <= MAX_DENSE else len(frequency),
        )
        self._is_feasible = ((self.rest > 0) | self._is_unused).all()
        information.flat[:: model.size + 1] += self.precision
        return total - (self.precision * gamma if self._is_feasible else np.nan), information

    def root(self, start: Floats) -> Floats | None:
        model, start = self.model, start.copy()
        totals = np.bincount(model.pool_of, np.add.reduceat(self.frequency, model.starts))
        for attempt in range(10):  # lowering every intercept leads back into the feasible region
            start[model.edges[:-1]] -= 0.01 * 2**attempt * bool(attempt)
            outcome = find_root(self, start, equation_scale(model.bases, totals.astype(float)))
            if self._is_feasible or outcome.last_step.any():
                break
        return outcome.point if outcome.converged else None


class TiltedFit(PatternFit):
    """`probabilities` holds the untilted expit(gamma' b), which the equations' multiplier uses.

    `totals` has each pool's tilted probability.
    """

    model: TiltedModel
    curvature = None  # these equations are not symmetric, so their information is always formed

    def __init__(self, equations: _Equations, gamma: Floats, start: Propensity | None) -> None:
        SolvedStage.__init__(self, gamma)
        self.model, self.frequency = equations.model, equations.frequency
        self.proportions, self.information = equations.proportions, equations(gamma)[1]
        self.probabilities, self.totals, self._rates = equations.by_pool
        self.weights = self.weights_from(equations.rest)
        self._leverage: list[Floats | None] = []
        if isinstance(start, TiltedFit) and start.frequency is self.frequency:
            self._leverage = start._leverage

    def member_probability(self, pattern: int, rows: slice = slice(None)) -> Floats:
        model, g = self.model, self.model.pool_of[pattern]
        if len(model.pools[g].members) == 1:
            return np.asarray(self.totals[g, rows])
        p = super().member_probability(pattern, rows)
        if model.source[pattern] < 0:
            return p
        tilted = p * model.factors[model.source[pattern], rows]
        return np.asarray(tilted / (1 - p + tilted))

    def shortfall(self, g: int) -> Floats:
        """Times the basis, this is minus a complete row's equations for pool g."""
        return np.asarray(self.weights.values * self.totals[g] * (1 - self.probabilities[g]))

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        """Unlike the scores, these equations depend on the patterns' proportions of their pools."""
        super().spread(multiplier, sweep)
        model, complete = self.model, self.model.sample.complete
        if len(model.pools) == len(model.pool_of):
            return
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
        if not self._leverage:
            self._leverage.append(PatternModel.fit(self.model, self.frequency).leverage())
        return self._leverage[0]
