"""From a formula on long data to a GEE target on subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.prepare import build_sample
from nonresponse.data.sample import Sample
from nonresponse.errors import check_choice
from nonresponse.findings import collect, note
from nonresponse.formula.terms import Model
from nonresponse.formula.visits import Subjects
from nonresponse.numerics.families import Family
from nonresponse.prose import listing, plural
from nonresponse.targets.gee.target import CORRELATIONS, GEE
from nonresponse.targets.glm.request import GLMRequest, build_glm, choose_family, parse_glm
from nonresponse.targets.request import Parsed, Prediction


@dataclass(frozen=True)
class GEERequest(GLMRequest):
    id: str
    time: str
    correlation: str

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        family = choose_family(self.family, self.link)
        check_choice("correlation", self.correlation, CORRELATIONS)
        model, terms = parse_glm(self.formula, frame, scope, [*exclude, self.id])
        subjects = Subjects(frame, self.id, self.time, model.response.variables)
        return Parsed(terms, partial(self._build, model, family, subjects), subjects)

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        return super().predict(target.model, target.long, frame, theta)

    def _build(self, model: Model, family: Family, subjects: Subjects, sample: Sample) -> GEE:
        labels = subjects.labels
        note(
            f"Each row counted here is a subject ({self.id}), with "
            f"{plural(len(labels), 'visit')}: {self.time} = {listing(labels, 8)}."
        )
        with collect():  # the subjects' own Sample has said all that there is to say
            long = build_sample(
                subjects.stacked(sample, model.variables),
                model.variables,
                requirements=sample.requirements,
            )
        regression = build_glm(model, family, long)
        place = np.argsort(long.order).reshape(len(labels), len(sample))
        needs = [
            [
                frozenset(filter(None, (subjects.at(name, t) for name in names)))
                for names in regression.columns.needs
            ]
            for t in range(len(labels))
        ]
        return GEE(sample, long, regression, place, needs, labels, self.correlation)
