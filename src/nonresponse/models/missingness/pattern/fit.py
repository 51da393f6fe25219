"""The pattern model at given coefficients: its weights and odds, and their derivatives."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from nonresponse._kernels.pattern import (
    pattern_contract,
    pattern_leverage,
    pattern_spread,
    pattern_subtract,
)
from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.inference.estimator import ModelTable, has_leverage, model_tables
from nonresponse.inference.residuals import Predictor, Residuals, odds_residuals
from nonresponse.inference.reverse_mode import (
    Delegated,
    Derived,
    Fitted,
    Gathered,
    ReverseSweep,
    SolvedStage,
    Stage,
)
from nonresponse.models.missingness.base import MeanFunction, Propensity, note_separation
from nonresponse.models.missingness.pattern.curvature import Curvature
from nonresponse.models.missingness.pattern.likelihood import PatternLikelihood
from nonresponse.numerics.rows import (
    SMALL_PIECE,
    filled,
    product,
)
from nonresponse.numerics.threads import each, pieces, sum_over_rows


class PatternFit(SolvedStage, Propensity):
    """The model at `gamma`. Each pattern has a fixed proportion of its pool's probability."""

    def __init__(
        self, model: PatternLikelihood, frequency: Floats, gamma: Floats, precision: float
    ) -> None:
        self.proportions = PoolProportions(model, frequency)
        super().__init__(gamma)
        self.model, self.frequency, self._precision = model, frequency, precision
        self.probabilities, rest = model.probabilities(gamma)
        self.totals = self.probabilities
        """Of each pool's patterns. They differ from `probabilities` only under a tilt."""
        self.weights = self.weights_from(rest)

    def weights_from(self, rest: Floats) -> Fitted:
        """One over `rest`, which is P(complete), in place. Rows of frequency zero get 1."""
        np.putmask(rest, self.frequency[: len(rest)] <= 0, 1.0)
        if not rest.min() > 0:
            raise EstimationError(
                "A complete row was fitted with no probability of being complete. Use fewer terms "
                "with MAR(propensity=)."
            )
        return Gathered(Delegated(np.reciprocal(rest, out=rest), self.pull_weights))

    def odds(self, pattern: int) -> Fitted:
        return _PatternOdds(self, pattern)

    def starts(self) -> list[Floats]:
        return [self.parameters]

    def member_probability(self, pattern: int, rows: slice = slice(None)) -> Floats:
        """A pattern's probability on complete rows, before it is multiplied by its proportion."""
        return np.asarray(self.probabilities[self.model.pool_of[pattern], rows])

    def pull_weights(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        weights = self.weights.values
        self._pull_probabilities(left, product(factor, weights, weights), sweep)

    def _pull_probabilities(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        """`Fitted.pull` for the sum of the pools' probabilities."""
        if self.curvature is not None:
            sweep.cotangent(self)[:] += self.curvature.contract(left, factor / self.weights.values)
            return
        arguments = self.model.layout, self.probabilities, factor, left
        sweep.cotangent(self)[:] += sum_over_rows(
            lambda p: (pattern_contract(*arguments, p.start, p.stop),), len(factor), self._piece
        )[0]

    def balance(
        self, means: Sequence[MeanFunction], frequency: Floats, sweep: ReverseSweep
    ) -> None:
        """Each piece of rows meets every pattern while it is in the cache."""
        model, weights, proportions = self.model, self.weights.values, self.proportions.values
        pool_of, size = model.pool_of.tolist(), len(sweep.influence)

        def piece(rows: slice) -> tuple[Floats, Floats]:
            slopes, by_proportion = np.zeros((size, self.size)), np.empty((size, len(means)))
            for r, (g, mean) in enumerate(zip(pool_of, means, strict=True)):
                odds = g, proportions[r], self.member_probability(r, rows), weights
                sums = pattern_subtract(
                    model.layout, *odds, frequency, mean(rows), sweep.influence, rows.start
                )
                slopes[:, model.positions[g]] += sums[:, :-1]
                by_proportion[:, r] = sums[:, -1]
            return slopes, by_proportion

        slopes, by_proportion = sum_over_rows(piece, len(weights), self._piece)
        sweep.cotangent(self)[:] += slopes
        if len(model.pools) < len(means):
            sweep.cotangent(self.proportions)[:] += by_proportion
        complete = slice(len(weights))
        self._pull_probabilities(
            sweep.influence[:, complete], product(frequency[complete], weights), sweep
        )

    @property
    def _piece(self) -> int:
        return SMALL_PIECE * (4 if len(self.model.values) < 10 else 1)

    def pull_predictor(self, g: int, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        """`Fitted.pull` for pool g's linear predictor on the complete rows."""
        model = self.model
        sweep.cotangent(self)[:, model.positions[g]] += model.bases[g].contract(factor, left)

    def own_predictor(self, pattern: int) -> Floats:
        """The linear predictor of a pattern's pool on the pattern's own rows."""
        model, rows = self.model, self.model.sample.patterns[pattern].rows
        g = model.pool_of[pattern]
        return model.bases[g].predictor(rows, self.parameters[model.positions[g]])

    @cached_property
    def information(self) -> Floats:
        information = self.model.evaluate(self.parameters, self.frequency)[2]
        information.flat[:: self.size + 1] += self._precision
        return information

    @cached_property
    def curvature(self) -> Curvature | None:
        """It stands in for the information of a wide model."""
        if not self.model.is_wide:
            return None
        blocks = self.model.evaluate(self.parameters, self.frequency, coupled=False)[2]
        return self.model.curvature(self.parameters, self.frequency, blocks, self._precision)

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        if self.curvature is not None:
            multiplier, solved = self.curvature.solve(cotangent)
            if solved:
                return self.spread(np.ascontiguousarray(multiplier), sweep)
        return super().backward(cotangent, sweep)

    @cached_property
    def residuals(self) -> list[Floats]:
        """1 - pi on each pattern's own rows."""
        return each(lambda r: expit(-self.own_predictor(r)), range(len(self.model.pool_of)))

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        weights, layout = self.weights.values, self.model.layout
        scores = layout, self.parameters, self.totals, self.probabilities, weights
        rows = slice(0, len(self.frequency))
        if self.curvature is not None:
            self.curvature.subtract(multiplier, sweep.influence)
            rows = slice(self.model.sample.n_complete, rows.stop)
        each(
            lambda p: pattern_spread(*scores, multiplier, sweep.influence, p.start, p.stop),
            pieces(rows, self._piece),
        )

    def leverage(self) -> Floats | None:
        """tr(information^-1 M): M is an incomplete row's information, a complete one's score^2."""
        model, frequency = self.model, self.frequency
        patterns, complete = model.sample.patterns, model.sample.complete
        sizes = [len(model.bases[g]) for g in model.pool_of]
        few = [has_leverage(frequency[p.rows], k) for p, k in zip(patterns, sizes, strict=True)]
        if self.curvature is None and not (
            any(few) or has_leverage(frequency[complete], self.size)
        ):
            return None
        leverage = np.zeros(len(frequency))
        if self.curvature is not None:
            leverage[complete] = self.curvature.leverage()
            blocks = zip(self.curvature.inverses, model.bases, strict=True)
            inverses = [inverse[basis.index[:, None], basis.index] for inverse, basis in blocks]
        else:
            factor, failed = lapack.dpotrf(self.information, lower=True, clean=True)
            if failed:
                return None
            root = np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0])
            if has_leverage(frequency[complete], self.size):
                leverage[complete] = pattern_leverage(model.layout, self.parameters, root)
            parts = (root[:, place] for place in model.positions)
            inverses = [part.T @ part for part in parts]
        for r in np.flatnonzero(few).tolist():
            g, rows, q = model.pool_of[r], patterns[r].rows, expit(-self.own_predictor(r))
            leverage[rows] = q * (1 - q) * model.bases[g].quadratic_form(rows, inverses[g])
        return leverage

    def models(self) -> Sequence[ModelTable]:
        names = (f"missing {pool.label(self.model.sample)}" for pool in self.model.pools)
        return model_tables(names, self, self.parameters, self.model.bases, self._pool_residuals)

    def _pool_residuals(self, g: int, predictor: Predictor) -> Residuals:
        members, patterns = self.model.pools[g].members, self.model.sample.patterns
        odds = [self.odds(r) for r in members]
        total = np.sum([each.values for each in odds], axis=0)
        summed = Derived(total, [(each, np.ones(1)) for each in odds])
        return odds_residuals(predictor, [patterns[r].rows for r in members], summed)

    def review(self) -> None:
        closest = self.probabilities.min(axis=1)
        for r, g in enumerate(self.model.pool_of):
            closest[g] = min(closest[g], expit(-self.own_predictor(r).max()))
        note_separation(self.models(), closest.tolist())


class _PatternOdds(Fitted):
    """The pattern's proportion of its pool, times the pool's probability, times the weight."""

    def __init__(self, fit: PatternFit, pattern: int) -> None:
        self._fit, self._pattern, self._pool = fit, pattern, int(fit.model.pool_of[pattern])
        self._probability = fit.member_probability(pattern)
        self._proportion = fit.proportions.values[pattern]
        self.values = product(self._probability, fit.weights.values, self._proportion)

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        fit, g, p = self._fit, self._pool, self._probability
        fit.weights.pull(left, product(factor, p, self._proportion), sweep)
        if len(fit.model.pools[g].members) > 1:
            sweep.cotangent(fit.proportions)[:, self._pattern] += left @ (factor * self.values)
        slope = filled(lambda rows: (1 - p[rows]) * factor[rows] * self.values[rows], p.shape)
        fit.pull_predictor(g, left, slope, sweep)


class PoolProportions(Stage):
    """Each pattern's proportion of its pool's rows. Cotangents are for their logarithms."""

    def __init__(self, model: PatternLikelihood, frequency: Floats) -> None:
        super().__init__(len(model.pool_of))
        self._model = model
        self._totals = np.maximum(np.add.reduceat(frequency, model.starts), 1e-300)
        self._pool_totals = np.bincount(model.pool_of, self._totals)
        self.values = self._totals / self._pool_totals[model.pool_of]

    def backward(self, cotangent: Floats, sweep: ReverseSweep) -> None:
        patterns = self._model.sample.patterns
        for pool, total in zip(self._model.pools, self._pool_totals, strict=True):
            if len(pool.members) > 1:
                common = cotangent[:, pool.members].sum(axis=1) / total
                for r in pool.members:
                    change = cotangent[:, r] / self._totals[r] - common
                    sweep.influence[:, patterns[r].rows] += change[:, None]
