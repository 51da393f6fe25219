"""Starting values for a solution, from the polynomial through those at neighbouring tilts."""

import numpy as np

from nonresponse.arrays import Floats

NEIGHBOURS = 7


class Trail:
    """The `Solution.starts` of each point that has been solved."""

    def __init__(self) -> None:
        self._by_shape: dict[tuple[int, ...], dict[tuple[float, ...], Floats]] = {}

    def add(self, point: Floats, starts: list[Floats]) -> None:
        if starts:
            self._alike(starts)[tuple(point)] = np.concatenate(starts, axis=None)

    def guess(self, point: Floats, starts: list[Floats]) -> None:
        """Write into `starts`, if there are solutions on a line of the grid through `point`."""
        if not (known := self._alike(starts)):
            return
        places, values = np.array(list(known)), list(known.values())
        differs = places != point
        lines = differs & (differs.sum(axis=1, keepdims=True) == 1)
        axis = lines.sum(axis=0).argmax()
        rows, distance = np.flatnonzero(lines[:, axis]), places[:, axis] - point[axis]
        if len(rows := rows[np.argsort(np.abs(distance[rows]))[:NEIGHBOURS]]):
            guess = _at_zero(distance[rows], np.array([values[i] for i in rows]))
            for array in starts:
                array.flat[:], guess = guess[: array.size], guess[array.size :]

    def _alike(self, starts: list[Floats]) -> dict[tuple[float, ...], Floats]:
        return self._by_shape.setdefault(tuple(array.size for array in starts), {})


def _at_zero(x: Floats, y: Floats) -> Floats:
    """Newton's divided differences, for as long as the terms shrink."""
    total, product, last = y[0], 1.0, np.inf
    for k in range(1, len(x)):
        y = (y[1:] - y[:-1]) / (x[k:] - x[:-k])[:, None]
        product *= -x[k - 1]
        if not (size := abs(product) * np.abs(y[0]).max()) < last:
            break
        total, last = total + product * y[0], size
    return np.asarray(total)
