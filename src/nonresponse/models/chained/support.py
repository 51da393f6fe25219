"""The values that a variable can be given, and the bins that its model sorts them into."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from nonresponse.arrays import Floats, Ints

FEW_VALUES = 12
"""A number with no more distinct values has a bin for each."""

MOST_BINS = 160
HEAVY_TIE = 0.1
"""A value that this proportion of the rows share has a bin of its own."""

POINTS_PER_BIN = 32
"""Of the grid that stands in for donors under the normal model."""

Scale = Callable[[Floats], Floats]
"""An increasing function of a variable, NaN where the formula is undefined."""


@dataclass(frozen=True, eq=False)
class Support:
    """Bin k has the sorted `donors` from `edges[k]`, and the standardised `codes[k]`.

    `width` is that of the bins in standard deviations, or 0 if each holds one value.
    """

    donors: Floats
    edges: Ints
    codes: Floats
    cuts: Floats
    reach: Floats
    width: float = 0.0
    is_normal: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def bins_of(self, values: Floats) -> Ints:
        return np.searchsorted(self.cuts, values, side="right")

    def means(self, by_donor: Floats) -> Floats:
        """In each bin, along the last axis."""
        return np.add.reduceat(by_donor, self.edges[:-1], axis=-1) / np.diff(self.edges)

    @property
    def middles(self) -> Floats:
        return self.donors[(self.edges[:-1] + self.edges[1:]) // 2]


class Observed:
    """A variable's observed values, with the scale on which it is modelled; None for labels."""

    def __init__(self, values: Floats, scale: Scale | None) -> None:
        self.values = np.sort(values)
        self.starts = np.flatnonzero(np.append(True, self.values[1:] != self.values[:-1]))
        self.distinct = self.values[self.starts]
        self.counts = np.diff(np.append(self.starts, len(values)))
        self._scale = scale if len(self.distinct) > 2 else None
        if self._scale is not None:
            coded, shares = self._scale(self.distinct), self.counts / len(values)
            self._center = coded @ shares
            self._spread = np.sqrt(np.square(coded - self._center) @ shares)
            self._scores = (coded - self._center) / self._spread

    @property
    def is_number(self) -> bool:
        return self._scale is not None

    @property
    def is_whole(self) -> bool:
        return bool((self.distinct == np.floor(self.distinct)).all())

    def might_be_normal(self, width: float) -> bool:
        """Whether it is continuous at the scale of the bins, and not plainly skewed."""
        if not self.is_number or len(self.distinct) <= 2 * FEW_VALUES:
            return False
        shares = self.counts / len(self.values)
        is_fine = np.median(np.diff(self._scores)) < width / 2 and shares.max() < HEAVY_TIE / 2
        return bool(is_fine and abs(np.square(self._scores) @ (self._scores * shares)) < 1.5)

    def by_donors(self, width: float) -> Support:
        """Bins take equal steps of the mean of the normal score and the value, so that they are
        narrow both where values crowd and in a long tail."""
        count, n = len(self.distinct), len(self.values)
        if self._scale is None or count <= FEW_VALUES:
            codes = self._scores[:, None] if self.is_number else _contrasts(count)
            edges = np.arange(count + 1)
            return Support(self.distinct, edges, codes, self.distinct[1:], np.zeros(count))
        normal = special.ndtri((self.starts + self.counts / 2) / n)
        steps = (normal + 3 * np.arcsinh(self._scores / 3)) / 2
        width = max(width, (steps[-1] - steps[0]) / MOST_BINS)
        is_heavy = self.counts > HEAVY_TIE * n
        opens = (np.diff(np.floor(steps / width)) > 0) | is_heavy[1:] | is_heavy[:-1]
        edges = np.concatenate([[0], self.starts[1:][opens], [n]])
        scores = self._scores.repeat(self.counts)
        return _binned(self.values, scores, edges, self.values[edges[1:-1]], width, False)

    def by_normal(self, width: float) -> Support:
        """An even grid, out to 4.5 standard deviations as far as the sign and the formula allow."""
        assert self._scale is not None
        scores: Floats = self._scores
        raw, step = self.distinct, np.linspace(0, 1, 65)[1:]
        low, high = raw[0], raw[-1]
        below, above = low - (high - low) * step, high + 4 * (high - low) * step**2
        below = np.asarray(low * 100**-step if low > 0 else below[(below >= 0) | (low < 0)])
        sides: list[tuple[Floats, int]] = [(below, -1), (above, 1)]
        for beyond, sign in sides:
            found = (self._scale(beyond) - self._center) / self._spread if len(beyond) else beyond
            moves = sign * np.diff(found, prepend=scores[-1 if sign > 0 else 0]) > 0
            kept = np.logical_and.accumulate(moves)
            raw, scores = (
                np.concatenate([x[::sign], y[kept]])[::sign]
                for x, y in ((raw, beyond), (scores, found))
            )
        least = max(min(self._scores[0] - 0.5, -4.5), scores[0])
        most = min(max(self._scores[-1] + 0.5, 4.5), scores[-1])
        count = int(np.clip((most - least) / width + 1, 6, MOST_BINS))
        grid = np.linspace(least, most, 2 * count * POINTS_PER_BIN + 1)
        donors, cuts = (
            np.interp(at, scores, raw) for at in (grid[1::2], grid[:: 2 * POINTS_PER_BIN])
        )
        donors = np.round(donors).clip(np.ceil(raw[0])) if self.is_whole else donors
        edges = np.arange(count + 1) * POINTS_PER_BIN
        return _binned(
            donors, grid[1::2], edges, cuts[1:-1], max(width, np.ptp(grid) / count), True
        )


def _binned(
    donors: Floats, scores: Floats, edges: Ints, cuts: Floats, width: float, is_normal: bool
) -> Support:
    sizes = np.diff(edges)
    means = np.add.reduceat(scores, edges[:-1]) / sizes
    variances = np.add.reduceat(np.square(scores - means.repeat(sizes)), edges[:-1]) / sizes
    beside = np.concatenate([means[:1], means, means[-1:]])
    reach = np.sqrt(12 * variances) / (beside[2:] - beside[:-2])
    return Support(donors, edges, means[:, None], cuts, reach, width, is_normal)


def _contrasts(count: int) -> Floats:
    """Helmert's, scaled so that any two levels are 2 apart. So no level is a reference."""
    size = np.arange(1, count)
    codes = np.eye(count, count - 1, -1) * size - np.triu(np.ones((count, count - 1)))
    return np.asarray(codes * np.sqrt(2 / (size * (size + 1))))
