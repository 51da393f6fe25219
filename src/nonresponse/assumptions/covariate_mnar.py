"""Covariates that are missing not at random, for reasons that do not involve the outcome.

Che, Han and Lawless, "Improving estimation efficiency for regression with MNAR covariates".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.assumptions.base import Assumption, Joined
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, check_choice
from nonresponse.estimators.covariate.augmented import (
    AugmentedCompleteCases,
    ProjectedCompleteCases,
)
from nonresponse.estimators.covariate.empirical import Empirical
from nonresponse.estimators.covariate.moments import MarginalMean, System
from nonresponse.estimators.covariate.separate import Separate
from nonresponse.findings import note
from nonresponse.formula.columns import Basis
from nonresponse.formula.encode import reencode
from nonresponse.formula.working import WorkingModel, quadratic
from nonresponse.inference.estimator import Description, Estimator, Solution
from nonresponse.models.imputation.chain import Chain
from nonresponse.models.imputation.covariates import (
    DISTRIBUTIONS,
    DistributionSpec,
    covariate_models,
)
from nonresponse.models.problem import Problem
from nonresponse.prose import listing, plural
from nonresponse.targets.base import Target
from nonresponse.targets.glm.negative_binomial import NegativeBinomial
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.likelihood import Likelihood

_METHODS = {
    "acc2": "Augmented complete cases, with the best weight for the augmentation",
    "acc": "Augmented complete cases",
    "xz1": "Empirical likelihood on the augmented equations, with both working models fitted first",
    "xz2": "Empirical likelihood on the augmented equations and the propensity",
    "el": "Empirical likelihood, fitting both working models with the regression",
    "el2": "Empirical likelihood, without the score of the imputation model",
    "el-plugin": "Empirical likelihood, with both working models fitted first",
    "el-marginal": "Empirical likelihood on the complete cases and the outcome's marginal mean",
}

_TRUST_THE_IMPUTATION_MODEL = ("el", "el2", "el-plugin")

_OTHERS = "assume='mar', 'ccmv' or 'no-self-censoring'"


@dataclass(frozen=True, kw_only=True)
class CovariateMNAR(Assumption):
    """Whether a row is complete may depend on its covariates, even if missing, but not its outcome.

    It is for `glm`, with any family and link, `ordinal` and `multinomial`, where the outcome is
    complete. Complete cases are then consistent, and each method trades a further model for
    precision. "acc2" (the default), "acc", "xz1" and "xz2" rely on `propensity`; "el", "el2" and
    "el-plugin" also on `imputation`; "el-marginal" only on `marginal`.

    Parameters
    ----------
    propensity
        The terms of a logistic model for being complete, given the outcome and the complete
        covariates. By default, their main effects and any auxiliary terms.
    imputation
        The terms of the model of the incomplete covariates among the complete rows, with the same
        default. With several, each is also given those before it in the formula.
    law
        "normal", "truncated-normal", "log-normal", "negative-binomial", "bernoulli" or
        "categorical", or a dict of these by variable. By default it is chosen from the column.
    marginal
        The terms of a model for the outcome's mean given the complete covariates alone. It adds
        moments to any empirical likelihood method.

    References
    ----------
    Che M, Han P, Lawless JF (2020). Improving estimation efficiency for regression with MNAR
    covariates. Biometrics 76, 270-280.

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.simulate.covariate_mnar_normal(1000, seed=0).data
    >>> fit = nr.glm("Y ~ X + Z", data, assume=nr.CovariateMNAR(law="normal"))
    >>> print(fit.params.round(2).to_string())
    Intercept    0.01
    X            0.18
    Z            0.23
    """

    propensity: str | None = None
    imputation: str | None = None
    law: DistributionSpec = None
    marginal: str | None = None

    def __post_init__(self) -> None:
        if self.law is not None:
            for name in self.law.values() if isinstance(self.law, Mapping) else [self.law]:
                check_choice("law", name, DISTRIBUTIONS)
        for argument in ("propensity", "imputation", "marginal"):
            if isinstance(getattr(self, argument), Mapping):
                raise InputError(
                    f"CovariateMNAR has one {argument} model for all rows, so {argument}= takes "
                    "terms such as 'y + z', and not a dict of patterns."
                )


def join(assume: CovariateMNAR, problem: Problem, method: str) -> Joined:
    sample, target = problem.sample, _regression(problem.target)
    incomplete = _incomplete_covariates(sample, target)
    if assume.marginal is not None and method in ("acc", "acc2"):
        raise InputError(
            f"method={method!r} cannot use marginal=. Leave it out, or use an empirical "
            "likelihood method such as 'el-marginal' or 'xz2'."
        )
    propensity = chain = marginal = None
    widened = []
    if assume.marginal is not None or method == "el-marginal":
        marginal = _marginal(problem.models["marginal"], target, incomplete)
    if method != "el-marginal":
        model = problem.models["propensity"]
        if unusable := [name for name in incomplete if name in model.working.variables]:
            note(f"The propensity model cannot use its terms in {listing(unusable)}.")
        propensity = model.bases([frozenset(incomplete)])[0]
        chain = Chain(sample, target, covariate_models(problem, incomplete, assume.law))
        missing_at = [frozenset(incomplete[j:]) for j in range(len(incomplete))]
        widened = _widened(model, target, missing_at[:1])
        widened += _widened(problem.models["imputation"], target, missing_at)
        if method == "el2" and chain.size >= target.size:
            raise InputError(
                "method='el2' leaves out the imputation model's score, so that model must have "
                f"fewer parameters than the regression: it has {chain.size} against {target.size}. "
                "Use method='el', or give the imputation model fewer terms with imputation=."
            )
    trusts_imputation = method in _TRUST_THE_IMPUTATION_MODEL
    system = System(sample, target, propensity, chain, marginal, trusts_imputation, widened)
    return Joined(_Method(system, method, incomplete))


class _Method(Estimator):
    def __init__(self, system: System, method: str, incomplete: Sequence[str]) -> None:
        self._system, self._method = system, method
        self.statement = (
            f"whether a row has {listing(incomplete)} may depend on "
            "any covariate, observed or not, but given them all it does not depend on the outcome."
        )
        relied = ["the model for being complete"] * bool(system.propensity)
        relied += ["the imputation model"] * system.trusts_imputation
        relied += ["the marginal mean"] * bool(system.marginal)
        detail = f"It relies on {' and '.join(relied)}."
        if system.chain:
            imputations = [f"{each.name}: {each.density.title}" for each in system.chain.models]
            detail += f" Distribution of {'; of '.join(imputations)}."
        self.description = Description(_METHODS[method], detail)

    def estimate(self, frequency: Floats, start: Solution | None = None) -> Solution:
        separate = Separate(self._system, frequency)
        if self._method == "acc":
            return AugmentedCompleteCases(separate)
        if self._method == "acc2":
            return ProjectedCompleteCases(separate)
        return Empirical(separate, self._method)


def _regression(target: Target) -> GLM | Likelihood:
    if isinstance(target, GLM | Likelihood):
        return target
    raise InputError(
        f"CovariateMNAR is for regressions by glm(), ordinal() and multinomial(), and cannot "
        f"estimate this: {target.title}. Use {_OTHERS}, or method='cc'."
    )


def _incomplete_covariates(sample: Sample, target: GLM | Likelihood) -> list[str]:
    """In the order of the call. Nothing else may be incomplete."""
    n_missing = {
        name: count
        for name in sample.variables
        if (count := sum(pattern.count for pattern in sample.patterns if name in pattern.missing))
    }

    def named(names: Sequence[str]) -> str:
        return listing([f"{name} ({plural(n_missing[name], 'missing value')})" for name in names])

    if outcomes := [name for name in n_missing if name in target.columns.needs[target.outcomes[0]]]:
        raise InputError(
            "CovariateMNAR needs the outcome on every row, and it is incomplete: "
            f"{named(outcomes)}. The assumption lets a covariate's missingness depend on that "
            "covariate, and recovers precision from the outcomes of those rows. If the outcome's "
            "own missingness is unrelated to its value given the covariates, leave those rows out "
            f"first; otherwise use {_OTHERS}."
        )
    if further := [name for name in n_missing if name not in sample.analysis]:
        raise InputError(
            f"CovariateMNAR needs auxiliary variables on every row, and some are incomplete: "
            f"{named(further)}. The assumption lets only the regression's covariates be missing, "
            "and its working models use the rest on all rows. Leave these out of auxiliary= and "
            f"the working models, or use {_OTHERS}."
        )
    incomplete = list(n_missing)
    columns = target.columns
    for name in incomplete:  # raises for a term, such as a rank, that has no value at a node
        used = [j for j, needs in enumerate(columns.needs) if name in needs]
        if any(factor.name not in sample.variables for j in used for factor, _ in columns.parts[j]):
            reencode(columns.select(used), sample.variables)
    if partly := sum(p.count for p in sample.patterns if len(p.missing) < len(incomplete)):
        note(
            f"A row counts as complete if it has all of {listing(incomplete)}; the values of these "
            f"on {plural(partly, 'row')} with only some of them are not used."
        )
    return incomplete


def _widened(
    model: WorkingModel, target: GLM | Likelihood, unusable: Sequence[frozenset[str]]
) -> list[Basis]:
    if model.working.common is not None:
        model = model.extended(target.columns.select(np.arange(target.outcomes.stop)))
    return model.bases(unusable)


def _marginal(model: WorkingModel, target: Target, incomplete: Sequence[str]) -> MarginalMean:
    """By default it spans the regression's complete terms. Its squares and products test it."""
    target = target.model if isinstance(target, NegativeBinomial) else target
    if not isinstance(target, GLM):
        raise InputError(
            "The marginal mean is that of a number, and this outcome has levels. Use a method "
            "without marginal=, such as 'acc2' or 'el'."
        )
    barred = frozenset(incomplete) | target.columns.needs[target.size]
    if named := [name for name in model.working.variables if name in barred]:
        raise InputError(
            "marginal= models the outcome's mean given variables that every row has, so it cannot "
            f"use {listing(named)}. Leave those terms out."
        )
    if model.working.common is None:
        model = model.extended(target.columns.select(target.index))
    basis = model.bases([barred])[0]
    longer = quadratic(basis)
    if len(longer) == len(basis):
        raise InputError(
            "The marginal mean restricts nothing: the squares and products of its terms "
            f"({listing(basis.names)}) add none, so it has no more moments than coefficients. It "
            "needs a complete numeric covariate, or two categorical ones without their "
            "interaction. Otherwise use a method without marginal=, such as 'acc2'."
        )
    has_offset = target.has_offset and not target.columns.needs[-1] & barred
    offset, y = (
        target.columns.values[-1] if has_offset else None,
        target.columns.values[target.size],
    )
    return MarginalMean(basis, longer.take(slice(None)), offset, y, target.family)
