"""From a formula to an ordinal or a multinomial regression."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, check_choice
from nonresponse.findings import warn
from nonresponse.formula.encode import encode_at
from nonresponse.formula.terms import Terms
from nonresponse.prose import listing
from nonresponse.targets.categorical.base import Categorical
from nonresponse.targets.categorical.multinomial import Multinomial
from nonresponse.targets.categorical.ordinal import Ordinal
from nonresponse.targets.glm.request import parse_glm
from nonresponse.targets.request import Parsed, Prediction, Request

LINKS = ("logit", "probit", "cloglog", "cauchit")


@dataclass(frozen=True)
class _CategoricalRequest(Request):
    formula: str

    @property
    def text(self) -> str:
        return self.formula

    def predictions(
        self, target: Categorical, sample: Sample, frame: Frame, theta: Floats, scale: str
    ) -> Mapping[str, Prediction]:
        """A probability's interval is formed on the logit scale."""
        x = encode_at(sample, target.columns.select(target.inputs), frame)
        if scale == "link":
            found = target.linear_predictors(theta, x)
            return {level: Prediction(*each, _inverse_logit) for level, each in found.items()}
        assert target.outputs is not None
        made = {}
        for k, level in enumerate(target.outputs[1]):
            p, gradient = target.predicted(theta, x, k)
            p = p.clip(1e-100, 1 - 1e-16)
            made[level] = Prediction(special.logit(p), gradient / (p * (1 - p)), _inverse_logit)
        return made

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        raise InputError("This model has a mean for each level. Use predict() or margins().")


@dataclass(frozen=True)
class OrdinalRequest(_CategoricalRequest):
    link: str | None

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        link = check_choice("link", self.link or LINKS[0], LINKS)
        model, terms = parse_glm(self.formula, frame, scope, exclude)
        _review_order(model.response, frame)
        return Parsed(terms, partial(Ordinal, model, link), groups=[model.response])


@dataclass(frozen=True)
class MultinomialRequest(_CategoricalRequest):
    baseline: object

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        model, terms = parse_glm(self.formula, frame, scope, exclude)
        if model.offset is not None:
            raise InputError("multinomial() takes no offset(). Make it a term of the formula.")
        return Parsed(terms, partial(Multinomial, model, self.baseline), groups=[model.response])


def _review_order(response: Terms, frame: Frame) -> None:
    name = response.factors[0].name
    levels = frame.variable(name).levels or () if name in frame else ()
    labels = [level for level in levels if isinstance(level, str)]
    is_sorted = labels in (sorted(labels), sorted(labels, key=str.casefold))
    if len(labels) > 2 and is_sorted and max(map(len, labels)) > 1 and not frame.is_ordered(name):
        warn(
            f"The levels of {name} are taken in the order of the alphabet: "
            f"{listing(labels, 12, ' < ')}.",
            "If that is wrong, number them; if it is right, use an ordered categorical.",
        )


def _inverse_logit(eta: Floats) -> tuple[Floats, Floats]:
    p = np.asarray(special.expit(eta))
    return p, p * (1 - p)
