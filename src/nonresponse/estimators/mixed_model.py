"""The mixed model for repeated measures, by restricted maximum likelihood.

    sum X' A (y - X theta) = 0

Sums are over subjects, each with its `frequency`, and over the visits that they have. A is the
inverse covariance matrix of those visits, which `numerics/reml.py` estimates. Under missing at
random the missingness model drops out of the likelihood.
"""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.inference.estimator import (
    AnyVariance,
    Description,
    Estimator,
    SelfContained,
    Solution,
)
from nonresponse.inference.kenward_roger import KenwardRoger, ModelBased, Sandwich
from nonresponse.inference.variance import Variance
from nonresponse.prose import listing, plural
from nonresponse.targets.mmrm.model import MixedModel
from nonresponse.targets.mmrm.target import MMRM

_VARIANCES = {
    "adjusted": "Kenward and Roger's, without the term in second derivatives",
    "model-based": "Model-based, with Satterthwaite's degrees of freedom",
    "sandwich": "Sandwich, by subject",
}


def covariance_phrase(target: MMRM, model: MixedModel) -> str:
    each = f" for each level of {target.group}" if target.group else ""
    return f"{'an' if model.title[0] in 'uA' else 'a'} {model.title} covariance matrix{each}"


def require_terms(target: MMRM, needed: Bools, remedy: str) -> None:
    """Refuse to go on without the predictors at these visits."""
    if (lacking := needed & ~target.has_terms).any():
        names = [name for name in target.predictors if np.isnan(target.raw(name)[lacking]).any()]
        subjects = lacking.sum(axis=1) > 0
        raise InputError(
            f"{listing(names or [str(target.group)])} {'are' if names[1:] else 'is'} missing for "
            f"{plural(subjects.sum(), 'subject')} "
            f"({listing(target.sample.row_labels(subjects), 5)}), and {remedy}"
        )


class RestrictedLikelihood(Estimator):
    """With `completers`, only subjects who have every visit are used."""

    def __init__(self, target: MMRM, statement: str, completers: bool = False) -> None:
        self.target, self.statement, sample = target, statement, target.sample
        self.stop = sample.n_complete if completers else len(sample)
        if self.stop < len(sample):
            used = np.zeros_like(target.observed)
            used[: self.stop] = True
            if not self.stop:
                raise InputError("No subject has every visit. Leave out method='cc'.")
            self.model = target.model(used)
        else:
            remedy = "the likelihood is of the outcome alone. Use method='mi' to impute them."
            require_terms(target, target.observed, remedy)
            self.model = target.available
            if absent := sample.frequency @ ~target.observed.any(axis=1):
                note(
                    f"{plural(absent, 'subject')} {'has' if absent == 1 else 'have'} no outcome "
                    "at any visit, and so cannot inform the coefficients."
                )
        deviance = -2 * target.log_likelihood(self.model)
        name = "Restricted maximum likelihood (REML)"
        self.description = Description(
            f"Complete cases: {name[0].lower()}{name[1:]}" if self.stop < len(sample) else name,
            f"The visits are normal, with {covariance_phrase(target, self.model)}. Minus twice the "
            f"log-likelihood is {deviance:,.3f}, and AIC "
            f"{deviance + 2 * self.model.fitted.parameters.size:,.3f}.",
        )

    def estimate(self, frequency: Floats, start: Solution | None = None) -> Solution:
        return _Maximum(self.target, self.model, frequency)


class TrialSolution(SelfContained):
    """One that rests on a mixed model."""

    weights = None

    def __init__(self, target: MMRM, model: MixedModel) -> None:
        self.target, self.model = target, model

    def variance(self, kind: str) -> AnyVariance:
        if given := [name for name in self.target.sample.design.names if name != "counts"]:
            if kind != "sandwich":
                raise InputError(
                    f"With {given[0]}=, the subjects are no simple sample, and mmrm() has only "
                    "variance='sandwich'. Ask for that; or use gee(), which corrects it for "
                    "small samples."
                )
            return Variance(self.influence(np.eye(self.target.size)), self.target.sample.design)
        return self.simple_variance(kind)

    @abstractmethod
    def simple_variance(self, kind: str) -> AnyVariance:
        """Where subjects are independent, and have equal weights."""

    def tables(self) -> Mapping[str, pd.DataFrame]:
        return {"covariance": self.model.covariance_table()}


class _Maximum(TrialSolution):
    def __init__(self, target: MMRM, model: MixedModel, frequency: Floats) -> None:
        super().__init__(target, model)
        self._fitted = model.refit(frequency)
        self.theta = model.coefficients(self._fitted)

    def influence(self, gradient: Floats) -> Floats:
        """As is usual, this holds the covariance fixed."""
        return gradient @ Sandwich(self._fitted, self.model.subjects).influence

    def simple_variance(self, kind: str) -> AnyVariance:
        if kind == "sandwich":
            return Sandwich(self._fitted, self.model.subjects)
        return (KenwardRoger if kind == "adjusted" else ModelBased)(self._fitted)

    def variance_name(self, kind: str) -> str:
        return _VARIANCES[kind]
