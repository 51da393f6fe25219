"""The kernels of cext/linear.pyx on any number of rows, shared among threads.

`values` has shape (columns, rows) and `index` picks columns. Arrays over rows cover the run that
begins at `start`, except `out` in `expand`, which covers all rows.
"""

from collections.abc import Callable

import numpy as np

from nonresponse._kernels import linear
from nonresponse.arrays import Floats, Ints
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.threads import PIECE, over_rows, sum_over_rows

SMALL_PIECE = 4096
"""For tasks that make several matrices along the way."""


def filled(task: Callable[[slice], Floats], shape: tuple[int, ...], size: int = PIECE) -> Floats:
    """An array whose last axis is rows, from the task's result on each piece of them."""
    if shape[-1] <= size:
        return task(slice(0, shape[-1]))
    out = np.empty(shape)

    def fill(piece: slice) -> None:
        out[..., piece] = task(piece)

    over_rows(fill, shape[-1], size)
    return out


def product(first: Floats, second: Floats, third: Floats | float | None = None) -> Floats:
    """Of two or three numbers for each row. The third may be a constant."""
    if len(first) <= PIECE:
        return first * second if third is None else first * second * third
    out = np.empty(len(first))

    def fill(piece: slice) -> None:
        np.multiply(first[piece], second[piece], out=out[piece])
        if third is not None:
            out[piece] *= third[piece] if isinstance(third, np.ndarray) else third

    over_rows(fill, len(out))
    return out


def transform(matrix: Floats, values: Floats) -> Floats:
    """matrix @ values."""
    out = np.empty((len(matrix), values.shape[1]))
    over_rows(lambda p: np.matmul(matrix, values[:, p], out=out[:, p]), values.shape[1])
    return out


def cross_products(values: Floats) -> Floats:
    """values @ values.T"""
    total = sum_over_rows(lambda p: (values[:, p] @ values[:, p].T,), values.shape[1])[0]
    return np.asarray(total)


def row_sums(values: Floats, weight: Floats) -> Floats:
    """values @ weight."""
    return np.asarray(sum_over_rows(lambda p: (values[:, p] @ weight[p],), len(weight))[0])


def predictor(values: Floats, index: Ints, start: int, stop: int, coefficients: Floats) -> Floats:
    """coefficients' x for each row."""
    if stop - start <= PIECE:
        return linear.predictor(values, index, start, stop, coefficients)
    return filled(
        lambda p: linear.predictor(values, index, start + p.start, start + p.stop, coefficients),
        (stop - start,),
    )


def quadratic_form(values: Floats, index: Ints, start: int, stop: int, matrix: Floats) -> Floats:
    """x' matrix x for each row."""
    return filled(
        lambda p: linear.quadratic_form(values, index, start + p.start, start + p.stop, matrix),
        (stop - start,),
    )


def gram(values: Floats, index: Ints, start: int, weight: Floats) -> Floats:
    """The sum over rows of weight x x'."""
    if len(weight) <= PIECE:
        return linear.gram(values, index, start, weight)
    return sum_over_rows(
        lambda p: (linear.gram(values, index, start + p.start, weight[p]),), len(weight)
    )[0]


def hat_values(values: Floats, index: Ints, curvature: Floats, weight: Floats) -> Floats:
    """Of weighted least squares on the first rows, per unit of `weight`."""
    white = whitener(gram(values, index, 0, curvature * weight), 1e-13)
    return product(curvature, quadratic_form(values, index, 0, len(weight), white.T @ white))


def contract(values: Floats, index: Ints, start: int, factor: Floats, left: Floats) -> Floats:
    """The sum over rows of factor left x'."""
    if len(factor) <= PIECE:
        return linear.contract(values, index, start, factor, left)
    return sum_over_rows(
        lambda p: (linear.contract(values, index, start + p.start, factor[p], left[:, p]),),
        left.shape[1],
    )[0]


def expand(
    values: Floats, index: Ints, start: int, factor: Floats, multiplier: Floats, out: Floats
) -> None:
    """Add factor times (multiplier x) to each row's column of `out`."""
    if len(factor) <= PIECE:
        linear.expand(values, index, start, factor, multiplier, out)
        return
    over_rows(
        lambda p: linear.expand(values, index, start + p.start, factor[p], multiplier, out),
        len(factor),
    )


def add_scaled(out: Floats, left: Floats, factor: Floats) -> None:
    """Add left times factor to the first rows of `out`."""
    if len(factor) <= PIECE:
        linear.add_scaled(out, left, factor)
        return
    over_rows(lambda p: linear.add_scaled(out[:, p], left[:, p], factor[p]), left.shape[1])
