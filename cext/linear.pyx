"""Products with some columns of a matrix, on a run of its rows: the influence matrix's kernels.

`values` has shape (columns, rows) and `index` picks columns. Arrays over rows cover the run that
begins at `start`, except `out` in `expand`, which covers all rows.
"""

import numpy as np

include "block.pxi"


cdef kernel add_product(
    const double *a, const double *b, Py_ssize_t m, double *out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] += a[i] * b[i]


def predictor(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start, Py_ssize_t stop,
    const double[::1] coefficients,
):
    """coefficients' x for each row."""
    check_rows(values, index, start, stop)
    require(coefficients.shape[0] == index.shape[0])
    result = np.empty(stop - start)
    cdef double[::1] out = result
    cdef Py_ssize_t first
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = block_of(values, &index[0], index.shape[0], first, stop)
            combine(&x, &coefficients[0], &out[first - start])
    return result


def gram(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start,
    const double[::1] weight,
):
    """The sum over rows of weight x x'."""
    cdef Py_ssize_t first, k = index.shape[0], stop = start + weight.shape[0]
    check_rows(values, index, start, stop)
    result = np.zeros((k, k))
    cdef double[:, ::1] out = result
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = block_of(values, &index[0], k, first, stop)
            add_gram(&x, &weight[first - start], &out[0, 0], k)
        mirror(out)
    return result


def contract(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start,
    const double[::1] factor, const double[:, :] left,
):
    """The sum over rows of factor left x'. The rows of `left` must each be contiguous."""
    cdef Py_ssize_t first, stop = start + factor.shape[0]
    check_rows(values, index, start, stop)
    require(left.shape[1] == factor.shape[0])
    cdef Py_ssize_t apart = rows_apart(left)
    result = np.zeros((left.shape[0], index.shape[0]))
    cdef double[:, ::1] out = result
    cdef Block x, y
    with nogil:
        for first from start <= first < (stop if out.shape[0] else start) by BLOCK:
            x = block_of(values, &index[0], index.shape[0], first, stop)
            y = block_at(&left[0, first - start], apart, left.shape[0], x.m)
            cross(&y, &factor[first - start], &x, False, &out[0, 0], x.k)
    return result


def expand(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start,
    const double[::1] factor, const double[:, ::1] multiplier, double[:, ::1] out,
):
    """Add factor times (multiplier x) to each row's column of `out`."""
    cdef Py_ssize_t first, stop = start + factor.shape[0]
    check_rows(values, index, start, stop)
    require(multiplier.shape[1] == index.shape[0] and multiplier.shape[0] == out.shape[0])
    require(stop <= out.shape[1])
    cdef Block x
    with nogil:
        for first from start <= first < (stop if out.shape[0] else start) by BLOCK:
            x = block_of(values, &index[0], index.shape[0], first, stop)
            mix(
                &x, &multiplier[0, 0], out.shape[0], x.k, &factor[first - start], &out[0, first],
                out.shape[1],
            )


def add_scaled(double[:, :] out, const double[:, :] left, const double[::1] factor):
    """Add left times factor to the first rows of `out`. The rows of both must be contiguous."""
    cdef Py_ssize_t a, m = factor.shape[0]
    require(left.shape[0] == out.shape[0] and left.shape[1] == m and m <= out.shape[1])
    rows_apart(left)
    rows_apart(out)
    with nogil:
        for a in range(left.shape[0] if m else 0):
            add_product(&left[a, 0], &factor[0], m, &out[a, 0])


cdef kernel add_multiple(const double *a, double b, Py_ssize_t m, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] += a[i] * b


cdef kernel add_constant(double b, Py_ssize_t m, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] += b


def sum_of_products(matrices, factors):
    """Each matrix times its factor, added up, for as many pairs as there are.

    The first matrix covers all rows. Any other, and any factor, may have one row for all.
    """
    result = np.zeros(matrices[0].shape)
    cdef double[:, ::1] out = result
    cdef const double[:, :] left
    cdef const double[::1] right
    cdef Py_ssize_t a, m = out.shape[1]
    for left, right in zip(matrices, factors):
        require(left.shape[0] == out.shape[0] and left.shape[1] in (1, m))
        require(right.shape[0] in (1, m))
        rows_apart(left)
        with nogil:
            for a in range(out.shape[0] if m else 0):
                if left.shape[1] == right.shape[0] == m:
                    add_product(&left[a, 0], &right[0], m, &out[a, 0])
                elif left.shape[1] == m:
                    add_multiple(&left[a, 0], right[0], m, &out[a, 0])
                elif right.shape[0] == m:
                    add_multiple(&right[0], left[a, 0], m, &out[a, 0])
                else:
                    add_constant(left[a, 0] * right[0], m, &out[a, 0])
    return result


def quadratic_form(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start, Py_ssize_t stop,
    const double[:, ::1] matrix,
):
    """x' matrix x for each row."""
    cdef Py_ssize_t first, a, k = index.shape[0]
    check_rows(values, index, start, stop)
    require(matrix.shape[0] == k and matrix.shape[1] == k)
    result = np.zeros(stop - start)
    cdef double[::1] out = result
    cdef double[:, ::1] combined = np.empty((k, BLOCK))
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = block_of(values, &index[0], k, first, stop)
            mix(&x, &matrix[0, 0], k, k, NULL, &combined[0, 0], BLOCK)
            for a in range(k):
                add_product(&combined[a, 0], column(&x, a), x.m, &out[first - start])
    return result
