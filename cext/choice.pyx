"""Choice probabilities with independent errors of any smooth distribution, and their derivatives.

With F and f the errors' distribution and density, and the ratio h = f / F, alternative r wins with
probability P_r = integral of G(u) h(u - v_r) du, where G(u) is the product over s of F(u - v_s).
All alternatives share one set of nodes, placed around the largest utility, so a row costs one
table look-up for each alternative and node. For s other than r, dP_r/dv_s = -integral G h_r h_s,
and raising every utility changes nothing.
"""

import numpy as np

from libc.math cimport sqrt

include "block.pxi"


cdef struct Rule:
    const double *table  # F and h in turn, at evenly spaced t = x / sqrt(x^2 + reach^2)
    Py_ssize_t cells
    double reach
    const double *nodes
    const double *widths
    Py_ssize_t m


cdef kernel look_up(const Rule *rule, double shift, double *product, double *ratio) noexcept nogil:
    """Multiply `product` by F(node + shift), and set `ratio` to h there, by cubic interpolation."""
    cdef double place[BLOCK]
    cdef double x, u, a, b, c, d
    cdef Py_ssize_t i, cell, m = rule.m
    cdef const double *at
    cdef double half = 0.5 * rule.cells, square = rule.reach * rule.reach
    for i in range(m):
        x = rule.nodes[i] + shift
        x = half * (1.0 + x / sqrt(x * x + square))
        x = x if x > 1.0 else 1.0  # also for NaN, so that no index leaves the table
        place[i] = min(x, rule.cells - 1.000001)
    for i in range(m):
        cell = <Py_ssize_t>place[i]
        u, at = place[i] - cell, rule.table + 2 * (cell - 1)
        a, b = -u * (u - 1.0) * (u - 2.0) * (1.0 / 6), 0.5 * (u + 1.0) * (u - 1.0) * (u - 2.0)
        c, d = -0.5 * (u + 1.0) * u * (u - 2.0), (u + 1.0) * u * (u - 1.0) * (1.0 / 6)
        product[i] *= a * at[0] + b * at[2] + c * at[4] + d * at[6]
        ratio[i] = a * at[1] + b * at[3] + c * at[5] + d * at[7]


cdef kernel one_row(
    const Rule *rule, const double *v, Py_ssize_t count, double *ratios, double *probability,
    double *slope,
) noexcept nogil:
    cdef double product[BLOCK]
    cdef double weighted[BLOCK]
    cdef Py_ssize_t r, s, i, m = rule.m
    cdef double top = v[0], both
    for r in range(count):
        top = max(top, v[r])
    for i in range(m):
        product[i] = rule.widths[i]
    for r in range(count):
        look_up(rule, top - v[r], product, ratios + r * m)
    for r in range(count):
        probability[r] = nr_dot(product, ratios + r * m, m)
        slope[r * count + r] = 0.0
        for i in range(m):
            weighted[i] = product[i] * ratios[r * m + i]
        for s in range(r):
            both = nr_dot(weighted, ratios + s * m, m)
            slope[r * count + s] = slope[s * count + r] = -both
            slope[r * count + r] += both
            slope[s * count + s] += both


def choice_odds(
    const double[:, ::1] utility, const double[:, ::1] table, double reach,
    const double[::1] nodes, const double[::1] widths,
):
    """Odds against a first alternative of utility zero, for `utility` of shape (others, rows).

    Returns P_r / P_0; its derivatives, of shape (r, s, rows); and each row's sum of P, which is 1
    but for the error of the quadrature.
    """
    cdef Py_ssize_t i, r, s, others = utility.shape[0], n = utility.shape[1], count = others + 1
    require(table.shape[1] == 2 and table.shape[0] > 4)
    require(0 < nodes.shape[0] <= BLOCK and widths.shape[0] == nodes.shape[0])
    cdef Rule rule
    rule.table, rule.cells, rule.reach = &table[0, 0], table.shape[0] - 1, reach
    rule.nodes, rule.widths, rule.m = &nodes[0], &widths[0], nodes.shape[0]
    odds, slopes, totals = np.empty((others, n)), np.empty((others, others, n)), np.empty(n)
    cdef double[:, ::1] odds_out = odds
    cdef double[:, :, ::1] slopes_out = slopes
    cdef double[::1] totals_out = totals
    cdef double[::1] v = np.zeros(count), probability = np.empty(count)
    cdef double[:, ::1] slope = np.empty((count, count)), ratios = np.empty((count, rule.m))
    cdef double inverse
    with nogil:
        for i in range(n):
            for r in range(others):
                v[r + 1] = utility[r, i]
            one_row(&rule, &v[0], count, &ratios[0, 0], &probability[0], &slope[0, 0])
            inverse, totals_out[i] = 1.0 / probability[0], probability[0]
            for r in range(others):
                totals_out[i] += probability[r + 1]
                odds_out[r, i] = probability[r + 1] * inverse
                for s in range(others):
                    slopes_out[r, s, i] = (
                        slope[r + 1, s + 1] - odds_out[r, i] * slope[0, s + 1]
                    ) * inverse
    return odds, slopes, totals
