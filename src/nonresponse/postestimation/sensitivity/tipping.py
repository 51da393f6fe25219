"""The tilts at which an estimate, or a limit of its interval, meets the null value."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats

CROSSINGS = ("estimate", "conf_low", "conf_high")
TOLERANCE = 1e-4
"""Of a root, as a proportion of the distance between two points of the grid."""


@dataclass(frozen=True)
class Edge:
    """Two neighbouring points of the grid, at which a curve lies on opposite sides of zero."""

    start: Floats
    stop: Floats
    heights: tuple[float, float]

    def at(self, proportion: float) -> Floats:
        return self.start + proportion * (self.stop - self.start)

    @property
    def interpolated(self) -> Floats:
        return self.at(self.heights[0] / (self.heights[0] - self.heights[1]))


@dataclass(frozen=True)
class Crossing:
    """One of `CROSSINGS` meets the null on `edge`: at `tilts`, if the root could be found."""

    kind: str
    edge: Edge
    tilts: Floats | None

    @property
    def place(self) -> Floats:
        return self.edge.interpolated if self.tilts is None else self.tilts


class _UnsolvedError(Exception):
    pass


def nearest_edges(heights: Floats, grids: Sequence[Floats], units: Floats) -> list[Edge]:
    """The crossing nearest to no tilt: on each side of it for a curve, or in all for a surface."""
    edges = sorted(
        _edges(heights, grids), key=lambda edge: np.linalg.norm(edge.interpolated * units)
    )
    if len(grids) > 1:
        return edges[:1]
    return list({bool(edge.interpolated[0] > 0): edge for edge in reversed(edges)}.values())


def root(edge: Edge, height: Callable[[Floats], float]) -> Floats | None:
    """Where `height` is zero along the edge; None if it is NaN somewhere on the way."""
    from scipy.optimize import brentq

    def along(proportion: float) -> float:
        if proportion in (0, 1):
            return edge.heights[int(proportion)]
        if np.isnan(value := height(edge.at(proportion))):
            raise _UnsolvedError
        return value

    try:
        return edge.at(brentq(along, 0.0, 1.0, xtol=TOLERANCE))
    except _UnsolvedError:
        return None


def _edges(heights: Floats, grids: Sequence[Floats]) -> Iterator[Edge]:
    """A point without a solution is stepped over, so that no change of side goes unnoticed."""
    places = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)
    for direction, grid in enumerate(grids):
        lines = np.moveaxis(heights, direction, -1).reshape(-1, len(grid))
        tilts = np.moveaxis(places, direction, -2).reshape(-1, len(grid), len(grids))
        for line, where in zip(lines, tilts, strict=True):
            line, where = line[~np.isnan(line)], where[~np.isnan(line)]
            for i in np.flatnonzero((line[:-1] > 0) != (line[1:] > 0)):
                yield Edge(where[i], where[i + 1], (line[i], line[i + 1]))
