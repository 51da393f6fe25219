"""The groups of a Kaplan-Meier estimate, or the strata of a Cox model."""

from collections.abc import Mapping, Sequence

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.data.values import NEAR_TIE
from nonresponse.data.variable import Variable
from nonresponse.errors import InputError
from nonresponse.formula.factors import evaluate
from nonresponse.formula.terms import Terms
from nonresponse.targets.follow_up import FollowUp, SurvivalModel, round_times

MOST_GROUPS = 200
DEFAULT_TIMES, LEAST_AT_RISK = 6, 5
"""By default at most so many round times, at which every group has so many people left."""


def known_rows(frame: Frame, survival: SurvivalModel) -> Bools:
    """Those whose stratum and follow-up need no imputing."""
    sides = *survival.times, survival.model.response, survival.strata
    return ~np.any([frame.is_missing(n) for terms in sides for n in terms.variables], axis=0)


class Groups:
    """The combinations of levels that the complete rows have. `codes` gives each such row's.

    In a completed sample, only the input's `known` rows say how long follow-up lasts.
    """

    def __init__(
        self, sample: Sample, terms: Terms, rows: FollowUp, known: Bools | None = None
    ) -> None:
        self._factors = [evaluate(sample, factor, categorical=True) for factor in terms.factors]
        self.variables = terms.variables
        keys = self._key(
            [f.result.values[0, sample.complete] for f in self._factors], len(rows.event)
        )
        self._keys, self.first, self.codes = np.unique(keys, return_index=True, return_inverse=True)
        if len(self._keys) > MOST_GROUPS:
            raise InputError(
                f"{terms.text} makes {len(self._keys):,} groups, and curves are limited to "
                f"{MOST_GROUPS}. Group a number's values with cut(), or adjust for it with cox()."
            )
        self.names = [
            ", ".join(
                f"{f.name}={(f.levels or ())[int(f.result.values[0, row])]}" for f in self._factors
            )
            for row in self.first
        ]
        counts = sample.design.counts
        self.copies = np.ones(len(keys)) if counts is None else counts[sample.complete]
        self._rows, self._exits = rows, rows.columns.values[-2, sample.complete]
        self._known = self.codes if known is None else np.where(known[sample.order], self.codes, -1)

    def __len__(self) -> int:
        return len(self.names)

    def of(self, variables: Mapping[str, Variable], count: int) -> Ints:
        """The group of each of some rows; -1 if that is missing."""
        keys = self._key([factor.learned(variables)[0] for factor in self._factors], count)
        if not (np.isin(keys, self._keys) | np.isnan(keys)).all():
            raise InputError(
                f"No complete row has one of these combinations of {', '.join(self.variables)}, "
                "so it has no baseline hazard. Merge strata, or leave those rows out."
            )
        return np.where(np.isnan(keys), -1, np.searchsorted(self._keys, keys))

    def event_times(self, group: int) -> Floats:
        return np.unique(self._exits[self._rows.event & (self._known == group)])

    def counts(self, group: int) -> dict[str, Floats]:
        """The numbers of rows at each time at which one leaves."""
        own, clock = self._known == group, self._rows.columns.values[:-1, : len(self._known)]
        times, slot = np.unique(self._exits[own], return_inverse=True)
        leaving = np.bincount(slot, copies := self.copies[own])
        events = np.bincount(slot, copies * self._rows.event[own])
        late = np.searchsorted(times, clock[0, own], "right") if len(clock) > 1 else 0 * slot
        entered = np.bincount(late, copies, len(times) + 1)[:-1].cumsum()
        return {
            "time": times,
            "n": np.full(len(times), leaving.sum()),
            "n_risk": entered - leaving.cumsum() + leaving,
            "n_event": events,
            "n_censor": leaving - events,
        }

    def end(self, group: int) -> float:
        """Of its follow-up."""
        return float(self._exits[self._known == group].max(initial=0))

    def checked(self, times: Floats | None, groups: Sequence[int]) -> Floats:
        """The user's times or the default ones, for curves in these groups."""
        if times is None:
            end = min(map(self._well_followed, groups))
            return round_times(end, DEFAULT_TIMES) if end > 0 else np.zeros(1)
        if times[0] < 0:
            raise InputError(f"times= has {times[0]:g}, and cannot be negative.")
        short = min(groups, key=self.end)
        if times[-1] * (1 - NEAR_TIE) > (end := self.end(short)):
            where = f" with {self.names[short]}" if self.names[short] else ""
            raise InputError(
                f"times= has {times[-1]:g}, but follow-up of the complete rows{where} ends at "
                f"{end:g}, and nothing is known of survival beyond that. Use earlier times."
            )
        return times

    def _well_followed(self, group: int) -> float:
        exits, copies = self._exits[own := self._known == group], self.copies[own]
        if not len(exits):
            return 0.0
        last = np.argpartition(exits, max(len(exits) - LEAST_AT_RISK, 0))[-LEAST_AT_RISK:]
        last = last[np.argsort(-exits[last])]
        enough = min(LEAST_AT_RISK, copies.sum() / 2)
        return float(exits[last[np.searchsorted(np.cumsum(copies[last]), enough)]])

    def _key(self, levels: Sequence[Floats], count: int) -> Floats:
        key = np.zeros(count)
        for factor, level in zip(self._factors, levels, strict=True):
            key = key * len(factor.levels or ()) + level
        return key
