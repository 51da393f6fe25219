"""Maximum likelihood under the complete-case missing value restriction.

    E U = 0 under f(L) = f(L | complete) (1 + sum_r odds_r) / C

L is the full data and C a normalising constant. Among complete rows, the categorical variables have
free cell probabilities, and the others are normal with a common covariance and means that are
additive in the categorical ones. With odds that are log-linear in each pattern's observed values,
pattern and data form one exponential family, `model.family`, with parameters `eta`. The expectation
is a sum over `_points` with weights `_mass`.

Source: Tchetgen Tchetgen, Wang and Sun, "Discrete choice models for nonmonotone nonignorable
missing data: identification and inference", Lemma 2.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import EstimationError, InputError
from nonresponse.formula.columns import Basis
from nonresponse.formula.encode import reencode
from nonresponse.inference.estimator import (
    Description,
    Estimator,
    ModelTable,
    Solution,
    model_tables,
)
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.residuals import Predictor, Residuals, odds_residuals
from nonresponse.inference.reverse_mode import ReverseSweep, SolvedStage
from nonresponse.models.imputation.pattern_mixture import PatternMixtureModel
from nonresponse.models.missingness.log_odds import Exponential
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.conditional_gaussian import features, normal_points
from nonresponse.numerics.newton import maximize, penalized
from nonresponse.targets.protocols import Movable

MOST_POINTS, LEAST_POINTS = 13, 8
"""Powers of two, for each pattern and cell."""
ALL_POINTS = 2**20


class MaximumLikelihood(Estimator):
    def __init__(
        self,
        problem: Problem,
        bases: Sequence[Basis],
        tilt: Tilt,
        imputation: object,
        statement: str,
    ) -> None:
        if not isinstance(problem.target, Movable):
            raise InputError("method='mle' is not available for this target. Use 'aipw' or 'ipw'.")
        if imputation not in (None, "saturated"):
            raise InputError(
                "method='mle' models all variables jointly, so imputation= can only be 'saturated' "
                "(a mean for every cell). Leave it out, or use method='regression'."
            )
        self.sample, self.target, self.bases = problem.sample, problem.target, bases
        self.model = PatternMixtureModel(problem.sample, bases, tilt, imputation == "saturated")
        self.statement, self.tilt = statement, tilt
        normal = [name for name in self.sample.variables if name in self.model.continuous]
        also = f", and on {', '.join(normal)} being normal among complete rows" if normal else ""
        self.description = Description("Maximum likelihood", f"It relies on the odds models{also}.")

    def estimate(self, frequency: Floats, start: Solution | None = None) -> "_LikelihoodFit":
        model = self.model
        ridge = RIDGE * float(frequency.sum())

        def objective(eta: Floats) -> tuple[float, Floats, Floats]:
            return penalized(*model.family.likelihood(eta, model.views, frequency), eta, ridge)

        eta = start.parameters if isinstance(start, _LikelihoodFit) else model.start(frequency)
        with np.errstate(over="ignore", invalid="ignore"):
            outcome = maximize(objective, eta)
        if not outcome.converged:
            raise EstimationError(
                "The likelihood has no maximum that could be found. Use fewer variables, a larger "
                "min_rows=, or method='aipw'."
            )
        return _LikelihoodFit(self, frequency, outcome.point, start.theta if start else None)


class _LikelihoodFit(SolvedStage, Solution):
    def __init__(
        self, estimator: MaximumLikelihood, frequency: Floats, eta: Floats, start: Floats | None
    ) -> None:
        super().__init__(eta)
        self._estimator, self._model, self._frequency = estimator, estimator.model, frequency
        family = self._model.family
        normals = family.condition(eta, family.everything)
        log_count = int(
            np.clip(np.log2(ALL_POINTS / len(normals.means)), LEAST_POINTS, MOST_POINTS)
        )
        offsets = normals.root @ normal_points(family.coordinates, log_count)
        self._points = [mean + offsets for mean in normals.means]
        count = offsets.shape[1]
        self._mass = np.repeat(normals.probabilities[:, 0] * frequency.sum() / count, count)
        cells: Ints = np.repeat(np.arange(len(self._points)) % self._model.cells.shape[1], count)
        columns = estimator.target.columns
        try:
            values = reencode(columns, self._model.variables(cells, np.hstack(self._points)))
        except InputError as error:
            raise InputError(
                "method='mle' takes numeric variables as normal, so the formula must be defined "
                "for all their values. Put transforms such as log(x) in a column of their own, or "
                "use method='aipw'."
            ) from error
        self._target = estimator.target.on(replace(columns, values=values))
        self.theta, self.weights = self._target.solve(self._mass, start), None

    @cached_property
    def information(self) -> Floats:
        model, frequency = self._model, self._frequency
        information = model.family.likelihood(self.parameters, model.views, frequency)[2]
        return information + RIDGE * frequency.sum() * np.eye(self.size)

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        family, eta = self._model.family, self.parameters
        overall = family.moments(eta, family.everything, np.ones(1))[1]
        for view in family.pieces(self._model.views):
            expected = family.moments(eta, view, self._frequency[view.rows])[1]
            sweep.influence[:, view.rows] += multiplier @ (expected - overall)

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        """The derivative of E U with respect to eta is the covariance of U and T."""
        u, information = self._target.equations(self.theta, self._mass)
        sweep = ReverseSweep(np.zeros((len(u), len(self._frequency))))
        parts = np.split(u * self._mass, len(self._points), axis=1)
        for component, x, part in zip(
            self._model.family.components, self._points, parts, strict=True
        ):
            sweep.cotangent(self)[:, component.index] += part @ features(x).T @ component.matrix.T
        return sweep, information

    def models(self) -> Sequence[ModelTable]:
        sample, first = self._estimator.sample, int(self._model.edges[0])
        names = (f"odds of missing {sample.label(p.missing)}" for p in sample.patterns)
        return model_tables(
            names, self, self.parameters, self._estimator.bases, self._residuals, first
        )

    def _residuals(self, r: int, predictor: Predictor) -> Residuals:
        sample, tilt = self._estimator.sample, self._estimator.tilt
        odds = Exponential([predictor.on(sample.complete)], tilt.of(sample.patterns[r].missing))
        return odds_residuals(predictor, [sample.patterns[r].rows], odds)
