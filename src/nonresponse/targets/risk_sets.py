"""Sums over risk sets, step by step, for what follows from a fitted hazard."""

import numpy as np

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.targets.follow_up import FollowUp


class RiskSets:
    """Each event time is one step, or given each row's `deaths`, one for each as in Efron's method.

    Arrays over steps are in order of stratum and time. A row's `risk` is exp(eta - `centre`), and
    `jump` is the hazard at a risk of one.
    """

    def __init__(
        self,
        rows: FollowUp,
        weight: Floats,
        eta: Floats | None = None,
        deaths: Floats | None = None,
    ) -> None:
        self.rows, self.weight = rows, weight
        self.centre = 0.0 if eta is None else float(eta.max() + eta.min()) / 2
        self.risk = np.ones(len(weight)) if eta is None else np.exp(eta - self.centre)
        dying = self._dying(weight)
        steps = dying > 0 if deaths is None else self._dying(deaths * (weight > 0))
        self._steps: Ints = steps.astype(np.intp)
        self.slot = np.repeat(np.arange(len(steps)), self._steps)
        before, count = (np.cumsum(self._steps) - self._steps)[self.slot], self._steps[self.slot]
        self._gone = (np.arange(len(self.slot)) - before) / count
        self.events = dying[self.slot] / count
        self.size = self.total(1.0)
        self.jump = self.events / self.size
        self.times = rows.times[self.slot]

    def total(self, x: Floats | float) -> Floats:
        """The sum of weight times risk times x over each step's risk set."""
        values = self.weight * self.risk * x
        return self.rows.at_risk(values)[self.slot] - self._gone * self._dying(values)[self.slot]

    def means(self, x: Floats) -> Floats:
        """Of shape (columns, steps)."""
        return np.array([self.total(column) / self.size for column in x])

    def leaves_nobody(self) -> Bools:
        """The steps at which everyone at risk has the event."""
        present = 1.0 * (self.weight > 0)
        return np.asarray((self.rows.at_risk(present) == self._dying(present))[self.slot])

    def at_event(self, values: Floats) -> Floats:
        """For each row that has an event, the mean of the values over that time's steps."""
        means = self._by_slot(values) / np.maximum(self._steps, 1)
        return np.asarray(means[self.rows.leave] * self.rows.event)

    def while_at_risk(self, values: Floats) -> Floats:
        """Each row's risk, times the sum of the values over the steps at which it is at risk."""
        rows, sums = self.rows, np.cumsum(self._by_slot(values))
        found = sums[rows.leave] - sums[rows.enter]
        if self._gone.any():
            found -= self._by_slot(values * self._gone)[rows.leave] * rows.event
        return np.asarray(found * self.risk)

    def steps_of(self, row: int) -> slice:
        """Those of this row's stratum."""
        opens = np.append(np.flatnonzero(self.rows.opens), len(self.rows.opens))
        stratum = np.searchsorted(opens, self.rows.leave[row], side="right")
        return slice(*np.searchsorted(self.slot, opens[stratum - 1 : stratum + 1]).tolist())

    def _dying(self, values: Floats) -> Floats:
        rows = self.rows
        return np.asarray(np.bincount(rows.leave, values * rows.event, len(rows.times)), float)

    def _by_slot(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.slot, values, len(self.rows.times)), float)
