"""A tilt on a fitted model's odds: odds_r becomes odds_r exp(t_r + alpha_r' b_r).

The tilt t_r is a function of pattern r's missing values, and b_r of its observed ones. alpha_r
keeps the total of odds_r b_r over the complete rows as it was, so the tilt moves only the missing
values. That is a Poisson regression of exp(-t_r) on b_r, with weights odds_r exp(t_r).
"""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.inference.regression import Cases, Regression
from nonresponse.inference.reverse_mode import Derived, Fitted, Gathered
from nonresponse.models.missingness.base import AdjustedOdds, Propensity, PropensityModel
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.families import Family

POISSON = Family("poisson", "log")


class CalibratedTilt(PropensityModel):
    def __init__(self, problem: Problem, inner: PropensityModel, tilt: Tilt) -> None:
        self.sample, self.inner = problem.sample, inner
        missing = [pattern.missing for pattern in self.sample.patterns]
        self.tilts = [tilt.of(each) for each in missing]
        self.bases = problem.models["propensity"].bases(missing)

    def fit(self, frequency: Floats, start: Propensity | None = None) -> Propensity:
        earlier, alpha = (
            (start.inner, start.alpha) if isinstance(start, _TiltedOdds) else (start, {})
        )
        return _TiltedOdds(self, frequency, self.inner.fit(frequency, earlier), alpha)


class _TiltedOdds(AdjustedOdds):
    def __init__(
        self, model: CalibratedTilt, frequency: Floats, inner: Propensity, start: dict[int, Floats]
    ) -> None:
        self.alpha: dict[int, Floats] = {}
        self.inner, self._odds, complete = inner, list[Fitted](), model.sample.complete
        for r, (tilt, basis) in enumerate(zip(model.tilts, model.bases, strict=True)):
            odds = inner.odds(r)
            if tilt is not None:
                factor = np.exp(tilt)
                odds = Gathered(Derived(odds.values * factor, [(odds, factor)]))
                scale = np.full(1, 1 / np.average(odds.values, weights=frequency[complete]))
                cases = Cases(complete, 1 / factor, Derived(odds.values * scale, [(odds, scale)]))
                try:
                    fit = Regression("", basis, POISSON, [cases], frequency, start.get(r))
                except EstimationError:
                    raise EstimationError(
                        "The tilted missingness model did not converge. Use a smaller tilt, or "
                        "fewer terms with MAR(propensity=)."
                    ) from None
                eta, self.alpha[r] = fit.predictor(complete), fit.parameters
                factor = np.exp(np.minimum(eta.values, 200))
                values = odds.values * factor
                odds = Derived(values, [(odds, factor), (eta, values)])
            self._odds.append(odds)
        total = 1 + np.sum([odds.values for odds in self._odds], axis=0)
        self.weights = Gathered(Derived(total, [(odds, np.ones(1)) for odds in self._odds]))

    def starts(self) -> list[Floats]:
        return list(self.alpha.values())

    def odds(self, pattern: int) -> Fitted:
        return self._odds[pattern]
