"""A crude law for many patterns at once: all columns are jointly normal.

One weighted covariance matrix serves every pattern. It is for augmentation terms that have mean
zero whatever the law, where a wrong law costs precision and nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from nonresponse.arrays import Floats, Ints
from nonresponse.data.columns import Basis, Columns
from nonresponse.numerics.rows import SMALL_PIECE
from nonresponse.numerics.threads import sum_over_rows

RIDGE = 1e-11
"""On the correlation scale. It settles exactly collinear predictors, like a full set of cells."""


@dataclass(frozen=True)
class Guess:
    """What one pattern can tell of the target's columns. Those `unseen` are slopes seen + shift."""

    values: Floats
    seen: Ints
    unseen: Ints
    slopes: Floats
    shift: Floats
    covariance: Floats

    def mean(self, rows: slice) -> Floats:
        mean = self.values[: len(self.covariance), rows].copy()
        mean[self.unseen] = self.slopes @ self.values[self.seen, rows] + self.shift[:, None]
        return mean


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

    def fit(self, weight: Floats) -> list[Guess]:
        """From the moments of the first rows, which are complete, under these weights."""
        share = weight / weight.sum()
        complete = self._values[:, : len(weight)]
        center = complete @ share

        def moments(rows: slice) -> tuple[Floats]:
            deviations = complete[:, rows] - center[:, None]
            return ((deviations * share[rows]) @ deviations.T,)

        covariance = sum_over_rows(moments, len(share), SMALL_PIECE)[0]
        spread = np.sqrt(np.diag(covariance))
        precision = np.divide(
            1, spread, np.zeros_like(spread), where=spread > 1e-12 * np.abs(center)
        )
        scaled = covariance * precision[:, None]
        correlation = scaled * precision + RIDGE * np.eye(len(center))

        guesses = []
        for seen, unseen in zip(self._seen, self._unseen, strict=True):
            cross = solved = scaled[seen[:, None], unseen]
            if cross.size:
                solved = lapack.dposv(correlation[seen[:, None], seen], cross)[1]
            slopes = solved.T * precision[seen]
            block, residual = (unseen[:, None], unseen), np.zeros((self._size, self._size))
            residual[block] = covariance[block] - cross.T @ solved
            shift = center[unseen] - slopes @ center[seen]
            guesses.append(Guess(self._values, seen, unseen, slopes, shift, residual))
        return guesses
