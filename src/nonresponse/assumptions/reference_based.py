"""After an intercurrent event, a subject's outcomes follow those of a reference arm."""

from dataclasses import dataclass, replace

import numpy as np

from nonresponse.arrays import Ints
from nonresponse.assumptions.base import Assumption, Joined
from nonresponse.errors import InputError, nearest
from nonresponse.estimators.conditional_mean import Completion, ConditionalMean
from nonresponse.estimators.mixed_model import RestrictedLikelihood, require_terms
from nonresponse.models.imputation.reference import MAR, STRATEGIES, Events, ReferenceModel
from nonresponse.models.problem import Problem
from nonresponse.prose import listing, plural
from nonresponse.targets.mmrm.request import require_order
from nonresponse.targets.mmrm.target import MMRM
from nonresponse.targets.protocols import level_named

_AT_RANDOM = (
    "whether a visit is missed may depend on the terms and the observed outcomes, but not on the "
    "missing ones."
)


@dataclass(frozen=True, kw_only=True)
class ReferenceBased(Assumption):
    """For `mmrm`: after an intercurrent event, missed visits follow a reference arm.

    Its methods are "conditional-mean" (the default), with the jackknife.

    Parameters
    ----------
    arm, reference
        The column of the formula that holds each subject's arm, and the reference arm's value.
    strategy
        "jump-to-reference", "copy-reference", "copy-increments", "last-mean" or "mar"; or a
        column that gives one of these for each subject.
    events
        A column with the first visit that each subject's event affects, empty for those without
        one. By default the event follows the last observed visit. Values observed after it are
        analysed, but do not inform the imputation model.
    """

    arm: str | None = None
    reference: object = None
    strategy: str = "jump-to-reference"
    events: str | None = None

    def __post_init__(self) -> None:
        if self.arm is None or self.reference is None:
            raise InputError(
                "Reference-based imputation needs arm= and reference=, as in "
                "ReferenceBased(arm='arm', reference='placebo')."
            )

    def strategies(self) -> dict[str, "ReferenceBased"]:
        """The same arms and events, with each departure from missing at random for everyone."""
        return {name: replace(self, strategy=name) for name in STRATEGIES if name != "mar"}


def join(assume: Assumption, problem: Problem, method: str) -> Joined:
    """For a mixed model, under this assumption or missing at random."""
    target = problem.target
    assert isinstance(target, MMRM)
    if method == "likelihood":
        return Joined(RestrictedLikelihood(target, _AT_RANDOM))
    model, statement = imputation_model(assume, target)
    return Joined(
        ConditionalMean(Completion(target, model), np.zeros(target.observed.shape), statement)
    )


def imputation_model(assume: Assumption, target: MMRM) -> tuple[ReferenceModel, str]:
    """With what the assumption says of these data."""
    remedy = "imputation needs the terms at every visit, missed or not. Fill them in"
    require_terms(target, np.ones_like(target.observed), f"{remedy}, or use method='mi'.")
    if not isinstance(assume, ReferenceBased):
        return ReferenceModel(target, None), _AT_RANDOM
    events, statement = _events(assume, target)
    return ReferenceModel(target, events), statement


def _events(assume: ReferenceBased, target: MMRM) -> tuple[Events, str]:
    """Each subject's event and strategy, and what that says of these data."""
    arm, subjects, visits = str(assume.arm), target.subjects, target.layout.visits
    if arm not in target.predictors:
        raise InputError(
            f"arm={arm!r} must be a variable on the right of the formula "
            f"({listing(target.predictors, 12)}).{nearest(arm, target.predictors)}"
        )
    require_order(subjects.schedule, target.layout.time, "Reference-based imputation")
    subjects.groups(arm)  # refuses an arm that changes between visits
    values = target.raw(arm)[:, 0]
    variable = target.long.variables[arm]
    levels = {variable.label(v): v for v in np.unique(values[~np.isnan(values)])}
    reference = level_named(arm, list(levels), assume.reference)
    before = (target.observed * np.arange(1, len(visits) + 1)).max(axis=1)
    when = "after their last observed visit"
    if assume.events is not None:
        when = f"from the visit in {assume.events}"
        before = _positions(target, "events", assume.events, list(visits))
        before[before < 0] = len(visits)
    has_event, names = before < len(visits), list(STRATEGIES)
    if assume.strategy in names:
        strategy = np.full(len(before), names.index(assume.strategy))
    elif isinstance(assume.strategy, str) and assume.strategy in subjects:
        strategy = _positions(target, "strategy", assume.strategy, names)
    else:
        raise InputError(
            f"strategy={assume.strategy!r} is neither a column nor one of "
            f"{', '.join(map(repr, names))}.{nearest(assume.strategy, [*names, *subjects.names])}"
        )
    if (unknown := has_event & (strategy < 0)).any():
        raise InputError(
            f"{assume.strategy} gives no strategy for {plural(unknown.sum(), 'subject')} with an "
            f"event ({listing(target.sample.row_labels(unknown), 5)}). Fill it in; 'mar' is one."
        )
    strategy[~has_event] = MAR
    parts = [
        f"for {plural(target.sample.frequency @ chosen, 'subject')}, {when}, "
        f"{STRATEGIES[name].format(f'{arm} = {reference}')} ({name})"
        for k, name in enumerate(names)
        if (chosen := has_event & (strategy == k)).any()
    ]
    statement = "; ".join(parts) or "no subject has an intercurrent event"
    events = Events(arm, levels[reference], strategy, before)
    return events, f"{statement}. Any other missing values are missing at random."


def _positions(target: MMRM, argument: str, column: str, allowed: list[str]) -> Ints:
    """Each subject's position among the `allowed` values, or -1 if the column is empty."""
    target.subjects.require(column, f"{argument}=")
    codes, labels = target.subjects.groups(column)
    found = [allowed.index(level_named(column, allowed, label, argument)) for label in labels]
    return np.array([*found, -1])[codes[target.sample.order]]
