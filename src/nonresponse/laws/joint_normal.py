"""A crude law for many patterns at once: all columns are jointly normal.

One weighted covariance matrix serves every pattern. It is for augmentation terms that have mean
zero whatever the law, where a wrong law costs precision and nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nonresponse._kernels.normal import condition, conditional_mean
from nonresponse.arrays import Floats, Ints
from nonresponse.data.columns import Basis, Columns
from nonresponse.numerics.rows import SMALL_PIECE, row_sums
from nonresponse.numerics.threads import sum_over_rows

RIDGE = 1e-11
"""On the correlation scale. It settles exactly collinear predictors, like a full set of cells."""


@dataclass(frozen=True)
class Conditioned:
    """What one pattern can tell of the target's columns. Those `unseen` are slopes seen + shift."""

    values: Floats
    seen: Ints
    unseen: Ints
    slopes: Floats
    shift: Floats
    covariance: Floats

    def mean(self, rows: slice) -> Floats:
        law = self.seen, self.unseen, self.slopes, self.shift, len(self.covariance)
        return conditional_mean(self.values, *law, rows.start, rows.stop)


class JointNormal:
    """The target's columns, with the further predictors that `bases` give each missing set."""

    def __init__(
        self, columns: Columns, missing: Sequence[frozenset[str]], bases: Sequence[Basis]
    ) -> None:
        self._size = len(columns)
        source, known = bases[0].columns, set(zip(columns.names, columns.needs, strict=True))
        used = np.unique(np.concatenate([basis.index[1:] for basis in bases])).tolist()
        extra = [j for j in used if (source.names[j], source.needs[j]) not in known]
        place = {j: self._size + i for i, j in enumerate(extra)}
        self._values = (
            np.vstack([columns.values, source.values[extra]]) if extra else columns.values
        )
        self._seen, self._unseen = [], []
        for hidden, basis in zip(missing, bases, strict=True):
            visible = np.array([needs.isdisjoint(hidden) for needs in columns.needs])
            further = [place[j] for j in basis.index.tolist() if j in place]
            self._seen.append(np.array([*np.flatnonzero(visible), *further], dtype=np.intp))
            self._unseen.append(np.flatnonzero(~visible))

    def fit(self, weight: Floats) -> list[Conditioned]:
        """From the moments of the first rows, which are complete, under these weights."""
        share = weight / weight.sum()
        complete = self._values[:, : len(weight)]
        center = row_sums(complete, share)

        def moments(rows: slice) -> tuple[Floats]:
            deviations = complete[:, rows] - center[:, None]
            return ((deviations * share[rows]) @ deviations.T,)

        covariance = sum_over_rows(moments, len(share), SMALL_PIECE)[0]
        spread = np.sqrt(covariance.diagonal())
        precision = 1 / np.where(spread > 1e-12 * np.abs(center), spread, np.inf)
        law = center, covariance, precision, RIDGE
        return [
            Conditioned(self._values, seen, unseen, *condition(*law, seen, unseen, self._size))
            for seen, unseen in zip(self._seen, self._unseen, strict=True)
        ]
