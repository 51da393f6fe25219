"""Fitted values on one run of rows, made from those on others."""

from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.inference.reverse_mode import Fitted, ReverseSweep


class Joined(Fitted):
    """Consecutive runs, end to end."""

    def __init__(self, pieces: Sequence[Fitted]) -> None:
        self._pieces = pieces
        self.values = np.concatenate([piece.values for piece in pieces])

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        start = 0
        for piece in self._pieces:
            place = slice(start, start + len(piece.values))
            piece.pull(left[:, place], factor[place], sweep)
            start = place.stop
