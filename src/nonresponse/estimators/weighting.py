"""Complete-case analysis and inverse probability weighting.

    complete cases:  sum 1_1 U = 0
    weighting:       sum 1_1 U / pi_1 = 0

Sums are over rows, each with its `frequency`. U is `target.equations`, 1_1 marks the rows
`complete`, and pi_1 is the probability of being complete: `weights` is 1 / pi_1.

Source: Sun and Tchetgen Tchetgen, "On inverse probability weighting for nonmonotone missing at
random data". `variance="known-weights"` is their equation 19.
"""

from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.inference.estimator import Description, Estimator, ModelTable, Solution
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.models.missingness.base import Propensity, PropensityModel
from nonresponse.numerics.rows import add_scaled
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import HasObservedTerms

_WEIGHTING = Description(
    "Inverse probability weighting of the complete rows", "It relies on the missingness model."
)


def ordinary_rows(sample: Sample, target: Target) -> int:
    """How many of the first rows the ordinary fit uses."""
    return len(sample) if isinstance(target, HasObservedTerms) else sample.n_complete


class CompleteCases(Estimator):
    """The ordinary fit to the first `stop` rows: the complete ones, if the target needs that."""

    stop: int

    def __init__(self, target: Target, stop: int, statement: str, description: Description) -> None:
        self._target, self.stop = target, stop
        self.statement, self.description = statement, description

    def estimate(self, frequency: Floats, start: Solution | None = None) -> Solution:
        return _Unweighted(self._target, frequency, self.stop, start)


class _Unweighted(Solution):
    def __init__(
        self, target: Target, frequency: Floats, stop: int, start: Solution | None
    ) -> None:
        self._target, self._frequency, self._stop = target, frequency, stop
        self.theta = target.solve(frequency[:stop], start.theta if start else None)
        self.weights = None

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        u, information = self._target.equations(self.theta, self._frequency[: self._stop])
        psi = np.zeros((len(u), len(self._frequency)))
        psi[:, : self._stop] = u
        return ReverseSweep(psi), information


class Weighting(Estimator):
    """Inverse probability weighting: psi = 1_1 U / pi_1."""

    def __init__(
        self,
        target: Target,
        model: PropensityModel,
        statement: str,
        description: Description = _WEIGHTING,
    ) -> None:
        self.target, self.model = target, model
        self.statement, self.description = statement, description

    def estimate(self, frequency: Floats, start: Solution | None = None) -> "Weighted":
        return Weighted(self, frequency, start)


class Weighted(Solution):
    """The weighted estimate, from which the augmented ones start."""

    weights: Floats

    def __init__(self, estimator: Weighting, frequency: Floats, start: Solution | None) -> None:
        self.target, self.frequency = estimator.target, frequency
        last = start if isinstance(start, Weighted) else None
        self.propensity: Propensity = estimator.model.fit(
            frequency, last.propensity if last else None
        )
        self.weights = self.propensity.weights.values
        self.complete = slice(0, len(self.weights))
        self.case_weight = frequency[self.complete] * self.weights
        self._weighted: Floats = self.target.solve(
            self.case_weight, last._weighted if last else None
        )
        self.theta = self._weighted.copy()

    def starts(self) -> list[Floats]:
        return [self._weighted, *self.propensity.starts()]

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        sweep = ReverseSweep(np.zeros((self.target.size, len(self.frequency))))
        return sweep, self.add_weighted(sweep)

    def add_weighted(self, sweep: ReverseSweep) -> Floats:
        """Add the weighted U, and return its information."""
        u, information = self.target.equations(self.theta, self.case_weight)
        add_scaled(sweep.influence, u, self.weights)
        self.propensity.pull_weights(u, self.frequency[self.complete], sweep)
        return information

    def leverage(self) -> Floats | None:
        return self.propensity.leverage()

    def models(self) -> Sequence[ModelTable]:
        return self.propensity.models()

    def review(self) -> None:
        self.propensity.review()
