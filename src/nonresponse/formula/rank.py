"""Which columns are linear combinations of earlier ones."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack, qr

from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.formula.columns import Columns
from nonresponse.numerics.rows import cross_products
from nonresponse.prose import listing, plural

CLEARLY_FREE = 1e-3
DEPENDENT = 1e-6
"""Both bound the proportion of a column's length that the columns before it leave unexplained."""

BLOCK_ROWS = 16_384


class Span:
    """The geometry of the first `rows` rows of a matrix, with each column scaled to length one.

    Cross products settle the clear cases. They lose half the digits, so a QR factor settles
    the rest. A missing value counts as its column's mean.
    """

    def __init__(self, values: Floats, rows: int) -> None:
        self._values = values[:, :rows]
        gram = cross_products(self._values)
        if np.isnan(gram.trace()):
            self._values = _filled(self._values)
            gram = cross_products(self._values)
        length = np.sqrt(gram.diagonal())
        self._inverse_length = 1 / np.where(length > 0, length, 1)
        self._cosines = gram * self._inverse_length * self._inverse_length[:, None]
        self._all_free = _clearly_free(self._cosines)

    def independent(self, index: Ints) -> Ints:
        """These columns, without each one that those kept before it determine."""
        if self._all_free or _clearly_free(self._cosines[index[:, None], index]):
            return index
        kept: list[int] = []
        axes = np.empty((len(index), len(self._triangle)))
        for j in index.tolist():
            rest, found = self._triangle[:, j], axes[: len(kept)]
            for _ in range(2):  # the second pass removes the rounding of the first
                rest = rest - (found @ rest) @ found
            if (length := np.linalg.norm(rest)) > DEPENDENT:
                axes[len(kept)] = rest / length
                kept.append(j)
        return np.array(kept, dtype=np.intp)

    def explaining(self, j: int, index: Ints) -> Ints:
        """Those of the independent columns `index` of which column j is a combination."""
        sizes = np.abs(np.linalg.lstsq(self._triangle[:, index], self._triangle[:, j])[0])
        return index[sizes > 1e-4 * sizes.max(initial=0)]

    @cached_property
    def _triangle(self) -> Floats:
        triangle: Floats = np.empty((0, len(self._values)))
        for start in range(0, self._values.shape[1], BLOCK_ROWS):
            block = self._values[:, start : start + BLOCK_ROWS].T * self._inverse_length
            triangle = qr(np.vstack([triangle, block]), mode="r")[0][: len(self._values)]
        return triangle


def check_rank(sample: Sample, columns: Columns) -> None:
    """Refuse a model whose coefficients the rows that the method uses cannot determine."""
    requirements = sample.requirements
    requirements.check_size(sample, len(columns), "The model")
    rows = requirements.rank_rows(sample)
    span, index = Span(columns.values, rows.stop), np.arange(len(columns))
    kept = span.independent(index)
    if len(kept) == len(columns):
        return
    faults = []
    dependent = np.setdiff1d(index, kept).tolist()
    for j in dependent[:3]:
        others = [columns.names[k] for k in span.explaining(j, kept[kept < j]) if columns.parts[k]]
        relation = f"a combination of {listing(others)}" if others else "constant"
        faults.append(f"{columns.names[j]} is {relation}")
    if len(dependent) > 3:
        faults.append(f"and so on for {len(dependent) - 3:,} more")
    count = plural(sample.count(rows), requirements.row_name)
    raise InputError(
        f"The terms are collinear: on the {count}, {'; '.join(faults)}. Drop one term of each such "
        "set, or merge levels whose combination never occurs; for high powers, use poly()."
    )


def _filled(values: Floats) -> Floats:
    """With means for the missing values. A column that is never observed gets its own axis."""
    missing = np.isnan(values)
    observed = (~missing).sum(axis=1, keepdims=True)
    means = np.nansum(values, axis=1, keepdims=True) / np.maximum(observed, 1)
    return np.hstack([np.where(missing, means, values), np.diag(observed[:, 0] == 0)])


def _clearly_free(cosines: Floats) -> bool:
    if not len(cosines):
        return True
    factor, failure = lapack.dpotrf(cosines)
    return not failure and bool(factor.diagonal().min() > CLEARLY_FREE)
