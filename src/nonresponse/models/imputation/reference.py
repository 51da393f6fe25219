"""The normal distribution of a subject's missed visits, by reference to an arm of the trial.

With a the subject's mean in their own arm, r their mean had they been in the reference arm, and k
the last visit before their intercurrent event, the mean after k is

    mar  a      jump-to-reference  r      copy-increments  a_k + r - r_k      last-mean  a_k

and up to k it is a. With copy-reference it is r throughout. Each is `_design` times the
coefficients. If arms have their own covariance matrices, visits after k follow the reference arm's
regression on those before.

Source: Carpenter, Roger and Kenward, "Analysis of longitudinal trials with protocol deviation".
"""

from dataclasses import dataclass, replace

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.errors import InputError
from nonresponse.numerics.reml import Likelihood
from nonresponse.prose import listing, plural
from nonresponse.targets.mmrm.target import MMRM

STRATEGIES = {
    "jump-to-reference": "their mean is that of {}",
    "copy-reference": "their mean at every visit is that of {}",
    "copy-increments": "their mean changes as it does in {}",
    "last-mean": "their mean stays where it was",
    "mar": "their values are missing at random",
}
"""What each says of subjects after their event, given the reference arm."""
JUMP, COPY, INCREMENTS, LAST, MAR = range(len(STRATEGIES))


@dataclass(frozen=True, eq=False)
class Events:
    """Each subject's `strategy`, by position, and the number of visits `before` their event.

    Without an event the strategy is MAR. `reference` is a value of the variable `arm`.
    """

    arm: str
    reference: float
    strategy: Ints
    before: Ints


class ReferenceModel:
    """Without `events`, values are missing at random."""

    def __init__(self, target: MMRM, events: Events | None) -> None:
        layout, design = target.layout, target.layout.x
        subjects, visits = layout.y.shape
        other, switch, used = layout.group, np.full(subjects, visits), target.observed
        if events is not None:
            design = _design(target, events)
            before = np.where(events.strategy == MAR, visits, events.before)
            used = used & (np.arange(visits) < before[:, None])
            if target.group == events.arm:
                in_reference = target.raw(events.arm)[:, 0] == events.reference
                other = np.where(events.strategy < LAST, other[in_reference][0], other)
                switch = np.where(events.strategy == COPY, 0, before)
                switch[other == layout.group] = visits
        self.mixed = target.model(used)
        self._rows = rows = np.flatnonzero(~target.observed.all(axis=1))
        self._y, self._observed = np.nan_to_num(layout.y), target.observed[rows]
        self._design = design[rows].reshape(-1, target.size)
        kinds = np.column_stack([layout.group, other, switch])[rows]
        self._kinds, kind = np.unique(kinds, axis=0, return_inverse=True)
        cells = np.column_stack([kind.ravel(), self._observed])
        cells, cell = np.unique(cells, axis=0, return_inverse=True)
        self._cell, self._kind, known = cell.ravel(), cells[:, 0], cells[:, 1:].astype(float)
        self._inside = known[:, None] * known[:, :, None]
        self._known, self._unknown = (m[:, None] * np.eye(visits) for m in (known, 1 - known))

    def complete(self, beta: Floats, matrices: Floats, noise: Floats | None = None) -> Floats:
        """The outcomes, with conditional means where missing; or draws, from standard `noise`."""
        outcomes, y = self._y.copy(), self._y[self._rows]
        joint = np.array([_joined(matrices[a], matrices[r], k) for a, r, k in self._kinds])
        joint = joint.reshape(-1, *matrices.shape[1:])[self._kind]
        gain = joint @ (np.linalg.inv(joint * self._inside + self._unknown) * self._inside)
        mean = (self._design @ beta).reshape(y.shape)
        filled = mean + np.einsum("ist,it->is", gain[self._cell], y - mean)
        if noise is not None:
            spread = self._unknown @ (joint - gain @ joint) @ self._unknown + self._known
            roots = np.linalg.cholesky(spread)[self._cell]
            filled += np.einsum("ist,it->is", roots, noise[self._rows])
        outcomes[self._rows] = np.where(self._observed, y, filled)
        return outcomes

    def draw(self, rng: np.random.Generator, weight: Floats) -> Floats:
        """One imputation. The covariance is a Bayesian bootstrap's, and given that the
        coefficients come from their normal posterior."""
        mixed, data, weight = self.mixed, self.mixed.fitted.data, weight / weight.mean()
        if not np.array_equal(weight, mixed.subjects.weight):
            data = replace(mixed.subjects, weight=weight, count=weight).compressed()
        given = Likelihood(data, mixed.fitted.structure, mixed.refit(rng.gamma(weight)).parameters)
        beta = mixed.coefficients(given) + given.root @ rng.standard_normal(len(given.beta))
        return self.complete(beta, given.matrices, rng.standard_normal(self._y.shape))


def _design(target: MMRM, events: Events) -> Floats:
    own, strategy, before = target.layout.x, events.strategy, events.before
    values = {name: target.raw(name) for name in target.predictors}
    other = target.columns_at({**values, events.arm: np.full(own.shape[:2], events.reference)})
    if (early := (strategy == LAST) & (before == 0)).any():
        raise InputError(
            f"The strategy 'last-mean' needs a visit before the event, and there is none for "
            f"{plural(early.sum(), 'subject')} ({listing(target.sample.row_labels(early), 5)}). "
            "Give them another strategy, in a column."
        )
    rows, has_last = np.arange(len(own)), (before > 0)[:, None, None]
    last_own, last_other = (x[rows, before - 1][:, None] * has_last for x in (own, other))
    after = np.arange(own.shape[1]) >= before[:, None]
    after[strategy == COPY] = True
    choices = [other, other, last_own + other - last_other, last_own, own]
    return np.where(after[:, :, None], np.choose(strategy[:, None, None], choices), own)


def _joined(own: Floats, other: Floats, k: int) -> Floats:
    """`own` for the first k visits, and then the regression on them that `other` has."""
    if k in (0, len(own)):
        return own if k else other
    slopes = np.linalg.solve(other[:k, :k], other[:k])
    return np.asarray(other + slopes.T @ (own - other)[:k, :k] @ slopes)
