"""A crude imputation model for many patterns at once: all columns are jointly normal.

One covariance matrix, fitted to all rows by EM, serves every pattern. It is for augmentation terms
that have mean zero whatever the model, where a wrong one costs precision and nothing else.
It is conditioned in compiled code, by the regression that EM uses: with a call for each pattern,
`numerics.linear.condition` would slow a small fit noticeably.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nonresponse._kernels.normal import centred_moments, condition, conditional_mean, em_step
from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.formula.columns import Basis, Columns
from nonresponse.numerics.rows import row_sums
from nonresponse.numerics.threads import sum_over_rows

RIDGE = 1e-11
"""On the correlation scale. It settles exactly collinear predictors, like a full set of cells."""

EM_STEPS = 10
"""The start is already consistent, and later steps add no precision that simulation can find."""


@dataclass(frozen=True)
class ConditionalNormal:
    """The target's columns in one pattern: E[missing | observed] = slopes @ observed + shift."""

    values: Floats
    observed: Ints
    missing: Ints
    slopes: Floats
    shift: Floats
    covariance: Floats

    def mean(self, rows: slice) -> Floats:
        normal = self.observed, self.missing, self.slopes, self.shift, len(self.covariance)
        return conditional_mean(self.values, *normal, rows.start, rows.stop)


class JointNormal:
    """The target's columns, with the further predictors that `bases` give each pattern."""

    def __init__(self, sample: Sample, columns: Columns, bases: Sequence[Basis]) -> None:
        self._size, self._runs = len(columns), [p.rows for p in sample.patterns]
        source, known = bases[0].columns, set(zip(columns.names, columns.needs, strict=True))
        used = np.unique(np.concatenate([basis.index[1:] for basis in bases])).tolist()
        extra = [j for j in used if (source.names[j], source.needs[j]) not in known]
        place = {j: self._size + i for i, j in enumerate(extra)}
        self._values = (
            np.vstack([columns.values, source.values[extra]]) if extra else columns.values
        )
        self._observed, self._missing = [], []
        for pattern, basis in zip(sample.patterns, bases, strict=True):
            visible = np.array([needs.isdisjoint(pattern.missing) for needs in columns.needs])
            further = [place[j] for j in basis.index.tolist() if j in place]
            self._observed.append(np.array([*np.flatnonzero(visible), *further], dtype=np.intp))
            self._missing.append(np.flatnonzero(~visible))

    def fit(self, frequency: Floats, weight: Floats) -> list[ConditionalNormal]:
        """EM starts from the moments of the complete rows under `weight`."""
        complete = slice(0, len(weight))
        center = row_sums(self._values[:, complete], weight) / weight.sum()

        def sums_on(rows: slice, weight: Floats) -> Floats:
            def piece(p: slice) -> tuple[Floats]:
                return (centred_moments(self._values, center, rows.start + p.start, weight[p]),)

            return np.asarray(sum_over_rows(piece, len(weight))[0])

        moments = sums_on(complete, weight)
        varies = np.append(moments.diagonal()[:-1] > 1e-24 * center**2 * moments[-1, -1], True)
        kept = np.outer(varies, varies)
        moments *= kept
        sums = np.array([sums_on(rows, frequency[rows]) for rows in [complete, *self._runs]]) * kept
        for _ in range(EM_STEPS):
            moments = em_step(moments / moments[-1, -1], sums, RIDGE)
        moments /= moments[-1, -1]
        shift = moments[-1, :-1]
        normal = center + shift, moments[:-1, :-1] - np.outer(shift, shift), RIDGE
        return [
            ConditionalNormal(
                self._values, observed, missing, *condition(*normal, observed, missing, self._size)
            )
            for observed, missing in zip(self._observed, self._missing, strict=True)
        ]
