"""The information of a pattern model with too many coefficients to form it.

It is a block for each pool, plus the sum over complete rows of s s', where s holds the row's terms
times each pool's shortfall. Products with it are two matrix multiplications. The shortfalls are
nearly proportional to one another, and the matrix that takes them as exactly so is easy to invert:
with it, conjugate gradients need only a few steps.
"""

from collections.abc import Sequence

import numpy as np

from nonresponse.arrays import Floats, Ints
from nonresponse.numerics.rows import filled
from nonresponse.numerics.threads import sum_over_rows

TOLERANCE = 1e-4
"""On a solution's relative error, in the metric of the information; so single precision will do.

An augmented estimate moves by about this many standard errors, and a variance by less.
"""

MAX_STEPS = 200
PIECE = 1024


class Curvature:
    """Vectors are held as (sides, pools, columns), with zeros where a pool lacks a column.

    `blocks` has the incomplete rows' part, as the kernel gives it. The rest is about the complete
    rows: their columns `x`, each pool's chance, and the chance that is left.
    """

    def __init__(
        self,
        x: Floats,
        terms: Sequence[Ints],
        blocks: Floats,
        chances: Floats,
        rest: Floats,
        frequency: Floats,
        ridge: float,
    ) -> None:
        self._x, self._frequency = x.astype(np.float32), frequency.astype(np.float32)
        self._shortfalls = np.empty(chances.shape, np.float32)
        first, second = np.tril_indices(len(x))

        def moments(rows: slice) -> tuple[Floats, ...]:
            p, x, weight = chances[:, rows], self._x[:, rows], self._frequency[rows]
            v = self._shortfalls[:, rows]
            v[:] = p * (1 - p) / rest[rows] + 1e-12  # subnormal numbers would slow the products
            bends = np.vstack([v * (1 - 2 * p.astype(np.float32)), v.sum(axis=0) ** 2])
            return (bends @ (x[first] * x[second] * weight).T).astype(float), v @ weight

        sums, shares = sum_over_rows(moments, len(rest), PIECE)
        square = np.empty((len(sums), len(x), len(x)))
        square[:, first, second] = square[:, second, first] = sums
        common = square[-1]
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
        shares = shares / shares.sum(dtype=float)
        self._spread = self.inverses * shares[:, None, None]
        overlap = np.tensordot(shares, self._spread, 1)
        self._correction = np.linalg.solve(np.eye(len(x)) + common @ overlap, common)

    def solve(self, sides: Floats) -> tuple[Floats, bool]:
        """The information's inverse times each row of `sides`, and whether that was reached.

        If it was not, the result is still a direction of ascent.
        """
        residual = np.zeros((len(sides), *self._blocks.shape[:2]))
        residual[:, self._pool, self._column] = sides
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
            guess = self._precondition(residual[live])
            last, size[live] = size[live], _dot(residual[live], guess)
            direction[live] = guess + size[live] / last * moving
        return solution[:, self._pool, self._column], bool((size <= enough).all())

    def leverage(self) -> Floats:
        """Of the complete rows: a / (1 + a), where a is s' P^-1 s for the easy matrix P."""
        columns = len(self._x)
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
            a = np.maximum((own * x - common * (self._correction @ common)).sum(axis=0), 0)
            return a / (1 + a)

        return filled(piece, self._frequency.shape, PIECE)

    def _precondition(self, vectors: Floats) -> Floats:
        common = np.einsum("gab,sgb->sa", self._spread, vectors) @ self._correction.T
        result = np.einsum("gab,sgb->sga", self.inverses, vectors)
        return result - np.einsum("gab,sb->sga", self._spread, common)

    def _times(self, vectors: Floats) -> Floats:
        sides, pools, columns = vectors.shape
        unit = np.abs(vectors).max(axis=(1, 2), keepdims=True)
        flat = (vectors / unit).transpose(0, 2, 1).reshape(-1, pools).astype(np.float32)

        def coupling(rows: slice) -> tuple[Floats]:
            x, shortfalls = self._x[:, rows], self._shortfalls[:, rows]
            mixed = (flat @ shortfalls).reshape(sides, columns, -1)
            along = np.einsum("sci,ci->si", mixed, x) * self._frequency[rows]
            np.multiply(along[:, None], x, out=mixed)
            return ((mixed.reshape(len(flat), -1) @ shortfalls.T).astype(float),)

        total = sum_over_rows(coupling, len(self._frequency), PIECE)[0]
        product = np.einsum("gab,sgb->sga", self._blocks, vectors)
        return product + unit * total.reshape(sides, columns, pools).transpose(0, 2, 1)


def _dot(first: Floats, second: Floats) -> Floats:
    return (first * second).sum(axis=(1, 2), keepdims=True)
