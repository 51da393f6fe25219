"""Every estimating function that the methods combine, stacked, with its Jacobian.

    beta          RU                  R marks the complete rows
    alpha         S_alpha             the score of pi = P(R = 1 | Y, Z), `Stack.pi`
    gamma         S_gamma             the imputation models' scores
    mean          d(Z) (Y - mu(Z))    the marginal mean's scores; `further` has its other moments
    augmentation  (R - pi) m          m = E[U | Y, Z, R = 1], `Stack.expected.mean`

On the left is each block's name in `System`. The first four have parameters, in the same order, and
alone give the separate fits. If the imputation model is trusted as well as pi, the augmentation is
RU - pi m.

Source: Che, Han and Lawless, "Improving estimation efficiency for regression with MNAR covariates".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError
from nonresponse.formula.columns import Basis
from nonresponse.inference.regression import RIDGE, Cases, Regression
from nonresponse.models.imputation.chain import Chain, Expected, Nodes
from nonresponse.numerics.families import LOGISTIC, Family
from nonresponse.numerics.glm import GLMProblem, Run
from nonresponse.numerics.rows import gram
from nonresponse.numerics.threads import blocks
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class MarginalMean:
    """The outcome's mean given `basis`. `instruments` has its terms, and then further ones."""

    basis: Basis
    instruments: Floats
    offset: Floats | None
    y: Floats
    family: Family


class System:
    """The models of one analysis, and where each lies among the parameters and the moments.

    `widened` has the terms of the missingness model and then of each imputation model, followed by
    any columns of the regression that they leave out. The models are checked against these.
    """

    def __init__(
        self,
        sample: Sample,
        target: GLM | Likelihood,
        propensity: Basis | None,
        chain: Chain | None,
        marginal: MarginalMean | None,
        trusts_imputation: bool,
        widened: Sequence[Basis],
    ) -> None:
        self.widened = widened
        self.sample, self.target, self.trusts_imputation = sample, target, trusts_imputation
        self.propensity, self.chain, self.marginal = propensity, chain, marginal
        sizes = [
            target.size,
            len(propensity) if propensity else 0,
            chain.size if chain else 0,
            len(marginal.basis) if marginal else 0,
            len(marginal.instruments) - len(marginal.basis) if marginal else 0,
            target.size if chain else 0,
        ]
        places = blocks(sizes)
        self.beta, self.alpha, self.gamma, self.mean, self.further, self.augmentation = places
        self.size, self.moments = self.mean.stop, self.augmentation.stop

    @cached_property
    def terms(self) -> Floats:
        """Of the propensity, on every row."""
        return self.propensity.take(slice(None)) if self.propensity else np.empty((0, 0))

    def fit_separately(self, frequency: Floats) -> Floats:
        """Complete cases for the target, and maximum likelihood for each working model."""
        complete = self.sample.complete
        parameters = np.empty(self.size)
        parameters[self.beta] = self.target.solve(frequency[complete])
        if self.propensity:
            cases = [Cases(complete, 1.0), Cases(slice(complete.stop, len(self.sample)), 0.0)]
            name = "model for being complete"
            fit = Regression(name, self.propensity, LOGISTIC, cases, frequency)
            parameters[self.alpha] = fit.parameters
        if self.chain:
            parameters[self.gamma] = self.chain.fit(frequency[complete])
        if marginal := self.marginal:
            run = Run(0, marginal.y, frequency, marginal.offset)
            index = np.arange(len(marginal.basis))
            outcome = GLMProblem(marginal.instruments, index, [run], marginal.family, RIDGE).solve()
            if not outcome.converged:
                raise EstimationError(
                    "The marginal mean did not converge. Give it fewer terms with marginal=."
                )
            parameters[self.mean] = outcome.point
        return parameters

    def nodes(self, parameters: Floats) -> Nodes | None:
        return Nodes(self.chain, parameters[self.gamma]) if self.chain else None


class Stack:
    """The moments at given parameters: `values` has shape (moments, rows)."""

    def __init__(self, system: System, parameters: Floats, nodes: Nodes | None) -> None:
        self.system, self.parameters = system, parameters
        target, observed = system.target, system.sample.complete
        self.values = values = np.zeros((system.moments, len(system.sample)))
        columns, theta = target.columns.values, parameters[system.beta]
        if isinstance(target, GLM):
            eta = target.linear_predictor(theta, columns, observed.stop)
            residual, self.curvature = target.family.residuals(eta, columns[target.size, observed])
            np.multiply(
                columns[: target.size, observed], residual, out=values[system.beta, observed]
            )
        else:
            values[system.beta, observed] = target.equations(theta, np.zeros(observed.stop))[0]

        if marginal := system.marginal:
            eta = parameters[system.mean] @ marginal.instruments[: len(marginal.basis)]
            if marginal.offset is not None:
                eta += marginal.offset
            residual, self._marginal_curvature = marginal.family.residuals(eta, marginal.y)
            values[system.mean.start : system.further.stop] = marginal.instruments * residual

        self.expected = None
        if nodes is not None:
            chain, gamma = nodes.chain, parameters[system.gamma]
            self.pi = expit(parameters[system.alpha] @ system.terms)
            response_residual = -self.pi
            response_residual[observed] += 1
            np.multiply(system.terms, response_residual, out=values[system.alpha])
            for model, place in zip(chain.models, chain.places, strict=True):
                values[system.gamma][place, observed] = model.scores(gamma[place])
            self.expected = Expected(nodes, theta, gamma)
            self._factor = -self.pi if system.trusts_imputation else response_residual
            np.multiply(self.expected.mean, self._factor, out=values[system.augmentation])
            if system.trusts_imputation:
                values[system.augmentation] += values[system.beta]

    def jacobian(self, weight: Floats) -> Floats:
        """The derivative of the weighted sum of the moments, of shape (moments, parameters)."""
        system, target = self.system, self.system.target
        beta, alpha, extra = system.beta, system.alpha, system.augmentation
        observed = weight[system.sample.complete]
        matrix = np.zeros((system.moments, system.size))
        if isinstance(target, GLM):
            bend = observed * self.curvature
            matrix[beta, beta] = -gram(target.columns.values, target.index, 0, bend)
        else:
            matrix[beta, beta] = -target.equations(self.parameters[beta], observed)[1]

        if marginal := system.marginal:
            bend, rows = (
                weight * self._marginal_curvature,
                slice(system.mean.start, system.further.stop),
            )
            terms = marginal.instruments[: len(marginal.basis)] * bend
            matrix[rows, system.mean] = -marginal.instruments @ terms.T

        if system.chain is not None and self.expected is not None:
            terms = system.terms * (weight * self.pi * (1 - self.pi))
            matrix[alpha, alpha] = -system.terms @ terms.T
            own, gamma = matrix[system.gamma, system.gamma], self.parameters[system.gamma]
            for model, place in zip(system.chain.models, system.chain.places, strict=True):
                own[place, place] = -model.information(gamma[place], observed)
            matrix[extra, alpha] = -self.expected.mean @ terms.T
            matrix[extra, beta], matrix[extra, system.gamma] = self.expected.derivatives(
                weight * self._factor
            )
            if system.trusts_imputation:
                matrix[extra, beta] += matrix[beta, beta]
        return matrix
