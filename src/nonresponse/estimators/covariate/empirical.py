"""Empirical likelihood, for a covariate that is missing not at random.

    maximise sum log p, subject to sum p = 1 and sum p g = 0

p is proportional to `tilted.weight`. g is `_used` times the stacked moments (see `moments`):

    xz1        RU, (R - pi) m                 el2          RU, S_alpha, pi m
    xz2        RU, S_alpha, (R - pi) m        el-plugin    RU, pi m
    el         RU, S_alpha, S_gamma, pi m     el-marginal  RU, the marginal mean's moments

Source: Che, Han and Lawless, "Improving estimation efficiency for regression with MNAR covariates";
`el` is their equation 9.
"""

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError, InputError
from nonresponse.estimators.covariate.checks import has_likelihood, likelihood_ratio
from nonresponse.estimators.covariate.moments import Stack
from nonresponse.estimators.covariate.separate import DEPENDENT, Separate
from nonresponse.estimators.covariate.solution import OVERIDENTIFICATION, Combined
from nonresponse.findings import note, warn
from nonresponse.inference.estimator import Check
from nonresponse.numerics import empirical
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.rows import gram
from nonresponse.prose import plural

MASS_ERROR = 1e-5
"""Nodes are placed afresh if, at the solution, a row's probabilities typically miss 1 by this."""

MAX_PLACEMENTS = 4

_ADVICE = "Check the working models, give them fewer terms, or use method='acc2' or 'cc'."


class Empirical(Combined):
    """The free parameters are `separate.parameters + axes u`, and the moments are `used`."""

    _is_settled = True

    def __init__(self, separate: Separate, method: str) -> None:
        self.separate, self.system, self._method = separate, separate.system, method
        self._nodes, self._stack = separate.nodes, separate.stack
        surplus = self._choose_moments()
        u: Floats = np.zeros(self._axes.shape[1])
        for placement in range(MAX_PLACEMENTS):
            if placement:
                self._nodes = self.system.nodes(self._stack.parameters)
                self._stack = Stack(self.system, self._stack.parameters, self._nodes)
            self._best = self._minimize(u)
            u = self._best.parameters
            if (expected := self._stack_at(u).expected) is None:
                break
            if np.average(np.abs(expected.mass - 1), weights=separate.frequency) < MASS_ERROR:
                break
        else:
            self._is_settled = False
        super().__init__(separate, self._stack.parameters, surplus)

    def _choose_moments(self) -> Floats:
        separate, system, method = self.separate, self.system, self._method
        scored = {"xz2": [system.alpha], "el2": [system.alpha], "el": [system.alpha, system.gamma]}
        own = scored.get(method, [])
        free = [system.alpha, system.gamma] if method == "el2" else own
        self._plugged = [block for block in (system.alpha, system.gamma) if block not in free]
        self._axes = separate.axes([system.beta, *free, system.mean])
        scores = separate.scores([system.beta, *own, system.mean])

        augmentation = separate.pick(system.augmentation)
        if method == "el-plugin" and not len(separate.surplus):
            augmentation = augmentation[:0]  # it only restates the scores of the plugged models
        elif method in ("el2", "el-plugin"):  # here a direction of small variance can matter
            augmentation = separate.directions(
                separate.residualized(augmentation, scores), DEPENDENT
            )
        elif len(augmentation):
            augmentation = separate.residualized(augmentation, separate.scores(own))
            augmentation = separate.directions(augmentation, separate.weak)
        self._dropped = system.augmentation.stop - system.augmentation.start - len(augmentation)
        surplus = np.vstack([augmentation, separate.further()])
        self._used = np.vstack([scores, surplus])
        self._restored = 0
        if method == "el2":
            needed = self._undetermined_scores()
            self._used, self._restored = np.vstack([self._used, needed]), len(needed)
        self._df = len(self._used) - self._axes.shape[1]
        return surplus

    def _undetermined_scores(self) -> Floats:
        """The imputation model's scores in the directions that the moments in use barely determine.

        With a binary outcome its dispersion is one, and without its score it would run off.
        """
        separate, system = self.separate, self.system
        unit = whitener(self._used @ separate.products @ self._used.T, 1e-13) @ self._used
        slopes, model = unit @ separate.jacobian, separate.axes([system.gamma])
        own = slopes @ model
        others = slopes @ separate.axes([system.beta, system.alpha, system.mean])
        own -= others @ np.linalg.lstsq(others, own, None)[0]
        proportions, vectors = np.linalg.eigh(own.T @ own)  # of the scores' information
        return vectors[:, proportions < separate.weak].T @ separate.scores([system.gamma])

    def _stack_at(self, u: Floats) -> Stack:
        parameters = self.separate.parameters + self._axes @ u
        if not np.array_equal(parameters, self._stack.parameters):
            self._stack = Stack(self.system, parameters, self._nodes)
        return self._stack

    def _moments(self, u: Floats) -> tuple[Floats, empirical.Jacobian]:
        stack = self._stack_at(u)
        return self._used @ stack.values, lambda w: self._used @ stack.jacobian(w) @ self._axes

    def _minimize(self, start: Floats) -> empirical.ProfilePoint:
        try:
            return empirical.minimize(self._moments, self.separate.frequency, start)
        except empirical.OutsideHullError:
            raise EstimationError(
                f"method={self._method!r} has no estimate: no weighting of the rows satisfies its "
                f"{len(self._used)} moments at once (zero is outside their convex hull). The "
                f"models may be wrong, or the rows too few. {_ADVICE}"
            ) from None
        except empirical.NoMinimumError:
            raise EstimationError(
                f"The empirical likelihood of method={self._method!r} did not converge. {_ADVICE}"
            ) from None

    def _linearized(self) -> tuple[Floats, Floats]:
        """Averages use the fitted weights, so that they ignore how the moments are written."""
        best, used = self._best, self._used
        stack, weight = self._stack_at(best.parameters), best.tilted.weight
        variance = gram(used @ stack.values, np.arange(len(used)), 0, weight)
        variance += empirical.RIDGE * self.separate.total * np.eye(len(used))
        root = np.linalg.cholesky(variance)
        mapping = self.separate.influence(self._plugged)
        if mapping.any():
            used = used + used @ stack.jacobian(weight) @ mapping
        slopes = solve_triangular(root, best.jacobian, lower=True)
        moves, _, rank, _ = np.linalg.lstsq(slopes, solve_triangular(root, used, lower=True), 1e-11)
        if rank < slopes.shape[1]:
            raise EstimationError(
                f"The moments of method={self._method!r} do not determine its parameters. {_ADVICE}"
            )
        return mapping - self._axes @ moves, stack.values

    @property
    def _no_likelihood(self) -> str | None:
        """Why the likelihood ratio is not chi-squared, if it is not."""
        if not has_likelihood(self.system.sample.design):
            return "under sampling weights, clusters or strata"
        if self._method in ("xz1", "el-plugin"):
            return f"for method={self._method!r}, which takes fitted working models as known"
        return None

    def _overidentification(self) -> Check | None:
        if self._no_likelihood:
            return super()._overidentification()
        if not self._df:
            return None
        return likelihood_ratio(OVERIDENTIFICATION, 2 * self._best.tilted.cost, self._df)

    def profile_interval(self, gradient: Floats, alpha: float) -> Floats:
        if reason := self._no_likelihood:
            raise InputError(
                f"The likelihood ratio is not chi-squared {reason}, so it gives no valid interval. "
                "Use conf_int() or bootstrap(). Profile intervals are for 'el', 'el2', 'xz2' and "
                "'el-marginal' on independent rows."
            )
        rise, frequency = float(special.chdtri(1, alpha)) / 2, self.separate.frequency
        limits = np.tile(gradient @ self.theta, (2, 1))
        for j, direction in enumerate(gradient @ self._axes[self.system.beta]):
            size = np.linalg.norm(direction)
            for side, sign in enumerate((-1, 1)):
                try:
                    reach = empirical.profile_limit(
                        self._moments, frequency, self._best, sign * direction / size, rise
                    )
                except empirical.NoMinimumError:
                    raise EstimationError(
                        f"The profile likelihood of {self.system.target.names[j]} could not be "
                        "followed to its limit. Use conf_int() or bootstrap()."
                    ) from None
                limits[side, j] += sign * size * reach
        return limits

    def review(self) -> None:
        if not self._is_settled:
            warn(
                "The numerical integration over the imputation model did not converge, so the "
                f"estimates may be inaccurate. {_ADVICE}"
            )
        if self._dropped:
            note(
                f"Left out {plural(self._dropped, 'moment')} that the others determine, exactly "
                "or nearly."
            )
        if self._restored:
            note(
                f"Kept the imputation model's score in {plural(self._restored, 'direction')} that "
                "the other moments barely determine."
            )
        super().review()
