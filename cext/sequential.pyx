"""The probability of one pattern under the sequential missingness model, and its derivative.

Stage j is a logistic regression on the first edges[j + 1] - edges[j] of the columns `index`, with
the coefficients gamma[edges[j]:edges[j + 1]]. `missing` is the pattern's outcome at each stage.
"""

import numpy as np

include "block.pxi"


cdef kernel multiply(const double *factor, Py_ssize_t m, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] *= factor[i]


cdef kernel scale(
    const double *a, const double *b, double sign, Py_ssize_t m, double *out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = sign * a[i] * b[i]


cdef int check_stages(
    const Py_ssize_t[::1] index, const Py_ssize_t[::1] edges, const double[::1] gamma,
    const double[::1] missing,
) except -1:
    cdef Py_ssize_t j, stages = missing.shape[0]
    require(edges.shape[0] == stages + 1 and edges[0] == 0 and edges[stages] == gamma.shape[0])
    for j in range(stages):
        require(0 < edges[j + 1] - edges[j] <= index.shape[0])
    return 0


def sequential_probability(
    const double[:, ::1] values, const Py_ssize_t[::1] index, const Py_ssize_t[::1] edges,
    const double[::1] gamma, const double[::1] missing, Py_ssize_t start, Py_ssize_t stop,
):
    """The product over stages of the probability of the pattern's outcome, for each row."""
    check_rows(values, index, start, stop)
    check_stages(index, edges, gamma, missing)
    result = np.ones(stop - start)
    cdef double[::1] out = result
    cdef double eta[BLOCK]
    cdef double p[BLOCK]
    cdef double q[BLOCK]
    cdef Py_ssize_t first, j
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            for j in range(missing.shape[0]):
                x = block_of(values, &index[0], edges[j + 1] - edges[j], first, stop)
                combine(&x, &gamma[edges[j]], eta)
                expit(eta, x.m, p, q)
                multiply(&p[0] if missing[j] else &q[0], x.m, &out[first - start])
    return result


def sequential_contract(
    const double[:, ::1] values, const Py_ssize_t[::1] index, const Py_ssize_t[::1] edges,
    const double[::1] gamma, const double[::1] missing, Py_ssize_t start,
    const double[::1] factor, const double[:, :] left,
):
    """The sum over rows of factor times left times the gradient of the log of that probability."""
    cdef Py_ssize_t first, j, stop = start + factor.shape[0], apart = rows_apart(left)
    check_rows(values, index, start, stop)
    check_stages(index, edges, gamma, missing)
    require(left.shape[1] == factor.shape[0])
    result = np.zeros((left.shape[0], gamma.shape[0]))
    cdef double[:, ::1] out = result
    cdef double eta[BLOCK]
    cdef double p[BLOCK]
    cdef double q[BLOCK]
    cdef double residual[BLOCK]
    cdef Block x, y
    with nogil:
        for first from start <= first < (stop if out.shape[0] else start) by BLOCK:
            for j in range(missing.shape[0]):
                x = block_of(values, &index[0], edges[j + 1] - edges[j], first, stop)
                y = block_at(&left[0, first - start], apart, left.shape[0], x.m)
                combine(&x, &gamma[edges[j]], eta)
                expit(eta, x.m, p, q)
                if missing[j]:
                    scale(q, &factor[first - start], 1.0, x.m, residual)
                else:
                    scale(p, &factor[first - start], -1.0, x.m, residual)
                cross(&y, residual, &x, False, &out[0, edges[j]], out.shape[1])
    return result
