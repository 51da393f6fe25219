"""Pieces for missingness models whose patterns' equations must be solved together."""

from collections.abc import Iterator, Sequence

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.formula.columns import Basis
from nonresponse.numerics.threads import pieces

CHUNK = 1024


def stacked_chunks(bases: Sequence[Basis], stop: int) -> Iterator[tuple[slice, Floats]]:
    """Every basis, one below another, on a few of the first `stop` rows at a time."""
    stacked = Basis(bases[0].columns, np.concatenate([basis.index for basis in bases]))
    for rows in pieces(slice(0, stop), CHUNK):
        yield rows, stacked.take(rows)


def owners(bases: Sequence[Basis]) -> Ints:
    """The basis that each stacked column belongs to."""
    return np.repeat(np.arange(len(bases)), [len(basis) for basis in bases])


def equation_scale(bases: Sequence[Basis], totals: Floats) -> Floats:
    """Roughly each equation's SD, for standardised columns and these pattern sizes."""
    return np.asarray(np.sqrt(np.maximum(totals, 1e-3 * totals.mean()))[owners(bases)])
