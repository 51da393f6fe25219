"""Sun and Tchetgen Tchetgen's model: pi_r = expit(gamma_r' b_r), and pi_1 is what remains."""

import weakref
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, logit

from nonresponse._kernels.pattern import Layout, pattern_chances, pattern_leverage, pattern_pass
from nonresponse.arrays import Floats
from nonresponse.assumptions.base import Problem
from nonresponse.assumptions.mar.curvature import Curvature
from nonresponse.assumptions.mar.pooling import describe_pools, pool_patterns
from nonresponse.assumptions.propensity import Propensity, PropensityModel, note_separation
from nonresponse.data.columns import Basis
from nonresponse.errors import EstimationError, InputError
from nonresponse.inference.estimator import Model, has_leverage
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.tape import Equations, Fitted, Gathered, Stage, Tape
from nonresponse.numerics.newton import Evaluation, maximize
from nonresponse.numerics.rows import (
    SMALL_PIECE,
    contract,
    expand,
    filled,
    predictor,
    product,
    quadratic_form,
)
from nonresponse.numerics.threads import PIECE, each, over_rows, sum_over_rows

MAX_COEFFICIENTS = 6000
MAX_DENSE = 500
"""Beyond this many coefficients the information is not formed, if pools share most terms."""

PILOT_STRIDE = 16
"""A large fit starts from a fit to one in this many runs of 1024 rows."""


class PatternModel(PropensityModel):
    """One logistic term for each pool of patterns, fitted jointly by maximum likelihood."""

    def __init__(self, problem: Problem, min_rows: float | None) -> None:
        self.sample = sample = problem.sample
        working = problem.models["propensity"]
        self.pools = pool_patterns(sample, working, min_rows)
        describe_pools(sample, self.pools)
        self.bases = [
            Basis(basis.columns, basis.index[:1]) if pool.intercept_only else basis
            for pool, basis in zip(
                self.pools, working.bases([p.hidden for p in self.pools]), strict=True
            )
        ]
        self.edges = np.cumsum([0, *map(len, self.bases)], dtype=np.intp)
        self.size = int(self.edges[-1])
        self._positions = [slice(*pair) for pair in pairwise(self.edges.tolist())]
        if self.size > MAX_COEFFICIENTS:
            raise InputError(
                f"The missingness model would have {self.size:,} coefficients, and the limit is "
                f"{MAX_COEFFICIENTS:,}. Pool more patterns with MAR(min_rows=), or use fewer terms "
                "with MAR(propensity=)."
            )
        self.pool_of = np.empty(len(sample.patterns), dtype=np.intp)
        for g, pool in enumerate(self.pools):
            self.pool_of[list(pool.members)] = g
        self.values = self.bases[0].columns.values
        self.starts = np.array([pattern.start for pattern in sample.patterns], dtype=np.intp)
        runs = np.column_stack([self.starts, [p.stop for p in sample.patterns], self.pool_of])
        index = np.concatenate([basis.index for basis in self.bases])
        self.layout = Layout(self.values, index, self.edges, runs, sample.n_complete)
        padded = len(self.pools) * len(self.values)
        self.is_wide = self.size > max(MAX_DENSE, padded / 3)

    def positions(self, g: int) -> slice:
        """Where pool g's coefficients lie."""
        return self._positions[g]

    def fit(self, frequency: Floats, near: Propensity | None = None) -> "PatternFit":
        start = near.parameters if isinstance(near, PatternFit) else None
        precision = RIDGE * float(frequency.sum())
        return PatternFit(self, frequency, self.maximize(frequency, precision, start), precision)

    def evaluate(self, gamma: Floats, frequency: Floats, coupled: bool = True) -> Evaluation:
        """The log-likelihood, its gradient, and the information, or its incomplete rows' part."""
        return sum_over_rows(
            lambda p: pattern_pass(
                self.layout, gamma, frequency, 0, True, p.start, p.stop, coupled
            ),
            len(frequency),
            PIECE if self.size <= MAX_DENSE or not coupled else len(frequency),
        )

    def chances(self, gamma: Floats) -> tuple[Floats, Floats]:
        """On the complete rows: each pool's chance, and that of being complete."""
        rows = self.sample.n_complete
        chances, rest = np.empty((len(self.pools), rows)), np.empty(rows)
        over_rows(
            lambda p: pattern_chances(self.layout, gamma, chances, rest, p.start, p.stop), rows
        )
        return chances, rest

    def curvature(
        self, gamma: Floats, frequency: Floats, blocks: Floats, ridge: float
    ) -> Curvature:
        chances, rest = self.chances(gamma)
        weight, terms = frequency[: len(rest)], [basis.index for basis in self.bases]
        rest = np.where(weight > 0, rest, 1.0)
        return Curvature(self.values[:, : len(rest)], terms, blocks, chances, rest, weight, ridge)

    def maximize(self, frequency: Floats, precision: float, start: Floats | None = None) -> Floats:
        """The mode under a normal prior. log pi_1 is its own barrier, so halving steps will do."""

        def objective(gamma: Floats) -> Evaluation:
            value, score, information = self.evaluate(gamma, frequency, not self.is_wide)
            if not self.is_wide:
                information.flat[:: self.size + 1] += precision
            pull = precision * gamma
            return value - 0.5 * float(gamma @ pull), score - pull, information

        def direction(gamma: Floats, blocks: Floats, score: Floats) -> Floats:
            return self.curvature(gamma, frequency, blocks, precision).solve(score[None])[0][0]

        climb = partial(maximize, objective, direction=direction if self.is_wide else None)
        if start is None and len(frequency) > 4 * PIECE and not self.is_wide:
            start = self._pilot(frequency)
        if start is not None and (warm := climb(start)).converged:
            return warm.point
        outcome = climb(self._intercepts(frequency))
        if not outcome.converged:
            raise EstimationError(
                f"The missingness model ({self.size} coefficients) did not converge. Pool more "
                "patterns with MAR(min_rows=), or use fewer terms with MAR(propensity=)."
            )
        return outcome.point

    def _pilot(self, frequency: Floats) -> Floats:
        """A unit normal prior around the fit without slopes steadies rare patterns."""
        flat, prior = self._intercepts(frequency), np.eye(self.size)
        starts = range(0, len(frequency) - 1024, 1024 * PILOT_STRIDE)

        def objective(gamma: Floats) -> Evaluation:
            parts = each(
                lambda i: pattern_pass(self.layout, gamma, frequency, 0, True, i, i + 1024), starts
            )
            value, score, information = map(sum, zip(*parts, strict=True))
            pull = gamma - flat
            return value - 0.5 * float(pull @ pull), score - pull, information + prior

        return maximize(objective, flat, 1.0).point

    def _intercepts(self, frequency: Floats) -> Floats:
        """The fit without slopes, which is always feasible."""
        totals = np.bincount(self.pool_of, np.add.reduceat(frequency, self.starts))
        gamma = np.zeros(self.size)
        gamma[self.edges[:-1]] = logit(np.maximum(totals / frequency.sum(), 1e-12))
        return gamma


class PatternFit(Equations, Propensity):
    """The model at `gamma`. Within a pool, each pattern has a fixed share of the pool's chance."""

    def __init__(
        self, model: PatternModel, frequency: Floats, gamma: Floats, precision: float
    ) -> None:
        self.shares = Shares(model, frequency)
        super().__init__(gamma)
        self.model, self.frequency, self._precision = model, frequency, precision
        self.chances, rest = model.chances(gamma)
        self.weights = self.weights_from(rest)

    def weights_from(self, rest: Floats) -> Fitted:
        """One over `rest`, the chance of being complete. Rows of frequency zero get 1."""
        rest = np.where(self.frequency[: len(rest)] > 0, rest, 1.0)
        if not rest.min() > 0:
            raise EstimationError(
                "A complete row was fitted with no chance of being complete. Use fewer terms with "
                "MAR(propensity=)."
            )
        return Gathered(_Weights(self, 1 / rest))

    def odds(self, pattern: int) -> Fitted:
        return _Odds(self, pattern)

    def member_chance(self, pattern: int) -> Floats:
        """A pattern's chance on the complete rows, before its share of its pool is applied."""
        return np.asarray(self.chances[self.model.pool_of[pattern]])

    def shortfall(self, g: int) -> Floats:
        """w pi (1 - pi), which times the basis is minus a complete row's score for pool g."""
        return np.asarray(self._shortfalls[g])

    @cached_property
    def _shortfalls(self) -> Floats:
        p, w = self.chances, self.weights.values
        return filled(lambda rows: (1 - p[:, rows]) * p[:, rows] * w[rows], p.shape, SMALL_PIECE)

    def pull_weights(self, left: Floats, factor: Floats, tape: Tape) -> None:
        scaled = product(factor, self.weights.values)
        for g in range(len(self.chances)):
            self.pull_predictor(g, left, product(self.shortfall(g), scaled), tape)

    def pull_predictor(self, g: int, left: Floats, factor: Floats, tape: Tape) -> None:
        """`Fitted.pull` for pool g's linear predictor on the complete rows."""
        model = self.model
        tape.cotangent(self)[:, model.positions(g)] += contract(
            model.values, model.bases[g].index, 0, factor, left
        )

    def own_predictor(self, pattern: int) -> Floats:
        """The linear predictor of a pattern's pool on the pattern's own rows."""
        model, rows = self.model, self.model.sample.patterns[pattern]
        g = model.pool_of[pattern]
        gamma = self.parameters[model.positions(g)]
        return predictor(model.values, model.bases[g].index, rows.start, rows.stop, gamma)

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

    def backward(self, cotangent: Floats, tape: Tape) -> None:
        if self.curvature is not None:
            multiplier, solved = self.curvature.solve(cotangent)
            if solved:
                return self.spread(multiplier, tape)
        return super().backward(cotangent, tape)

    @cached_property
    def residuals(self) -> list[Floats]:
        """1 - pi on each pattern's own rows."""
        return each(lambda r: expit(-self.own_predictor(r)), range(len(self.model.pool_of)))

    def spread(self, multiplier: Floats, tape: Tape) -> None:
        model = self.model
        for g, (pool, basis) in enumerate(zip(model.pools, model.bases, strict=True)):
            part = np.ascontiguousarray(multiplier[:, model.positions(g)])
            expand(model.values, basis.index, 0, self.shortfall(g), -part, tape.influence)
            for r in pool.members:
                expand(
                    model.values,
                    basis.index,
                    model.starts[r],
                    self.residuals[r],
                    part,
                    tape.influence,
                )

    def leverage(self) -> Floats | None:
        """tr(information^-1 times the row's own information), less a part of mean about zero."""
        model, leverage = self.model, np.zeros(len(self.frequency))
        if self.curvature is not None:
            leverage[model.sample.complete] = self.curvature.leverage()
            blocks = zip(self.curvature.inverses, model.bases, strict=True)
            inverses = [inverse[basis.index[:, None], basis.index] for inverse, basis in blocks]
        else:
            factor, failed = lapack.dpotrf(self.information, lower=True, clean=True)
            if failed:
                return None
            root = np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0])
            if has_leverage(self.frequency[complete := model.sample.complete], self.size):
                leverage[complete] = pattern_leverage(model.layout, self.parameters, root)
            parts = (root[:, model.positions(g)] for g in range(len(model.pools)))
            inverses = [part.T @ part for part in parts]
        for pool, basis, inverse in zip(model.pools, model.bases, inverses, strict=True):
            for r in pool.members:
                rows, q = model.sample.patterns[r].rows, self.residuals[r]
                if has_leverage(self.frequency[rows], len(basis)):
                    form = quadratic_form(model.values, basis.index, rows.start, rows.stop, inverse)
                    leverage[rows] = q * (1 - q) * form
        return leverage

    def models(self) -> Sequence[Model]:
        model = self.model
        return [
            Model(
                f"missing {pool.label(model.sample)}",
                self,
                self.parameters[model.positions(g)],
                basis,
                int(model.edges[g]),
            )
            for g, (pool, basis) in enumerate(zip(model.pools, model.bases, strict=True))
        ]

    def review(self) -> None:
        pools = self.model.pools
        closest = [
            min(self.chances[g].min(), *(self.residuals[r].min() for r in pool.members))
            for g, pool in enumerate(pools)
        ]
        note_separation(self.models(), closest)


class _Weights(Fitted):
    def __init__(self, fit: PatternFit, values: Floats) -> None:
        self._fit: PatternFit = weakref.proxy(fit)  # a cycle would keep large arrays alive
        self.values = values

    def pull(self, left: Floats, factor: Floats, tape: Tape) -> None:
        self._fit.pull_weights(left, factor, tape)


class _Odds(Fitted):
    """share times pi times w."""

    def __init__(self, fit: PatternFit, pattern: int) -> None:
        self._fit, self._pattern, self._pool = fit, pattern, int(fit.model.pool_of[pattern])
        self._chance, self._share = fit.member_chance(pattern), fit.shares.values[pattern]
        self.values = product(self._chance, fit.weights.values, self._share)

    def pull(self, left: Floats, factor: Floats, tape: Tape) -> None:
        fit, g, p = self._fit, self._pool, self._chance
        fit.weights.pull(left, product(factor, p, self._share), tape)
        if len(fit.model.pools[g].members) > 1:
            tape.cotangent(fit.shares)[:, self._pattern] += left @ (factor * self.values)
        slope = filled(lambda rows: (1 - p[rows]) * factor[rows] * self.values[rows], p.shape)
        fit.pull_predictor(g, left, slope, tape)


class Shares(Stage):
    """Each pattern's share of its pool's rows. Cotangents are with respect to their logarithms."""

    def __init__(self, model: PatternModel, frequency: Floats) -> None:
        super().__init__(len(model.pool_of))
        self._model = model
        self._totals = np.maximum(np.add.reduceat(frequency, model.starts), 1e-300)
        self._pool_totals = np.bincount(model.pool_of, self._totals)
        self.values = self._totals / self._pool_totals[model.pool_of]

    def backward(self, cotangent: Floats, tape: Tape) -> None:
        patterns = self._model.sample.patterns
        for pool, total in zip(self._model.pools, self._pool_totals, strict=True):
            if len(pool.members) > 1:
                common = cotangent[:, pool.members].sum(axis=1) / total
                for r in pool.members:
                    change = cotangent[:, r] / self._totals[r] - common
                    tape.influence[:, patterns[r].rows] += change[:, None]
