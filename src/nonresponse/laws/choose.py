"""Which working law suits a target, a missing set and a basis."""

from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.columns import Basis
from nonresponse.data.sample import Sample
from nonresponse.findings import note
from nonresponse.laws.base import Law
from nonresponse.laws.joint import Joint
from nonresponse.laws.location import Layout
from nonresponse.laws.marginal import Marginal
from nonresponse.laws.projection import Projection
from nonresponse.laws.training import Task
from nonresponse.laws.unseen import Unseen, two_values
from nonresponse.numerics.families import LINEAR, LOGISTIC, Family
from nonresponse.numerics.linear import whitener
from nonresponse.targets.base import Target

MAX_CELLS = 128
MAX_LOGIT_COEFFICIENTS = 1000


def working_law(sample: Sample, target: Target, missing: frozenset[str], basis: Basis) -> Law:
    """The law of what rows that lack `missing` hide, given `basis`, among the complete rows.

    The basis starts with an intercept. A saturated one is recognised, and gives cell means of U.
    """
    return _choose([Task(sample, target, missing, basis)])[0]


def sequential_laws(sample: Sample, target: Target, bases: Sequence[Basis]) -> list[Law]:
    """A law for each of some nested patterns, fitted to all rows that see more than it does."""
    return _choose(
        [
            Task(sample, target, pattern.missing, basis, before)
            for before, (pattern, basis) in enumerate(zip(sample.patterns, bases, strict=True))
        ]
    )


def _choose(tasks: Sequence[Task]) -> list[Law]:
    """A law reads the rows before it through their laws, so a sequence is all of one kind.

    Only a projection can follow any other, and only a projection can follow a projection.
    """
    saturated = [bool(task.unseen) and _is_saturated(task) for task in tasks]
    modelled = tasks[: saturated.index(True)] if any(saturated) else tasks
    families = [_outcome_families(task) for task in modelled]
    links = {family.link for each in families for family in (each or {}).values()}
    marginal = None not in families and bool(links - {"identity"})
    laws: list[Law] = []
    for i, task in enumerate(tasks):
        robust = all(law.robust for law in laws)
        if saturated[i] or (laws and isinstance(laws[-1], Projection)):
            laws.append(Projection(task, saturated[i], saturated[i] and robust))
        elif marginal:
            laws.append(Marginal(task, families[i] or {}))
        else:
            laws.append(_joint(task))
    return laws


def _joint(task: Task) -> Law:
    unseen = Unseen(task.target.columns, task.missing)
    layout = Layout(task, unseen)
    normal = np.array([unseen.is_normal(parts) for parts in task.target.columns.parts])
    largest = max((place.stop - place.start for place in layout.logits), default=0)
    if not task.target.integrates(normal):
        reason = "it has no closed mean under a normal law"
    elif unseen.n_cells > MAX_CELLS or largest > MAX_LOGIT_COEFFICIENTS:
        reason = "the missing variables have too many combinations of levels to model"
    else:
        return Joint(layout)
    note(f"The estimating function is itself regressed on the observed values where {reason}.")
    return Projection(task, saturated=False, robust=False)


def _outcome_families(task: Task) -> dict[int, Family] | None:
    """A regression for each unseen column, if that is all that the mean of U needs."""
    target, families = task.target, {}
    if not target.integrates(np.array([j in task.unseen for j in range(len(target.columns))])):
        return None
    for j in task.unseen:
        parts = target.columns.parts[j]
        if j not in target.outcomes:
            return None
        if target.outcome_family is not None:
            families[j] = target.outcome_family
        elif len(parts) > 1 or any(f.coding is not None and len(f.coding) > 2 for f, _ in parts):
            return None  # the shares of cells must add up to one
        else:
            families[j] = LOGISTIC if two_values(target.columns.values[j]) == (0, 1) else LINEAR
    return families


def _is_saturated(task: Task) -> bool:
    """Whether the basis spans every function of itself and of the target's seen factors."""
    basis = task.basis
    seen = {
        factor.name: factor.values
        for parts in task.target.columns.parts
        for factor, _ in parts
        if not factor.variables & task.missing
    }

    def cells(rows: slice) -> Floats:
        values = np.vstack([basis.take(rows), *(each[:, rows] for each in seen.values())])
        return _distinct(values)

    if cells(slice(0, min(task.stop, 4 * len(basis)))).shape[1] > len(basis):
        return False
    found = _distinct(np.hstack([cells(slice(0, task.stop)), cells(task.own)]))[: len(basis)]
    return found.shape[1] <= len(basis) and len(whitener(found @ found.T)) == found.shape[1]


def _distinct(values: Floats) -> Floats:
    """The distinct columns of a matrix."""
    order = np.lexsort(values)
    ordered = values[:, order]
    first = np.ones(len(order), dtype=bool)
    first[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    return ordered[:, first]
