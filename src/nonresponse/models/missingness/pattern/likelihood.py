"""The likelihood of the pattern model: pi_r = expit(gamma_r' b_r), and pi_1 is what remains.

    sum (1_r - 1_1 pi_r / pi_1)(1 - pi_r) b_r = 0 for each r

r is one of the `pools`, b_r is `bases[r]`, and gamma_r is `gamma[positions[r]]`.

Source: Sun and Tchetgen Tchetgen, "On inverse probability weighting for nonmonotone missing at
random data", equation 9, which has the opposite sign.
"""

from functools import partial

import numpy as np
from scipy.special import logit

from nonresponse._kernels.pattern import Layout, pattern_pass, pattern_probabilities
from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError
from nonresponse.findings import once
from nonresponse.inference.regression import RIDGE
from nonresponse.models.missingness.pattern.curvature import Curvature
from nonresponse.models.missingness.pattern.pooling import Pool, describe_pools, pool_patterns
from nonresponse.models.problem import Problem
from nonresponse.numerics.newton import Evaluation, maximize, maximize_from, penalized
from nonresponse.numerics.threads import PIECE, blocks, each, over_rows, sum_over_rows

MAX_COEFFICIENTS = 6000
MAX_DENSE = 500
"""Beyond this many coefficients the information is not formed, if pools share most terms."""

PILOT_STRIDE = 16
"""A large fit starts from a fit to one in this many runs of 1024 rows."""


def _pools(problem: Problem, min_rows: float | None) -> list[Pool]:
    pools = pool_patterns(problem.sample, problem.models["propensity"], min_rows)
    describe_pools(problem.sample, pools)
    return pools


class PatternLikelihood:
    """One logistic term for each pool of patterns, fitted jointly by maximum likelihood."""

    def __init__(self, problem: Problem, min_rows: float | None) -> None:
        self.sample = sample = problem.sample
        working = problem.models["propensity"]
        self.pools = once(problem.cache, ("pools", min_rows), partial(_pools, problem, min_rows))
        bases = zip(self.pools, working.bases([pool.missing for pool in self.pools]), strict=True)
        self.bases = [basis.intercept() if pool.intercept_only else basis for pool, basis in bases]
        self.edges = np.cumsum([0, *map(len, self.bases)], dtype=np.intp)
        self.size = int(self.edges[-1])
        self.positions = blocks(map(len, self.bases))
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

    def gain(self, frequency: Floats) -> float:
        """The log-likelihood that the slopes add, less their number."""
        gamma = self.maximize(frequency, RIDGE * float(frequency.sum()))
        both = gamma, self._intercepts(frequency)
        full, flat = (self.evaluate(each, frequency, coupled=False)[0] for each in both)
        return full - flat - (self.size - len(self.pools))

    def evaluate(self, gamma: Floats, frequency: Floats, coupled: bool = True) -> Evaluation:
        """The log-likelihood, its gradient, and the information, or its incomplete rows' part."""
        return sum_over_rows(
            lambda p: pattern_pass(
                self.layout, gamma, frequency, 0, True, p.start, p.stop, coupled
            ),
            len(frequency),
            PIECE if self.size <= MAX_DENSE or not coupled else len(frequency),
        )

    def probabilities(self, gamma: Floats) -> tuple[Floats, Floats]:
        """On the complete rows: each pool's probability, and that of being complete."""
        rows = self.sample.n_complete
        probabilities, rest = np.empty((len(self.pools), rows)), np.empty(rows)
        over_rows(
            lambda p: pattern_probabilities(
                self.layout, gamma, probabilities, rest, p.start, p.stop
            ),
            rows,
        )
        return probabilities, rest

    def curvature(self, gamma: Floats, frequency: Floats, own: Floats, ridge: float) -> Curvature:
        complete, terms = self.sample.complete, [basis.index for basis in self.bases]
        x = self.values[:, complete]
        return Curvature(self.layout, x, terms, gamma, own, frequency[complete], ridge)

    def maximize(self, frequency: Floats, precision: float, start: Floats | None = None) -> Floats:
        """The mode under a normal prior. log pi_1 is its own barrier, so halving steps will do."""

        def objective(gamma: Floats) -> Evaluation:
            value, score, information = self.evaluate(gamma, frequency, not self.is_wide)
            if not self.is_wide:
                return penalized(value, score, information, gamma, precision)
            pull = precision * gamma
            return value - 0.5 * float(gamma @ pull), score - pull, information

        def direction(gamma: Floats, own: Floats, score: Floats) -> Floats:
            return self.curvature(gamma, frequency, own, precision).solve(score[None])[0][0]

        if start is None and len(frequency) > 4 * PIECE and not self.is_wide:
            start = self._pilot(frequency)
        flat, step = partial(self._intercepts, frequency), direction if self.is_wide else None
        outcome = maximize_from(objective, start, flat, direction=step)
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
