"""From a formula, a family and a link to a GLM target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError, check_choice
from nonresponse.formula.columns import Columns, concatenate
from nonresponse.formula.encode import encode, encode_at, encode_offset, encode_outcomes
from nonresponse.formula.rank import check_rank
from nonresponse.formula.terms import Model, Terms, parse_model
from nonresponse.numerics.families import FAMILIES, Family
from nonresponse.prose import listing, plural
from nonresponse.targets.glm.negative_binomial import NegativeBinomial
from nonresponse.targets.glm.target import GLM, LinearRegression
from nonresponse.targets.request import Parsed, Prediction, Request

_FAMILIAR = {
    ("gaussian", "identity"): "Linear regression",
    ("binomial", "logit"): "Logistic regression",
    ("binomial", "probit"): "Probit regression",
    ("poisson", "log"): "Poisson regression",
}


NEGATIVE_BINOMIAL = "negative-binomial"


def family_name(family: object) -> object:
    return family.lower().replace("_", "-").replace(" ", "-") if isinstance(family, str) else family


def choose_family(family: object, link: object) -> Family:
    if family_name(family) == NEGATIVE_BINOMIAL:
        raise InputError(
            "Only glm() has the negative binomial family. Use family='poisson', whose standard "
            "errors allow for overdispersion too."
        )
    name = check_choice("family", family_name(family), FAMILIES)
    links = FAMILIES[name]
    return Family(name, links[0] if link is None else check_choice("link", link, links))


@dataclass(frozen=True)
class GLMRequest(Request):
    formula: str
    family: str
    link: str | None

    @property
    def text(self) -> str:
        return self.formula

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        name = check_choice("family", family_name(self.family), [*FAMILIES, NEGATIVE_BINOMIAL])
        if name == NEGATIVE_BINOMIAL:
            check_choice("link", self.link or "log", ["log"])
            model, terms = parse_glm(self.formula, frame, scope, exclude)
            return Parsed(terms, partial(_negative_binomial, model))
        family = choose_family(name, self.link)
        model, terms = parse_glm(self.formula, frame, scope, exclude)
        return Parsed(terms, partial(build_glm, model, family))

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        """theta may go on beyond the coefficients."""
        target = target.model if isinstance(target, NegativeBinomial) else target
        values = encode_at(sample, target.columns.select(target.inputs), frame)
        x = values[: target.size]
        eta = theta[: len(x)] @ x + (values[-1] if target.has_offset else 0)

        def to_response(eta: Floats) -> tuple[Floats, Floats]:
            mean, slope = target.family.curve(eta)[:2]
            return mean, slope

        return Prediction(eta, np.pad(x, ((0, len(theta) - len(x)), (0, 0))), to_response)


def parse_glm(
    formula: str, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]
) -> tuple[Model, list[Terms]]:
    model = parse_model(formula, frame, scope, exclude)
    return model, [model.response, model.predictors, *([model.offset] if model.offset else [])]


def build_glm(model: Model, family: Family, sample: Sample) -> GLM:
    predictors = encode(sample, model.predictors, standardize=True)
    if not len(predictors):
        raise InputError("The formula has no terms to estimate. Add one, or an intercept: y ~ 1.")
    check_rank(sample, predictors)
    outcome, label = _outcome(sample, model.response, family)
    parts = [predictors, outcome, *encode_offset(sample, model.offset)]
    kind = _FAMILIAR.get(
        (family.name, family.link), f"{family.name.capitalize()} regression ({family.link} link)"
    )
    regression = LinearRegression if family.is_linear else GLM
    return regression(f"{kind} of {label}", concatenate(*parts), len(predictors), family)


def _negative_binomial(model: Model, sample: Sample) -> NegativeBinomial:
    return NegativeBinomial(build_glm(model, Family("poisson", "log"), sample))


def _outcome(sample: Sample, terms: Terms, family: Family) -> tuple[Columns, str]:
    """The outcome's column, checked against the family, and how the summary names it."""
    outcomes = encode_outcomes(sample, terms)
    for term, levels in outcomes.levels.items():
        if len(levels) > 2:
            raise InputError(
                f"The outcome {term} has {len(levels)} levels "
                f"({listing([str(x) for x in levels])}), and a regression needs numbers or two "
                f"levels. Name the event: I({term} == {levels[-1]!r}). If they are a file's "
                "value labels, read it with labels=False to use the codes as numbers. To model "
                "every level, use ordinal() or multinomial()."
            )
    if len(outcomes.columns) != 1:
        raise InputError(
            f"The formula has {len(outcomes.columns)} outcome columns, and needs one. For a sum, "
            "write I(a + b); for successes out of trials, use a row for each outcome with counts=."
        )
    name, y = outcomes.columns.names[0], outcomes.columns.values[0]
    if family.name == "gaussian":
        wrong, rule = np.zeros(0, dtype=bool), ""
    elif family.name == "binomial":
        wrong, rule = (y < 0) | (y > 1), f"lie between 0 and 1; for two codes write C({name})"
    elif family.name == "poisson":
        wrong, rule = y < 0, "be zero or more; otherwise use the gaussian family"
    else:
        wrong, rule = y <= 0, "be above zero; the poisson family allows zeros"
    if wrong.any():
        raise InputError(
            f"The outcome {name} has {plural(wrong.sum(), 'value')} such as {y[wrong][0]:g}. In "
            f"the {family.name} family it must {rule}."
        )
    if name in outcomes.events:
        return outcomes.columns, f"{name} (event: {outcomes.events[name]})"
    return outcomes.columns, f"{name} (event: 1)" if family.name == "binomial" else name
