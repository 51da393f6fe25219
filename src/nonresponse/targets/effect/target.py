"""A standardised treatment effect: an outcome model, and its mean with everyone in each arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError, InputError, check_choice, nearest
from nonresponse.findings import note
from nonresponse.formula.columns import concatenate
from nonresponse.formula.terms import Model
from nonresponse.numerics.families import Family
from nonresponse.targets.effect.arms import Arms, find_arms, from_reference, under_arm
from nonresponse.targets.glm.request import GLMRequest, build_glm, choose_family, parse_glm
from nonresponse.targets.plug_in import PlugIn, has_discrete_gaps
from nonresponse.targets.protocols import HasTypicalScores, Movable
from nonresponse.targets.regression import HasRegressions, Regression
from nonresponse.targets.request import Parsed, Prediction

SCALES = {
    "difference": ("difference", "mean"),
    "ratio": ("log ratio", "log mean"),
    "odds-ratio": ("log odds ratio", "log odds"),
}
"""What the effect and each arm's parameter are called."""


@dataclass(frozen=True)
class EffectRequest(GLMRequest):
    treatment: str
    scale: str

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        family = choose_family(self.family, self.link)
        spelt = self.scale
        if isinstance(spelt, str):
            spelt = spelt.replace(" ", "-").replace("_", "-")
        scale = check_choice("scale", spelt, SCALES)
        model, terms = parse_glm(self.formula, frame, scope, exclude)
        if self.treatment not in model.predictors.variables:
            raise InputError(
                f"treatment={self.treatment!r} must name a column on the right of the formula."
                f"{nearest(self.treatment, model.predictors.variables)}"
            )
        return Parsed(terms, partial(Effect, model, family, self.treatment, scale))

    def predict(self, target: Any, sample: Sample, frame: Frame, theta: Floats) -> Prediction:
        return super().predict(target.model, sample, frame, theta)


class Effect(PlugIn, Movable, HasTypicalScores, HasRegressions):
    """theta holds the outcome model's coefficients, then the untreated and the treated mean.

    `columns` holds the model's, and then those again, less the outcome, in each arm.
    """

    def __init__(
        self, model: Model, family: Family, treatment: str, scale: str, sample: Sample
    ) -> None:
        arms = find_arms(sample, treatment)
        self.model = glm = build_glm(model, family, sample)
        arms = from_reference(sample, arms, model.predictors)
        self._family, self._scale, self._terms = family, scale, glm.size
        used = np.delete(np.arange(len(glm.columns)), glm.size)
        set_to = [under_arm(sample, glm.columns.select(used), arms, arm) for arm in (0, 1)]
        self.columns = concatenate(glm.columns, *set_to)
        after = len(glm.columns) + np.arange(len(used))
        self._places = used, after, after + len(used)
        self.size = glm.size + 2
        self.outcomes = glm.outcomes
        self.outcome_family = glm.outcome_family
        self.is_affine = family.is_linear
        self.has_closed_form = has_discrete_gaps(sample, glm.columns.select(used))
        self._describe(arms, sample)

    def _describe(self, arms: Arms, sample: Sample) -> None:
        outcome = self.model.columns.names[self._terms]
        y = self.model.columns.values[self._terms, sample.complete]
        if self._scale == "odds-ratio" and not ((y >= 0) & (y <= 1)).all():
            raise InputError(
                f"An odds ratio needs a yes/no outcome, and {outcome} is not one. Use "
                "scale='difference' or 'ratio'."
            )
        effect, arm = SCALES[self._scale]
        self.names = (effect, *(f"{arm} | {arms.name}={label}" for label in arms.labels))
        self.main = slice(1)
        if self._scale == "difference" and self._family.name == "binomial":
            self.is_proportion = np.array([False, True, True])
        self.title = f"Standardised effect of {arms.name} on {outcome}"
        advice = "Use exponentiate=True for the ratio." if self._scale != "difference" else ""
        note(
            f"The treated arm is {arms.name} = {arms.labels[1]}. Each arm's mean averages over all "
            f"rows the predictions of this model: {self.model.title}. It is causal only if that "
            "model is right and holds every confounder.",
            advice,
        )

    def regressions(self) -> Sequence[Regression]:
        return self.model.regressions()

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        model = self.model.on(self.columns.select(range(len(self.model.columns))))
        beta = model.solve(weight, None if start is None else start[:-2])
        values = self.columns.values[:, : len(weight)]
        means = [self._family.curve(self._predict(beta, values, k)[1])[0] @ weight for k in (1, 2)]
        return np.append(beta, np.array(means) / weight.sum())

    def evaluate(self, theta: Floats, values: Floats, weight: Floats) -> tuple[Floats, Floats]:
        p, beta = self._terms, theta[:-2]
        u, information = np.empty((self.size, len(weight))), np.zeros((self.size, self.size))
        x, eta = self._predict(beta, values, 0)
        residual, curvature = self._family.residuals(eta, np.ascontiguousarray(values[p]))
        u[:p], information[:p, :p] = x * residual, (x * (curvature * weight)) @ x.T
        for k in (p, p + 1):
            x, eta = self._predict(beta, values, k - p + 1)
            mean, slope = self._family.curve(eta)[:2]
            u[k] = mean - theta[k]
            information[k, :p], information[k, k] = -x @ (slope * weight), weight.sum()
        return u, information

    def by_outcomes(self, theta: Floats, values: Floats) -> Floats:
        x, eta = self._predict(theta[:-2], values, 0)
        return np.pad(x * self._family.curve(eta)[3], ((0, 2), (0, 0)))[None]

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        return self.model.leverage(theta[:-2], weight)

    def typical_scores(self, theta: Floats, weight: Floats) -> Floats:
        return np.pad(self.model.typical_scores(theta[:-2], weight), ((0, 2), (0, 0)))

    def reach(self, step: Floats, stop: int) -> float:
        return self.model.reach(step[:-2], stop)

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        means, slopes = theta[-2:], np.ones(2)
        if self._scale != "difference":
            odds = self._scale == "odds-ratio"
            if not (means > 0).all() or (odds and not (means < 1).all()):
                raise EstimationError(
                    f"The arms' means are {means[0]:.4g} and {means[1]:.4g}, which have no "
                    f"{SCALES[self._scale][0]}. Use scale='difference'."
                )
            slopes = 1 / (means * (1 - means)) if odds else 1 / means
            means = special.logit(means) if odds else np.log(means)
        combine = np.array([[-1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
        return combine @ means, np.pad(combine * slopes, ((0, 0), (self._terms, 0)))

    def _predict(self, beta: Floats, values: Floats, case: int) -> tuple[Floats, Floats]:
        """The predictors and the linear predictor: as observed (0), untreated (1) or treated."""
        chosen = values[self._places[case]]
        x = chosen[: self._terms]
        return x, beta @ x + chosen[self._terms :].sum(axis=0)
