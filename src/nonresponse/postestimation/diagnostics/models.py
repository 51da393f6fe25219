"""A score test of each working model against the squares and products of its terms.

The score is the sum of the residuals times those further terms. Its variance comes from a reverse
sweep, so it allows for every fitted stage and for the sampling design. Rare events leave many
directions without a large residual, so for events that variance is given the shape that the model
expects. For one logistic regression the result is Rao's test, but for a dispersion near one.
"""

from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.estimators.covariate.checks import wald
from nonresponse.inference.estimator import Check, ModelTable
from nonresponse.inference.residuals import Residuals
from nonresponse.inference.reverse_mode import ReverseSweep
from nonresponse.inference.variance import variance_weights
from nonresponse.numerics.linear import whitener
from nonresponse.prose import plural

ROWS_PER_DF = 5
"""In effective rows, which for a rare event are about its number."""
MOST_TERMS, MOST_VALUES = 80, 3 * 10**7
"""Beyond so many further terms, or terms times rows, the products are left out."""
MOST_WORK = 3 * 10**9
"""Tests times rows times all the models' coefficients."""


def model_tests(sample: Sample, models: Sequence[ModelTable]) -> list[Check]:
    """A model that its squares and products add nothing to, such as a saturated one, has none."""
    most = max(MOST_WORK // (len(sample) * sum(len(each.basis) for each in models) or 1), 1)
    tested = [(m.name, m.residuals) for m in models if m.residuals and len(m.basis) > 1]
    found = [_test(sample, name[0].upper() + name[1:], make()) for name, make in tested[:most]]
    if rest := len(tested[most:]):
        found.append(Check(f"{plural(rest, 'more model')} (too many to test)", *[np.nan] * 3))
    return [check for check in found if check]


def _test(sample: Sample, name: str, residuals: Residuals) -> Check | None:
    rows, terms, fitted, _ = residuals
    frequency, counts = sample.frequency[rows], sample.design.counts
    squares = variance_weights(sample.frequency, sample.design)[rows] * fitted.values**2
    fourth = squares @ (squares if counts is None else squares / counts[rows])
    room = squares.sum() ** 2 / max(fourth, 1e-300) / ROWS_PER_DF
    pairs = {"squares": np.diag_indices(len(terms) - 1)}
    if len(terms) * (len(terms) - 1) / 2 <= min(MOST_TERMS, MOST_VALUES / len(sample)):
        pairs = {"squares and products": np.triu_indices(len(terms) - 1), **pairs}
    weight = frequency if residuals.variance is None else frequency * residuals.variance
    for kind, (first, second) in pairs.items():
        further = _beyond(terms[first + 1] * terms[second + 1], terms, weight)
        if not len(further):
            return None if kind == next(iter(pairs)) else _untested(name)
        if len(further) <= room:
            return _score_test(sample, f"{name} against {kind} (score)", residuals, further)
    return _untested(name)


def _untested(name: str) -> Check:
    return Check(f"{name} (too few rows)", np.nan, np.nan, np.nan)


def _beyond(further: Floats, terms: Floats, weight: Floats) -> Floats:
    """An orthonormal basis of what `further` adds to `terms`."""
    unit, sizes = whitener(terms * weight @ terms.T) @ terms, further**2 @ weight
    further -= (further * weight @ unit.T) @ unit
    further /= np.sqrt(np.maximum(sizes, 1e-300))[:, None]
    values, vectors = np.linalg.eigh(further * weight @ further.T)
    return np.asarray((vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])).T @ further)


def _score_test(sample: Sample, name: str, residuals: Residuals, further: Floats) -> Check | None:
    rows, _, fitted, variance = residuals
    scores = further * fitted.values
    sweep = ReverseSweep(np.array([np.bincount(rows, each, len(sample)) for each in scores]))
    fitted.pull(further, sample.frequency[rows], sweep)
    influence = sweep.run()
    total = influence @ sample.frequency  # corrected for any of the model's own scores left over
    if variance is not None:
        weight = variance_weights(sample.frequency, sample.design)[rows]
        dispersion = weight @ fitted.values**2 / (weight @ variance)
        white = whitener(further * (dispersion * weight * variance) @ further.T)
        values, vectors = np.linalg.eigh(white @ (scores * weight @ scores.T) @ white.T)
        total = vectors.T @ white @ total
        influence = (vectors / np.sqrt(np.maximum(values, 1e-12))).T @ white @ influence
    return wald(name, total, influence, sample.design)
