"""From a formula on long data to a mixed model on subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_DISCRETE_VALUES
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Requirements, Sample
from nonresponse.data.schedule import Schedule, common_schedule
from nonresponse.errors import InputError, check_choice
from nonresponse.findings import collect, note
from nonresponse.formula.expression import Expression
from nonresponse.formula.terms import Model, Terms
from nonresponse.formula.visits import Subjects
from nonresponse.numerics.covariance import STRUCTURES
from nonresponse.numerics.families import LINEAR
from nonresponse.prose import listing, plural
from nonresponse.targets.glm.request import GLMRequest, build_glm, parse_glm
from nonresponse.targets.mmrm.target import MMRM
from nonresponse.targets.request import Parsed, Prediction, Request


def require_order(schedule: Schedule, time: str, user: str) -> None:
    if not schedule.is_order_known:
        raise InputError(
            f"{user} needs the order of the visits, and {time} has only that of the alphabet: "
            f"{listing(schedule.labels, 8)}. Number the visits, or make the column categorical "
            "with its levels in order."
        )


class _ObservedVisits(Requirements):
    row_name = "observed visit"

    def __init__(self, learned: dict[Any, Any] | None) -> None:
        self.learned = learned

    def rank_rows(self, sample: Sample) -> slice:
        return sample.complete

    def check_size(self, sample: Sample, size: int, model: str) -> None:
        if sample.n_complete <= size:
            raise InputError(
                f"{model} has {size:,} coefficients but only "
                f"{plural(sample.n_complete, self.row_name)}. Use fewer terms."
            )


@dataclass(frozen=True)
class MMRMRequest(Request):
    formula: str
    id: str
    time: str
    covariance: str | Sequence[str]
    group: str | None

    @property
    def text(self) -> str:
        return self.formula

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        given = self.covariance
        listed = list(given) if isinstance(given, list | tuple) and given else [given]
        structures = [check_choice("covariance", name, STRUCTURES) for name in listed]
        model, terms = parse_glm(self.formula, frame, scope, [*exclude, self.id])
        if model.offset is not None:
            raise InputError("mmrm() takes no offset. Subtract it from the outcome: I(y - a) ~ x.")
        outcomes = [n for n in model.response.variables if n not in model.predictors.variables]
        schedule = common_schedule(frame, self.id, self.time)
        observed = ~np.any([frame.is_missing(name) for name in model.response.variables], axis=0)
        is_empty = schedule.table(observed).sum(axis=1) == 0
        if is_empty.any() and not is_empty.all():
            empty = listing(list(np.compress(is_empty, schedule.labels)))
            note(f"{self.time} = {empty} has no outcome, and is not modelled.")
            schedule = schedule.without(is_empty)
        for name in structures:
            if name.endswith(("toeplitz", "ar1")) and len(schedule.labels) > 2:
                require_order(schedule, self.time, f"covariance={name!r}")
        subjects = Subjects(frame, self.id, self.time, outcomes, schedule)
        if self.group is not None:
            subjects.require(self.group, "group=")
            if (count := len(subjects.groups(self.group)[1])) > MAX_DISCRETE_VALUES:
                raise InputError(
                    f"group={self.group!r} has {count:,} values, each of which would get its own "
                    f"covariance matrix, and the limit is {MAX_DISCRETE_VALUES}. Name the arm."
                )
            terms.append(Terms.of([Expression.column(self.group)]))
        return Parsed(terms, partial(self._build, model, structures, subjects), subjects)

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        linear = GLMRequest(self.formula, "gaussian", None)
        return linear.predict(target.regression, target.long, frame, theta)

    def _build(
        self, model: Model, structures: list[str], subjects: Subjects, sample: Sample
    ) -> MMRM:
        labels = subjects.labels
        note(
            f"Each row counted here is a subject ({self.id}), with "
            f"{plural(len(labels), 'visit')}: {self.time} = {listing(labels, 12)}."
        )
        with collect():  # the subjects' own Sample has said all that there is to say
            stacked = subjects.stacked(sample, model.variables)
            needs = _ObservedVisits(sample.requirements.learned)
            long = build_sample(stacked, model.variables, requirements=needs)
        is_plain = any(factor.name == self.time for factor in model.predictors.factors)
        if is_plain and len(labels) > 2 and long.variables[self.time].levels is None:
            note(
                f"{self.time} holds numbers, so the means follow straight lines in it.",
                f"For a mean at each visit, write C({self.time}).",
            )
        regression = build_glm(model, LINEAR, long)
        return MMRM(sample, subjects, long, regression, structures, self.group)
