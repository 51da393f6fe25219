"""The normal law of some columns given others, as the pattern of a row decides."""

import numpy as np

from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv

include "block.pxi"


def condition(
    const double[::1] center, const double[:, ::1] covariance, const double[::1] precision,
    double ridge, const Py_ssize_t[::1] seen, const Py_ssize_t[::1] unseen, Py_ssize_t size,
):
    """The regression of the columns `unseen`, all among the first `size`, on those `seen`.

    Returns its slopes, its intercepts, and the residual covariance of the first `size` columns.
    Each column is multiplied by its `precision` for the solve, and `ridge` is on that scale.
    """
    cdef int k = <int>seen.shape[0], q = <int>unseen.shape[0], failed = 0
    cdef Py_ssize_t a, b, j, columns = center.shape[0]
    cdef double total
    require(covariance.shape[0] == covariance.shape[1] == precision.shape[0] == columns >= size)
    check_rows(covariance, seen, 0, 0)
    check_rows(covariance[:size], unseen, 0, 0)
    results = np.empty((q, k)), np.empty(q), np.zeros((size, size))
    cdef double[:, ::1] slopes = results[0], residual = results[2], inner = np.empty((k, k))
    cdef double[::1] shift = results[1]
    with nogil:
        for j in range(k):
            for b in range(k):
                inner[j, b] = covariance[seen[j], seen[b]] * precision[seen[j]] * precision[seen[b]]
            inner[j, j] += ridge
            for a in range(q):
                slopes[a, j] = covariance[seen[j], unseen[a]] * precision[seen[j]]
        if k and q:
            dposv(b"L", &k, &q, &inner[0, 0], &k, &slopes[0, 0], &k, &failed)
        for a in range(q):
            shift[a] = center[unseen[a]]
            for j in range(k):
                slopes[a, j] *= precision[seen[j]]
                shift[a] -= slopes[a, j] * center[seen[j]]
            for b in range(q):
                total = covariance[unseen[a], unseen[b]]
                for j in range(k):
                    total -= slopes[a, j] * covariance[seen[j], unseen[b]]
                residual[unseen[a], unseen[b]] = total
    return results


def conditional_mean(
    const double[:, ::1] values, const Py_ssize_t[::1] seen, const Py_ssize_t[::1] unseen,
    const double[:, ::1] slopes, const double[::1] shift, Py_ssize_t size,
    Py_ssize_t start, Py_ssize_t stop,
):
    """The first `size` columns on a run of rows, with slopes seen + shift for those `unseen`.

    Each of those columns must be either seen or unseen.
    """
    cdef Py_ssize_t first, a, i, j, k = seen.shape[0], q = unseen.shape[0]
    check_rows(values, seen, start, stop)
    check_rows(values[:size], unseen, start, stop)
    require(slopes.shape[0] == shift.shape[0] == q and slopes.shape[1] == k)
    result = np.empty((size, stop - start))
    cdef double[:, ::1] out = result
    cdef double *mean
    cdef double constant
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = block_of(values, &seen[0] if k else NULL, k, first, stop)
            for j in range(k):
                if seen[j] < size:
                    memcpy(&out[seen[j], first - start], column(&x, j), x.m * sizeof(double))
            for a in range(q):
                mean, constant = &out[unseen[a], first - start], shift[a]
                combine(&x, &slopes[a, 0] if k else NULL, mean)
                for i in range(x.m):
                    mean[i] += constant
    return result
