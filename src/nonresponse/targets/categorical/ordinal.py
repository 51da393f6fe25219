"""Cumulative link models: P(y <= j) = F(zeta_j - x' beta), as in MASS's polr."""

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.findings import note
from nonresponse.formula.encode import encode, encode_offset
from nonresponse.formula.matrix import planned
from nonresponse.formula.rank import check_rank
from nonresponse.formula.terms import Model, Terms
from nonresponse.numerics.families import LINKS, Family
from nonresponse.numerics.newton import Evaluation
from nonresponse.numerics.rows import hat_values
from nonresponse.prose import listing
from nonresponse.targets.categorical.base import Categorical

LEAST_PROBABILITY = 1e-100
SPLITS = np.array([0.25, 0.5, 0.75])


class Ordinal(Categorical):
    """theta holds the slopes, and then the thresholds, which take the place of an intercept."""

    def __init__(self, model: Model, link: str, sample: Sample) -> None:
        x = encode(sample, Terms("", model.predictors.terms), standardize=True)
        check_rank(sample, x)
        x = x.select(range(1, len(x)))
        super().__init__(sample, model.response, 0, x, encode_offset(sample, model.offset))
        cuts = [f"{low}|{high}" for low, high in zip(self.levels, self.levels[1:], strict=False)]
        self.names, self.size = (*x.names, *cuts), len(x) + len(cuts)
        self.multiplies, self.main = [*planned(x), *[None] * len(cuts)], slice(len(x) or None)
        self._family = Family("binomial", link)
        kind = "Proportional odds regression" if link == "logit" else f"Ordinal {link} regression"
        self.title = f"{kind} of {self.outcome}"
        slopes = "log odds ratios for" if link == "logit" else "positive if they favour"
        note(
            f"The order is {listing(self.levels, 12, ' < ')}. Slopes are {slopes} a higher level, "
            f"and a term such as {cuts[0]} is a threshold."
        )

    def log_likelihood(self, theta: Floats, values: Floats, weight: Floats) -> Evaluation:
        p, x, y = self.width, values[: self.width], self.indicators(values)
        probability, density, slope = self._curves(
            theta, self._eta(theta, x, values[self.outcomes.stop :])
        )
        ratio = y / probability
        change = ratio[:-1] - ratio[1:]
        u = np.empty((self.size, len(weight)))
        np.multiply(density, change, out=u[p:])
        np.multiply(x, -u[p:].sum(axis=0), out=u[:p])
        if not weight.any():
            return 0.0, u, np.zeros((self.size, self.size))
        ratio /= probability
        own = density**2 * (ratio[:-1] + ratio[1:]) - slope * change
        shared = -density[:-1] * density[1:] * ratio[1:-1]
        cuts = np.diag(own @ weight) + np.diag(shared @ weight, 1) + np.diag(shared @ weight, -1)
        own[:-1] += shared
        own[1:] += shared
        own *= weight
        cross = -x @ own.T
        information = np.block([[(x * own.sum(axis=0)) @ x.T, cross], [cross.T, cuts]])
        is_ordered = (np.diff(theta[p:]) > 0).all()
        value = np.einsum("ki,ki,i->", y, np.log(probability), weight) if is_ordered else -np.inf
        return float(value), u, information

    def dichotomies(self) -> Floats:
        """Above each threshold; of many, those nearest to the quartiles."""
        count = len(self.levels)
        cuts = np.arange(count - 1)
        if len(cuts) > len(SPLITS):
            below = np.cumsum(self.indicators(self.columns.values).mean(axis=1))[:-1]
            cuts = np.unique(np.abs(below - SPLITS[:, None]).argmin(axis=1))
        return 1.0 * (np.arange(count)[:, None] > cuts)

    def null_fit(self, weight: Floats) -> Floats:
        below = np.cumsum(totals := self.totals(weight))[:-1] / totals.sum()
        offset = self.columns.values[self.outcomes.stop :, : len(weight)].sum(axis=0)
        cuts = LINKS[self._family.link](below) + np.average(offset, weights=weight)
        return np.append(np.zeros(self.width), cuts)

    def linear_predictors(self, theta: Floats, x: Floats) -> dict[str, tuple[Floats, Floats]]:
        """In the data's units, to go with the reported thresholds."""
        p = self.width
        raw = x[:p] + (self.columns.center / self.columns.scale)[:p, None]
        return {"": (self._eta(theta, raw, x[p:]), np.pad(raw, ((0, self.size - p), (0, 0))))}

    def predicted(self, theta: Floats, x: Floats, output: int = 0) -> tuple[Floats, Floats]:
        p = self.width
        probability, density, _ = self._curves(theta, self._eta(theta, x[:p], x[p:]))
        signs = np.eye(len(self.levels))[output]
        by_cuts = density * -np.diff(signs)[:, None]
        return probability[output], np.vstack([x[:p] * -by_cuts.sum(axis=0), by_cuts])

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """That of a GLM with the same expected information on each row's linear predictor."""
        values = self.columns.values[:, : len(weight)]
        x = values[: self.width]
        probability, density, _ = self._curves(
            theta, self._eta(theta, x, values[self.outcomes.stop :])
        )
        curvature = (np.diff(density, axis=0, prepend=0, append=0) ** 2 / probability).sum(axis=0)
        x = np.vstack([np.ones(len(weight)), x])
        return hat_values(x, np.arange(len(x)), curvature, weight)

    def reach(self, step: Floats, stop: int) -> float:
        eta, cuts = (
            step[: self.width] @ self.columns.values[: self.width, :stop],
            step[self.width :],
        )
        return float(max(eta.max() - cuts.min(), cuts.max() - eta.min()))

    def report(self, theta: Floats) -> tuple[Floats, Floats]:
        p, gradient = self.width, np.eye(self.size)
        gradient[:p, :p] /= self.columns.scale[:p]
        gradient[p:, :p] = (self.columns.center / self.columns.scale)[:p]
        return gradient @ theta, gradient

    def _eta(self, theta: Floats, x: Floats, offset: Floats) -> Floats:
        return np.asarray(theta[: self.width] @ x + offset.sum(axis=0))

    def _curves(self, theta: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each level's probability; and at each threshold, F's first two derivatives."""
        z = theta[self.width :, None] - eta
        below, density, slope = self._family.curve(z.ravel())[:3].reshape(3, *z.shape)
        probability = np.diff(below, axis=0, prepend=0, append=1)
        return np.maximum(probability, LEAST_PROBABILITY), density, slope
