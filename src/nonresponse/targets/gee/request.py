"""From a formula on long data to a GEE target on subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Sample
from nonresponse.data.schedule import Schedule, infer_schedules
from nonresponse.data.unused import without_unused
from nonresponse.errors import InputError, check_choice
from nonresponse.findings import collect, note, warn
from nonresponse.formula.terms import Model
from nonresponse.formula.visits import Subjects
from nonresponse.numerics.families import Family
from nonresponse.prose import listing, plural
from nonresponse.targets.gee.target import CORRELATIONS, GEE
from nonresponse.targets.glm.request import GLMRequest, build_glm, choose_family, parse_glm
from nonresponse.targets.glm.target import GLM
from nonresponse.targets.request import Parsed, Prediction, Setting


@dataclass(frozen=True)
class GEERequest(GLMRequest):
    id: str
    time: str
    correlation: str

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        family = choose_family(self.family, self.link)
        check_choice("correlation", self.correlation, CORRELATIONS)
        model, terms = parse_glm(self.formula, frame, scope, [*exclude, self.id])
        outcomes, predictors = model.response.variables, model.variables
        schedules = infer_schedules(frame, self.id, self.time, outcomes, model.predictors.variables)
        self._check_order(schedules[0])

        def on(schedule: Schedule) -> Parsed:
            subjects = Subjects(frame, self.id, self.time, outcomes, schedule, predictors)
            return Parsed(terms, partial(self._build, model, family, subjects), subjects)

        weighted = on(schedules[0])

        def arrange(setting: Setting) -> Parsed:
            schedule = schedules[setting.is_ordinary]
            for fact in schedule.notes:
                note(fact)
            for fact, advice in schedule.doubts:
                (note if setting.is_complete_cases else warn)(fact, advice)
            return weighted if schedule is schedules[0] else on(schedule)

        return replace(weighted, arrange=arrange)

    def _check_order(self, schedule: Schedule) -> None:
        if self.correlation != "ar1" or schedule.is_order_known or len(schedule.labels) < 3:
            return
        fact = (
            f"correlation='ar1' needs the order of the visits, and {self.time} has only that of "
            f"the alphabet: {listing(schedule.labels, 8)}."
        )
        remedy = "Number the visits, or make the column categorical with its levels in order."
        rows = np.argsort(schedule.subject, kind="stable")
        rows = rows[(schedule.visit[rows] >= 0) & (schedule.visit[rows] < len(schedule.labels))]
        if ((np.diff(schedule.subject[rows]) == 0) & (np.diff(schedule.visit[rows]) < 0)).any():
            raise InputError(f"{fact} {remedy}")
        warn(fact, remedy)

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        return super().predict(target.model, target.long, frame, theta)

    def _build(self, model: Model, family: Family, subjects: Subjects, sample: Sample) -> GEE:
        labels = subjects.labels
        planned, visits_are = subjects.schedule.planned, f"{self.time} = {listing(labels, 8)}"
        if subjects.schedule.is_by_rank:
            visits_are = f"they are numbered in order of {self.time}"
        note(
            f"Each row counted here is a subject ({self.id}), with "
            f"{'' if planned is None else 'up to '}{plural(len(labels), 'visit')}: {visits_are}."
        )

        def regress(visits: Frame) -> tuple[Sample, GLM]:
            with collect():  # the subjects' own Sample has said all that there is to say
                long = build_sample(
                    visits, model.variables, requirements=sample.requirements.of_visits
                )
            return long, build_glm(model, family, long)

        sources = {factor.name: factor.variables for factor in model.predictors.factors}
        visits = subjects.stacked(sample, model.variables)
        long, regression = without_unused(visits, sources, regress)
        place = np.argsort(long.order).reshape(len(labels), len(sample))
        needs = [
            [
                frozenset(filter(None, (subjects.at(name, t) for name in names)))
                for names in regression.columns.needs
            ]
            for t in range(len(labels))
        ]
        planned = None if planned is None else planned[:, sample.order]
        return GEE(sample, long, regression, place, needs, labels, self.correlation, planned)
