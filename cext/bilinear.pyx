"""Products of linear combinations of some columns of a matrix, on a run of its rows."""

import numpy as np

include "block.pxi"


cdef kernel combine_sparse(const Block *x, const double *coefficients, double *out) noexcept nogil:
    """out = coefficients' x, where most coefficients may be zero."""
    cdef Py_ssize_t i, j, m = x.m
    cdef const double *source
    cdef double c
    for i in range(m):
        out[i] = 0.0
    for j in range(x.k):
        source, c = column(x, j), coefficients[j]
        if c != 0.0:
            for i in range(m):
                out[i] += c * source[i]


cdef kernel multiply_add(
    const double *a, const double *b, double shift, Py_ssize_t m, double *out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = a[i] * b[i] + shift


def products(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start, Py_ssize_t stop,
    const double[:, ::1] left, const double[:, ::1] right, const double[:, ::1] shift,
):
    """(left[a]' x) (right[b]' x) + shift[a, b], with a row for each a and b; b varies fastest."""
    cdef Py_ssize_t first, a, b, k = index.shape[0], width = right.shape[0]
    check_rows(values, index, start, stop)
    require(left.shape[1] == k and right.shape[1] == k)
    require(shift.shape[0] == left.shape[0] and shift.shape[1] == width)
    result = np.empty((left.shape[0] * width, stop - start))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] firsts = np.empty((left.shape[0], BLOCK))
    cdef double second[BLOCK]
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = block_of(values, &index[0], k, first, stop)
            for a in range(left.shape[0]):
                combine_sparse(&x, &left[a, 0], &firsts[a, 0])
            for b in range(width):
                combine_sparse(&x, &right[b, 0], second)
                for a in range(left.shape[0]):
                    multiply_add(
                        &firsts[a, 0], second, shift[a, b], x.m, &out[a * width + b, first - start]
                    )
    return result
