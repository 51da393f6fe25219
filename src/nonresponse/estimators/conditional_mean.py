"""Conditional mean imputation of a trial's missed visits, with the jackknife.

    sum X' (E[y | observed visits] + shift - X theta) = 0

Sums are over subjects, each with its `frequency`, and over all visits. The expectation is
`ReferenceModel.complete`, under a mixed model that the jackknife fits again without each subject.

Source: Wolbers, Noci, Delmar, Gower-Page, Yiu and Bartlett, "Standard and reference-based
conditional mean imputation".
"""

from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError
from nonresponse.estimators.mixed_model import TrialSolution, covariance_phrase
from nonresponse.inference.estimator import AnyVariance, Description, Estimator, Solution
from nonresponse.inference.jackknife import Jackknife
from nonresponse.inference.variance import Variance
from nonresponse.models.imputation.reference import ReferenceModel
from nonresponse.numerics.progress import tracked
from nonresponse.numerics.reml import Likelihood
from nonresponse.prose import listing
from nonresponse.targets.mmrm.target import MMRM

MOST_REFITS = 2000
"""The jackknife takes time quadratic in the subjects. Beyond these, its linear form serves."""

_ALTERNATIVES = "Use variance='sandwich', or method='mi'."


class Completion:
    """All that does not depend on a shift, which a tipping point analysis finds only once."""

    def __init__(self, target: MMRM, model: ReferenceModel) -> None:
        self.target, self.model, self.x = target, model, target.layout.x

    def outcomes(self, fitted: Likelihood) -> Floats:
        return self.model.complete(self.model.mixed.coefficients(fitted), fitted.matrices)

    def solver(self, frequency: Floats) -> Floats:
        """Least squares, as a matrix to multiply all the outcomes by."""
        weighted = (self.x * frequency[:, None, None]).reshape(-1, self.target.size).T
        return np.linalg.solve(weighted @ self.x.reshape(-1, self.target.size), weighted)

    @cached_property
    def pulls(self) -> Floats:
        """The change in theta for each unit of a residual, by subject, coefficient and visit."""
        frequency = self.target.sample.frequency
        solver = self.solver(frequency).reshape(-1, *self.x.shape[:2])
        return solver.transpose(1, 0, 2) / frequency[:, None, None]

    @cached_property
    def leaving_out(self) -> tuple[Floats, Floats, Floats]:
        """With the mixed model fitted without each subject in turn: the solution from everyone's
        outcomes, and that subject's outcomes. Then `pulls`, allowing for leverage."""
        sample, mixed = self.target.sample, self.model.mixed
        x = mixed.subjects.values[:, :, :-1]
        inverse = np.linalg.inv(np.tensordot(x * sample.frequency[:, None, None], x, ((0, 1),) * 2))
        if (
            alone := np.linalg.eigvalsh(x @ inverse @ x.transpose(0, 2, 1))[:, -1] > 1 - 1e-8
        ).any():
            raise EstimationError(
                f"The jackknife cannot leave out subject {listing(sample.row_labels(alone), 5)}, "
                f"who alone determines a coefficient. Merge rare levels. {_ALTERNATIVES}"
            )
        solver = self.solver(sample.frequency)
        thetas, own = np.empty((len(x), self.target.size)), np.empty(x.shape[:2])
        for i in tracked(range(len(x)), len(x), None, "subject"):
            try:
                outcomes = self.outcomes(mixed.without(i))
            except EstimationError as error:
                raise EstimationError(
                    f"The jackknife failed without subject {sample.row_labels(np.array([i]))[0]}. "
                    f"{error} Name a simpler covariance=. {_ALTERNATIVES}"
                ) from None
            thetas[i], own[i] = solver @ outcomes.ravel(), outcomes[i]
        return thetas, own, self.pulls @ np.linalg.inv(np.eye(x.shape[1]) - self.x @ self.pulls)

    @cached_property
    def through_model(self) -> Floats:
        """Each subject's influence by way of the mixed model, from central differences."""
        mixed, missing = self.model.mixed, np.flatnonzero(~self.target.observed)
        solver = self.solver(self.target.sample.frequency)[:, missing]
        fitted, size = mixed.fitted, self.target.size
        influence = np.vstack(fitted.influence(mixed.subjects))
        point = np.append(mixed.coefficients(fitted), fitted.parameters)

        def theta(point: Floats) -> Floats:
            parameters = point[size:].reshape(fitted.parameters.shape)
            matrices = np.array([fitted.structure.matrix(each) for each in parameters])
            return solver @ self.model.complete(point[:size], matrices).ravel()[missing]

        steps = 1e-5 * np.append(
            np.linalg.norm(fitted.root, axis=1), fitted.information.diagonal() ** -0.5
        )
        slopes = np.array([theta(point + move) - theta(point - move) for move in np.diag(steps)])
        return np.asarray(slopes.T / (2 * steps) @ influence)


class ConditionalMean(Estimator):
    """`shift` is added to the outcomes, by subject and visit."""

    def __init__(self, completion: Completion, shift: Floats, statement: str) -> None:
        self.completion, self.shift, self.statement = completion, shift, statement
        self.stop = len(shift)
        phrase = covariance_phrase(completion.target, completion.model.mixed)
        self.description = Description(
            "Conditional mean imputation",
            f"Each missed visit gets its mean given the subject's others, under a mixed model with "
            f"{phrase}. The formula is then fitted by least squares.",
        )

    def estimate(self, frequency: Floats, start: Solution | None = None) -> Solution:
        return _Imputed(self.completion, self.shift, frequency)


class _Imputed(TrialSolution):
    def __init__(self, completion: Completion, shift: Floats, frequency: Floats) -> None:
        super().__init__(completion.target, completion.model.mixed)
        self._completion, self._shift, self._frequency = completion, shift, frequency
        self._outcomes = completion.outcomes(self.model.refit(frequency)) + shift
        self._solver = completion.solver(frequency)
        self.theta = self._solver @ self._outcomes.ravel()

    def influence(self, gradient: Floats) -> Floats:
        found = self._completion
        direct = np.einsum("iat,it->ai", found.pulls, self._outcomes - found.x @ self.theta)
        return gradient @ (direct + found.through_model)

    def simple_variance(self, kind: str) -> AnyVariance:
        if kind == "model-based":
            raise InputError(
                "Conditional mean imputation has no model-based variance. Use variance='adjusted' "
                "for the jackknife, or method='mi' for Rubin's rules."
            )
        if not self._is_jackknife(kind):
            return Variance(self.influence(np.eye(self.target.size)), self.target.sample.design)
        thetas, own, pulls = self._completion.leaving_out
        thetas = thetas + self._solver @ self._shift.ravel()
        residuals = own + self._shift - np.einsum("ita,ia->it", self._completion.x, thetas)
        return Jackknife(thetas - np.einsum("iat,it->ia", pulls, residuals), self._frequency)

    def variance_name(self, kind: str) -> str:
        name = "Jackknife" if self._is_jackknife(kind) else "Sandwich (the infinitesimal jackknife)"
        return (
            f"{name} over subjects, allowing for the mixed model. This is the variance over "
            "repeated trials, and not the information-anchored one of Rubin's rules"
        )

    def _is_jackknife(self, kind: str) -> bool:
        return kind == "adjusted" and len(self._frequency) <= MOST_REFITS
