"""The efficient estimator, as the augmented one with recalibrated odds.

The efficient a_T is the augmented estimator's, plus the regression on T's observed values, with
weight odds_T, of all that the patterns containing T leave unexplained: odds_S (U - a_S) / odds_T.
That regression is linear in U, so its effect on the equation can be moved onto the odds. Small sets
first, odds_S becomes odds_S (1 + the sum of kappa_T over T within S), where kappa_T is linear in
the regression's basis and makes the complete rows match pattern T's totals of that basis.

Each kappa_T is a `_Kappa`, which solves sum z (1_T - 1_1 odds_T (1 + the sum of kappas)) = 0 for z
= `bases[T]`. The model is that of Malinsky, Shpitser and Tchetgen Tchetgen, "Semiparametric
inference for nonmonotone missing-not-at-random data: the no self-censoring model"; this form of the
efficient influence function differs from their Theorem 2.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Basis
from nonresponse.formula.working import quadratic
from nonresponse.inference.regression import RIDGE, LinearStage, spread_balance
from nonresponse.inference.reverse_mode import Derived, Fitted, ReverseSweep
from nonresponse.models.missingness.base import AdjustedOdds, Propensity, PropensityModel
from nonresponse.models.missingness.log_odds import LogOddsModel, total_weight
from nonresponse.models.problem import Problem
from nonresponse.numerics.newton import ascent_step

ROWS_PER_TERM = 10
"""In a pattern, for its basis to be the imputation model's, or the quadratic one built on that."""


class RecalibratedModel(PropensityModel):
    """`model` is `odds`, trimmed if the user asked for that."""

    def __init__(self, problem: Problem, odds: LogOddsModel, model: PropensityModel) -> None:
        self.sample, self.below, self._model = problem.sample, odds.below, model
        working, patterns = problem.models["imputation"], problem.sample.patterns
        contained = {t for below in odds.below for t in below}
        self.bases: list[Basis] = []
        for r, (pattern, basis) in enumerate(
            zip(patterns, working.bases([p.missing for p in patterns]), strict=True)
        ):
            rows = min(pattern.count, self.sample.count(self.sample.complete))
            if working.saturated(pattern.missing):
                self.bases.append(basis)
            elif r in contained and rows >= ROWS_PER_TERM * len(basis) * (len(basis) + 1) / 2:
                self.bases.append(quadratic(basis))
            else:
                self.bases.append(basis if rows >= ROWS_PER_TERM * len(basis) else odds.bases[r])

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "Recalibrated":
        inner = self._model.fit(frequency, start.untrimmed if start else None)
        return Recalibrated(self, inner, frequency)


class Recalibrated(AdjustedOdds):
    def __init__(self, model: RecalibratedModel, inner: Propensity, frequency: Floats) -> None:
        self.inner = inner
        self._odds: list[Fitted] = []
        kappas: list[Fitted] = []
        for r, (pattern, basis) in enumerate(zip(model.sample.patterns, model.bases, strict=True)):
            odds, lower = inner.odds(r), [kappas[t] for t in model.below[r]]
            kappa = _Kappa(basis, pattern.rows, frequency, odds, lower)
            kappas.append(kappa.predictor(model.sample.complete))
            self._odds.append(_stretched(odds, [*lower, kappas[r]]))
        self.weights = total_weight(self._odds)
        if frequency[model.sample.complete] @ np.minimum(self.weights.values, 0) < -frequency.sum():
            raise EstimationError(
                "method='efficient' would need negative weights that outweigh the whole sample, "
                "because some patterns lie far from the complete rows. Use method='aipw', whose "
                "summary names them."
            )

    @property
    def untrimmed(self) -> Propensity:
        return self.inner.untrimmed

    def odds(self, pattern: int) -> Fitted:
        return self._odds[pattern]


def _stretched(odds: Fitted, kappas: Sequence[Fitted]) -> Fitted:
    """odds (1 + the sum of kappas)."""
    stretch = sum((kappa.values for kappa in kappas), np.ones(len(odds.values)))
    return Derived(
        odds.values * stretch, [(odds, stretch), *((kappa, odds.values) for kappa in kappas)]
    )


class _Kappa(LinearStage):
    """Solves sum z (1_T - 1_1 odds (1 + lower kappas + z'k)) = 0."""

    def __init__(
        self, basis: Basis, rows: slice, frequency: Floats, odds: Fitted, lower: Sequence[Fitted]
    ) -> None:
        self.basis, self._rows, self._odds, self._lower = basis, rows, odds, lower
        self._complete = slice(0, len(odds.values))
        self._frequency = frequency[self._complete]
        wanted = basis.totals(frequency[rows], rows.start)
        reached = basis.contract(self._frequency, _stretched(odds, lower).values[None])[0]
        super().__init__(ascent_step(self.information, wanted - reached))

    @cached_property
    def information(self) -> Floats:
        moments = self.basis.gram(self._frequency * self._odds.values)
        return moments + RIDGE * self._frequency.sum() * np.eye(len(moments))

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        own = Derived(self.predictor(self._complete).values)
        final = _stretched(self._odds, [*self._lower, own])
        spread_balance(self.basis, self._rows, final.values, multiplier, sweep)
        final.pull(multiplier @ self.basis.take(self._complete), -self._frequency, sweep)
