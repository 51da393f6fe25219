"""Expectations over nodes. Arrays over nodes have shape (nodes, rows)."""

import numpy as np

include "block.pxi"


cdef kernel exponentiate(
    const double *logarithm, Py_ssize_t m, double *out, double *total,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = nr_exp(logarithm[i])
        total[i] += out[i]


cdef kernel divide(double *out, const double *total, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] /= total[i]


cdef kernel add_triple(
    const double *a, const double *b, const double *c, Py_ssize_t m, double *out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] += a[i] * b[i] * c[i]


def normalize(const double[:, ::1] logarithm):
    """exp(logarithm) scaled to sum to one for each row, and the sums before scaling."""
    cdef Py_ssize_t first, k, m, nodes = logarithm.shape[0], n = logarithm.shape[1]
    probability_array, total_array = np.empty((nodes, n)), np.zeros(n)
    cdef double[:, ::1] probability = probability_array
    cdef double[::1] total = total_array
    with nogil:
        for first from 0 <= first < n by BLOCK:
            m = min(<Py_ssize_t>BLOCK, n - first)
            for k in range(nodes):
                exponentiate(&logarithm[k, first], m, &probability[k, first], &total[first])
            for k in range(nodes):
                divide(&probability[k, first], &total[first], m)
    return probability_array, total_array


def node_sums(const double[:, :, ::1] values, const double[:, ::1] a, const double[:, ::1] b):
    """The sum over nodes of a b times each of `values`, of shape (columns, rows)."""
    cdef Py_ssize_t first, j, k, m, nodes = a.shape[0], n = a.shape[1]
    require(values.shape[1] == nodes and values.shape[2] == n)
    require(b.shape[0] == nodes and b.shape[1] == n)
    result = np.zeros((values.shape[0], n))
    cdef double[:, ::1] out = result
    with nogil:
        for first from 0 <= first < n by BLOCK:
            m = min(<Py_ssize_t>BLOCK, n - first)
            for j in range(values.shape[0]):
                for k in range(nodes):
                    add_triple(&values[j, k, first], &a[k, first], &b[k, first], m, &out[j, first])
    return result
