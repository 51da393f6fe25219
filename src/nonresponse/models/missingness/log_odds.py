"""Odds that are a product of terms, each a function of one pattern's observed values.

log odds_S = t_S + the sum of lambda_T = z_T' b_T over S itself and the earlier patterns `below` it,
where t_S is a tilt. Each term is fitted in turn from sum h (1_S - 1_1 odds_S) = 0, the other
factors of odds_S being a weight on the complete rows. An offset would not do: those factors depend
on values that are missing in pattern S.

lambda_T is `terms[T]`, z_T is `bases[T]` and t_S is `tilts[S]`. With nothing below, this is the
logit model of Tchetgen Tchetgen, Wang and Sun, "Discrete choice models for nonmonotone nonignorable
missing data: identification and inference".
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.regression import (
    Cases,
    LinearStage,
    Regression,
    pull_sum,
    pull_sum_linear,
)
from nonresponse.inference.residuals import Predictor, Residuals, odds_residuals
from nonresponse.inference.reverse_mode import Derived, Fitted, Gathered, ReverseSweep
from nonresponse.models.missingness.base import Propensity, PropensityModel, note_separation
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.families import LOGISTIC
from nonresponse.numerics.rows import product

LARGEST_LOG_ODDS = 300.0


class LogOddsModel(PropensityModel):
    def __init__(
        self, sample: Sample, bases: Sequence[Basis], below: Sequence[Sequence[int]], tilt: Tilt
    ) -> None:
        self.sample, self.bases, self.below = sample, bases, below
        self.tilts = [tilt.of(pattern.missing) for pattern in sample.patterns]

    @cached_property
    def _zeros(self) -> Floats:
        return np.zeros(self.sample.n_complete)

    def fit(self, frequency: Floats, start: Propensity | None = None) -> "LogOdds":
        return LogOdds(self, frequency, start if isinstance(start, LogOdds) else None)

    @abstractmethod
    def name(self, pattern: int) -> str:
        """Of the term's table in `Fit.models`."""

    def fit_term(
        self, pattern: int, frequency: Floats, weight: Fitted | None, start: LinearStage | None
    ) -> LinearStage:
        """By logistic regression of the pattern's rows against the complete ones."""
        sample = self.sample
        own, initial = sample.patterns[pattern], start.parameters if start else None
        cases = [Cases(sample.complete, self._zeros, weight), Cases(own.rows, 1.0)]
        name = f"odds model for rows missing {sample.label(own.missing)}"
        return Regression(name, self.bases[pattern], LOGISTIC, cases, frequency, initial)

    def review(self, fitted: "LogOdds") -> None:
        """Record notes and warnings beyond those about separation."""


class Exponential(Fitted):
    """exp(known + the sum of `terms`)."""

    def __init__(self, terms: Sequence[Fitted], known: Floats | None) -> None:
        parts = [term.values for term in terms] + ([] if known is None else [known])
        total = np.minimum(sum(parts[1:], parts[0]), LARGEST_LOG_ODDS)
        self._terms, self.values = terms, np.exp(total, out=total)

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        pull_sum(self._terms, left, product(factor, self.values), sweep)

    def pull_linear(
        self, multiplier: Floats, basis: Basis, rows: slice, factor: Floats, sweep: ReverseSweep
    ) -> None:
        pull_sum_linear(self._terms, multiplier, basis, rows, product(factor, self.values), sweep)


def total_weight(odds: Sequence[Fitted]) -> Fitted:
    """1 + the sum of the odds."""
    total = np.ones(len(odds[0].values))
    ones = np.broadcast_to(1.0, total.shape)
    for each in odds:
        total += each.values
    if not np.isfinite(total).all():
        raise EstimationError(
            "The fitted odds overflowed. Use fewer terms in propensity=, or a smaller tilt."
        )
    return Gathered(Derived(total, [(each, ones) for each in odds]))


class LogOdds(Propensity):
    """`others[r]` holds the factors of odds_r apart from its own term; None if there are none."""

    def __init__(self, model: LogOddsModel, frequency: Floats, start: "LogOdds | None") -> None:
        self.model, self._frequency = model, frequency
        self.terms: list[LinearStage] = []
        self.others: list[Fitted | None] = []
        self._logs: list[Fitted] = []
        self._odds: list[Fitted] = []
        for r, (below, tilt) in enumerate(zip(model.below, model.tilts, strict=True)):
            lower = [self._logs[t] for t in below]
            if start and self._repeats(start, r):
                self.others.append(start.others[r])
                self.terms.append(start.terms[r])
                self._logs.append(start._logs[r])
                self._odds.append(start._odds[r])
                continue
            self.others.append(Exponential(lower, tilt) if lower or tilt is not None else None)
            self.terms.append(
                model.fit_term(r, frequency, self.others[r], start.terms[r] if start else None)
            )
            self._logs.append(self.terms[r].predictor(model.sample.complete))
            self._odds.append(Exponential([*lower, self._logs[r]], tilt))
        self.weights = total_weight(self._odds)

    def _repeats(self, start: "LogOdds", r: int) -> bool:
        """Whether a term is as it was at another tilt. Those below an untilted one are untilted."""
        is_untilted = self.model.tilts[r] is None and start.model.tilts[r] is None
        return is_untilted and start._frequency is self._frequency

    def starts(self) -> list[Floats]:
        pairs = zip(self.terms, self.model.tilts, strict=True)
        return [term.parameters for term, tilt in pairs if tilt is not None]

    def odds(self, pattern: int) -> Fitted:
        return self._odds[pattern]

    def models(self) -> Sequence[ModelTable]:
        name, residuals = self.model.name, self._residuals
        return [
            ModelTable(name(r), term, term.parameters, term.basis, residuals=partial(residuals, r))
            for r, term in enumerate(self.terms)
        ]

    def _residuals(self, r: int) -> Residuals:
        term, rows = self.terms[r], self.model.sample.patterns[r].rows
        return odds_residuals(Predictor(term, term.parameters, term.basis), [rows], self._odds[r])

    def leverage(self) -> Floats:
        """A complete row's hat values are averaged by its odds, since each moves only its own."""
        complete = self.model.sample.complete
        leverage, total = np.zeros(len(self.model.sample)), np.zeros(complete.stop)
        for term, odds in zip(self.terms, self._odds, strict=True):
            leverage[complete] = 0
            term.add_leverage(leverage)
            total += leverage[complete] * odds.values
        leverage[complete] = total / np.maximum(self.weights.values - 1, 1e-12)
        return leverage

    def review(self) -> None:
        closest = [
            float(expit(min(log.values.min(), -term.predictor(pattern.rows).values.max())))
            for log, term, pattern in zip(
                self._logs, self.terms, self.model.sample.patterns, strict=True
            )
        ]
        note_separation(self.models(), closest)
        self.model.review(self)
