"""The optimal restricted augmented estimator.

    H' (e'e)^-1 sum e = 0

Each pool g of patterns gives a column (1_g - 1_1 odds_g)(1 - pi_g) t for every term t of
`bases[g]`. e, `_residuals`, is what those columns leave of the weighted estimating functions
`moments`; H is their summed `derivative`; and H' (e'e)^-1 is `_combination`.

Source: Sun and Tchetgen Tchetgen, "On inverse probability weighting for nonmonotone missing at
random data", equations 23 and 24. Here the step from the weighted estimate has H' (e'e)^-1 H as its
bread. Their equation 24 has the weighted estimator's derivative, which makes the step depend on the
outcome's units.
"""

from collections.abc import Iterator

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError
from nonresponse.estimators.weighting import Weighted, Weighting
from nonresponse.findings import warn
from nonresponse.formula.columns import Basis
from nonresponse.formula.working import quadratic
from nonresponse.inference.estimator import Description, Solution
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.inference.variance import variance_weights
from nonresponse.models.missingness.base import PropensityModel
from nonresponse.models.missingness.pattern.fit import PatternFit
from nonresponse.models.missingness.pattern.model import PatternModel
from nonresponse.models.problem import Problem
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.threads import pieces
from nonresponse.prose import listing, plural
from nonresponse.targets.enriched import enriched
from nonresponse.targets.protocols import NonAdditive

ROWS_PER_TERM = 5
MAX_COLUMNS = 4000
MAX_ITERATIONS = 200
CHUNK = 2048


class Restricting(Weighting):
    """`model` is `patterns`, trimmed if the user asked for that."""

    def __init__(
        self,
        problem: Problem,
        patterns: PatternModel,
        model: PropensityModel,
        statement: str,
        *,
        own_basis: bool,
        enrich: bool,
        iterate: bool,
    ) -> None:
        self.sample = sample = problem.sample
        if iterate and isinstance(problem.target, NonAdditive):
            raise InputError(
                "This target takes one step from the weighted fit. Leave out iterate=."
            )
        self.iterate = iterate
        richer = None
        if enrich:
            rows = sample.complete
            richer = enriched(problem.target, sample.frequency[rows], sample.count(rows))
        self.moments = richer or problem.target.equations
        description = Description(
            f"Optimal restricted augmented weighting, {'iterated' if iterate else 'in one step'}, "
            f"on {'the given' if own_basis else 'a quadratic'} basis",
            "It relies on the missingness "
            f"model{', and on the regression being right' if richer else ''}.",
        )
        super().__init__(problem.target, model, statement, description)
        # The missingness model's own terms join the basis, so that the columns span its scores.
        self.bases: list[list[Basis]]
        if own_basis:
            given = problem.models["basis"].bases([pool.missing for pool in patterns.pools])
            self.bases = list(map(list, zip(patterns.bases, given, strict=True)))
        else:
            _check_size(sum(len(basis) * (len(basis) + 1) // 2 for basis in patterns.bases))
            self.bases = [[quadratic(basis)] for basis in patterns.bases]
        self.edges = np.cumsum([0, *(sum(map(len, bases)) for bases in self.bases)])
        _check_size(int(self.edges[-1]))
        self._warn_of_large_bases(patterns)

    def estimate(self, frequency: Floats, start: Solution | None = None) -> "Restricted":
        return Restricted(self, frequency, start)

    def _warn_of_large_bases(self, patterns: PatternModel) -> None:
        sample, crowded, total = self.sample, [], 0
        for pool, bases in zip(patterns.pools, self.bases, strict=True):
            rows = sum(sample.patterns[r].count for r in pool.members)
            terms = len({name for basis in bases for name in basis.names})
            total += terms
            if terms > 1 and rows < ROWS_PER_TERM * terms:
                missing = sample.label(sample.patterns[pool.members[0]].missing)
                crowded.append(f"{plural(rows, 'row')} missing {missing} ({terms} terms)")
        if (complete := sample.count(sample.complete)) < ROWS_PER_TERM * total:
            crowded.insert(0, f"{plural(complete, 'complete row')} ({total} terms)")
        if crowded:
            warn(
                f"The basis is too large for the {listing(crowded, 3, '; ')}, so the standard "
                "errors are unreliable. Use method='aipw', or a smaller MAR(basis=)."
            )


def _check_size(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"method='restricted' would need {columns:,} augmentation terms, and the limit is "
            f"{MAX_COLUMNS:,}. Use method='aipw', or a smaller MAR(basis=)."
        )


class Restricted(Weighted):
    def __init__(self, estimator: Restricting, frequency: Floats, start: Solution | None) -> None:
        super().__init__(estimator, frequency, start)
        propensity, fit = self.propensity, self.propensity.untrimmed
        assert isinstance(fit, PatternFit)
        self._estimator, self._fit = estimator, fit
        self._factors = [
            -sum(propensity.odds(r).values for r in pool.members) * (1 - fit.probabilities[g])
            for g, pool in enumerate(fit.model.pools)
        ]
        self._variance_weights = variance_weights(frequency, estimator.sample.design)
        self._center, self._white = self._column_moments()
        for _ in range(MAX_ITERATIONS):
            self._weigh()
            total = self._combination @ (self._residuals() @ frequency)
            step = np.linalg.solve(self._information, total)
            self.theta = self.target.step(self.theta, step, self.case_weight)
            if not estimator.iterate or step @ total < 1e-16:
                return
        raise EstimationError(
            "The iterated restricted estimator did not converge. Use MAR(iterate=False), a smaller "
            "basis=, or method='aipw'."
        )

    def _terms(self, g: int, rows: slice) -> Floats:
        return np.vstack([basis.take(rows) for basis in self._estimator.bases[g]])

    def _columns(self) -> Iterator[tuple[slice, slice, Floats]]:
        """Rows, the columns that are not zero on them, and those values, a piece at a time."""
        model, edges = self._fit.model, self._estimator.edges
        for rows in pieces(self.complete, CHUNK):
            parts = [self._terms(g, rows) * factor[rows] for g, factor in enumerate(self._factors)]
            yield rows, slice(None), np.vstack(parts)
        for r, pattern in enumerate(model.sample.patterns):
            g = model.pool_of[r]
            values = self._terms(g, pattern.rows) * self._fit.residuals[r]
            yield pattern.rows, slice(edges[g], edges[g + 1]), values

    def _column_moments(self) -> tuple[Floats, Floats]:
        """The columns' means, and a whitener of their spread around them.

        With Bayes weights the scores do not sum to zero, which is why the columns are centred.
        """
        size = self._estimator.edges[-1]
        total, moments = np.zeros(size), np.zeros((size, size))
        for rows, columns, values in self._columns():
            scaled = values * self._variance_weights[rows]
            total[columns] += scaled.sum(axis=1)
            moments[columns, columns] += scaled @ values.T
        center = total / self._variance_weights.sum()
        return center, whitener(moments - np.outer(center, total))

    def _weigh(self) -> None:
        """Find the regression on the columns, and the best combination of its residuals."""
        u, derivative = self._estimator.moments(self.theta, self.case_weight)
        u = u * self.weights
        scaled = u * self._variance_weights[self.complete]
        cross = -np.outer(scaled.sum(axis=1), self._center)
        for rows, _, values in self._columns():
            if rows.start >= self.complete.stop:
                break
            cross += scaled[:, rows] @ values.T
        self._slopes = cross @ self._white.T @ self._white
        errors = self._residuals()
        errors -= (errors @ self._variance_weights / self._variance_weights.sum())[:, None]
        spread = (errors * self._variance_weights) @ errors.T
        # The ridge keeps this solvable where a parameter has no variance, as in an empty cell.
        sizes = np.diag(scaled @ u.T)
        spread += np.diag(1e-10 * np.where(sizes > 0, sizes, 1.0))
        self._combination = (
            np.linalg.solve(spread, derivative).T if len(u) > len(self.theta) else np.eye(len(u))
        )
        self._information = self._combination @ derivative

    def _residuals(self) -> Floats:
        u = self._estimator.moments(self.theta, self.case_weight)[0]
        residuals = np.zeros((len(u), len(self.frequency)))
        residuals[:, self.complete] = u * self.weights
        for rows, columns, values in self._columns():
            residuals[:, rows] -= self._slopes[:, columns] @ values
        return residuals

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        u, derivative = self._estimator.moments(self.theta, self.case_weight)
        sweep = ReverseSweep(self._combination @ self._residuals())
        frequency, edges = self.frequency[self.complete], self._estimator.edges
        self.propensity.weights.pull(self._combination @ u, frequency, sweep)
        slopes = self._combination @ self._slopes
        for g, pool in enumerate(self._fit.model.pools):
            left = slopes[:, edges[g] : edges[g + 1]] @ self._terms(g, self.complete)
            for r in pool.members:
                self.propensity.odds(r).pull(
                    left, frequency * (1 - self._fit.probabilities[g]), sweep
                )
        return sweep, self._combination @ derivative

    def leverage(self) -> Floats:
        leverage = np.empty(len(self.frequency))
        for rows, columns, values in self._columns():
            leverage[rows] = np.sum((self._white[:, columns] @ values) ** 2, axis=0)
        weights = self._estimator.sample.design.weights
        if weights is not None:
            leverage *= weights
        # The projection is fitted to these very residuals, so they are divided by 1 - h in full.
        own = np.minimum(leverage if weights is None else leverage * weights, 1)
        return leverage * (2 - own)
