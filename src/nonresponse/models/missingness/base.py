"""Fitted odds of each pattern against being complete, whatever the assumption behind them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.findings import note
from nonresponse.inference.estimator import ModelTable
from nonresponse.inference.reverse_mode import Derived, Fitted, ReverseSweep
from nonresponse.numerics.rows import SMALL_PIECE, add_scaled, filled
from nonresponse.prose import listing, plural

SEPARATED = 1e-7

MeanFunction = Callable[[slice], Floats]
"""A function of one pattern's observed values, of shape (equations, rows), on a run of rows."""


class Propensity(ABC):
    """On the complete rows: odds_r = pi_r / pi_1, and `weights` = 1 / pi_1 = 1 + sum odds_r."""

    weights: Fitted
    floor: float = 0.0
    """For the probability of being complete, if the weights are trimmed."""

    @abstractmethod
    def odds(self, pattern: int) -> Fitted:
        """For `sample.patterns[pattern]`."""

    def odds_values(self, pattern: int) -> Floats:
        """Without their derivatives, which may cost more."""
        return self.odds(pattern).values

    def pull_weights(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        """As `weights.pull`, for a caller that pulls them only once."""
        self.weights.pull(left, factor, sweep)

    def balance(
        self, means: Sequence[MeanFunction], frequency: Floats, sweep: ReverseSweep
    ) -> None:
        """Write minus the sum of odds_r times mean_r on a sweep's complete rows, which are empty.

        The sweep is told how the total over those rows depends on the odds.
        """
        complete = slice(0, len(self.weights.values))
        for r, mean in enumerate(means):
            odds = self.odds(r)
            values = filled(mean, (len(sweep.influence), complete.stop), SMALL_PIECE)
            add_scaled(sweep.influence, values, -odds.values)
            odds.pull(values, -frequency[complete], sweep)

    @abstractmethod
    def models(self) -> Sequence[ModelTable]: ...

    @property
    def untrimmed(self) -> "Propensity":
        return self

    def starts(self) -> list[Floats]:
        """As `Solution.starts`."""
        return []

    def leverage(self) -> Floats | None:
        """Over all rows, per unit of frequency."""
        return None

    def review(self) -> None:  # noqa: B027
        """Record notes and warnings about the fit."""


class AdjustedOdds(Propensity):
    """Odds made from those of `inner`, whose tables, leverages and notes they keep."""

    inner: Propensity

    def starts(self) -> list[Floats]:
        return self.inner.starts()

    def models(self) -> Sequence[ModelTable]:
        return self.inner.models()

    def leverage(self) -> Floats | None:
        return self.inner.leverage()

    def review(self) -> None:
        self.inner.review()


class PropensityModel(ABC):
    """A model for the odds with all its choices made. It must pickle."""

    @abstractmethod
    def fit(self, frequency: Floats, start: Propensity | None = None) -> Propensity:
        """`start` is an earlier fit of a model of the same shape, to start from."""


def note_separation(models: Sequence[ModelTable], closest: Sequence[float]) -> None:
    """Name the models whose fitted probabilities all but reach 0 or 1, by `closest`."""
    found = []
    for model, distance in zip(models, closest, strict=True):
        if distance < SEPARATED and len(model.basis) > 1:
            sizes = np.abs(model.coefficients[1:])
            large = model.basis.index[1:][sizes >= 0.5 * sizes.max()]
            terms = dict.fromkeys(model.basis.columns.terms[j] for j in large)
            found.append(
                f"{listing(model.name.split(' | '), 1, ' | ')} (by {listing(list(terms), 3)})"
            )
    if found:
        note(
            f"Separation: some rows' probabilities are fitted as 0 or 1 in the model for "
            f"{listing(found, 2, '; ')}. The limiting weights are used."
        )


def trimmed(model: PropensityModel, floor: float | None, counts: Floats | None) -> PropensityModel:
    """The model with a floor on the probability of being complete, if one is asked for."""
    return _TrimmedModel(model, floor, counts) if floor else model


class _TrimmedModel(PropensityModel):
    def __init__(self, inner: PropensityModel, floor: float, counts: Floats | None) -> None:
        self._inner, self._floor, self._counts = inner, floor, counts

    def fit(self, frequency: Floats, start: Propensity | None = None) -> Propensity:
        initial = start.untrimmed if start else None
        return _Trimmed(self._inner.fit(frequency, initial), self._floor, self._counts)


class _Trimmed(AdjustedOdds):
    """A capped row's odds all shrink by one factor, so that they still add up to its weight."""

    def __init__(self, inner: Propensity, floor: float, counts: Floats | None) -> None:
        self.inner, self.floor, self._counts = inner, floor, counts
        raw, cap = inner.weights.values, 1 / floor
        self._capped = raw > cap
        self.weights = Derived(np.minimum(raw, cap), [(inner.weights, 1.0 - self._capped)])
        excess = np.maximum(raw, cap) - 1
        self._shrinkage = (cap - 1) / excess
        self._slope = -self._shrinkage / excess * self._capped

    @property
    def untrimmed(self) -> Propensity:
        return self.inner

    def odds(self, pattern: int) -> Fitted:
        raw = self.inner.odds(pattern)
        parents = [(raw, self._shrinkage), (self.inner.weights, raw.values * self._slope)]
        return Derived(raw.values * self._shrinkage, parents)

    def odds_values(self, pattern: int) -> Floats:
        return self.inner.odds_values(pattern) * self._shrinkage

    def review(self) -> None:
        self.inner.review()
        capped = self._capped
        rows = capped.sum() if self._counts is None else self._counts[: len(capped)] @ capped
        note(
            f"Trimmed: the probability of being complete was raised to {self.floor:g} "
            f"on {plural(rows, 'complete row')}."
        )
