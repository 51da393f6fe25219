"""The complete rows' distribution, times each pattern's odds."""

from collections.abc import Iterator

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import InputError
from nonresponse.formula.columns import Columns
from nonresponse.formula.encode import reencode
from nonresponse.inference.estimator import ModelTable, model_tables
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.residuals import Predictor, Residuals, odds_residuals
from nonresponse.inference.reverse_mode import Stage
from nonresponse.models.joint.base import JointModel
from nonresponse.models.missingness.log_odds import Exponential
from nonresponse.numerics.conditional_gaussian import Component
from nonresponse.numerics.newton import Evaluation, SearchResult, maximize, penalized


class PatternMixtureModel(JointModel):
    """With odds that are log-linear, pattern and data form one exponential family."""

    relies_on = "the odds models"
    normal_among = "among complete rows"

    def search(self, frequency: Floats, start: Floats | None) -> SearchResult:
        ridge = RIDGE * float(frequency.sum())
        return maximize(
            lambda eta: penalized(*self.likelihood(eta, frequency), eta, ridge),
            self.start(frequency) if start is None else start,
        )

    def likelihood(self, eta: Floats, frequency: Floats) -> Evaluation:
        return self.family.likelihood(eta, self.views, frequency)

    def statistics(self, eta: Floats, frequency: Floats) -> Iterator[tuple[Ints, Floats]]:
        for view in self.family.pieces(self.views):
            yield view.rows, self.family.moments(eta, view, frequency[view.rows])[1]

    def tables(self, stage: Stage, eta: Floats) -> list[ModelTable]:
        names = (f"odds of missing {self.sample.label(p.missing)}" for p in self.sample.patterns)
        return model_tables(names, stage, eta, self.bases, self._residuals, int(self.edges[0]))

    def _residuals(self, r: int, predictor: Predictor) -> Residuals:
        pattern = self.sample.patterns[r]
        odds = Exponential([predictor.on(self.sample.complete)], self.tilt.of(pattern.missing))
        return odds_residuals(predictor, [pattern.rows], odds)

    def _components(self) -> list[Component]:
        k, complete = len(self.continuous), super()._components()
        unit = np.eye((k + 1) * (k + 2) // 2)
        components = list(complete)
        for r, (pattern, basis) in enumerate(zip(self.sample.patterns, self.bases, strict=True)):
            terms = self._affine(basis.columns.select(basis.index), pattern.missing)
            for base, affine in zip(complete, terms @ unit[: 1 + k], strict=True):
                index = np.concatenate([base.index, np.arange(self.edges[r], self.edges[r + 1])])
                components.append(
                    Component(index, np.vstack([base.matrix, affine[:-1]]), affine[-1])
                )
        return components

    def _affine(self, columns: Columns, missing: frozenset[str]) -> Floats:
        """The columns and the tilt as multiples of (1, x): (cells, terms, 1 + coordinates)."""
        k, cells = len(self.continuous), self.cells.shape[1]
        tests = np.outer(np.linspace(0.7, 1.3, k), [-3, -1, 2, 3])
        points = np.hstack([np.zeros((k, 1)), np.eye(k), tests])
        problem = InputError(
            "method='mle' needs odds that are linear in the numeric variables. Leave transforms "
            "and their products out of propensity= and auxiliary=, or use method='aipw'."
        )
        at = self.variables(np.repeat(np.arange(cells), points.shape[1]), np.tile(points, cells))
        try:
            values = np.vstack([reencode(columns, at), self.tilt.at(missing, at)])
        except InputError:
            raise problem from None
        values = values.reshape(len(values), cells, -1).swapaxes(0, 1)
        origin = values[..., :1]
        slopes = values[..., 1 : 1 + k] - origin
        if not np.allclose(origin + slopes @ tests, values[..., 1 + k :], atol=1e-6):
            raise problem
        return np.concatenate([origin, slopes], axis=2)
