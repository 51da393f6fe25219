"""Maximum likelihood under a discrete choice model.

    E U = 0 under the fitted f(L)

L is the full data. Its categorical variables have free cell probabilities, and the others are
normal with a common covariance and means that are additive in the categorical ones. Under the
complete-case missing value restriction that is so among the complete rows, and

    f(L) = f(L | complete) (1 + sum_r odds_r) / C

with C a normalising constant. With other errors C can be infinite, so there f(L) itself has that
form. Either is `model.family`, with parameters `eta`. The expectation is a sum over `_points` with
weights `_mass`.

Source: Tchetgen Tchetgen, Wang and Sun, "Discrete choice models for nonmonotone nonignorable
missing data: identification and inference", Lemma 2 and Section 5.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import EstimationError, InputError
from nonresponse.formula.encode import reencode
from nonresponse.inference.estimator import (
    Description,
    Estimator,
    ModelTable,
    Solution,
)
from nonresponse.inference.regression import RIDGE
from nonresponse.inference.reverse_mode import ReverseSweep, SolvedStage
from nonresponse.models.joint.base import JointModel
from nonresponse.numerics.conditional_gaussian import features, normal_points
from nonresponse.targets.base import Target
from nonresponse.targets.protocols import Movable

MOST_POINTS, LEAST_POINTS = 13, 8
"""Powers of two, for each pattern and cell."""
ALL_POINTS = 2**20


class MaximumLikelihood(Estimator):
    """`build` makes the model, and is told whether every cell has its own mean."""

    def __init__(
        self,
        target: Target,
        build: Callable[[bool], JointModel],
        imputation: object,
        statement: str,
    ) -> None:
        if not isinstance(target, Movable):
            raise InputError("method='mle' is not available for this target. Use another method.")
        if imputation not in (None, "saturated"):
            raise InputError(
                "method='mle' models all variables jointly, so imputation= can only be 'saturated' "
                "(a mean for every cell). Leave it out, or use another method."
            )
        self.target, self.statement = target, statement
        self.model = model = build(imputation == "saturated")
        normal = ", ".join(model.continuous)
        also = f", and on {normal} being normal {model.normal_among}" if normal else ""
        self.description = Description(
            "Maximum likelihood", f"It relies on {model.relies_on}{also}."
        )

    def estimate(self, frequency: Floats, start: Solution | None = None) -> "_LikelihoodFit":
        eta = start.parameters if isinstance(start, _LikelihoodFit) else None
        with np.errstate(over="ignore", invalid="ignore"):
            outcome = self.model.search(frequency, eta)
        if not outcome.converged:
            raise EstimationError(
                "The likelihood has no maximum that could be found. Use fewer variables, a larger "
                "min_rows=, or another method."
            )
        return _LikelihoodFit(self, frequency, outcome.point, start.theta if start else None)


class _LikelihoodFit(SolvedStage, Solution):
    def __init__(
        self, estimator: MaximumLikelihood, frequency: Floats, eta: Floats, start: Floats | None
    ) -> None:
        super().__init__(eta)
        self._model, self._frequency = estimator.model, frequency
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
                "use another method."
            ) from error
        self._target = estimator.target.on(replace(columns, values=values))
        self.theta, self.weights = self._target.solve(self._mass, start), None

    @cached_property
    def information(self) -> Floats:
        model, frequency = self._model, self._frequency
        information = model.likelihood(self.parameters, frequency)[2]
        return information + RIDGE * frequency.sum() * np.eye(self.size)

    def spread(self, multiplier: Floats, sweep: ReverseSweep) -> None:
        family, eta = self._model.family, self.parameters
        overall = family.moments(eta, family.everything, np.ones(1))[1]
        for rows, expected in self._model.statistics(eta, self._frequency):
            sweep.influence[:, rows] += multiplier @ (expected - overall)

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
        return self._model.tables(self, self.parameters)
