"""The joint normal distribution of columns with missing values: EM, and conditional means.

A matrix of moments has the constant 1 as its last column, after the centred columns.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv

include "block.pxi"


cdef kernel shifted(const double *x, double center, Py_ssize_t m, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = x[i] - center


def centred_moments(
    const double[:, ::1] values, const double[::1] center, Py_ssize_t start,
    const double[::1] weight,
):
    """The weighted sums of products on a run of rows. They are NaN where a column is missing."""
    cdef Py_ssize_t first, j, k = values.shape[0], stop = start + weight.shape[0]
    require(center.shape[0] == k and 0 <= start and stop <= values.shape[1])
    result = np.zeros((k + 1, k + 1))
    cdef double[:, ::1] out = result, deviations = np.ones((k + 1, BLOCK))
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = block_at(&deviations[0, 0], BLOCK, k + 1, min(<Py_ssize_t>BLOCK, stop - first))
            for j in range(k):
                shifted(&values[j, first], center[j], x.m, &deviations[j, 0])
            add_gram(&x, &weight[first - start], &out[0, 0], k + 1)
        mirror(out)
    return result


cdef void regress(
    const double[:, ::1] moments, double ridge, const Py_ssize_t *given, int k,
    const Py_ssize_t *wanted, int q, double *inner, double *precision, double *slopes,
) noexcept nogil:
    """The q by k slopes of the columns `wanted` on those `given`. `ridge` is per unit of square."""
    cdef Py_ssize_t a, b, j
    cdef int failed = 0
    for j in range(k):
        precision[j] = moments[given[j], given[j]]
        precision[j] = 1.0 / sqrt(precision[j]) if precision[j] > 0.0 else 0.0
    for j in range(k):
        for b in range(k):
            inner[j * k + b] = moments[given[j], given[b]] * precision[j] * precision[b]
        inner[j * k + j] += ridge
        for a in range(q):
            slopes[a * k + j] = moments[given[j], wanted[a]] * precision[j]
    if k and q:
        dposv(b"L", &k, &q, inner, &k, slopes, &k, &failed)
    for a in range(q):
        for j in range(k):
            slopes[a * k + j] *= 0.0 if failed else precision[j]


cdef inline double residual_moment(
    const double[:, ::1] moments, const Py_ssize_t *given, int k, const double *slopes,
    Py_ssize_t a, Py_ssize_t b,
) noexcept nogil:
    """Between columns a and b, where `slopes` are those of a."""
    cdef Py_ssize_t j
    cdef double total = moments[a, b]
    for j in range(k):
        total -= slopes[j] * moments[given[j], b]
    return total


def em_step(const double[:, ::1] moments, const double[:, :, ::1] sums, double ridge):
    """The expected sums of products of all rows, from the mean `moments` and each run's `sums`."""
    cdef Py_ssize_t r, a, b, j, size = moments.shape[0]
    cdef int k, q
    require(size > 0 and moments.shape[1] == sums.shape[1] == sums.shape[2] == size)
    result = np.zeros((size, size))
    cdef double[:, ::1] out = result, work = np.empty((4, size * size))
    cdef Py_ssize_t[:, ::1] columns = np.empty((2, size), dtype=np.intp)
    cdef Py_ssize_t *observed = &columns[0, 0]
    cdef Py_ssize_t *missing = &columns[1, 0]
    cdef double *slopes = &work[2, 0]
    cdef double *mixed = &work[3, 0]
    cdef double total
    with nogil:
        for r in range(sums.shape[0]):
            k, q = 0, 0
            for j in range(size):
                if sums[r, j, j] == sums[r, j, j]:
                    observed[k], k = j, k + 1
                else:
                    missing[q], q = j, q + 1
            regress(moments, ridge, observed, k, missing, q, &work[0, 0], &work[1, 0], slopes)
            for j in range(k):
                for b in range(k):
                    out[observed[j], observed[b]] += sums[r, observed[j], observed[b]]
            for a in range(q):
                for j in range(k):
                    total = 0.0
                    for b in range(k):
                        total += slopes[a * k + b] * sums[r, observed[b], observed[j]]
                    mixed[j] = total
                    out[missing[a], observed[j]] += total
                    out[observed[j], missing[a]] += total
                for b in range(a + 1):
                    total = sums[r, size - 1, size - 1] * residual_moment(
                        moments, observed, k, slopes + a * k, missing[a], missing[b],
                    )
                    for j in range(k):
                        total += mixed[j] * slopes[b * k + j]
                    out[missing[a], missing[b]] += total
                    out[missing[b], missing[a]] = out[missing[a], missing[b]]
    return result


def condition(
    const double[::1] center, const double[:, ::1] covariance, double ridge,
    const Py_ssize_t[::1] observed, const Py_ssize_t[::1] missing, Py_ssize_t size,
):
    """The regression of the columns `missing`, all among the first `size`, on those `observed`.

    Returns its slopes, its intercepts, and the residual covariance of the first `size` columns.
    """
    cdef int k = <int>observed.shape[0], q = <int>missing.shape[0]
    cdef Py_ssize_t a, b, j
    require(covariance.shape[0] == covariance.shape[1] == center.shape[0] >= size)
    check_rows(covariance, observed, 0, 0)
    check_rows(covariance[:size], missing, 0, 0)
    results = np.empty((q, k)), np.empty(q), np.zeros((size, size))
    cdef double[:, ::1] out = results[0], residual = results[2], work = np.empty((2, k * k + 1))
    cdef double[::1] shift = results[1]
    cdef const Py_ssize_t *given = &observed[0] if k else NULL
    cdef double *slopes = &out[0, 0] if k and q else NULL
    with nogil:
        if q:
            regress(covariance, ridge, given, k, &missing[0], q, &work[0, 0], &work[1, 0], slopes)
        for a in range(q):
            shift[a] = center[missing[a]]
            for j in range(k):
                shift[a] -= slopes[a * k + j] * center[observed[j]]
            for b in range(q):
                residual[missing[a], missing[b]] = residual_moment(
                    covariance, given, k, slopes + a * k, missing[a], missing[b],
                )
    return results


def conditional_mean(
    const double[:, ::1] values, const Py_ssize_t[::1] observed, const Py_ssize_t[::1] missing,
    const double[:, ::1] slopes, const double[::1] shift, Py_ssize_t size,
    Py_ssize_t start, Py_ssize_t stop,
):
    """The first `size` columns on a run of rows, with slopes observed + shift for those `missing`.

    Each of those columns must be either observed or missing.
    """
    cdef Py_ssize_t first, a, i, j, k = observed.shape[0], q = missing.shape[0]
    check_rows(values, observed, start, stop)
    check_rows(values[:size], missing, start, stop)
    require(slopes.shape[0] == shift.shape[0] == q and slopes.shape[1] == k)
    result = np.empty((size, stop - start))
    cdef double[:, ::1] out = result
    cdef double *mean
    cdef double constant
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = block_of(values, &observed[0] if k else NULL, k, first, stop)
            for j in range(k):
                if observed[j] < size:
                    memcpy(&out[observed[j], first - start], column(&x, j), x.m * sizeof(double))
            for a in range(q):
                mean, constant = &out[missing[a], first - start], shift[a]
                combine(&x, &slopes[a, 0] if k else NULL, mean)
                for i in range(x.m):
                    mean[i] += constant
    return result
