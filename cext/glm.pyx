"""Generalised linear models. The estimating function is x gain (y - mu), gain = mu' / V(mu)."""

import numpy as np

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, atan2, erfc, exp, expm1, sqrt

include "block.pxi"

# The order of nonresponse.numerics.families.FAMILIES and LINKS.
cdef enum:
    GAUSSIAN, BINOMIAL, POISSON, GAMMA
cdef enum:
    IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG, CAUCHIT, INVERSE, SQRT

# Functions of the linear predictor; slope, bend and turn are derivatives with respect to it.
cdef struct Curve:
    double mu[BLOCK]
    double rest[BLOCK]  # 1 - mu, computed without cancellation
    double slope[BLOCK]  # of mu
    double bend[BLOCK]  # of slope
    double gain[BLOCK]
    double turn[BLOCK]  # of gain


cdef kernel inverse_link(int link, const double *eta, Py_ssize_t m, Curve *c) noexcept nogil:
    cdef Py_ssize_t i
    cdef double e
    if link == LOGIT:
        expit(eta, m, c.mu, c.rest)
        for i in range(m):
            c.slope[i] = c.mu[i] * c.rest[i]
            c.bend[i] = c.slope[i] * (c.rest[i] - c.mu[i])
    elif link == PROBIT:
        for i in range(m):
            e = min(max(eta[i], -25.0), 25.0)
            c.mu[i], c.rest[i] = 0.5 * erfc(-e * M_SQRT1_2), 0.5 * erfc(e * M_SQRT1_2)
            c.slope[i] = exp(-0.5 * e * e) / sqrt(2.0 * M_PI)
            c.bend[i] = -e * c.slope[i]
    elif link == CLOGLOG:
        for i in range(m):
            e = exp(min(max(eta[i], -300.0), 5.7))
            c.mu[i], c.rest[i] = -expm1(-e), exp(-e)
            c.slope[i] = e * c.rest[i]
            c.bend[i] = c.slope[i] * (1.0 - e)
    elif link == CAUCHIT:
        for i in range(m):
            e = 1.0 / (1.0 + eta[i] * eta[i])
            c.mu[i], c.rest[i] = atan2(1.0, -eta[i]) / M_PI, atan2(1.0, eta[i]) / M_PI
            c.slope[i] = e / M_PI
            c.bend[i] = -2.0 * eta[i] * e * c.slope[i]
    else:
        if link == IDENTITY:
            for i in range(m):
                c.mu[i], c.slope[i], c.bend[i] = eta[i], 1.0, 0.0
        elif link == LOG:
            for i in range(m):
                e = nr_exp(eta[i])
                c.mu[i], c.slope[i], c.bend[i] = e, e, e
        elif link == INVERSE:
            for i in range(m):
                e = 1.0 / eta[i]
                c.mu[i], c.slope[i], c.bend[i] = e, -e * e, 2.0 * e * e * e
        else:  # a negative square root is given a negative mean, which no such family allows
            for i in range(m):
                c.mu[i], c.slope[i], c.bend[i] = eta[i] * fabs(eta[i]), 2.0 * eta[i], 2.0
        for i in range(m):
            c.rest[i] = 1.0 - c.mu[i]


cdef kernel trace(
    int family, int link, const double *eta, Py_ssize_t m, Curve *c,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double precision
    inverse_link(link, eta, m, c)
    if (family == BINOMIAL and link == LOGIT) or (family == POISSON and link == LOG):
        for i in range(m):
            c.gain[i], c.turn[i] = 1.0, 0.0
    elif family == GAUSSIAN:
        for i in range(m):
            c.gain[i], c.turn[i] = c.slope[i], c.bend[i]
    elif family == BINOMIAL:
        for i in range(m):
            precision = 1.0 / (c.mu[i] * c.rest[i])
            c.gain[i] = c.slope[i] * precision
            c.turn[i] = c.bend[i] * precision - c.gain[i] * c.gain[i] * (c.rest[i] - c.mu[i])
    elif family == POISSON:
        for i in range(m):
            c.gain[i] = c.slope[i] / c.mu[i]
            c.turn[i] = c.bend[i] / c.mu[i] - c.gain[i] * c.gain[i]
    else:
        for i in range(m):
            precision = 1.0 / (c.mu[i] * c.mu[i])
            c.gain[i] = c.slope[i] * precision
            c.turn[i] = c.bend[i] * precision - 2.0 * c.gain[i] * c.gain[i] * c.mu[i]


cdef kernel errors(
    int family, const Curve *c, const double *y, Py_ssize_t m, double *error,
) noexcept nogil:
    """y - mu, without cancellation where a probability is near 1."""
    cdef Py_ssize_t i
    if family == BINOMIAL:
        for i in range(m):
            error[i] = y[i] * c.rest[i] - (1.0 - y[i]) * c.mu[i]
    else:
        for i in range(m):
            error[i] = y[i] - c.mu[i]


cdef kernel likelihood(
    int family, const Curve *c, const double *y, Py_ssize_t m, double *value,
) noexcept nogil:
    """The quasi-log-likelihood, which is -inf where the family does not allow mu."""
    cdef Py_ssize_t i
    cdef double v
    if family == GAUSSIAN:
        for i in range(m):
            value[i] = -0.5 * (y[i] - c.mu[i]) * (y[i] - c.mu[i])
    elif family == BINOMIAL:
        for i in range(m):
            value[i] = y[i] * (1.0 - y[i])
        if nr_dot(value, value, m) == 0.0:  # each y is 0 or 1, and needs only one logarithm
            for i in range(m):
                value[i] = nr_log(y[i] * c.mu[i] + (1.0 - y[i]) * c.rest[i])
        else:
            for i in range(m):
                value[i] = y[i] * nr_log(c.mu[i]) + (1.0 - y[i]) * nr_log(c.rest[i])
        for i in range(m):
            value[i] = value[i] if (c.mu[i] > 0.0) & (c.rest[i] > 0.0) else -INFINITY
    elif family == POISSON:
        for i in range(m):
            v = y[i] * nr_log(c.mu[i]) - c.mu[i]
            value[i] = v if c.mu[i] > 0.0 else -INFINITY
    else:
        for i in range(m):
            v = -y[i] / c.mu[i] - nr_log(c.mu[i])
            value[i] = v if c.mu[i] > 0.0 else -INFINITY


cdef kernel add_block(
    const Block *x, const double *y, const double *offset, const double *weight,
    const double *beta, int family, int link, double observed,
    double *objective, double *score, double *information,
) noexcept nogil:
    cdef double eta[BLOCK]
    cdef double error[BLOCK]
    cdef double value[BLOCK]
    cdef double curvature[BLOCK]
    cdef Curve c
    cdef Py_ssize_t i, m = x.m
    cdef double residual, bend
    combine(x, beta, eta)
    if offset != NULL:
        for i in range(m):
            eta[i] += offset[i]
    trace(family, link, eta, m, &c)
    errors(family, &c, y, m, error)
    likelihood(family, &c, y, m, value)
    for i in range(m):  # rows of weight zero may hold any mean, allowed or not
        residual = weight[i] * c.gain[i] * error[i]
        bend = weight[i] * (c.gain[i] * c.slope[i] - observed * c.turn[i] * error[i])
        error[i] = residual if weight[i] != 0.0 else 0.0
        curvature[i] = bend if weight[i] != 0.0 else 0.0
        value[i] = value[i] if weight[i] != 0.0 else 0.0
    objective[0] += nr_dot(weight, value, m)
    add_products(x, error, score)
    add_gram(x, curvature, information, x.k)


def glm_pass(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start,
    const double[::1] y, const double[::1] offset, const double[::1] weight,
    const double[::1] beta, int family, int link, bint observed,
):
    """The weighted quasi-log-likelihood, its gradient, and the observed or expected information.

    `y`, `weight` and `offset` (or None) cover the run of rows that begins at `start`.
    """
    cdef Py_ssize_t first, at, k = index.shape[0], stop = start + y.shape[0]
    check_rows(values, index, start, stop)
    require(weight.shape[0] == y.shape[0] and beta.shape[0] == k)
    cdef bint has_offset = offset is not None
    require(not has_offset or offset.shape[0] == y.shape[0])
    score, information = np.zeros(k), np.zeros((k, k))
    cdef double[::1] score_out = score
    cdef double[:, ::1] information_out = information
    cdef double objective = 0.0
    cdef Block x
    with nogil:
        for first from start <= first < stop by BLOCK:
            x, at = block_of(values, &index[0], k, first, stop), first - start
            add_block(
                &x, &y[at], &offset[at] if has_offset else NULL, &weight[at], &beta[0],
                family, link, observed, &objective, &score_out[0], &information_out[0, 0],
            )
        mirror(information_out)
    return objective, score, information


def glm_residuals(const double[::1] eta, const double[::1] y, int family, int link):
    """gain (y - mu), and minus its derivative with respect to eta, as a (2, rows) matrix."""
    cdef Py_ssize_t first, i, m, n = eta.shape[0]
    require(y.shape[0] == n)
    result = np.empty((2, n))
    cdef double[:, ::1] out = result
    cdef double error[BLOCK]
    cdef Curve c
    with nogil:
        for first from 0 <= first < n by BLOCK:
            m = min(<Py_ssize_t>BLOCK, n - first)
            trace(family, link, &eta[first], m, &c)
            errors(family, &c, &y[first], m, error)
            for i in range(m):
                out[0, first + i] = c.gain[i] * error[i]
                out[1, first + i] = c.gain[i] * c.slope[i] - c.turn[i] * error[i]
    return result


def glm_curve(const double[::1] eta, int family, int link):
    """mu, its two derivatives, the gain and its derivative, as a (5, rows) matrix."""
    cdef Py_ssize_t first, i, m, n = eta.shape[0]
    result = np.empty((5, n))
    cdef double[:, ::1] out = result
    cdef Curve c
    with nogil:
        for first from 0 <= first < n by BLOCK:
            m = min(<Py_ssize_t>BLOCK, n - first)
            trace(family, link, &eta[first], m, &c)
            for i in range(m):
                out[0, first + i] = c.mu[i]
                out[1, first + i] = c.slope[i]
                out[2, first + i] = c.bend[i]
                out[3, first + i] = c.gain[i]
                out[4, first + i] = c.turn[i]
    return result


def glm_probabilities(const double[::1] eta):
    """expit(-eta) and expit(eta), as a (2, rows) matrix."""
    result = np.empty((2, eta.shape[0]))
    cdef double[:, ::1] out = result
    if eta.shape[0]:
        with nogil:
            expit(&eta[0], eta.shape[0], &out[1, 0], &out[0, 0])
    return result


cdef kernel approximate_block(
    const Block *x, const double *y, const double *offset, const double *beta,
    const double *with_y, const double *with_eta, double low, double high, int family, int link,
    double *out,
) noexcept nogil:
    cdef double eta[BLOCK]
    cdef double error[BLOCK]
    cdef Curve c
    cdef Py_ssize_t i, j, m = x.m
    cdef const double *source
    cdef double *target
    cdef double a, b
    combine(x, beta, eta)
    if offset != NULL:
        for i in range(m):
            eta[i] += offset[i]
    for i in range(m):
        eta[i] = min(max(eta[i], low), high)
    trace(family, link, eta, m, &c)
    for i in range(m):
        error[i] = y[i] - c.mu[i]
    for j in range(x.k):
        source, target, a, b = column(x, j), out + j * x.stride, with_y[j], with_eta[j]
        for i in range(m):
            target[i] = c.gain[i] * (source[i] * error[i] + a - c.slope[i] * b)


def glm_approximate(
    const double[:, ::1] mean, const Py_ssize_t[::1] index, const double[::1] y,
    const double[::1] offset, const double[::1] beta, const double[::1] with_y,
    const double[::1] with_eta, double low, double high, int family, int link,
):
    """The mean of the estimating function to first order around the means of x and y.

    `with_y` and `with_eta` are the covariances of x with y and with the linear predictor, which
    is kept between `low` and `high`.
    """
    cdef Py_ssize_t first, k = index.shape[0], n = mean.shape[1]
    check_rows(mean, index, 0, n)
    cdef bint has_offset = offset is not None
    require(y.shape[0] == n and (not has_offset or offset.shape[0] == n))
    require(beta.shape[0] == k and with_y.shape[0] == k and with_eta.shape[0] == k)
    result = np.empty((k, n))
    cdef double[:, ::1] out = result
    cdef Block x
    with nogil:
        for first from 0 <= first < n by BLOCK:
            x = block_of(mean, &index[0], k, first, n)
            approximate_block(
                &x, &y[first], &offset[first] if has_offset else NULL, &beta[0], &with_y[0],
                &with_eta[0], low, high, family, link, &out[0, first],
            )
    return result


cdef kernel at_node(
    const double *center, const double *sd, const double *y, Py_ssize_t m, double node,
    int family, int link, bint with_gain, double *out, Py_ssize_t apart,
) noexcept nogil:
    """gain (y - mu) and its derivative, and if asked the gain and its derivative."""
    cdef double eta[BLOCK]
    cdef double error
    cdef double *slope = out + apart
    cdef Curve c
    cdef Py_ssize_t i
    for i in range(m):
        eta[i] = center[i] + node * sd[i]
    trace(family, link, eta, m, &c)
    for i in range(m):
        error = y[i] * c.rest[i] - (1.0 - y[i]) * c.mu[i] if family == BINOMIAL else y[i] - c.mu[i]
        out[i] = c.gain[i] * error
        slope[i] = c.turn[i] * error - c.gain[i] * c.slope[i]
    for i in range(m if with_gain else 0):
        out[2 * apart + i], out[3 * apart + i] = c.gain[i], c.turn[i]


cdef kernel at_logistic_nodes(
    const double *center, const double *sd, bint is_common, const double *y, Py_ssize_t m,
    const double *nodes, Py_ssize_t count, double *out,
) noexcept nogil:
    """As `at_node`, at every node. With a common sd, a row needs only one exponential."""
    cdef double against[BLOCK]
    cdef double odds[BLOCK]
    cdef double *slope = out + count * BLOCK
    cdef double factor, mu, rest
    cdef Py_ssize_t i, t
    for i in range(m):
        against[i] = nr_exp(-center[i])
    for t in range(count):
        factor = nr_exp(-nodes[t] * sd[0])
        if is_common:
            for i in range(m):
                odds[i] = min(against[i] * factor, 1e300)
        else:
            for i in range(m):
                odds[i] = nr_exp(-center[i] - nodes[t] * sd[i])
        for i in range(m):
            mu = 1.0 / (1.0 + odds[i])
            rest = odds[i] * mu
            out[t * BLOCK + i] = y[i] * rest - (1.0 - y[i]) * mu
            slope[t * BLOCK + i] = -mu * rest


cdef kernel in_units(
    const double *sd, Py_ssize_t m, double *f, Py_ssize_t apart, Py_ssize_t orders,
) noexcept nogil:
    """From sums under the rules to the means of derivatives, and their own derivatives."""
    cdef double inverse[BLOCK]
    cdef double power[BLOCK]
    cdef double *value
    cdef double *by_mean
    cdef double *by_variance
    cdef double order
    cdef Py_ssize_t i, n
    for i in range(m):
        inverse[i], power[i] = 1.0 / sd[i], 1.0
    for n in range(orders):
        value, order = f + n * apart, n
        by_mean, by_variance = value + orders * apart, value + 2 * orders * apart
        for i in range(m):
            value[i] *= power[i]
            by_mean[i] *= power[i]
        for i in range(m):
            by_variance[i] = by_variance[i] * power[i] - order * value[i] * inverse[i]
            by_variance[i] *= 0.5 * inverse[i]
            power[i] *= inverse[i]


def glm_expectations(
    const double[::1] center, const double[::1] sd, const double[::1] y, const double[::1] nodes,
    const double[:, ::1] rules, int family, int link, bint with_gain,
):
    """Integrals of gain (y - mu) over eta = center + node sd, and if asked of the gain too.

    Rule n, times sd^-n, integrates the n-th derivative. The later half of the rules are the earlier
    times the nodes. One `sd` may serve all rows. The result's axes are the function; the integral
    or its derivative by the center or by sd^2; n; and the rows.
    """
    cdef Py_ssize_t first, i, t, m, n = center.shape[0], count = nodes.shape[0]
    cdef Py_ssize_t orders = rules.shape[0] // 2
    cdef bint is_common = sd.shape[0] == 1
    require((is_common or sd.shape[0] == n) and y.shape[0] == n)
    require(rules.shape[0] == 2 * orders > 0 and rules.shape[1] == count > 0)
    result = np.empty((1 + with_gain, 3, orders, n))
    cdef double[:, :, :, ::1] out = result
    cdef double[:, :, ::1] values = np.empty((4 if with_gain else 2, count, BLOCK))
    cdef double common[BLOCK]
    cdef const double *spread = common
    cdef Block x
    with nogil:
        for i in range(BLOCK if is_common else 0):
            common[i] = sd[0]
        for first from 0 <= first < n by BLOCK:
            m = min(<Py_ssize_t>BLOCK, n - first)
            if not is_common:
                spread = &sd[first]
            if family == BINOMIAL and link == LOGIT and not with_gain:
                at_logistic_nodes(
                    &center[first], spread, is_common, &y[first], m, &nodes[0], count,
                    &values[0, 0, 0],
                )
            else:
                for t in range(count):
                    at_node(
                        &center[first], spread, &y[first], m, nodes[t], family, link, with_gain,
                        &values[0, t, 0], count * BLOCK,
                    )
            for t in range(values.shape[0]):
                x = block_at(&values[t, 0, 0], BLOCK, count, m)
                mix(
                    &x, &rules[0, 0], orders * (1 + t % 2), count, NULL,
                    &out[t // 2, t % 2, 0, first], n,
                )
            for t in range(out.shape[0]):
                in_units(spread, m, &out[t, 0, 0, first], n, orders)
    return result
