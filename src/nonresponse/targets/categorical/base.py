"""What ordinal and multinomial regression share. U is linear in the indicators of the levels."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError, InputError
from nonresponse.formula.columns import Columns, concatenate
from nonresponse.formula.encode import encode_cells
from nonresponse.formula.factors import evaluate
from nonresponse.formula.matrix import INTERCEPT, build, planned
from nonresponse.formula.terms import Terms
from nonresponse.targets.likelihood import Likelihood
from nonresponse.targets.plug_in import PlugIn, has_discrete_gaps
from nonresponse.targets.protocols import Movable
from nonresponse.targets.regression import HasRegressions, Regression

MOST_LEVELS = 50


def outcome_levels(sample: Sample, response: Terms) -> list[str]:
    """A number's distinct values are its levels."""
    if len(response.factors) != 1:
        raise InputError(f"The formula needs one outcome, and has {response.text}.")
    [factor] = response.factors
    name, levels = factor.name, evaluate(sample, factor, True).levels or ()
    if not 1 < len(levels) <= MOST_LEVELS:
        remedy = "Group its values with cut(), or use glm()." if levels[1:] else "Check the data."
        raise InputError(
            f"The outcome {name} needs from 2 to {MOST_LEVELS} levels, and has {len(levels):,}. "
            f"{remedy}"
        )
    return [str(level) for level in levels]


class Categorical(Likelihood, PlugIn, Movable, HasRegressions):
    """`columns` holds `width` predictors, an indicator of each level but `base`, and any offset.

    `levels` has the base first.
    """

    predicts_proportions = True

    def __init__(
        self, sample: Sample, response: Terms, base: int, x: Columns, offset: Sequence[Columns]
    ) -> None:
        labels, self.outcome = outcome_levels(sample, response), response.factors[0].name
        others = [k for k in range(len(labels)) if k != base]
        self.levels, self.width = [labels[k] for k in (base, *others)], len(x)
        self.columns = concatenate(x, encode_cells(sample, response).select(others), *offset)
        self.outcomes = range(len(x), len(x) + len(others))
        self.inputs = [j for j in range(len(self.columns)) if j not in self.outcomes]
        self.outputs = self.outcome, labels
        self.has_closed_form = has_discrete_gaps(sample, self.columns.select(self.inputs))

    @abstractmethod
    def linear_predictors(self, theta: Floats, x: Floats) -> dict[str, tuple[Floats, Floats]]:
        """Each with its gradient, where the inputs are `x`."""

    @abstractmethod
    def dichotomies(self) -> Floats:
        """Splits of the levels in two, as columns of 0 and 1 in the levels' own order."""

    def regressions(self) -> Sequence[Regression]:
        """Logistic regressions of the dichotomies stand in for the model's own likelihood."""
        plan, splits = planned(self.columns), self.dichotomies()
        inputs = [INTERCEPT, *(plan[j] for j in self.inputs if plan[j].parts)]
        [(factor, _)] = (outcome := plan[self.outcomes.start]).parts
        factor = replace(factor, coding=splits)
        made = [outcome._replace(parts=((factor, k),)) for k in range(splits.shape[1])]
        rows = self.columns.values.shape[1]
        columns = concatenate(build(inputs, rows, np.ones(rows)), build(made, rows))
        return [
            Regression(columns, range(len(inputs)), [j], "binomial")
            for j in range(len(inputs), len(columns))
        ]

    def evaluate(self, theta: Floats, values: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self.log_likelihood(theta, values, weight)[1:]

    def by_outcomes(self, theta: Floats, values: Floats) -> Floats:
        scores, values = [], values.copy()
        for level in np.eye(len(self.levels))[:, 1:]:
            values[self.outcomes] = level[:, None]
            scores.append(self.evaluate(theta, values, np.zeros(values.shape[1]))[0])
        return np.asarray(np.array(scores[1:]) - scores[0])

    def indicators(self, values: Floats) -> Floats:
        """Of every level."""
        y = values[self.outcomes.start : self.outcomes.stop]
        return np.vstack([1 - y.sum(axis=0), y])

    def totals(self, weight: Floats) -> Floats:
        totals = self.indicators(self.columns.values[:, : len(weight)]) @ weight
        if not totals.min() > 0:
            raise EstimationError(
                f"No complete row has {self.outcome} = {self.levels[int(totals.argmin())]}. Merge "
                "that level with another."
            )
        return np.asarray(totals)
