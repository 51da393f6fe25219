"""A tilt at one dropout stage.

Its `first` part, on the variables that are first missing at the stage, is known for all who stay.
Its `later` part is known only on the complete rows, which can stand for all who stay if they are
weighted by W, one over their probability of getting through the later stages. So for any constant
c,

    exp(first) {c + complete W (exp(later) - c)}

has the same mean as exp(first + later) given the observed history. Taking c as the least exp(later)
keeps these weights positive, and takes them to one as the tilt goes to zero. On the rows that a
confined tilt does not reach, c is 1.
"""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.inference.reverse_mode import Derived, Fitted, Joined
from nonresponse.models.missingness.hazard.terms import first_missing
from nonresponse.models.tilt import Tilt


class StageTilt:
    """`first` covers those who stay, and `later` the complete rows. Both are exponentiated.

    `first` is zero for a subject who cannot leave at this stage, as its visit was not planned.
    """

    def __init__(self, sample: Sample, tilt: Tilt, stage: int) -> None:
        self._complete, stop = sample.complete, sample.patterns[stage].start
        first = tilt.of(first_missing(sample, stage), stop)
        later = tilt.of(sample.patterns[stage - 1].missing) if stage else None
        self.first = None if first is None else np.exp(first)
        if (
            sample.visits
            and (can := sample.visits.can_miss(first_missing(sample, stage))) is not None
        ):
            self.first = can[sample.order[:stop]] * (1.0 if self.first is None else self.first)
        self.later = None if later is None else np.exp(later)
        self._base, self.slope = self.first, np.zeros(0)
        """`slope` is the derivative of a complete row's weight with respect to its W."""
        if self.later is not None:
            known = np.ones(stop) if self.first is None else self.first
            reached = tilt.reaches(sample.patterns[stage - 1].missing, stop)
            least = np.where(reached, self.later[reached[self._complete]].min(), 1.0)
            self._base = least * known
            self.slope = known[self._complete] * (self.later - least[self._complete])

    def known(self, odds: Floats) -> Floats:
        """The odds of those who stay, with the part of the tilt that is observed for them all."""
        return odds if self.first is None else odds * self.first

    def whole(self, odds: Floats) -> Floats:
        """The same on the complete rows, with all of the tilt."""
        odds = self.known(odds)[self._complete]
        return odds if self.later is None else odds * self.later

    def weights(self, carried: Floats | None) -> Floats | None:
        """Of those who stay, given W (or taking it as one); None without a tilt."""
        if self._base is None or self.later is None:
            return self._base
        weights = self._base.copy()
        weights[self._complete] += self.slope if carried is None else self.slope * carried
        return weights

    def fitted_weights(self, carried: Fitted | None) -> Fitted | None:
        """The same, as functions of a fitted W, which only a `later` part needs."""
        weights = self.weights(None if carried is None else carried.values)
        if weights is None or carried is None or self.later is None:
            return None if weights is None else Derived(weights)
        complete = Derived(weights[self._complete], [(carried, self.slope)])
        return Joined([complete, Derived(weights[self._complete.stop :])])
