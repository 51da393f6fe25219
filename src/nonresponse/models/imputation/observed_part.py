"""No imputation model: the part of U that a pattern can compute, with the rest taken as zero.

In the sequential form for dropout this gives each visit its own weight, as in Robins, Rotnitzky
and Zhao's weighted estimating equations.
"""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.models.imputation.base import ConditionalMean, ImputationModel, Training
from nonresponse.targets.protocols import HasObservedTerms


class ZeroImputation(ImputationModel, ConditionalMean):
    robust = False

    def __init__(self, target: HasObservedTerms, missing: frozenset[str]) -> None:
        self._target, self._missing = target, missing

    def fit(self, training: Training) -> ConditionalMean:
        return self

    def value(self, theta: Floats, rows: slice) -> Floats:
        weight = np.zeros(rows.stop - rows.start)
        return self._target.observed_terms(theta, rows, weight, self._missing)[0]

    def total(self, theta: Floats, rows: slice, coefficient: Floats) -> tuple[Floats, Floats]:
        part, information = self._target.observed_terms(theta, rows, coefficient, self._missing)
        return part @ coefficient, information

    def pull(self, theta: Floats, rows: slice, coefficient: Floats, sweep: ReverseSweep) -> Floats:
        return self.value(theta, rows)
