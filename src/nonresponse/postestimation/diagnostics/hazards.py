"""Tests of proportional hazards: the score for each coefficient's change over time.

Time is measured as one less the Kaplan-Meier curve, as in the survival package's `cox.zph`. Source:
Grambsch and Therneau, "Proportional hazards tests and diagnostics based on weighted residuals".
"""

import numpy as np
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.inference.estimator import Check
from nonresponse.numerics.linear import solve, whitener
from nonresponse.postestimation.anova import term_positions
from nonresponse.postestimation.contrast import wald_test
from nonresponse.postestimation.extension import Extension, derive
from nonresponse.result import Result
from nonresponse.targets.cox import Cox
from nonresponse.targets.protocols import NonAdditive, Separable

NAME = "Proportional hazards"


class _Trends(NonAdditive, Separable):
    """The mean score for each predictor times g(t), less its regression on the model's score."""

    def __init__(self, model: Cox, beta: Floats, weight: Floats) -> None:
        self._model, self._beta = model, beta
        self.columns, self.names, self.size = model.columns, model.names, model.size
        self.title, self._time = NAME, _time_scale(model, weight)

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        return np.asarray(self.scores(weight)[0] @ weight / weight.sum())

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self.scores(weight)[0] - theta[:, None], weight.sum() * np.eye(self.size)

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        return self._model.leverage(self._beta, weight)

    def scores(self, weight: Floats) -> tuple[Floats, Floats]:
        """Each row's, and the variance of their total if the model is right."""
        sets = self._model.risk_sets(self._beta, weight)
        x, g = self.columns.values[: self.size, : len(weight)], self._time[sets.slot]
        g = g - np.average(g, weights=sets.events)
        means = sets.means(x)

        def residuals(g: Floats) -> Floats:
            left = [sets.while_at_risk(g * sets.jump * m) - sets.at_event(g * m) for m in means]
            return np.asarray(x * (sets.at_event(g) - sets.while_at_risk(g * sets.jump)) + left)

        def information(g: Floats) -> Floats:
            within = (x * (weight * sets.while_at_risk(g * sets.jump))) @ x.T
            return np.asarray(within - (means * (g * sets.events)) @ means.T)

        cross, ones = information(g), np.ones(len(g))
        slopes = solve(information(ones), cross).T
        return residuals(g) - slopes @ residuals(ones), information(g * g) - slopes @ cross


def proportional_hazards(result: Result) -> list[Check]:
    """For each term of a Cox model, and all together.

    An ordinary fit without a sampling design has the model's own variance; any other, a sandwich.
    """
    model = result.unwrapped[0]
    if not isinstance(model, Cox):
        return []
    terms = term_positions(model.multiplies)
    parts = {f"{NAME}, {term}": own for term, own in terms.items() if len(terms) > 1}
    parts[NAME] = list(range(model.size))
    if result.is_ordinary and set(result.sample.design.names) <= {"counts"}:
        weight = result.sample.frequency[result.sample.complete]
        u, variance = _Trends(model, result.require_theta(), weight).scores(weight)
        scores = {n: whitener(variance[np.ix_(j, j)]) @ u[j] @ weight for n, j in parts.items()}
        sums = [(name, float(z @ z), len(z)) for name, z in scores.items()]
        return [
            Check(n, x, df, float(special.chdtrc(df, x)) if df else np.nan) for n, x, df in sums
        ]

    def derivation(extension: Extension) -> tuple[slice, bool]:
        assert isinstance(extension.model, Cox)
        return extension.add(_Trends(extension.model, extension.theta, extension.weight)), False

    try:
        found = derive(result, derivation)
    except (EstimationError, np.linalg.LinAlgError):
        return [Check(NAME, np.nan, model.size, np.nan)]
    identity = np.eye(model.size)
    tests = {
        name: wald_test([name] * len(own), found.values[own], identity[own], found.variance)
        for name, own in parts.items()
    }
    return [Check(name, test.statistic, test.df, test.pvalue) for name, test in tests.items()]


def _time_scale(model: Cox, weight: Floats) -> Floats:
    """At each slot, from the curve of all strata together just before that time."""
    rows, clock = model.rows, model.rows.columns.values[:-1, : len(weight)]
    times = np.unique(rows.times)

    def from_then_on(values: Floats) -> Floats:
        places = np.searchsorted(times, values, side="right") - 1
        return np.cumsum(np.bincount(places, weight, len(times))[::-1], dtype=float)[::-1]

    at_risk = from_then_on(clock[-1]) - (from_then_on(clock[0]) if len(clock) == 2 else 0)
    dying = np.bincount(
        np.searchsorted(times, rows.times[rows.leave]), weight * rows.event, len(times)
    )
    curve = np.cumprod(1 - dying / np.where(dying > 0, at_risk, 1))
    return np.asarray(1 - np.append(1.0, curve)[np.searchsorted(times, rows.times)])
