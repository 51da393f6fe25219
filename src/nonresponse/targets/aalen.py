"""Additive hazards: cumulative coefficients B(t), by least squares in each risk set.

With N the total weight, U = N dB/dw + B - theta, so that the weighted sum of U is N (B - theta).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_COEFFICIENTS, MAX_VALUES
from nonresponse.data.sample import Sample
from nonresponse.data.values import NEAR_TIE
from nonresponse.errors import EstimationError, InputError
from nonresponse.findings import note
from nonresponse.formula.columns import Basis, concatenate
from nonresponse.formula.encode import encode
from nonresponse.formula.matrix import planned
from nonresponse.formula.rank import check_rank
from nonresponse.numerics.rows import hat_values
from nonresponse.prose import plural
from nonresponse.targets.by_person import CurvesByPerson, Survival
from nonresponse.targets.follow_up import SurvivalModel, follow_up, parse_survival, round_times
from nonresponse.targets.protocols import NonAdditive, Separable
from nonresponse.targets.regression import HasRegressions, Regression, proportional_hazards
from nonresponse.targets.request import Parsed, Prediction, Request, numbers

DEFAULT_TIMES = 12
"""At most. They are round numbers, and end before the last tenth of the events."""

AT_RISK_PER_TERM = 5
MAX_TERMS = 50


@dataclass(frozen=True)
class AalenRequest(Request):
    formula: str
    times: float | Sequence[float] | None
    id: str | None = None

    @property
    def text(self) -> str:
        return self.formula

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        survival = parse_survival(self.formula, frame, scope, [*exclude, self.id or ""])
        if survival.strata.terms or survival.model.offset:
            raise InputError(
                "An additive model takes no strata() or offset(). Every coefficient varies with "
                "time, so a plain term gives each group its own baseline."
            )
        times = None if self.times is None else np.unique(numbers("times", self.times))

        build = partial(_aalen, survival, times)
        return Survival(survival, frame, self.id, build, CurvesByPerson).parsed

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        raise InputError(
            "An additive model predicts a curve for each row. Use cumulative() for the terms' "
            "curves, or contrast() for a cumulative hazard at one time."
        )


def _aalen(
    survival: SurvivalModel, times: Floats | None, strata: object, sample: Sample
) -> "Aalen":
    return Aalen(survival, times, sample)


class Aalen(NonAdditive, Separable, HasRegressions):
    """`columns` holds the standardised predictors, then Surv()'s. In theta, times vary fastest."""

    def __init__(self, survival: SurvivalModel, times: Floats | None, sample: Sample) -> None:
        self._survival, self._rows = survival, (rows := follow_up(sample, survival))
        predictors = encode(sample, survival.model.predictors, standardize=True)
        if not len(predictors):
            raise InputError("The formula has no terms to estimate. Add one, or an intercept.")
        check_rank(sample, predictors)
        self.columns, self._terms = concatenate(predictors, rows.columns), len(predictors)
        if self._terms > MAX_TERMS or sample.n_complete * self._terms**2 > MAX_VALUES / 8:
            raise InputError(
                f"An additive model of {self._terms} terms on {sample.n_complete:,} rows is past "
                f"the limit of {MAX_TERMS} terms, or that of memory. Use fewer terms, or cox()."
            )
        times = self._default_times(sample) if times is None else times
        self.size = self._terms * len(times)
        if self.size > MAX_COEFFICIENTS:
            raise InputError(
                f"{self._terms} terms at {len(times):,} times make {self.size:,} coefficients, and "
                f"the limit is {MAX_COEFFICIENTS:,}. Use fewer times=."
            )
        slack, end = NEAR_TIE * rows.times[-1], rows.columns.values[-2, sample.complete].max()
        if times[0] + slack < rows.times[1] or times[-1] - slack > end:
            raise InputError(
                f"times= must lie between the complete rows' first event, at {rows.times[1]:g}, "
                f"and the end of their follow-up, at {end:g}."
            )
        self._slots: Ints = np.searchsorted(rows.times, times + slack, side="right") - 1
        self.grid = list(predictors.names), times.tolist()
        self.names = tuple(f"{name} @ {t:.12g}" for name in predictors.names for t in times)
        self.multiplies = [column for column in planned(predictors) for _ in times]
        self.title = f"Additive hazards regression of {rows.label}"
        counts = sample.design.counts
        events = rows.event.sum() if counts is None else counts[sample.complete] @ rows.event
        note(
            f"The complete rows have {plural(events, 'event')}. Estimates are cumulative "
            "coefficients: the extra hazard for each unit of a term, added up to that time."
        )

    def regressions(self) -> Sequence[Regression]:
        terms = [j for j in range(self._terms) if self.columns.parts[j]]
        return [proportional_hazards(self._survival, self.columns, terms)] if terms else []

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        return self._cumulate(self._jumps(weight)[1])

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        inverses, jumps = self._jumps(weight)
        rows, x = self._rows, self.columns.values[: self._terms, : len(weight)].T
        enter, leave = (np.minimum(slot, len(jumps) - 1) for slot in (rows.enter, rows.leave))
        u = np.empty((self._terms, len(self._slots), len(weight)))
        for a, curves in enumerate(u):
            # A row at risk up to slot s is expected to have added x' expected[s] x to term a.
            expected = np.cumsum(inverses[:, a, :, None] * jumps[:, None, :], axis=0)
            left, entered = (np.einsum("ib,ibc,ic->i", x, expected[s], x) for s in (leave, enter))
            left -= rows.event * np.einsum("ib,ib->i", inverses[leave, a], x)
            for curve, slot in zip(curves, self._slots, strict=True):
                still = np.einsum("ib,ib->i", x @ expected[slot], x)
                curve[:] = np.where(rows.enter <= slot, entered, still)
                curve -= np.where(rows.leave <= slot, left, still)
        total = weight.sum()
        values = u.reshape(self.size, -1)
        values *= total
        values += (self._cumulate(jumps) - theta)[:, None]
        return values, total * np.eye(self.size)

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """That of a risk set that holds every row."""
        return hat_values(self.columns.values, np.arange(self._terms), np.ones(len(weight)), weight)

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        gradient = np.kron(
            Basis(self.columns, np.arange(self._terms)).unscale(), np.eye(len(self._slots))
        )
        return gradient @ theta, gradient

    def _cumulate(self, jumps: Floats) -> Floats:
        return np.asarray(np.cumsum(jumps, axis=0)[self._slots].T.ravel())

    def _moments(self, weight: Floats) -> tuple[Floats, Floats, Ints]:
        """Each slot's sums of x x' at risk and of x at its events; and where they fix no jump."""
        rows, x = self._rows, self.columns.values[: self._terms, : len(weight)]
        moments = np.empty((len(rows.times), self._terms, self._terms))
        for a, b in zip(*np.tril_indices(self._terms), strict=True):
            moments[:, a, b] = moments[:, b, a] = rows.at_risk(weight * x[a] * x[b])
        dying = weight * rows.event
        events = np.array(
            [np.bincount(rows.leave, dying * each, len(moments)) for each in x], float
        ).T
        moments[np.bincount(rows.leave, dying, len(moments)) == 0] = np.eye(self._terms)
        sizes = np.linalg.eigvalsh(moments)
        return moments, events, np.flatnonzero(sizes[:, 0] < 1e-10 * sizes.max())

    def _jumps(self, weight: Floats) -> tuple[Floats, Floats]:
        """Up to the last time asked for: the inverse of each risk set's moments, and dB."""
        moments, events, singular = self._moments(weight)
        stop = self._slots[-1] + 1
        if len(singular) and singular[0] < stop:
            raise EstimationError(
                f"At time {self._rows.times[singular[0]]:g} the complete rows at risk are too few, "
                "or too alike, to estimate every term. Use earlier times=, fewer terms or, with "
                "delayed entry, a later start."
            )
        inverses = np.linalg.inv(moments[:stop]).astype(float, copy=False)
        return inverses, np.einsum("sab,sb->sa", inverses, events[:stop])

    def _default_times(self, sample: Sample) -> Floats:
        rows, counts = self._rows, sample.design.counts
        copies = np.ones(sample.n_complete) if counts is None else counts[sample.complete]
        enough = np.flatnonzero(rows.at_risk(copies) >= AT_RISK_PER_TERM * self._terms)
        last = min(enough.max(initial=1), self._moments(copies)[2].min(initial=len(rows.times)) - 1)
        end = float(np.quantile(np.unique(rows.event_times), 0.9))
        if last < 1 or not end > 0:
            return rows.times[1:2]
        times = round_times(end, DEFAULT_TIMES)
        times = times[(times >= rows.times[1]) & (times <= rows.times[last])]
        return times if len(times) else rows.times[last : last + 1]
