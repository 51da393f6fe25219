"""The choice between the pattern and the sequential model, by Akaike's criterion.

Both give each observed pattern its own count in the end, so they are compared by what their slopes
gain over the same model without slopes.
"""

from typing import Any

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError
from nonresponse.findings import collect
from nonresponse.models.missingness.base import Propensity, PropensityModel
from nonresponse.models.missingness.pattern.model import PatternModel
from nonresponse.models.missingness.pattern.pooling import ROWS_PER_COEFFICIENT
from nonresponse.models.missingness.sequential.model import SequentialModel
from nonresponse.models.problem import Problem, remembered


def is_by_pattern(problem: Problem) -> bool:
    """Whether `propensity=` gives patterns terms of their own."""
    working = problem.models["propensity"]
    return bool(working.working.by_pattern) or working.saturated(frozenset())


@remembered
def better_model(problem: Problem) -> "Prefitted | None":
    """The sequential model if it is the better one."""
    if _favours_patterns(problem):
        return None
    frequency, model = problem.sample.frequency, SequentialModel(problem)
    fit = model.fit(frequency)
    try:
        with collect():
            rival = PatternModel(problem, None).gain(frequency)
    except (EstimationError, InputError):
        rival = float("-inf")
    return Prefitted(model, fit) if fit.coefficients.gain() > rival else None


def _favours_patterns(problem: Problem) -> bool:
    """Every pattern has rows enough for a model, and a first stage would have no predictor."""
    sample, working = problem.sample, problem.models["propensity"]
    if working.size(frozenset().union(*(pattern.missing for pattern in sample.patterns))) > 1:
        return False
    return all(p.count >= ROWS_PER_COEFFICIENT * working.size(p.missing) for p in sample.patterns)


class Prefitted(PropensityModel):
    """A model that has been fitted to the sample, and need not be fitted to it again."""

    def __init__(self, model: PropensityModel, fit: Propensity) -> None:
        self._model, self._fits = model, [fit]

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_fits": []}

    def fit(self, frequency: Floats, start: Propensity | None = None) -> Propensity:
        return self._model.fit(frequency, self._fits.pop() if self._fits else start)
