"""Doubly robust estimation and regression imputation, where missingness may be nonignorable.

    doubly robust:          sum {1_1 U / pi_1 + sum_r a_r (1_r - 1_1 odds_r)} = 0
    regression imputation:  sum {1_1 U + sum_r 1_r a_r} = 0

1_r marks `sample.patterns[r]` and 1_1 the complete rows. 1 / pi_1 is `weights`, odds_r is
`propensity.odds(r)`, and a_r, the mean of U given the pattern's observed values, is
`conditionals[r]`. Both equations are a weighted U on the complete rows plus `Term`s, and so is the
sequential form for dropout.

Sources: Tchetgen Tchetgen, Wang and Sun, "Discrete choice models for nonmonotone nonignorable
missing data: identification and inference"; Malinsky, Shpitser and Tchetgen Tchetgen,
"Semiparametric inference for nonmonotone missing-not-at-random data: the no self-censoring model".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError
from nonresponse.inference.estimator import Description, Estimator, ModelTable, Solution
from nonresponse.inference.reverse_mode import Fitted, ReverseSweep
from nonresponse.models.imputation.base import (
    ConditionalMean,
    ImputationModel,
    Training,
    largest_leverage,
)
from nonresponse.models.imputation.projection import retarget
from nonresponse.models.missingness.base import Propensity, PropensityModel
from nonresponse.models.tilt import Tilt
from nonresponse.numerics.newton import find_root
from nonresponse.numerics.rows import add_scaled
from nonresponse.targets.base import Target
from nonresponse.targets.frozen import Frozen
from nonresponse.targets.protocols import NonAdditive, has_conditional_mean

LAST_STEP = 1e-6
"""In standard deviations of one row's U. The information is found before it, so it has about this
relative error, and the root has its square."""


@dataclass(frozen=True)
class Term:
    """On `rows`, psi gains `sign` times `factor` times a. Without a factor it gains a itself."""

    conditional: ConditionalMean
    rows: slice
    factor: Fitted | None = None
    sign: float = 1.0

    def coefficient(self, frequency: Floats) -> Floats:
        if self.factor is None:
            return frequency[self.rows]
        coefficient = frequency[self.rows] * self.factor.values
        coefficient *= self.sign
        return coefficient


class AugmentedSolution(Solution):
    """The root of the doubly robust form, or of regression imputation if `propensity` is None.

    `conditionals` has one entry for each of `sample.patterns`. Only one pattern's a_r is held at
    a time. A target that is not additive is frozen at the weighted fit, and moves one step. The
    search begins at that fit, unless `start` `is_near` the root already.
    """

    factors_are_odds = True
    """Then a complete row's psi is U - sum odds_r (a_r - U), so each odds is pulled only once."""
    are_tilted: Sequence[bool] = ()
    """For each pattern, whether the imputation model's weights depend on a tilt."""

    def __init__(
        self,
        sample: Sample,
        target: Target,
        frequency: Floats,
        propensity: Propensity | None,
        conditionals: Sequence[ConditionalMean],
        start: Floats | None = None,
        is_near: bool = False,
    ) -> None:
        self.sample, self.target, self.frequency = sample, target, frequency
        self.propensity, self.conditionals = propensity, conditionals
        self.weights = None if propensity is None else propensity.weights.values
        self._case_weight = frequency[sample.complete]
        if self.weights is not None:
            self._case_weight = self._case_weight * self.weights
        if not isinstance(target, NonAdditive):
            if start is None or not is_near:
                start = target.solve(self._case_weight, start)
            self._root, self._information = self._solve(start)
            self.theta = self._root
            return
        assert self.weights is not None
        positive = frequency[sample.complete] * np.maximum(self.weights, 1.0)
        anchor = target.solve(positive, start)
        self.target = Frozen(target, anchor, positive)
        retarget(conditionals, self.target)
        self._root, self._information = self._solve(anchor)
        self.theta = target.step(anchor, self._root - anchor, positive)

    def terms(self) -> Iterator[Term]:
        """All of psi but the complete rows' weighted U. Terms on the same rows are added."""
        for r, conditional in enumerate(self.conditionals):
            yield Term(conditional, self.sample.patterns[r].rows)
            if self.propensity is not None:
                yield Term(conditional, self.sample.complete, self.propensity.odds(r), -1.0)

    def _equations(self, theta: Floats) -> tuple[Floats, Floats]:
        u, information = self.target.equations(theta, self._case_weight)
        total = u @ self._case_weight
        del u
        for term in self.terms():
            part, slope = term.conditional.total(theta, term.rows, term.coefficient(self.frequency))
            total += part
            information += slope
        return total, information

    def _solve(self, start: Floats) -> tuple[Floats, Floats]:
        """The root, and the information there.

        The start is the fit to the complete rows, so what rules that out has been reported.
        """
        if self.target.is_affine:
            total, information = self._equations(start)
            spread = np.sqrt(np.abs(np.diag(information)))
            if spread.all() and np.isfinite(information).all() and np.isfinite(total).all():
                scaled = information / spread / spread[:, None]
                if np.linalg.svd(scaled, compute_uv=False)[-1] > 1e-13:
                    return start + np.linalg.solve(scaled, total / spread) / spread, information
        else:
            u = self.target.equations(start, self._case_weight)[0]
            scale = np.sqrt(np.square(u, out=u) @ self._case_weight)
            del u
            scale = np.where(scale > 0, scale, 1.0)
            tolerance = min(LAST_STEP * np.sqrt(self.sample.n_complete), 1e-3)
            with np.errstate(over="ignore", invalid="ignore"):
                outcome = find_root(self._equations, start, scale, tolerance)
            if outcome.converged and self.target.has_settled(
                outcome.last_step, self.sample.n_complete
            ):
                assert outcome.information is not None
                return outcome.point, outcome.information
        raise EstimationError(
            "The estimating equation has no solution once the imputation model's terms are added. "
            "Extreme weights, or incomplete rows far from every complete row, cause this. Use "
            'fewer terms in imputation= or propensity=, or use method="ipw".'
        )

    def linearize(self) -> tuple[ReverseSweep, Floats]:
        theta, frequency, complete = self._root, self.frequency, self.sample.complete
        u = self.target.equations(theta, self._case_weight)[0]
        sweep = ReverseSweep(np.zeros((len(u), len(frequency))))
        if self.propensity is None or self.factors_are_odds:
            sweep.influence[:, complete] = u
        else:
            add_scaled(sweep.influence, u, self.propensity.weights.values)
            self.propensity.pull_weights(u, frequency[complete], sweep)
        for term in self.terms():
            a = term.conditional.pull(theta, term.rows, term.coefficient(frequency), sweep)
            if term.factor is None:
                sweep.influence[:, term.rows] += a
                continue
            if self.factors_are_odds:
                a -= u
            add_scaled(sweep.influence[:, term.rows], a, term.sign * term.factor.values)
            term.factor.pull(a, term.sign * frequency[term.rows], sweep)
        return sweep, self._information

    def starts(self) -> list[Floats]:
        found = [self.theta, *(self.propensity.starts() if self.propensity else ())]
        pairs = zip(self.conditionals, self.are_tilted, strict=False)
        return found + [each for fit, is_tilted in pairs if is_tilted for each in fit.starts()]

    def leverage(self) -> Floats | None:
        weights = None if has_conditional_mean(self.target) else self.weights
        return largest_leverage(self.conditionals, len(self.frequency), weights)

    def models(self) -> Sequence[ModelTable]:
        first = () if self.propensity is None else self.propensity.models()
        return [*first, *(model for each in self.conditionals for model in each.models())]

    def review(self) -> None:
        if self.propensity is not None:
            self.propensity.review()
        for conditional in self.conditionals:
            conditional.review()


class Augmentation(Estimator):
    """An imputation model for each pattern, and a missingness model unless it is None."""

    def __init__(
        self,
        sample: Sample,
        target: Target,
        model: PropensityModel | None,
        imputations: Sequence[ImputationModel],
        statement: str,
        description: Description,
        tilt: Tilt | None = None,
    ) -> None:
        self.tilts = [tilt.of(pattern.missing) if tilt else None for pattern in sample.patterns]
        self.sample, self.target, self.model, self.imputations = sample, target, model, imputations
        self.statement, self.description = statement, description

    def imputation_weights(self, pattern: int, propensity: Propensity | None) -> Fitted | None:
        """The complete rows' weights in the fit of a pattern's imputation model, if any."""
        return None

    def estimate(self, frequency: Floats, start: Solution | None = None) -> AugmentedSolution:
        last = start if isinstance(start, AugmentedSolution) else None
        propensity = None
        if self.model is not None:
            propensity = self.model.fit(frequency, last.propensity if last else None)
        conditionals, are_tilted = [], [tilt is not None for tilt in self.tilts]
        is_near = last is not None and last.frequency is frequency  # only the tilt differs
        for r, imputation in enumerate(self.imputations):
            if last and is_near and not (are_tilted[r] or last.are_tilted[r]):
                conditionals.append(last.conditionals[r])
                continue
            weights = self.imputation_weights(r, propensity)
            training = Training(frequency, weights, last.conditionals[r] if last else None)
            conditionals.append(imputation.fit(training))
        initial = start.theta if start else None
        solution = AugmentedSolution(
            self.sample, self.target, frequency, propensity, conditionals, initial, is_near
        )
        solution.are_tilted = are_tilted
        return solution
