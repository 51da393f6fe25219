"""Marginal models for repeated measures: a subject's U is D' V^-1 (y - mu).

The working correlation is estimated once and then held fixed, since any value gives a consistent
estimate. As in other software, the information is the expected one, D' V^-1 D.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError
from nonresponse.findings import note
from nonresponse.formula.columns import Columns, Factor, unscaled
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.newton import ascent_step, find_root
from nonresponse.numerics.threads import pieces
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.plug_in import PlugIn
from nonresponse.targets.protocols import HasObservedTerms, HasTypicalScores
from nonresponse.targets.regression import HasRegressions, Regression

CORRELATIONS = ("independence", "exchangeable", "ar1")
MAX_ROUNDS = 100

MARGIN = 0.005
"""Between the working correlation and a value that would make its matrix singular."""


class GEE(PlugIn, HasObservedTerms, HasTypicalScores, HasRegressions):
    """`columns` holds each visit's outcome, then the distinct predictors and offsets.

    `model` is the regression on all visits as rows of `long`, and `place` has the position there
    of each visit of each subject. `needs` has each visit's variables for each column of `model`.
    A visit that is not `planned` for a subject adds nothing to U, and its columns are zero.
    """

    def __init__(
        self,
        sample: Sample,
        long: Sample,
        model: GLM,
        place: Ints,
        needs: list[list[frozenset[str]]],
        labels: list[str],
        correlation: str,
        planned: Bools | None = None,
    ) -> None:
        self._planned = planned
        self.model, self.long, self._sample, self._place = model, long, sample, place
        self.names, self.size, self._family = model.names, model.size, model.family
        self.title, self.is_affine = f"{model.title}, by GEE", model.is_affine
        self.multiplies = model.multiplies
        self.outcomes, self.outcome_family = range(len(place)), model.outcome_family
        self.columns, self._index = _by_subject(model, place, needs, labels, planned)
        self.has_closed_form = planned is None and not any(
            self._missing_visits(p.missing)[1].any() for p in sample.patterns
        )
        self._inverse = self._matrix = np.eye(len(place))
        self._is_independent = correlation == "independence" or len(place) == 1
        if not self._is_independent:
            self._correlate(correlation)

    def regressions(self) -> Sequence[Regression]:
        return self.model.regressions()

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        """A `weight` that covers incomplete subjects uses the visits that they have."""
        if start is None or self._is_independent:
            by_visit = np.zeros(len(self.long))
            by_visit[self._place[:, : len(weight)]] = weight
            start = self.model.solve(by_visit[self.long.complete], start)

        def totals(theta: Floats) -> tuple[Floats, Floats]:
            u, information = self.equations(theta, weight)
            return u @ weight, information

        with np.errstate(all="ignore"):
            u, information = self.equations(start, weight)
            scale = np.sqrt(u**2 @ np.abs(weight))
            outcome = find_root(totals, start, np.where(scale > 0, scale, 1.0), 1e-8)
        sizes = np.linalg.eigvalsh(np.nan_to_num(information))
        if not (outcome.converged and sizes[0] > 1e-11 * sizes[-1]):
            raise EstimationError(
                "The subjects who have every visit do not fix every coefficient, or their "
                "equations did not converge. Use fewer terms or visits, or "
                "correlation='independence'."
            )
        return outcome.point

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        values, complete = self.columns.values, self._sample.complete
        u, information = self.evaluate(theta, values[:, complete], weight[complete], complete)
        parts = [u]
        for pattern in self._sample.patterns if len(weight) > complete.stop else ():
            observed = ~np.logical_or(*self._missing_visits(pattern.missing))
            inverse = np.linalg.inv(self._matrix[observed][:, observed])
            rows = pattern.rows
            u, part = self._sum(theta, values[:, rows], weight[rows], rows, observed, inverse)
            parts.append(u)
            information += part
        return np.hstack(parts), information

    def evaluate(
        self, theta: Floats, values: Floats, weight: Floats, rows: slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """`rows` says whose values they are, which matters only if schedules differ."""
        return self._sum(
            theta, values, weight, rows, np.ones(len(self._index), bool), self._inverse
        )

    def observed_terms(
        self, theta: Floats, rows: slice, weight: Floats, missing: frozenset[str]
    ) -> tuple[Floats, Floats]:
        """Missing residuals count as zero. With correlation, D and V need every visit's terms."""
        no_outcome, no_terms = self._missing_visits(missing)
        observed = ~(no_outcome | no_terms) & (self._is_independent or not no_terms.any())
        return self._sum(
            theta, self.columns.values[:, rows], weight, rows, ~no_terms, None, observed
        )

    def by_outcomes(self, theta: Floats, values: Floats) -> Floats:
        z, _, spread = self._standardised(theta, values, np.ones(len(self._index), bool))
        return np.asarray(np.tensordot(self._inverse, z, 1) / spread[:, None])

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """Of a subject's hat matrix under independence: its size along the subject's own score,
        or its largest diagonal entry if that is more."""
        z, residual = self._residuals(theta, len(weight))
        observed = np.isfinite(residual)
        z, residual = np.where(observed[:, None], z, 0), np.where(observed, residual, 0)
        z = whitener(((z * weight) @ z.transpose(0, 2, 1)).sum(axis=0), 1e-13) @ z
        score = np.einsum("tpi,ti->pi", z, residual)
        along = np.square(np.einsum("tpi,pi->ti", z, score)).sum(axis=0)
        along /= np.square(score).sum(axis=0) + 1e-300
        return np.asarray(np.maximum(along, np.square(z).sum(axis=1).max(axis=0)))

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        """The residuals rise over the visits, so that they move slopes as well as levels."""
        z, residual = self._residuals(theta, len(weight))
        observed = np.isfinite(residual)
        sizes = np.sqrt(np.mean(residual[observed] ** 2)) * np.geomspace(0.5, 1.5, len(z))
        return np.tensordot(self._inverse @ sizes, np.where(observed[:, None], z, 0), 1)

    def over_visits(self, values: Floats) -> Floats:
        """From the rows of `long`, in the last axis, to each subject's mean over planned visits."""
        planned = True if self._planned is None else self._planned
        return np.asarray(values[..., self._place].mean(axis=-2, where=planned))

    def reach(self, step: Floats, stop: int) -> float:
        return self.model.reach(step, self.long.n_complete)

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.model.report(theta)

    def _missing_visits(self, missing: frozenset[str]) -> tuple[Bools, Bools]:
        """The visits at which the outcome is missing, and those at which a term is."""
        unobserved = np.array([not needs.isdisjoint(missing) for needs in self.columns.needs])
        return unobserved[self.outcomes], np.asarray(unobserved[self._index].any(axis=1))

    def _standardised(
        self, theta: Floats, values: Floats, visits: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """By visit: D and the residual, each over the outcome's spread; and that spread."""
        x = values[self._index[visits]]
        eta = theta @ x[:, : self.size] + x[:, self.size :].sum(axis=1)
        mean, slope = self._family.curve(eta.ravel())[:2].reshape(2, *eta.shape)
        spread = np.sqrt(np.maximum(self._family.variance(mean), 1e-300))
        residual = (values[: len(visits)][visits] - mean) / spread
        return x[:, : self.size] * (slope / spread)[:, None], residual, spread

    def _residuals(self, theta: Floats, stop: int) -> tuple[Floats, Floats]:
        """D and the residuals of the first subjects. The latter are NaN where there are none."""
        values, visits = self.columns.values[:, :stop], np.ones(len(self._index), bool)
        with np.errstate(all="ignore"):
            z, residual, _ = self._standardised(theta, values, visits)
        if self._planned is not None:
            residual[~self._planned[:, :stop]] = np.nan
        return z, residual

    def _sum(
        self,
        theta: Floats,
        values: Floats,
        weight: Floats,
        rows: slice,
        visits: Bools,
        inverse: Floats | None,
        counted: Bools | None = None,
    ) -> tuple[Floats, Floats]:
        """U and its information from these visits, with only the `counted` ones' residuals."""
        kept = slice(None) if counted is None else counted[visits]
        if self._planned is None:
            z, residual, _ = self._standardised(theta, values, visits)
            inverse = self._inverse[visits][:, visits] if inverse is None else inverse
            left = z[kept] if self._is_independent else np.tensordot(inverse[kept], z, 1)
        else:
            planned, matrix = self._planned[visits, rows], self._matrix[visits][:, visits]
            with np.errstate(all="ignore"):
                z, residual, _ = self._standardised(theta, values, visits)
            z, residual = np.where(planned[:, None], z, 0), np.where(planned, residual, 0)
            left = (z if self._is_independent else _solve_each(matrix, planned, z))[kept]
        u = np.einsum("tpi,ti->pi", left, residual[kept])
        return u, ((left * weight) @ z[kept].transpose(0, 2, 1)).sum(axis=0)

    def _correlate(self, correlation: str) -> None:
        """By least squares on products of residuals at pairs of observed visits, like geepack."""
        frequency, visits = self._sample.frequency, np.arange(len(self._index))
        lags = np.abs(visits[:, None] - visits)
        powers = lags if correlation == "ar1" else np.minimum(lags, 1)
        least = -1.0 if correlation == "ar1" else -1 / (len(visits) - 1)
        theta, alpha = self.solve(frequency), 0.0
        self._is_independent = False
        for _ in range(MAX_ROUNDS):
            residual = self._residuals(theta, len(frequency))[1]
            observed, residual = ~np.isnan(residual), np.nan_to_num(residual)
            if np.abs(residual).max() > 1e100:
                break
            sums, pairs = (residual * frequency) @ residual.T, (observed * frequency) @ observed.T
            sums *= np.trace(pairs) / max(np.trace(sums), 1e-300)
            last, alpha = alpha, _closest(sums, pairs, powers, least + MARGIN, 1 - MARGIN)
            self._matrix = alpha**powers
            self._inverse = np.linalg.inv(self._matrix).astype(float)
            with np.errstate(all="ignore"):
                u, information = self.equations(theta, frequency)
            if not np.isfinite(information).all():
                break
            theta = theta + ascent_step(information, u @ frequency)
            if abs(alpha - last) <= 1e-9:
                note(
                    f"The working correlation is {correlation}, {alpha:.3f}, from the visits that "
                    "are observed."
                )
                return
        raise EstimationError(
            f"The {correlation} working correlation did not converge. Use "
            "correlation='independence', which gives valid standard errors too."
        )


def _solve_each(matrix: Floats, planned: Bools, z: Floats) -> Floats:
    """For each subject, z times the inverse of the correlation matrix of their own visits."""
    solved = np.empty_like(z)
    for rows in pieces(slice(0, z.shape[2]), 1024):
        has = planned[:, rows].T
        own = np.where(has[:, :, None] & has[:, None], matrix, np.eye(len(matrix)))
        solved[..., rows] = np.linalg.solve(own, z[..., rows].transpose(2, 0, 1)).transpose(1, 2, 0)
    return solved


def _closest(sums: Floats, pairs: Floats, powers: Ints, low: float, high: float) -> float:
    def slope(alpha: float) -> float:
        change = powers * alpha ** np.maximum(powers - 1, 0)
        return float((change * (sums - pairs * alpha**powers)).sum())

    if slope(low) <= 0 or slope(high) >= 0:
        return low if slope(low) <= 0 else high
    return float(optimize.brentq(slope, low, high, xtol=1e-14))


def _by_subject(
    model: GLM,
    place: Ints,
    needs: list[list[frozenset[str]]],
    labels: list[str],
    planned: Bools | None,
) -> tuple[Columns, Ints]:
    """The model's distinct columns at each visit, and where each visit's terms are among them."""
    long, visits = model.columns, range(len(place))
    terms = [j for j in range(len(long)) if j != model.size]
    found: dict[object, int] = {}
    factors, index = list[Factor](), []
    for t, j in [*((t, model.size) for t in visits), *((t, j) for t in visits for j in terms)]:
        values = long.values[j, place[t]]
        if planned is not None:
            values[~planned[t]] = 0
        key = t if j == model.size else (needs[t][j], values.tobytes())
        index.append(found.setdefault(key, len(factors)))
        if index[-1] == len(factors):
            factors.append(Factor(f"{long.names[j]}[{labels[t]}]", needs[t][j], values[None]))
    names = tuple(factor.name for factor in factors)
    values = np.concatenate([factor.values for factor in factors])
    columns = unscaled(names, values, [((factor, 0),) for factor in factors])
    return columns, np.array(index[len(place) :]).reshape(len(place), -1)
