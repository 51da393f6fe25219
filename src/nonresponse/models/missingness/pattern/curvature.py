"""The information of a pattern model with too many coefficients to form it.

It is a block for each pool, plus the sum over complete rows of s s', where s holds the row's terms
times each pool's shortfall. Products with it are two matrix multiplications. The shortfalls are
nearly proportional to one another, and the matrix that takes them as exactly so is easy to invert:
with it, conjugate gradients need only a few steps. The rows that fit it worst, those with almost
no probability of being complete, enter it exactly.
"""

from collections.abc import Sequence

import numpy as np

from nonresponse._kernels.pattern import Layout, pattern_shortfalls
from nonresponse.arrays import Floats, Ints, Singles
from nonresponse.numerics.rows import filled
from nonresponse.numerics.threads import over_rows, sum_over_rows

TOLERANCE = 1e-4
"""On a solution's relative error, in the metric of the information; so single precision will do.

An augmented estimate moves by about this many standard errors, and a variance by less.
"""

MAX_STEPS = 200
EXACT_ROWS = 32
PIECE = 1024


class Curvature:
    """Vectors are held as (sides, pools, columns), with zeros where a pool does not use a column.

    `blocks` has the incomplete rows' part, as the kernel gives it, and `x` the complete rows.
    """

    def __init__(
        self,
        layout: Layout,
        x: Floats,
        terms: Sequence[Ints],
        gamma: Floats,
        blocks: Floats,
        frequency: Floats,
        ridge: float,
    ) -> None:
        self._x, self._frequency = x.astype(np.float32), frequency.astype(np.float32)
        self._shortfalls = np.empty((len(terms), len(frequency)), np.float32)
        first, second = np.tril_indices(len(x))

        def moments(rows: slice) -> tuple[Floats, ...]:
            bends = pattern_shortfalls(
                layout, gamma, frequency, self._shortfalls, rows.start, rows.stop
            )
            x, weight = self._x[:, rows], self._frequency[rows]
            pairs, weighted = np.empty((len(first), len(weight)), np.float32), x * weight
            for a in range(len(x)):
                np.multiply(x[: a + 1], weighted[a], out=pairs[a * (a + 1) // 2 :][: a + 1])
            return (bends @ pairs.T).astype(float), self._shortfalls[:, rows] @ weight

        sums, proportions = sum_over_rows(moments, len(frequency), PIECE)
        square = np.empty((len(sums), len(x), len(x)))
        square[:, first, second] = square[:, second, first] = sums
        self._pool = np.repeat(np.arange(len(terms)), list(map(len, terms)))
        self._column = np.concatenate(terms)
        self._blocks = np.zeros((len(terms), len(x), len(x)))
        self.inverses = np.zeros_like(self._blocks)
        """Of each pool's block."""
        for g, index in enumerate(terms):
            lower = np.tril(blocks[self._pool == g, : len(index)])
            block = lower + np.tril(lower, -1).T + ridge * np.eye(len(index))
            block += square[g, index[:, None], index]
            sizes, directions = np.linalg.eigh(block)
            place = g, index[:, None], index
            self._blocks[place] = block
            self.inverses[place] = directions / np.maximum(np.abs(sizes), ridge) @ directions.T
        proportions = proportions / proportions.sum(dtype=float)
        self._spread = self.inverses * proportions[:, None, None]
        self._overlap = np.tensordot(proportions, self._spread, 1)
        self._take_exactly(x, frequency, proportions)

    def _take_exactly(self, x: Floats, frequency: Floats, proportions: Floats) -> None:
        """Prepare Woodbury's identity for the worst rows, and the easy matrix for the rest."""
        scales = (1 / proportions).astype(np.float32)

        def sizes(rows: slice) -> Floats:
            v = self._shortfalls[:, rows]
            return np.array([v.sum(axis=0) ** 2, scales @ (v * v)], dtype=float)

        weight, size = filled(sizes, (2, len(frequency)), PIECE) * frequency
        self._all = x * weight @ x.T
        worst = np.argsort(size * np.einsum("ci,ci->i", x, x))[-EXACT_ROWS:]
        weight[worst] = 0
        self._correction = self._corrected(x * weight @ x.T)
        scaled = x[:, worst] * np.sqrt(frequency[worst])
        scores = self._shortfalls[:, worst].T[:, :, None] * scaled.T[:, None]
        self._exact = self._proportional(scores).reshape(len(worst), -1)
        inner = np.eye(len(worst)) + self._exact @ scores.reshape(len(worst), -1).T
        self._exact_inverse = np.linalg.inv(inner)

    def _corrected(self, common: Floats) -> Floats:
        return np.linalg.solve(np.eye(len(common)) + common @ self._overlap, common)

    def contract(self, left: Floats, factor: Floats) -> Floats:
        """The sum over complete rows of factor left s'."""
        scaled = left * factor
        unit = _largest(scaled)

        def piece(rows: slice) -> tuple[Floats]:
            return (self._contract((scaled[:, rows] / unit).astype(np.float32), rows),)

        total = sum_over_rows(piece, len(factor), PIECE)[0].reshape(len(left), len(self._x), -1)
        return np.asarray(unit * total[:, self._column, self._pool])

    def subtract(self, multiplier: Floats, out: Floats) -> None:
        """Take multiplier s from each complete row's column of `out`."""
        unit = _largest(multiplier)
        flat = _flat(self._padded(multiplier / unit))

        def piece(rows: slice) -> None:
            out[:, rows] -= unit * self._along(flat, rows)

        over_rows(piece, len(self._frequency), PIECE)

    def solve(self, sides: Floats) -> tuple[Floats, bool]:
        """The information's inverse times each row of `sides`, and whether that was reached.

        If it was not, the result is still a direction of ascent.
        """
        residual = self._padded(sides)
        direction = self._precondition(residual)
        solution: Floats = np.zeros_like(residual)
        size = _dot(residual, direction)
        enough = TOLERANCE**2 * size
        for step in range(MAX_STEPS):
            if not (live := np.flatnonzero(size > enough)).size:
                break
            moving = direction[live]
            product = self._times(moving)
            if not ((bend := _dot(moving, product)) > 0).all():
                solution = solution if step else direction
                break
            solution[live] += size[live] / bend * moving
            residual[live] -= size[live] / bend * product
            scaled = self._precondition(residual[live])
            last, size[live] = size[live], _dot(residual[live], scaled)
            direction[live] = scaled + size[live] / last * moving
        return solution[:, self._pool, self._column], bool((size <= enough).all())

    def leverage(self) -> Floats:
        """Of the complete rows: a / (1 + a), where a is s' P^-1 s for the easy matrix P."""
        columns, correction = len(self._x), self._corrected(self._all)
        inverses, spread = (
            blocks.reshape(len(blocks), -1).T.astype(np.float32)
            for blocks in (self.inverses, self._spread)
        )

        def piece(rows: slice) -> Floats:
            x, v = self._x[:, rows], self._shortfalls[:, rows]
            own, common = (
                np.einsum("abi,bi->ai", (matrix @ factor).reshape(columns, columns, -1), x)
                for matrix, factor in [(inverses, v * v), (spread, v)]
            )
            a = np.maximum((own * x - common * (correction @ common)).sum(axis=0), 0)
            return a / (1 + a)

        return filled(piece, self._frequency.shape, PIECE)

    def _padded(self, sides: Floats) -> Floats:
        vectors = np.zeros((len(sides), *self._blocks.shape[:2]))
        vectors[:, self._pool, self._column] = sides
        return vectors

    def _proportional(self, vectors: Floats) -> Floats:
        common = _each_pool(self._spread, vectors).sum(axis=1) @ self._correction.T
        return _each_pool(self.inverses, vectors) - (self._spread @ common.T).transpose(2, 0, 1)

    def _precondition(self, vectors: Floats) -> Floats:
        along = vectors.reshape(len(vectors), -1) @ self._exact.T @ self._exact_inverse
        return self._proportional(vectors) - (along @ self._exact).reshape(vectors.shape)

    def _along(self, flat: Singles, rows: slice) -> Singles:
        """Each vector times each row's s."""
        x = self._x[:, rows]
        mixed = (flat @ self._shortfalls[:, rows]).reshape(-1, *x.shape)
        return np.asarray(np.einsum("sci,ci->si", mixed, x))

    def _contract(self, left: Singles, rows: slice) -> Floats:
        mixed = (left[:, None] * self._x[:, rows]).reshape(-1, left.shape[1])
        return (mixed @ self._shortfalls[:, rows].T).astype(float)

    def _times(self, vectors: Floats) -> Floats:
        sides, pools, columns = vectors.shape
        unit = _largest(vectors)
        flat = _flat(vectors / unit)

        def coupling(rows: slice) -> tuple[Floats]:
            return (self._contract(self._along(flat, rows) * self._frequency[rows], rows),)

        total = sum_over_rows(coupling, len(self._frequency), PIECE)[0]
        product = _each_pool(self._blocks, vectors)
        return product + unit * total.reshape(sides, columns, pools).transpose(0, 2, 1)


def _largest(sides: Floats) -> Floats:
    """A unit for each side that keeps it within the range of single precision."""
    return np.asarray(np.abs(sides).max(axis=tuple(range(1, sides.ndim)), keepdims=True) + 1e-300)


def _flat(vectors: Floats) -> Singles:
    return vectors.transpose(0, 2, 1).reshape(-1, vectors.shape[1]).astype(np.float32)


def _each_pool(blocks: Floats, vectors: Floats) -> Floats:
    return (blocks @ vectors.transpose(1, 2, 0)).transpose(2, 0, 1)


def _dot(first: Floats, second: Floats) -> Floats:
    return (first * second).sum(axis=(1, 2), keepdims=True)
