"""The pattern model: group g has probability expit(gamma_g' b_g), and complete rows have the rest.

Group g's terms are the columns `index[edges[g]:edges[g + 1]]` of `values`, and `gamma` is laid
out like `index`. The first `n_complete` rows are complete; each row of `runs` holds the start,
stop and group of a run of incomplete rows.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk, dtrmm

include "block.pxi"

cdef enum:
    BLAS_SIZE = 48  # with more coefficients than this, outer products go to the BLAS


cdef class Layout:
    """The terms and rows of a pattern model, checked once."""

    cdef const double[:, ::1] values
    cdef const Py_ssize_t[::1] index
    cdef const Py_ssize_t[::1] edges
    cdef const Py_ssize_t[:, ::1] runs
    cdef Py_ssize_t n_complete, groups, size, widest
    cdef tuple arguments

    def __init__(self, values, index, edges, runs, n_complete):
        cdef Py_ssize_t j
        self.arguments = (values, index, edges, runs, n_complete)
        self.values, self.index, self.edges, self.runs, self.n_complete = self.arguments
        self.groups, self.size = self.edges.shape[0] - 1, self.index.shape[0]
        check_rows(self.values, self.index, 0, n_complete)
        require(self.groups > 0 and self.edges[0] == 0 and self.edges[self.groups] == self.size)
        require(self.runs.shape[1] == 3)
        for j in range(self.groups):
            require(self.edges[j] < self.edges[j + 1])
            self.widest = max(self.widest, self.edges[j + 1] - self.edges[j])
        for j in range(self.runs.shape[0]):
            require(0 <= self.runs[j, 0] <= self.runs[j, 1] <= self.values.shape[1])
            require(0 <= self.runs[j, 2] < self.groups)

    def __reduce__(self):
        return Layout, self.arguments

    cdef Block block(self, Py_ssize_t g, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        return block_of(
            self.values, &self.index[self.edges[g]], self.edges[g + 1] - self.edges[g], start, stop
        )


cdef kernel probabilities(
    Layout model, const double *gamma, Py_ssize_t first, double *p, double *q, double *rest,
) noexcept nogil:
    """Each group's probability p and q = 1 - p on a block of complete rows, and what is left."""
    cdef double eta[BLOCK]
    cdef Py_ssize_t g, i
    cdef Block x
    for g in range(model.groups):
        x = model.block(g, first, model.n_complete)
        combine(&x, gamma + model.edges[g], eta)
        expit(eta, x.m, p + g * BLOCK, q + g * BLOCK)
        if g == 0:
            for i in range(x.m):
                rest[i] = q[i]
        else:
            for i in range(x.m):
                rest[i] -= p[g * BLOCK + i]


cdef void add_outer(double *stacked, int size, int m, double *out) noexcept nogil:
    """The lower triangle of out += stacked stacked'"""
    cdef int block = BLOCK
    cdef double one = 1.0
    cdef Block x = block_at(stacked, BLOCK, size, m)
    if size > BLAS_SIZE:
        dsyrk(b"U", b"T", &size, &m, &one, stacked, &block, &one, out, &size)
    else:
        add_gram(&x, NULL, out, size)


cdef kernel add_complete(
    Layout model, const double *gamma, Py_ssize_t first, const double *weight, double floor,
    double *work, double *objective, double *score, double *information,
) noexcept nogil:
    cdef double rest[BLOCK]
    cdef double root[BLOCK]
    cdef double v[BLOCK]
    cdef double term[BLOCK]
    cdef Py_ssize_t g, i, at, size = model.size
    cdef Py_ssize_t m = min(<Py_ssize_t>BLOCK, model.n_complete - first)
    cdef double *p = work
    cdef double *q = p + model.groups * BLOCK
    cdef double *stacked = q + model.groups * BLOCK
    cdef double logarithm
    cdef Block x
    probabilities(model, gamma, first, p, q, rest)
    for i in range(m):  # rows of weight zero impose no constraint
        rest[i] = rest[i] if weight[i] > 0.0 else 1.0
        logarithm = nr_log(rest[i])
        term[i] = logarithm if rest[i] > floor else -INFINITY
        rest[i] = 1.0 / rest[i]
    objective[0] += nr_dot(weight, term, m)
    if information != NULL:
        for i in range(m):
            root[i] = sqrt(weight[i])
    for g in range(model.groups):
        x, at = model.block(g, first, model.n_complete), model.edges[g]
        for i in range(m):
            v[i] = p[i] * q[i] * rest[i]
            term[i] = -weight[i] * v[i]
        add_products(&x, term, score + at)
        if information != NULL:
            for i in range(m):
                term[i] *= p[i] - q[i]
                v[i] *= root[i]
            add_gram(&x, term, information + at * size + at, size)
            stack(&x, v, stacked + at * BLOCK)
        p += BLOCK
        q += BLOCK
    if information != NULL:
        add_outer(stacked, <int>size, <int>m, information)


cdef kernel add_incomplete(
    const Block *x, const double *gamma, const double *weight, Py_ssize_t size,
    double *objective, double *score, double *information,
) noexcept nogil:
    cdef double term[BLOCK]
    cdef double p[BLOCK]
    cdef double q[BLOCK]
    cdef Py_ssize_t i, m = x.m
    combine(x, gamma, term)
    expit(term, m, p, q)
    for i in range(m):
        term[i] = nr_log(p[i])
        q[i] *= weight[i]
        p[i] *= q[i]
    objective[0] += nr_dot(weight, term, m)
    add_products(x, q, score)
    if information != NULL:
        add_gram(x, p, information, size)


cdef void add_runs(
    Layout model, const double *gamma, const double *weight, Py_ssize_t start, Py_ssize_t end,
    bint coupled, double *objective, double *score, double *information,
) noexcept nogil:
    """The incomplete rows from `start` to `end`."""
    cdef Py_ssize_t first, last, r, g, at, width = model.size if coupled else model.widest
    cdef Block x
    for r in range(model.runs.shape[0]):
        g, last = model.runs[r, 2], min(end, model.runs[r, 1])
        at = model.edges[g]
        for first from max(start, model.runs[r, 0]) <= first < last by BLOCK:
            x = model.block(g, first, last)
            add_incomplete(
                &x, gamma + at, weight + first, width, objective, score + at,
                information + at * (width + coupled) if information != NULL else NULL,
            )


def pattern_pass(
    Layout model not None, const double[::1] gamma, const double[::1] weight, double floor,
    bint with_information, Py_ssize_t start=0, stop=None, bint coupled=True,
):
    """The weighted log-likelihood, its gradient and, if asked, the observed information.

    The log-likelihood is -inf, and the rest meaningless, if a complete row of positive weight
    has a probability of `floor` or less. `start` and `stop`, multiples of 256, pick a piece of the
    rows. Unless `coupled`, the information is that of the incomplete rows alone, which has a
    block for each group: its lower triangle is at the left of that group's rows.
    """
    cdef Py_ssize_t first, size = model.size, rows = weight.shape[0]
    cdef Py_ssize_t end = rows if stop is None else stop, width = size if coupled else model.widest
    require(gamma.shape[0] == size and rows == model.values.shape[1] and 0 <= start <= end <= rows)
    require(start % BLOCK == 0 and (end % BLOCK == 0 or end == rows))
    score = np.zeros(size)
    information = np.zeros((size * with_information, width * with_information))
    cdef double[::1] score_out = score
    cdef double[:, ::1] information_out = information
    cdef double *matrix = &information_out[0, 0] if with_information else NULL
    cdef double[::1] work = np.empty((2 * model.groups + size * coupled) * BLOCK)
    cdef double objective = 0.0
    with nogil:
        for first from start <= first < min(end, model.n_complete) by BLOCK:
            add_complete(
                model, &gamma[0], first, &weight[first], floor, &work[0],
                &objective, &score_out[0], matrix if coupled else NULL,
            )
            if not objective > -INFINITY:
                break
        else:
            add_runs(
                model, &gamma[0], &weight[0], start, end, coupled, &objective, &score_out[0],
                matrix,
            )
            if coupled:
                mirror(information_out)
    return objective, score, information


cdef kernel add_member(
    const double *p, const double *q, const double *factor, double proportion, Py_ssize_t m,
    double *total, double *rate, double *rest,
) noexcept nogil:
    """A pattern whose odds are `factor` times those of its group; NULL stands for 1."""
    cdef double own[BLOCK]
    cdef double other[BLOCK]
    cdef double scale
    cdef Py_ssize_t i
    if factor != NULL:
        for i in range(m):
            scale = 1.0 / (q[i] + p[i] * factor[i])
            own[i], other[i] = p[i] * factor[i] * scale, q[i] * scale
        p, q = own, other
    for i in range(m):
        total[i] += proportion * p[i]
        rate[i] += proportion * p[i] * q[i]
        rest[i] -= proportion * p[i]


cdef kernel add_tilted(
    Layout model, Py_ssize_t first, const double *weight, const double *rest, double *work,
    double *score, double *blocks, double *coupling,
) noexcept nogil:
    """`work` has p, q, the totals and their rates for each group, and room for two stacks."""
    cdef double inverse[BLOCK]
    cdef double left[BLOCK]
    cdef double term[BLOCK]
    cdef double bend[BLOCK]
    cdef Py_ssize_t g, i, at, size = model.size, apart = model.groups * BLOCK
    cdef Py_ssize_t m = min(<Py_ssize_t>BLOCK, model.n_complete - first)
    cdef double *stacked = work + 4 * apart
    cdef double *p
    cdef double each
    cdef Block x, y
    for i in range(m):
        inverse[i] = 1.0 / (rest[i] if weight[i] > 0.0 else 1.0)
    for g in range(model.groups):
        x, at, p = model.block(g, first, model.n_complete), model.edges[g], work + g * BLOCK
        for i in range(m):
            each = weight[i] * inverse[i] * p[apart + i]
            term[i] = -each * p[2 * apart + i]
            left[i] = -term[i] * inverse[i]
            bend[i] = each * p[3 * apart + i] + term[i] * p[i]
        add_products(&x, term, score + at)
        add_gram(&x, bend, blocks + at * size + at, size)
        stack(&x, left, stacked + at * BLOCK)
        stack(&x, p + 3 * apart, stacked + (size + at) * BLOCK)
    x, y = block_at(stacked, BLOCK, size, m), block_at(stacked + size * BLOCK, BLOCK, size, m)
    cross(&x, NULL, &y, False, coupling, size)


def pattern_tilted(
    Layout model not None, const double[::1] gamma, const double[::1] weight,
    const double[::1] proportions, const Py_ssize_t[::1] source, const double[:, ::1] factors,
    double[:, :, ::1] out, double[::1] complete, Py_ssize_t start, Py_ssize_t stop,
):
    """The tilted equations on a piece of the rows, and minus their derivative.

    Each run has its proportion of its group's probability, with odds that are multiplied by the row
    `source` of `factors`, unless that is negative. For the complete rows, `out` gets each group's
    untilted probability, its tilted one, and the derivative of that. `complete` gets what is left,
    and the results are meaningless unless it is positive wherever the weight is.
    """
    cdef Py_ssize_t first, g, i, r, m, n = model.n_complete, size = model.size
    require(gamma.shape[0] == size and weight.shape[0] == model.values.shape[1])
    require(0 <= start <= stop <= weight.shape[0] and start % BLOCK == 0)
    require(stop % BLOCK == 0 or stop == weight.shape[0])
    require(proportions.shape[0] == source.shape[0] == model.runs.shape[0])
    require(out.shape[0] == 3 and out.shape[1] == model.groups)
    require(out.shape[2] == complete.shape[0] == factors.shape[1] == n)
    for r in range(source.shape[0]):
        require(source[r] < factors.shape[0])
    score, both = np.zeros(size), np.zeros((2, size, size))
    cdef double[::1] score_out = score
    cdef double[:, :, ::1] parts = both
    cdef double[:, ::1] work = np.empty((4 * model.groups + 2 * size, BLOCK))
    cdef Py_ssize_t q = model.groups, total = 2 * q, rate = 3 * q
    cdef double objective = 0.0
    with nogil:
        for first from start <= first < min(stop, n) by BLOCK:
            m = min(<Py_ssize_t>BLOCK, n - first)
            probabilities(model, &gamma[0], first, &work[0, 0], &work[q, 0], &complete[first])
            memset(&work[total, 0], 0, 2 * q * BLOCK * sizeof(double))
            for i in range(first, first + m):
                complete[i] = 1.0
            for r in range(source.shape[0]):
                g = model.runs[r, 2]
                add_member(
                    &work[g, 0], &work[q + g, 0],
                    &factors[source[r], first] if source[r] >= 0 else NULL, proportions[r], m,
                    &work[total + g, 0], &work[rate + g, 0], &complete[first],
                )
            add_tilted(
                model, first, &weight[first], &complete[first], &work[0, 0], &score_out[0],
                &parts[0, 0, 0], &parts[1, 0, 0],
            )
            for g in range(q):
                memcpy(&out[0, g, first], &work[g, 0], m * sizeof(double))
                memcpy(&out[1, g, first], &work[total + g, 0], m * sizeof(double))
                memcpy(&out[2, g, first], &work[rate + g, 0], m * sizeof(double))
        add_runs(
            model, &gamma[0], &weight[0], start, stop, True, &objective, &score_out[0],
            &parts[0, 0, 0],
        )
        mirror(parts[0])
    return score, both[0] + both[1]


def pattern_probabilities(
    Layout model not None, const double[::1] gamma, double[:, ::1] each, double[::1] complete,
    Py_ssize_t start, Py_ssize_t stop,
):
    """Fill in, on these complete rows, each group's probability and that of being complete."""
    cdef Py_ssize_t first, g, n = model.n_complete
    require(gamma.shape[0] == model.size and 0 <= start <= stop <= n and start % BLOCK == 0)
    require(each.shape[0] == model.groups and each.shape[1] == n and complete.shape[0] == n)
    cdef double[:, :, ::1] work = np.empty((2, model.groups, BLOCK))
    with nogil:
        for first from start <= first < stop by BLOCK:
            probabilities(model, &gamma[0], first, &work[0, 0, 0], &work[1, 0, 0], &complete[first])
            for g in range(model.groups):
                memcpy(&each[g, first], &work[0, g, 0], min(BLOCK, n - first) * sizeof(double))


cdef kernel narrow(
    const double *p, const double *q, const double *weights, Py_ssize_t m, float *v, float *bends,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double each
    for i in range(m):  # subnormal numbers would slow the products that follow
        each = p[i] * q[i] * weights[i] + 1e-12
        v[i], bends[i] = <float>each, <float>(each * (q[i] - p[i]))


def pattern_shortfalls(
    Layout model not None, const double[::1] gamma, const double[::1] weight, float[:, ::1] out,
    Py_ssize_t start, Py_ssize_t stop,
):
    """Fill in p (1 - p) / rest on these complete rows, and return it times 1 - 2 p."""
    cdef Py_ssize_t first, g, i, m, n = model.n_complete
    require(gamma.shape[0] == model.size and 0 <= start <= stop <= n <= weight.shape[0])
    require(start % BLOCK == 0 and (stop % BLOCK == 0 or stop == n))
    require(out.shape[0] == model.groups and out.shape[1] == n)
    result = np.empty((model.groups, stop - start), np.float32)
    cdef float[:, ::1] bends = result
    cdef double[:, :, ::1] work = np.empty((2, model.groups, BLOCK))
    cdef double rest[BLOCK]
    with nogil:
        for first from start <= first < stop by BLOCK:
            m = min(BLOCK, n - first)
            probabilities(model, &gamma[0], first, &work[0, 0, 0], &work[1, 0, 0], rest)
            for i in range(m):
                rest[i] = 1.0 / rest[i] if weight[first + i] > 0.0 else 1.0
            for g in range(model.groups):
                narrow(
                    &work[0, g, 0], &work[1, g, 0], rest, m,
                    &out[g, first], &bends[g, first - start],
                )
    return result


cdef kernel shortfall(
    const double *own, const double *p, const double *factor, double times, Py_ssize_t m,
    double *out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = times * own[i] * (1.0 - p[i]) * factor[i]


cdef int check_complete(
    Layout model, const double[:, ::1] each, const double[::1] factor, Py_ssize_t start,
    Py_ssize_t stop,
) except -1:
    require(each.shape[0] == model.groups and each.shape[1] == model.n_complete)
    return require(factor.shape[0] == model.n_complete and 0 <= start <= stop)


def pattern_contract(
    Layout model not None, const double[:, ::1] each, const double[::1] factor,
    const double[:, :] left, Py_ssize_t start, Py_ssize_t stop,
):
    """The sum on these complete rows of factor left times the groups' probabilities' gradient.

    `each` holds those probabilities. The rows of `left` must each be contiguous.
    """
    cdef Py_ssize_t first, g, apart = rows_apart(left)
    check_complete(model, each, factor, start, stop)
    require(stop <= model.n_complete and stop <= left.shape[1])
    result = np.zeros((left.shape[0], model.size))
    cdef double[:, ::1] out = result
    cdef double v[BLOCK]
    cdef Block x, y
    with nogil:
        for first from start <= first < (stop if out.shape[0] else start) by BLOCK:
            for g in range(model.groups):
                x = model.block(g, first, stop)
                y = block_at(&left[0, first], apart, left.shape[0], x.m)
                shortfall(&each[g, first], &each[g, first], &factor[first], 1.0, x.m, v)
                cross(&y, v, &x, False, &out[0, model.edges[g]], model.size)
    return result


def pattern_spread(
    Layout model not None, const double[::1] gamma, const double[:, ::1] own,
    const double[:, ::1] each, const double[::1] weights, const double[:, ::1] multiplier,
    double[:, ::1] out, Py_ssize_t start, Py_ssize_t stop,
):
    """Add `multiplier` times the score of each of these rows to its column of `out`.

    A complete row's score for a group is minus weights own (1 - each) times the group's terms.
    """
    cdef Py_ssize_t first, last, r, g, count = out.shape[0], rows = out.shape[1]
    check_complete(model, each, weights, start, stop)
    check_complete(model, own, weights, start, stop)
    require(stop <= rows == model.values.shape[1] and gamma.shape[0] == model.size)
    require(multiplier.shape[0] == count > 0 and multiplier.shape[1] == model.size)
    cdef double eta[BLOCK]
    cdef double p[BLOCK]
    cdef double v[BLOCK]
    cdef Block x
    with nogil:
        last = min(stop, model.n_complete)
        for first from start <= first < last by BLOCK:
            for g in range(model.groups):
                x = model.block(g, first, last)
                shortfall(&own[g, first], &each[g, first], &weights[first], -1.0, x.m, v)
                mix(&x, &multiplier[0, model.edges[g]], count, model.size, v, &out[0, first], rows)
        for r in range(model.runs.shape[0]):
            g, last = model.runs[r, 2], min(stop, model.runs[r, 1])
            for first from max(start, model.runs[r, 0]) <= first < last by BLOCK:
                x = model.block(g, first, last)
                combine(&x, &gamma[model.edges[g]], eta)
                expit(eta, x.m, p, v)
                mix(&x, &multiplier[0, model.edges[g]], count, model.size, v, &out[0, first], rows)


cdef kernel subtract_block(
    const Block *x, const Block *mean, const double *p, const double *weights, double proportion,
    const double *frequency, double *out, Py_ssize_t apart, double *sums,
) noexcept nogil:
    cdef double odds[BLOCK]
    cdef double v[BLOCK]
    cdef Py_ssize_t a, i, m = x.m
    cdef const double *source
    for i in range(m):
        odds[i] = -proportion * p[i] * weights[i]
        v[i] = odds[i] * frequency[i]
    for a in range(mean.k):
        source = column(mean, a)
        for i in range(m):
            out[a * apart + i] += odds[i] * source[i]
        sums[a * (x.k + 1) + x.k] += nr_dot(source, v, m)
    for i in range(m):
        v[i] *= 1.0 - p[i]
    cross(mean, v, x, False, sums, x.k + 1)


def pattern_subtract(
    Layout model not None, Py_ssize_t g, double proportion, const double[::1] probability,
    const double[::1] weights, const double[::1] frequency, const double[:, ::1] mean,
    double[:, ::1] out, Py_ssize_t start,
):
    """Take odds times `mean` from `out`, on the complete rows from `start`.

    The odds are the product of `proportion`, `probability` and `weights`. `probability` and `mean`
    cover those rows alone. Returns the derivatives of the total change, with the weights fixed: by
    group g's coefficients, and in the last column by the logarithm of the proportion.
    """
    cdef Py_ssize_t first, m = mean.shape[1], stop = start + m, count = mean.shape[0]
    require(0 <= g < model.groups and 0 <= start and stop <= model.n_complete)
    require(probability.shape[0] == m and stop <= weights.shape[0] and stop <= frequency.shape[0])
    require(out.shape[0] == count > 0 and stop <= out.shape[1])
    result = np.zeros((count, model.edges[g + 1] - model.edges[g] + 1))
    cdef double[:, ::1] sums = result
    cdef Block x, y
    with nogil:
        for first from start <= first < stop by BLOCK:
            x = model.block(g, first, stop)
            y = block_at(&mean[0, first - start], m, count, x.m)
            subtract_block(
                &x, &y, &probability[first - start], &weights[first], proportion, &frequency[first],
                &out[0, first], out.shape[1], &sums[0, 0],
            )
    return result


def pattern_leverage(Layout model not None, const double[::1] gamma, const double[:, ::1] root):
    """|root s|^2 for the score s of each complete row; `root` is lower triangular."""
    cdef Py_ssize_t first, g, i, n = model.n_complete
    cdef int m, size = <int>model.size, block = BLOCK
    cdef double one = 1.0
    require(gamma.shape[0] == size and root.shape[0] == size and root.shape[1] == size)
    result = np.zeros(n)
    cdef double[::1] out = result
    cdef double[:, :, ::1] work = np.empty((2, model.groups, BLOCK))
    cdef double[:, ::1] stacked = np.empty((size, BLOCK))
    cdef double rest[BLOCK]
    cdef double v[BLOCK]
    cdef Block x
    with nogil:
        for first from 0 <= first < n by BLOCK:
            m = <int>min(<Py_ssize_t>BLOCK, n - first)
            probabilities(model, &gamma[0], first, &work[0, 0, 0], &work[1, 0, 0], rest)
            for g in range(model.groups):
                x = model.block(g, first, n)
                for i in range(m):
                    v[i] = work[0, g, i] * work[1, g, i] / rest[i]
                stack(&x, v, &stacked[model.edges[g], 0])
            dtrmm(
                b"R", b"U", b"N", b"N", &m, &size, &one, <double *>&root[0, 0], &size,
                &stacked[0, 0], &block,
            )
            for g in range(size):
                for i in range(m):
                    out[first + i] += stacked[g, i] * stacked[g, i]
    return result
