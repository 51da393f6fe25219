"""Which imputation model suits a target, a missing set and a basis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonresponse.data.limits import MAX_VALUES
from nonresponse.data.sample import Sample
from nonresponse.data.values import two_values
from nonresponse.errors import InputError
from nonresponse.findings import note
from nonresponse.formula.columns import Basis
from nonresponse.formula.working import WorkingModel, quadratic
from nonresponse.models.imputation.base import ImputationModel
from nonresponse.models.imputation.joint import LocationImputation
from nonresponse.models.imputation.linear import LinearImputation
from nonresponse.models.imputation.location import LocationLayout
from nonresponse.models.imputation.marginal import OutcomeImputation
from nonresponse.models.imputation.missing_factors import MissingFactors, as_discrete
from nonresponse.models.imputation.projection import Projection
from nonresponse.models.imputation.training import Task
from nonresponse.numerics.families import LINEAR, LOGISTIC, Family
from nonresponse.numerics.linear import whitener
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import LeastSquares, NonAdditive, has_conditional_mean

MAX_CELLS = 128
MAX_LOGIT_COEFFICIENTS = 1000
MAX_PRODUCTS = 200
ROWS_PER_PRODUCT = 15


def projection_bases(
    working: WorkingModel, target: Target, missing: Sequence[frozenset[str]]
) -> list[Basis]:
    """For regressing U itself. U is made of products, so by default these are, if rows allow."""
    sample, bases = working.sample, working.extended(target.columns).bases(missing)
    every = np.unique(np.concatenate([basis.index for basis in bases]))
    size = len(every) * (len(every) + 1) // 2
    room = min(MAX_PRODUCTS, sample.count(sample.complete) / ROWS_PER_PRODUCT)
    too_large = size > room or size * len(sample) > MAX_VALUES / 10
    if too_large or not all(map(working.is_default, missing)):
        return bases
    wide = quadratic(Basis(bases[0].columns, every))
    needs = [wide.columns.needs[j] for j in wide.index]
    observed = ([unobserved.isdisjoint(each) for each in needs] for unobserved in missing)
    return [Basis(wide.columns, wide.index[kept]) for kept in observed]


def require_conditional_mean(target: Target) -> None:
    """For the methods that have nothing else to rest on."""
    if not has_conditional_mean(target):
        raise InputError(
            "method='regression' rests wholly on the mean of the estimating function given what a "
            "row has observed, which this target does not have in closed form with these patterns. "
            "Use method='aipw' or 'ipw'."
        )


def imputation_model(
    sample: Sample, target: Target, missing: frozenset[str], basis: Basis
) -> ImputationModel:
    """The model for the variables `missing`, given `basis`, among the complete rows.

    The basis starts with an intercept. A saturated one is recognised, and gives cell means of U.
    """
    return _choose([Task(sample, target, missing, basis)])[0]


def sequential_imputations(
    sample: Sample, target: Target, bases: Sequence[Basis]
) -> list[ImputationModel]:
    """A model for each monotone pattern, fitted to all rows with fewer missing variables."""
    return _choose(
        [
            Task(sample, target, pattern.missing, basis, before)
            for before, (pattern, basis) in enumerate(zip(sample.patterns, bases, strict=True))
        ]
    )


def _choose(tasks: Sequence[Task]) -> list[ImputationModel]:
    """A model takes earlier rows as their own models complete them, so all are of one kind.

    Only a projection can follow any other, and only a projection can follow a projection.
    """
    target = tasks[0].target
    saturated = [bool(task.missing_columns) and _is_saturated(task) for task in tasks]
    if not has_conditional_mean(target):
        additive = not isinstance(target, NonAdditive)
        exact = [additive and all(saturated[: i + 1]) for i in range(len(tasks))]
        return list(map(Projection, tasks, saturated, exact))
    modelled = tasks[: saturated.index(True)] if any(saturated) else tasks
    linear = len(modelled) == 1 and _is_linear(tasks[0])
    families = [] if linear else [_outcome_families(task) for task in modelled]
    links = {family.link for each in families for family in (each or {}).values()}
    repeated = target.outcome_family is not None and len(target.outcomes) > 1
    marginal = None not in families and (repeated or bool(links - {"identity"}))
    models: list[ImputationModel] = []
    for i, task in enumerate(tasks):
        robust = all(model.robust for model in models)
        if saturated[i] or (models and isinstance(models[-1], Projection)):
            models.append(Projection(task, saturated[i], saturated[i] and robust))
        elif linear:
            models.append(LinearImputation(task))
        elif marginal:
            models.append(OutcomeImputation(task, families[i] or {}))
        else:
            models.append(_joint(task))
    return models


def _is_linear(task: Task) -> bool:
    factors = [factor for j in task.missing_columns for factor, _ in task.target.columns.parts[j]]
    plain = all(factor.variables & task.missing and not as_discrete(factor) for factor in factors)
    return isinstance(task.target, LeastSquares) and bool(factors) and plain


def _joint(task: Task) -> ImputationModel:
    missing = MissingFactors(task.target.columns, task.missing)
    if any(each.size == 1 for each in missing.discrete):  # a single level has no model
        return Projection(task, saturated=False, robust=False)
    layout = LocationLayout(task, missing)
    normal = np.array([missing.is_normal(parts) for parts in task.target.columns.parts])
    largest = max((place.stop - place.start for place in layout.logits), default=0)
    if not task.integrable.integrates(normal):
        reason = "it has no closed mean under a normal distribution"
    elif missing.n_cells > MAX_CELLS or largest > MAX_LOGIT_COEFFICIENTS:
        reason = "the missing variables have too many combinations of levels to model"
    else:
        return LocationImputation(layout)
    note(f"The estimating function is itself regressed on the observed values where {reason}.")
    return Projection(task, saturated=False, robust=False)


def _outcome_families(task: Task) -> dict[int, Family] | None:
    """A regression for each missing column, if that is all that the mean of U needs."""
    target, families = task.integrable, {}
    if not target.integrates(
        np.array([j in task.missing_columns for j in range(len(target.columns))])
    ):
        return None
    for j in task.missing_columns:
        parts = target.columns.parts[j]
        if j not in target.outcomes:
            return None
        if target.outcome_family is not None:
            families[j] = target.outcome_family
        elif len(parts) > 1 or any(f.coding is not None and len(f.coding) > 2 for f, _ in parts):
            return None  # the proportions of cells must add up to one
        else:
            families[j] = LOGISTIC if two_values(target.columns.values[j]) else LINEAR
    return families


def _is_saturated(task: Task) -> bool:
    """Whether the basis spans every function of itself and of the target's observed factors."""
    basis, size = task.basis, len(task.basis)
    values = [basis.columns.values[j] for j in basis.index[1:]]
    if any(len(set(each[: min(size + 8, task.stop)].tolist())) > size for each in values):
        return False
    factors = {factor for parts in task.target.columns.parts for factor, _ in parts}
    values += [each for f in factors if not f.variables & task.missing for each in f.values]
    rows = np.r_[: task.stop, task.own]
    cell = np.zeros(len(rows), dtype=np.intp)
    for each in values:
        level, levels = pd.factorize(each[rows])
        cell, cells = pd.factorize(cell * len(levels) + level)
        if len(cells) > size:
            return False
    examples = np.empty(cell.max() + 1, dtype=np.intp)
    examples[cell] = rows
    found = basis.columns.values[basis.index[:, None], examples]
    return len(whitener(found @ found.T)) == len(examples)
