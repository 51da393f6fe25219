"""Empirical likelihood: the pass over the rows that the search for the multipliers repeats."""

import numpy as np

include "block.pxi"


cdef kernel pseudo_log(
    const double *tilt, const double *weight, Py_ssize_t m, double floor,
    double *value, double *slope, double *bend,
) noexcept nogil:
    """log(1 + tilt), continued below `floor` by a quadratic, and its weighted derivatives."""
    cdef Py_ssize_t i
    cdef double z, anchor, inverse, below
    for i in range(m):
        z = 1.0 + tilt[i]
        anchor = z if z > floor else floor
        inverse = 1.0 / anchor
        below = (z - anchor) * inverse
        value[i] = nr_log(anchor) + below * (1.0 - 0.5 * below)
        slope[i] = weight[i] * inverse * (1.0 - below)
        bend[i] = weight[i] * inverse * inverse


def empirical_pass(
    const double[:, ::1] moments, const double[::1] weight, const double[::1] multiplier,
    double floor, double[::1] slope,
):
    """The sum of weight log*(1 + multiplier' g), its gradient and minus its Hessian.

    log* is Owen's pseudo-logarithm. `slope` receives each row's weight times its derivative.
    """
    cdef Py_ssize_t first, k = moments.shape[0], n = moments.shape[1]
    require(k > 0 and multiplier.shape[0] == k and floor > 0)
    require(weight.shape[0] == n and slope.shape[0] == n)
    gradient_array, information_array = np.zeros(k), np.zeros((k, k))
    cdef double[::1] gradient = gradient_array
    cdef double[:, ::1] information = information_array
    cdef const Py_ssize_t[::1] index = np.arange(k, dtype=np.intp)
    cdef double tilt[BLOCK]
    cdef double value[BLOCK]
    cdef double bend[BLOCK]
    cdef double total = 0.0
    cdef Block g
    with nogil:
        for first from 0 <= first < n by BLOCK:
            g = block_of(moments, &index[0], k, first, n)
            combine(&g, &multiplier[0], tilt)
            pseudo_log(tilt, &weight[first], g.m, floor, value, &slope[first], bend)
            total += nr_dot(value, &weight[first], g.m)
            add_products(&g, &slope[first], &gradient[0])
            add_gram(&g, bend, &information[0, 0], k)
        mirror(information)
    return total, gradient_array, information_array
