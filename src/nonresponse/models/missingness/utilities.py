"""The discrete choice model: a row has the pattern whose utility, plus an error, is largest.

    sum b_r (1_r - 1_1 P_r / P_1) = 0, jointly for all r

The utilities are v_r = alpha_r' b_r, where b_r is `bases[r]` and alpha_r is `alpha[positions[r]]`.
P_r is the probability of pattern r, and P_r / P_1 is `rule.odds`.

Source: Tchetgen Tchetgen, Wang and Sun, "Discrete choice models for nonmonotone nonignorable
missing data: identification and inference", equation 5.1.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError, InputError
from nonresponse.findings import warn
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import ModelTable, model_tables
from nonresponse.inference.regression import RIDGE, spread_balance
from nonresponse.inference.residuals import Predictor, Residuals, odds_residuals
from nonresponse.inference.reverse_mode import Delegated, Fitted, ReverseSweep, SolvedStage, Stage
from nonresponse.models.missingness.base import Propensity, PropensityModel, note_separation
from nonresponse.models.missingness.joint import equation_scale, owners, stacked_chunks
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.choice import ChoiceRule
from nonresponse.numerics.newton import find_root
from nonresponse.numerics.threads import blocks

MAX_PATTERNS = 250
MAX_COEFFICIENTS = 3000
QUADRATURE_ERROR = 1e-3


class UtilityModel(PropensityModel):
    def __init__(
        self, sample: Sample, bases: Sequence[Basis], rule: ChoiceRule, tilt: Tilt
    ) -> None:
        self.sample, self.bases, self.rule = sample, bases, rule
        self.edges = np.cumsum([0, *map(len, bases)])
        self.positions = blocks(map(len, bases))
        if len(bases) > MAX_PATTERNS or self.edges[-1] > MAX_COEFFICIENTS:
            raise InputError(
                f"The discrete choice model takes up to {MAX_PATTERNS} patterns and "
                f"{MAX_COEFFICIENTS:,} coefficients, and this has {len(bases):,} and "
                f"{self.edges[-1]:,}. Use fewer incomplete variables, or assume='ccmv'."
            )
        self.tilts = {
            r: t for r, p in enumerate(sample.patterns) if (t := tilt.of(p.missing)) is not None
        }

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "Utilities":
        patterns = self.sample.patterns
        wanted = np.concatenate(
            [b.take(p.rows) @ frequency[p.rows] for b, p in zip(self.bases, patterns, strict=True)]
        )
        sizes = wanted[self.edges[:-1]]
        scale = equation_scale(self.bases, sizes)

        def equations(alpha: Floats) -> tuple[Floats, Floats]:
            reached, information = self.evaluate(frequency, alpha)[:2]
            return wanted - reached - RIDGE * frequency.sum() * alpha, information

        with np.errstate(all="ignore"):
            outcome = None
            if isinstance(start, Utilities):
                outcome = find_root(equations, start.parameters, scale)
            if outcome is None or not outcome.converged:
                flat = self.intercepts(sizes / frequency[self.sample.complete].sum())
                outcome = find_root(equations, flat, scale)
            if not outcome.converged:
                worst = owners(self.bases)[np.argmax(np.abs(np.nan_to_num(outcome.last_step)))]
                raise EstimationError(
                    "The discrete choice equations have no solution: the complete rows cannot be "
                    "reweighted to match the rows missing "
                    f"{self.sample.label(patterns[worst].missing)}. Use fewer terms in "
                    "propensity=, a larger min_rows=, or assume='ccmv'."
                )
            return Utilities(self, frequency, outcome.point)

    def utilities(self, alpha: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """A few complete rows at a time, with the stacked bases and each pattern's utility."""
        for rows, values in stacked_chunks(self.bases, self.sample.n_complete):
            utility = np.add.reduceat(values * alpha[:, None], self.edges[:-1])
            for r, tilt in self.tilts.items():
                utility[r] += tilt[rows]
            yield rows, values, utility

    def tables(self, stage: Stage, outputs: Floats, first: int = 0) -> list[ModelTable]:
        """Where the coefficients are a stage's last `outputs`, from `first`."""
        sample = self.sample

        def residuals(r: int, predictor: Predictor) -> Residuals:
            odds = _Odds(self, stage, outputs[first:], r)
            return odds_residuals(predictor, [sample.patterns[r].rows], odds)

        names = (f"utility of missing {sample.label(p.missing)}" for p in sample.patterns)
        return model_tables(names, stage, outputs, self.bases, residuals, first)

    def evaluate(self, frequency: Floats, alpha: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Each basis's reweighted totals, their derivative, row values, and the quadrature error.

        The row values are each odds_r, its derivative with respect to v_r, and that of the weight.
        """
        owner, stop = owners(self.bases), self.sample.n_complete
        reached, information = np.zeros(len(alpha)), RIDGE * frequency.sum() * np.eye(len(alpha))
        by_row, error = np.empty((3, len(self.bases), stop)), 0.0
        for rows, values, utility in self.utilities(alpha):
            utility[:, frequency[rows] == 0] = 0  # such rows could overflow, and do not count
            odds, slopes, totals = self.rule.odds(utility)
            by_row[:, :, rows] = odds, slopes.diagonal().T, slopes.sum(axis=0)
            error = max(error, float(np.abs(totals - 1).max()))
            weighted = values * frequency[rows]
            reached += np.einsum("ji,ji->j", weighted, odds[owner])
            for place, slope in zip(self.positions, slopes, strict=True):
                information[place] += weighted[place] @ (values * slope[owner]).T
        return reached, information, by_row, error

    def intercepts(self, ratios: Floats) -> Floats:
        """The utilities without slopes that give each pattern its observed odds."""
        wanted = np.log(np.maximum(ratios, 1e-9))

        def equations(utility: Floats) -> tuple[Floats, Floats]:
            odds, slopes, _ = self.rule.odds(utility[:, None].copy())
            return wanted - np.log(odds[:, 0]), slopes[..., 0] / odds

        alpha = np.zeros(self.edges[-1])
        alpha[self.edges[:-1]] = find_root(equations, 0 * wanted, np.ones(len(wanted)), 1e-2).point
        return alpha


class _Odds(Fitted):
    """One pattern's, on the complete rows. They move with every pattern's utility."""

    def __init__(self, model: UtilityModel, stage: Stage, alpha: Floats, pattern: int) -> None:
        self._model, self._stage, rows = model, stage, model.sample.n_complete
        self.values, self._slopes = np.empty(rows), np.empty((len(model.bases), rows))
        for run, _, utility in model.utilities(alpha):
            odds, slopes, _ = model.rule.odds(utility)
            self.values[run], self._slopes[:, run] = odds[pattern], slopes[pattern]

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        pairs = zip(self._model.bases, self._slopes, strict=True)
        sums = np.hstack([basis.contract(factor * slope, left) for basis, slope in pairs])
        sweep.cotangent(self._stage)[:, -sums.shape[1] :] += sums


class Utilities(SolvedStage, Propensity):
    def __init__(self, model: UtilityModel, frequency: Floats, alpha: Floats) -> None:
        super().__init__(alpha)
        self._model = model
        _, self._information, by_row, self._error = model.evaluate(frequency, alpha)
        self._odds, self._own_slopes, self._weight_slopes = by_row
        self.weights = Delegated(1 + self._odds.sum(axis=0), self.pull_weights)

    def odds(self, pattern: int) -> Fitted:
        return _Odds(self._model, self, self.parameters, pattern)

    def odds_values(self, pattern: int) -> Floats:
        return self._odds[pattern]

    @property
    def information(self) -> Floats:
        return self._information

    def pull_weights(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        for r, basis in enumerate(self._model.bases):
            part = basis.contract(factor * self._weight_slopes[r], left)
            sweep.cotangent(self)[:, self._model.positions[r]] += part

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        model = self._model
        for r, (basis, pattern) in enumerate(zip(model.bases, model.sample.patterns, strict=True)):
            part = multiplier[:, model.positions[r]]
            spread_balance(basis, pattern.rows, self._odds[r], part, sweep)

    def leverage(self) -> Floats:
        """Each pattern's equations are taken alone, and the results are averaged by the odds."""
        model, complete = self._model, self._model.sample.complete
        leverage = np.zeros(len(model.sample))
        for r, basis in enumerate(model.bases):
            inverse = np.linalg.inv(self._information[model.positions[r], model.positions[r]])
            form = basis.quadratic_form(complete, inverse)
            leverage[complete] += self._odds[r] * self._own_slopes[r] * form
        leverage[complete] /= np.maximum(self.weights.values - 1, 1e-12)
        return leverage

    def models(self) -> Sequence[ModelTable]:
        return self._model.tables(self, self.parameters)

    def review(self) -> None:
        note_separation(self.models(), list(self._odds.min(axis=1)))
        if self._error > QUADRATURE_ERROR:
            warn(
                f"The choice probabilities are accurate only to {self._error:.1g}, because the "
                "errors' density is rough or has very heavy tails. Use a smoother distribution for "
                "errors=."
            )
