"""Augmented complete cases, for a covariate that is missing not at random.

    acc:   sum {RU - (R - pi) m} = 0
    acc2:  sum {RU - B (R - pi) m} = 0

RU is the block `system.beta` of the moments, and (R - pi) m the block `system.augmentation`: see
`moments`. B, `slopes`, is the regression of the first on the second, with m made orthogonal to the
terms of pi.

Source: Bartlett, Carpenter, Tilling and Vansteelandt, "Improving upon the efficiency of complete
case analysis when covariates are MNAR".
"""

from collections.abc import Callable

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.estimators.covariate.moments import Stack
from nonresponse.estimators.covariate.separate import DEPENDENT, Separate
from nonresponse.estimators.covariate.solution import Combined
from nonresponse.numerics.newton import find_root


class AugmentedCompleteCases(Combined):
    """acc: the root of RU - (R - pi) m."""

    def __init__(self, separate: Separate) -> None:
        system, frequency = separate.system, separate.frequency
        self._equations = separate.pick(system.beta) - separate.pick(system.augmentation)

        def stack_at(theta: Floats) -> Stack:
            parameters = np.concatenate([theta, separate.parameters[system.beta.stop :]])
            return Stack(system, parameters, separate.nodes)

        def equations(theta: Floats) -> tuple[Floats, Floats]:
            stack = stack_at(theta)
            derivative = stack.jacobian(frequency)[:, system.beta]
            return self._equations @ (stack.values @ frequency), -self._equations @ derivative

        self._stack = stack_at(_solve(equations, separate))
        super().__init__(separate, self._stack.parameters, np.empty((0, system.moments)))

    def _linearized(self) -> tuple[Floats, Floats]:
        separate, system = self.separate, self.system
        mapping = separate.influence([system.alpha, system.gamma])
        derivative = self._equations @ self._stack.jacobian(separate.frequency)
        allowing = self._equations + derivative @ mapping
        mapping[system.beta] = -np.linalg.solve(derivative[:, system.beta], allowing)
        return mapping, self._stack.values


class ProjectedCompleteCases(Combined):
    """acc2: the root of RU less its regression on (R - pi) m, with m orthogonal to pi's terms.

    m and the regression are those at the complete-case estimate. If pi is right, neither one's
    sampling error matters to first order.
    """

    def __init__(self, separate: Separate) -> None:
        system, frequency = separate.system, separate.frequency
        augmentation = separate.pick(system.augmentation)
        augmentation += augmentation @ separate.jacobian @ separate.influence([system.alpha])
        surplus = separate.directions(augmentation, DEPENDENT)
        values = separate.stack.values
        slopes = values[system.beta] * frequency @ (surplus @ values).T / separate.total
        self._fitted = slopes @ surplus
        shift, observed = self._fitted @ (values @ frequency), frequency[system.sample.complete]

        def equations(theta: Floats) -> tuple[Floats, Floats]:
            u, information = system.target.equations(theta, observed)
            return u @ observed - shift, information

        parameters = separate.parameters.copy()
        parameters[system.beta] = _solve(equations, separate)
        super().__init__(separate, parameters, surplus)

    def _linearized(self) -> tuple[Floats, Floats]:
        separate, system, observed = self.separate, self.system, self.system.sample.complete
        moments = separate.stack.values.copy()
        moments[system.beta, observed], information = system.target.equations(
            self.theta, separate.frequency[observed]
        )
        mapping = separate.influence([system.alpha, system.gamma])
        equations = separate.pick(system.beta) - self._fitted
        mapping[system.beta] = np.linalg.solve(information, equations)
        return mapping, moments


def _solve(equations: Callable[[Floats], tuple[Floats, Floats]], separate: Separate) -> Floats:
    unit, beta = separate.yardstick, separate.system.beta

    def standardised(theta: Floats) -> tuple[Floats, Floats]:
        values, information = equations(theta)
        return unit @ values, unit @ information

    with np.errstate(all="ignore"):  # a trial may overflow, and is then turned down
        outcome = find_root(standardised, separate.parameters[beta], np.ones(len(unit)))
    if not outcome.converged:
        raise EstimationError(
            "The augmented equations have no root near the complete-case estimate. Check the "
            "working models, give the regression fewer terms, or use method='cc'."
        )
    return outcome.point
