"""Cox's partial likelihood, its information and each row's score residual, in linear time.

Event times are numbered as slots. Each stratum's slots begin with one that has no events, marked
in `opens`. A row is at risk in the slots after `enter`, up to and including `leave`.
"""

import numpy as np

from libc.math cimport log

include "block.pxi"


def partial_likelihood(
    const double[:, ::1] values, Py_ssize_t p, const double[::1] eta, const double[::1] weight,
    const double[::1] deaths, const Py_ssize_t[::1] enter, const Py_ssize_t[::1] leave,
    const unsigned char[::1] opens, bint efron,
):
    """For the first p columns: the log likelihood, the residuals, and the information's two parts.

    `deaths` is the number of events that a row stands for, which sets Efron's steps, and `eta`
    must not overflow exp. The information is the sum of weight `expected` x x', less `between`.
    """
    cdef Py_ssize_t n = eta.shape[0], slots = opens.shape[0], i, j, s
    require(0 < p <= values.shape[0] and n <= values.shape[1] and slots > 0 and opens[0])
    require(weight.shape[0] == n and deaths.shape[0] == n)
    require(enter.shape[0] == n and leave.shape[0] == n)
    for i in range(n):
        require(0 <= enter[i] <= leave[i] < slots)
    # In each row of these, position 0 is for the constant 1 and the rest for x.
    cdef double[:, ::1] risk = np.zeros((slots, p + 1)), tied = np.zeros((slots, p + 1))
    cdef double[:, ::1] events = np.zeros((slots, 2)), means = np.zeros((slots, p))
    cdef double[:, ::1] work = np.zeros((3, p + 1))
    residuals, expected, between = np.empty((p, n)), np.empty(n), np.zeros((p, p))
    cdef double[:, ::1] u = residuals, outer = between
    cdef double[::1] hazard = expected
    cdef double r, total = 0.0, exposure, x
    cdef bint dies
    with nogil:
        for i in range(n):
            hazard[i] = nr_exp(eta[i])
            r = weight[i] * hazard[i]
            if enter[i] == leave[i] or weight[i] == 0:
                continue
            add_row(&risk[leave[i], 0], r, &values[0, i], values.shape[1], p)
            if not opens[enter[i]]:
                add_row(&risk[enter[i], 0], -r, &values[0, i], values.shape[1], p)
            if deaths[i] > 0:
                add_row(&tied[leave[i], 0], r, &values[0, i], values.shape[1], p)
                events[leave[i], 0] += weight[i]
                events[leave[i], 1] += deaths[i]
                total += weight[i] * eta[i]

        # Backwards in time, each slot's sums give way to its hazards.
        for s in range(slots - 1, -1, -1):
            for j in range(p + 1):
                work[0, j] = 0.0 if opens[s] else work[0, j] + risk[s, j]
                work[1, j] = tied[s, j]
                risk[s, j] = tied[s, j] = 0.0
            if events[s, 1] > 0:
                total -= take_steps(
                    &work[0, 0], &work[1, 0], p, events[s, 0],
                    <Py_ssize_t>events[s, 1] if efron else 1,
                    &risk[s, 0], &tied[s, 0], &means[s, 0], &outer[0, 0], &work[2, 0],
                )
        mirror(outer)
        for s in range(1, slots):
            if not opens[s]:
                for j in range(p + 1):
                    risk[s, j] += risk[s - 1, j]

        for i in range(n):
            s, r, dies = leave[i], hazard[i], deaths[i] > 0
            exposure = risk[s, 0] - risk[enter[i], 0] - (tied[s, 0] if dies else 0.0)
            hazard[i] = r * exposure
            for j in range(p):
                x = values[j, i]
                u[j, i] = r * (risk[s, j + 1] - risk[enter[i], j + 1] - x * exposure)
                if dies:
                    u[j, i] += x - means[s, j] - r * tied[s, j + 1]
    return total, residuals, expected, between


cdef inline void add_row(
    double *sums, double r, const double *x, Py_ssize_t stride, Py_ssize_t p,
) noexcept nogil:
    cdef Py_ssize_t j
    sums[0] += r
    for j in range(p):
        sums[j + 1] += r * x[j * stride]


cdef double take_steps(
    const double *at_risk, const double *dying, Py_ssize_t p, double weight, Py_ssize_t steps,
    double *hazard, double *spared, double *means, double *outer, double *mean,
) noexcept nogil:
    """One event time. Those who die leave the risk set in equal steps, and are `spared` a part."""
    cdef Py_ssize_t k, a, b
    cdef double gone, size, jump, each = weight / steps, total = 0.0
    for k in range(steps):
        gone = <double>k / steps
        size = at_risk[0] - gone * dying[0]
        jump = each / size
        total += each * log(size)
        hazard[0] += jump
        spared[0] += gone * jump
        for a in range(p):
            mean[a] = (at_risk[a + 1] - gone * dying[a + 1]) / size
            means[a] += mean[a] / steps
            hazard[a + 1] += jump * mean[a]
            spared[a + 1] += gone * jump * mean[a]
            for b in range(a + 1):
                outer[a * p + b] += each * mean[a] * mean[b]
    return total
