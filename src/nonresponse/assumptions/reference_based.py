"""After an intercurrent event, a subject's outcomes follow those of a reference arm."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.assumptions.base import Assumption, Joined
from nonresponse.assumptions.mar import MAR
from nonresponse.data.values import is_indicator, two_values
from nonresponse.errors import InputError, nearest
from nonresponse.estimators.conditional_mean import Completion, ConditionalMean
from nonresponse.estimators.mixed_model import RestrictedLikelihood, require_terms
from nonresponse.estimators.trial_imputation import MixedModelImputation, TrialImputation
from nonresponse.findings import once
from nonresponse.models.imputation.reference import STRATEGIES, Events, ReferenceModel
from nonresponse.models.problem import Problem
from nonresponse.models.shift import Shift, ShiftSpec
from nonresponse.models.where import WhereSpec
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

    Its methods are "conditional-mean" (the default), whose jackknife gives the variance over
    repeated trials, and "mi", whose Rubin's rules give the larger, information-anchored one. "mi"
    also imputes missing covariates, and takes a responder's outcome such as "I(change < -5)".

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
    shift
        {"y": 2} adds 2 to each imputed y, at single missed visits too.
    where
        A condition, such as "arm == 'drug' & visit >= 3", that confines the shift to some rows. A
        list of conditions goes with a list of as many shifts.

    References
    ----------
    Carpenter, Roger and Kenward (2013), "Analysis of longitudinal trials with protocol deviation".

    Wolbers, Noci, Delmar, Gower-Page, Yiu and Bartlett (2022), "Standard and reference-based
    conditional mean imputation".

    Examples
    --------
    >>> import nonresponse as nr
    >>> data = nr.simulate.trial(120, seed=1).data
    >>> jump = nr.ReferenceBased(arm="arm", reference="placebo")
    >>> formula = "change ~ C(visit) * (base + arm)"
    >>> fit = nr.mmrm(formula, data, id="patient", time="visit", assume=jump)
    >>> print(f"{fit.margins('arm', by='visit').params['drug - placebo, visit=4']:.2f}")
    -1.22
    """

    arm: str | None = None
    reference: object = None
    strategy: str = "jump-to-reference"
    events: str | None = None
    shift: ShiftSpec = None
    where: WhereSpec = None

    def __post_init__(self) -> None:
        if self.arm is None or self.reference is None:
            raise InputError(
                "Reference-based imputation needs arm= and reference=, as in "
                "ReferenceBased(arm='arm', reference='placebo')."
            )

    def strategies(self) -> dict[str, "ReferenceBased"]:
        """The same arms and events, with each departure from missing at random for everyone."""
        return {name: replace(self, strategy=name) for name in STRATEGIES if name != "mar"}


def join(assume: ReferenceBased | MAR, problem: Problem, method: str) -> Joined:
    """For a mixed model, under this assumption or missing at random."""
    target = problem.target
    assert isinstance(target, MMRM)
    if method == "likelihood":
        return Joined(RestrictedLikelihood(target, _AT_RANDOM))
    if method == "conditional-mean":
        return Joined(_conditional_mean(assume, problem, target))
    if isinstance(assume, MAR) and _needs_chains(assume, problem, target):
        return Joined(TrialImputation(problem, _AT_RANDOM, assume.tilt, assume.shift))
    outcome, meaning = _drawn(target), _AT_RANDOM
    if isinstance(assume, ReferenceBased):
        y = [problem.sample.variables[name].values for name in target.variables_of(outcome)]
        meaning = _events(assume, target.of(np.column_stack(y)))[1]
    own = outcome, partial(_model, assume), isinstance(assume, ReferenceBased)
    return Joined(MixedModelImputation(problem, meaning, assume.shift, *own))


def _needs_chains(assume: MAR, problem: Problem, target: MMRM) -> bool:
    """For the outcome. Their priors shrink the arms' difference a little, so the mixed model
    serves unless it cannot do what was asked."""
    sample, completion = problem.sample, problem.completion
    try:
        _drawn(target)
    except InputError:
        return True
    has_auxiliary = len(sample.variables) > len(sample.analysis)
    return bool(
        has_auxiliary
        or assume.tilt
        or assume.imputation
        or (completion and completion.settings.models)
    )


def _drawn(target: MMRM) -> str:
    name = _outcome(target, "Reference-based imputation", is_indicator(target.layout.y.ravel()))
    if two_values(target.long.variables[name].values):
        raise InputError(
            f"{name} has two values, and reference-based imputation is for a normal outcome. For a "
            "responder analysis, write the outcome as a condition on the measurement, as in "
            "I(change < -5)."
        )
    return name


def _conditional_mean(
    assume: ReferenceBased | MAR, problem: Problem, target: MMRM
) -> ConditionalMean:
    remedy = "imputation needs the terms at every visit, missed or not. Fill them in"
    require_terms(target, np.ones_like(target.observed), f"{remedy}, or use method='mi'.")
    if isinstance(assume, ReferenceBased) and is_indicator(target.layout.y.ravel()):
        raise InputError(
            f"{target.outcome} is yes or no, and conditional means are for a normal outcome. For a "
            "responder analysis, write it as a condition on the measurement, and use method='mi'."
        )
    shift = Shift(problem.sample, assume.shift, problem.wheres)
    added: Floats = np.zeros(target.layout.y.shape)
    if shift.amounts:
        visits = target.variables_of(_outcome(target, "A shift of conditional means"))
        if others := shift.amounts.keys() - visits:
            raise InputError(f"Only {target.outcome} is imputed. Do not shift {min(others)}.")
        added = shift.on(visits) * ~target.observed
    completion = once(problem.cache, "means", lambda: Completion(target, _model(assume, target)))
    meaning = _AT_RANDOM if isinstance(assume, MAR) else _events(assume, target)[1]
    return ConditionalMean(completion, added, meaning + shift.statement)


def _outcome(target: MMRM, user: str, may_be_condition: bool = False) -> str:
    """The column that is imputed."""
    name, *others = target.responses or [target.outcome]
    is_plain = name == target.outcome
    if others or not (is_plain or may_be_condition):
        raise InputError(
            f"{user} needs an outcome that is a column, and {target.outcome} is not. Add it to the "
            "data. With method='mi' it may also be a condition on one column, whose other "
            "variables are on the right of the formula too."
        )
    return name


def _model(assume: ReferenceBased | MAR, target: MMRM) -> ReferenceModel:
    return ReferenceModel(target, None if isinstance(assume, MAR) else _events(assume, target)[0])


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
    strategy[~has_event] = names.index("mar")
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
