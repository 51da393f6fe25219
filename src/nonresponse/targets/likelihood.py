"""Regressions that are fitted by maximum likelihood: U is the score."""

from abc import abstractmethod

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.numerics.newton import Evaluation, SearchResult, maximize_from
from nonresponse.prose import listing
from nonresponse.targets.base import RUNAWAY_STEP
from nonresponse.targets.protocols import HasPredictions


class Likelihood(HasPredictions):
    outcome: str
    """Its name, for messages."""
    outcomes: range
    """Its columns."""

    @abstractmethod
    def log_likelihood(self, theta: Floats, values: Floats, weight: Floats) -> Evaluation:
        """Its weighted sum, with `equations`, on rows whose columns have these values."""

    @abstractmethod
    def null_fit(self, weight: Floats) -> Floats:
        """Where the search starts."""

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self.log_likelihood(theta, self.columns.values[:, : len(weight)], weight)[1:]

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        null = self.null_fit(weight)
        with np.errstate(all="ignore"):
            found = maximize_from(lambda theta: self.objective(theta, weight), start, lambda: null)
        return self.checked(found, len(weight))

    def objective(self, theta: Floats, weight: Floats) -> Evaluation:
        value, u, information = self.log_likelihood(
            theta, self.columns.values[:, : len(weight)], weight
        )
        return value if np.isfinite(value) else -np.inf, u @ weight, information

    def checked(self, found: SearchResult, stop: int) -> Floats:
        if self.reach(found.last_step, stop) > RUNAWAY_STEP:
            sizes = np.abs(found.last_step) * [bool(c and c.parts) for c in self.multiplies]
            sizes = sizes if sizes.any() else np.abs(found.last_step)
            names = np.compress(sizes > 0.05 * sizes.max(), self.names).tolist()
            raise EstimationError(
                f"Separation: {self.outcome} is predicted perfectly on some complete rows, as when "
                f"a group never has one of its values, so there is no finite estimate of "
                f"{listing(names)}. Drop or coarsen those terms, or merge rare levels."
            )
        if not found.converged:
            raise EstimationError(
                f"The model of {self.outcome} did not converge. Use fewer terms or levels."
            )
        return found.point
