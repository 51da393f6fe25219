"""One variable's step in a sweep of chained equations: fit its model, and draw from it.

    log P(k | row) = a[k] + codes[k]' G z + lambda * likelihood[k, row] + constant

theta holds a, then G by rows, then lambda. Probabilities are in single precision, which is ample
for a random draw and doubles the speed; sums over blocks of rows are in double precision.
"""

import numpy as np

from libc.math cimport log, sqrt
from libc.string cimport memcpy, memset

include "block.pxi"

cdef enum:
    ROWS = 128  # so that a block's probabilities stay in the first-level cache
    MOST_STEPS = 100

# The order of nonresponse.numerics.families.FAMILIES. Each has its log, logit or identity link.
cdef enum:
    GAUSSIAN, BINOMIAL, POISSON, GAMMA

cdef struct Work:
    Py_ssize_t K, d, q, size
    const float *codes  # K by d
    float *a
    float *eta  # d by ROWS, and so on
    float *mean
    float *logits
    float *p
    float *centred  # the likelihood term, less its mean
    double *wide  # K by ROWS
    double *linear  # d by ROWS
    double *left  # K by ROWS
    float top[ROWS]
    float total[ROWS]
    float share[ROWS]


cdef kernel exponentiate(
    Work *w, const Block *z, const double *theta, const float *likelihood, Py_ssize_t apart,
    const float *tilt, const float *tilted,
) noexcept nogil:
    """The logits, their largest `top`, p = exp(logits - top), and its `total`."""
    cdef Py_ssize_t i, k, c, m = z.m
    cdef float a, v, scale = theta[w.size - 1]
    cdef float top[ROWS]
    cdef float total[ROWS]
    cdef float *row
    cdef float *p
    cdef const float *source
    mix(z, theta + w.K, w.d, w.q, NULL, w.linear, ROWS)
    for c in range(w.d):
        for i in range(m):
            w.eta[c * ROWS + i] = w.linear[c * ROWS + i]
    for i in range(m):
        top[i], total[i] = -1e30, 0
    for k in range(w.K):
        row, a = w.logits + k * ROWS, w.a[k]
        if w.d > 1 or tilt != NULL:
            for i in range(m):
                row[i] = a
            for c in range(w.d):
                v, source = w.codes[k * w.d + c], w.eta + c * ROWS
                if v != 0:
                    for i in range(m):
                        row[i] += v * source[i]
            if tilt != NULL:
                v = tilt[k]
                for i in range(m):
                    row[i] += v * tilted[i]
            if likelihood != NULL:
                source = likelihood + k * apart
                for i in range(m):
                    row[i] += scale * source[i]
            for i in range(m):
                top[i] = max(top[i], row[i])
        elif likelihood != NULL:
            v, source, p = w.codes[k], likelihood + k * apart, w.eta
            for i in range(m):
                row[i] = a + v * p[i] + scale * source[i]
                top[i] = max(top[i], row[i])
        else:
            v, p = w.codes[k], w.eta
            for i in range(m):
                row[i] = a + v * p[i]
                top[i] = max(top[i], row[i])
    for k in range(w.K):
        row, p = w.logits + k * ROWS, w.p + k * ROWS
        for i in range(m):
            p[i] = nr_expf(row[i] - top[i])
            total[i] += p[i]
    memcpy(w.top, top, m * sizeof(float))
    memcpy(w.total, total, m * sizeof(float))


cdef kernel add_score(
    Work *w, const Block *z, const int *bins, const double *weight, const float *likelihood,
    Py_ssize_t apart, double *value, double *score,
) noexcept nogil:
    """After `exponentiate`. The score of a lacks the observed totals. `total` is inverted."""
    cdef Py_ssize_t i, k, c, m = z.m
    cdef float v
    cdef float mean[ROWS]
    cdef double terms[ROWS]
    cdef const float *p
    cdef const float *source
    for i in range(m):
        terms[i] = w.logits[bins[i] * ROWS + i] - w.top[i]
    for i in range(m):
        terms[i] -= nr_logf(w.total[i])
        w.total[i] = <float>1 / w.total[i]
        w.share[i] = <float>weight[i] * w.total[i]
    value[0] += nr_dot(terms, weight, m)
    for k in range(w.K):
        score[k] -= nr_dotf(w.p + k * ROWS, w.share, m)
    for c in range(w.d):
        memset(mean, 0, sizeof(mean))
        for k in range(w.K):
            v, p = w.codes[k * w.d + c], w.p + k * ROWS
            if v != 0:
                for i in range(m):
                    mean[i] += v * p[i]
        for i in range(m):
            w.mean[c * ROWS + i] = mean[i] * w.total[i]
        for i in range(m):
            w.linear[c * ROWS + i] = w.codes[bins[i] * w.d + c] - w.mean[c * ROWS + i]
    cdef Block residuals = block_at(w.linear, ROWS, w.d, m)
    cross(&residuals, weight, z, False, score + w.K, w.q)
    if likelihood == NULL:
        return
    memset(mean, 0, sizeof(mean))
    for k in range(w.K):
        p, source = w.p + k * ROWS, likelihood + k * apart
        for i in range(m):
            mean[i] += p[i] * source[i]
    for k in range(w.K):
        source = likelihood + k * apart
        for i in range(m):
            w.centred[k * ROWS + i] = source[i] - mean[i] * w.total[i]
    for i in range(m):
        terms[i] = w.centred[bins[i] * ROWS + i]
    score[w.size - 1] += nr_dot(terms, weight, m)


cdef kernel add_information(
    Work *w, const Block *z, const double *weight, bint has_likelihood, double *out,
) noexcept nogil:
    """After `add_score`: the lower triangle, without the diagonal of expected totals in a."""
    cdef Py_ssize_t i, k, c, e, m = z.m, size = w.size
    cdef float v, u
    cdef float moment[ROWS]
    cdef float product[ROWS]
    cdef double factor[ROWS]
    cdef float *p
    cdef float *first
    cdef float *second
    cdef double *last = out + (size - 1) * size
    cdef Block wide = block_at(w.wide, ROWS, w.K, m), left = block_at(w.left, ROWS, w.K, m)
    for k in range(w.K):
        p = w.p + k * ROWS
        for i in range(m):
            p[i] *= w.total[i]
            w.wide[k * ROWS + i] = p[i]
    for i in range(m):
        factor[i] = -weight[i]
    add_gram(&wide, factor, out, size)
    for c in range(w.d):
        first = w.mean + c * ROWS
        for k in range(w.K):
            v, p = w.codes[k * w.d + c], w.p + k * ROWS
            for i in range(m):
                w.left[k * ROWS + i] = p[i] * (v - first[i])
        cross(z, weight, &left, False, out + (w.K + c * w.q) * size, size)
        for e in range(c + 1):
            second = w.mean + e * ROWS
            memset(moment, 0, sizeof(moment))
            for k in range(w.K):
                v, u, p = w.codes[k * w.d + c], w.codes[k * w.d + e], w.p + k * ROWS
                for i in range(m):
                    moment[i] += p[i] * (v - first[i]) * (u - second[i])
            for i in range(m):
                factor[i] = weight[i] * moment[i]
            cross(z, factor, z, c == e, out + (w.K + c * w.q) * size + w.K + e * w.q, size)
        if has_likelihood:
            memset(moment, 0, sizeof(moment))
            for k in range(w.K):
                v, p, second = w.codes[k * w.d + c], w.p + k * ROWS, w.centred + k * ROWS
                for i in range(m):
                    moment[i] += p[i] * second[i] * (v - first[i])
            for i in range(m):
                factor[i] = weight[i] * moment[i]
            add_products(z, factor, last + w.K + c * w.q)
    if has_likelihood:
        for i in range(m):
            moment[i] = weight[i]
        for k in range(w.K):
            p, second = w.p + k * ROWS, w.centred + k * ROWS
            for i in range(m):
                product[i] = moment[i] * second[i]
            last[k] += nr_dotf(product, p, m)
            for i in range(m):
                product[i] *= p[i]
            last[size - 1] += nr_dotf(product, second, m)


cdef kernel locate(Work *w, Py_ssize_t m, const double *uniform, int *bins) noexcept nogil:
    """After `exponentiate`: each row's bin, and in `share` how far into it the uniform falls."""
    cdef Py_ssize_t i, k
    cdef float rest[ROWS]
    cdef float left[ROWS]
    cdef int found[ROWS]
    cdef const float *p
    for i in range(m):
        rest[i] = <float>uniform[i] * w.total[i]
        left[i], found[i] = rest[i], 0
    for k in range(w.K - 1):
        p = w.p + k * ROWS
        for i in range(m):
            left[i] -= p[i]
            found[i] += left[i] > 0
            rest[i] = left[i] if left[i] > 0 else rest[i]
    for i in range(m):
        bins[i] = found[i]
        w.share[i] = min(rest[i] / w.p[found[i] * ROWS + i], <float>0.999999)


cdef kernel factorise(double *a, Py_ssize_t size) noexcept nogil:
    """Cholesky's lower factor, in place. A pivot lost to rounding is raised, which only narrows a
    direction that the data do not inform."""
    cdef Py_ssize_t i, j
    cdef double *row
    for i in range(size):
        row = a + i * size
        for j in range(i):
            row[j] = (row[j] - nr_dot(row, a + j * size, j)) / a[j * size + j]
        row[i] = sqrt(max(row[i] - nr_dot(row, row, i), 1e-8 * fabs(row[i]) + 1e-12))


cdef kernel forward(const double *root, Py_ssize_t size, double *x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        x[i] = (x[i] - nr_dot(root + i * size, x, i)) / root[i * size + i]


cdef kernel backward(const double *root, Py_ssize_t size, double *x) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double value
    for i in range(size - 1, -1, -1):
        x[i] = value = x[i] / root[i * size + i]
        for j in range(i):
            x[j] -= value * root[i * size + j]


cdef class Conditional:
    """The model of one variable given the columns `index` of `values`, which it reads as they
    change, as it does `likelihood` (bins by rows, or None).

    `bins` and `weight` cover every row, and the weight is 0 on the `missing` ones. Bin k has the
    donors from `edges[k]`; `reach[k]` turns the difference of the log density ratios in the two
    bins beside it into a tilt of the donors' ranks. The prior is normal, with mean `centre`.
    `mode` and `root`, the factor of the information there, are updated in place.
    """

    cdef const double[:, ::1] values, precision
    cdef const float[:, ::1] likelihood, codes
    cdef const Py_ssize_t[::1] index, missing, edges
    cdef const int[::1] bins
    cdef const double[::1] weight, centre, reach
    cdef double[::1] mode, counts, log_donors
    cdef double[:, ::1] root, vectors, gathered
    cdef float[:, ::1] singles
    cdef double[:, ::1] doubles
    cdef bint has_likelihood, free_bins
    cdef Work w
    cdef readonly double value
    """The log-likelihood that the last fit reached."""

    def __init__(
        self, values, index, likelihood, codes, bins, weight, missing, edges, reach, precision,
        centre, mode, root, free_bins,
    ):
        self.values, self.index, self.likelihood, self.codes = values, index, likelihood, codes
        self.bins, self.weight, self.missing, self.edges = bins, weight, missing, edges
        self.reach, self.precision, self.centre, self.mode = reach, precision, centre, mode
        self.root, self.free_bins, self.has_likelihood = root, free_bins, likelihood is not None
        cdef Py_ssize_t n = values.shape[1], K = codes.shape[0], d = codes.shape[1], q = len(index)
        cdef Py_ssize_t size = K + d * q + 1
        check_rows(self.values, self.index, 0, n)
        require(K > 1 and d > 0 and q > 0 and len(edges) == K + 1 and len(reach) == K)
        require(len(bins) == len(weight) == n and 0 <= bins.min() and bins.max() < K)
        require(len(missing) == 0 or (0 <= missing.min() and missing.max() < n))
        require(precision.shape == root.shape == (size, size) and len(centre) == len(mode) == size)
        require(likelihood is None or likelihood.shape == (K, n))
        self.counts, self.log_donors = np.bincount(bins, weight, K), np.log(np.diff(edges))
        self.vectors, self.gathered = np.zeros((6, size)), np.zeros((q, ROWS))
        self.singles = np.zeros((2 * d + 3 * K + K // ROWS + 1, ROWS), dtype=np.float32)
        self.doubles = np.zeros((2 * K + d, ROWS))
        cdef Work *w = &self.w
        w.K, w.d, w.q, w.size, w.codes = K, d, q, size, &self.codes[0, 0]
        w.eta, w.mean, w.logits = &self.singles[0, 0], &self.singles[d, 0], &self.singles[2 * d, 0]
        w.p, w.centred, w.a = w.logits + K * ROWS, w.logits + 2 * K * ROWS, w.logits + 3 * K * ROWS
        w.wide, w.left = &self.doubles[0, 0], &self.doubles[K, 0]
        w.linear = &self.doubles[2 * K, 0]

    def evaluate(self, const double[::1] theta):
        """The log-likelihood, its gradient and the information, without the prior."""
        require(theta.shape[0] == self.w.size)
        score, information = np.empty(self.w.size), np.empty((self.w.size, self.w.size))
        cdef double[::1] first = score
        cdef double[:, ::1] second = information
        value = self._pass(&theta[0], &first[0], &second[0, 0])
        mirror(second)
        return value, score, information

    def fit(self, bint refresh):
        """Move `mode` to the posterior's. Without `refresh`, the last information may serve."""
        cdef bint converged
        with nogil:
            converged = self._maximize(refresh or self.has_likelihood)
        return converged

    def draw(
        self, const double[::1] normal, const double[::1] uniform, const float[::1] tilt,
        const float[::1] tilted, Py_ssize_t[::1] donors,
    ):
        """Draw theta, and then a donor for each missing row, each from one uniform number.

        `tilt` (or None) is added to the bins' logits, times `tilted` for each missing row.
        """
        cdef Py_ssize_t count = self.missing.shape[0]
        require(normal.shape[0] == self.w.size and uniform.shape[0] == donors.shape[0] == count)
        cdef const float *by_bin = NULL
        cdef const float *by_row = NULL
        if tilt is not None:
            require(tilt.shape[0] == self.w.K and tilted.shape[0] == count)
            by_bin, by_row = &tilt[0], &tilted[0]
        with nogil:
            self._draw_theta(&normal[0], &self.vectors[0, 0])
            self._draw_donors(&self.vectors[0, 0], &uniform[0], by_bin, by_row, &donors[0])

    cdef double _pass(self, const double *theta, double *score, double *information) noexcept nogil:
        cdef Work *w = &self.w
        cdef Py_ssize_t k, block, first, n = self.values.shape[1], size = w.size
        cdef const float *likelihood = NULL
        cdef double value = 0.0
        cdef Block z
        memset(score, 0, size * sizeof(double))
        if information != NULL:
            memset(information, 0, size * size * sizeof(double))
        for k in range(w.K):
            w.a[k] = theta[k]
        for block in range((n + ROWS - 1) // ROWS):
            first = block * ROWS
            z = block_of(self.values, &self.index[0], w.q, first, min(first + ROWS, n))
            if nr_dot(&self.weight[first], &self.weight[first], z.m) == 0:
                continue
            if self.has_likelihood:
                likelihood = &self.likelihood[0, first]
            exponentiate(w, &z, theta, likelihood, n, NULL, NULL)
            add_score(w, &z, &self.bins[first], &self.weight[first], likelihood, n, &value, score)
            if information != NULL:
                add_information(w, &z, &self.weight[first], self.has_likelihood, information)
        for k in range(w.K):
            if information != NULL:
                information[k * size + k] -= score[k]
            score[k] += self.counts[k]
        return value

    cdef double _posterior(self, const double *theta, double *score, bint refresh) noexcept nogil:
        cdef Py_ssize_t i, j, size = self.w.size
        cdef double *offset = &self.vectors[5, 0]
        cdef double pull, value
        self.value = value = self._pass(theta, score, &self.root[0, 0] if refresh else NULL)
        for i in range(size):
            offset[i] = theta[i] - self.centre[i]
        for i in range(size):
            pull = nr_dot(&self.precision[i, 0], offset, size)
            score[i] -= pull
            value -= pull * offset[i] / 2
        if refresh:
            for i in range(size):
                for j in range(i + 1):
                    self.root[i, j] += self.precision[i, j]
            factorise(&self.root[0, 0], size)
        return value

    cdef bint _maximize(self, bint refresh) noexcept nogil:
        """Newton's method. A short step, of the size that new imputations cause, is not checked."""
        cdef Py_ssize_t i, size = self.w.size, first = 0 if self.free_bins else self.w.K
        cdef double *mode = &self.mode[0]
        cdef double *step = &self.vectors[1, 0]
        cdef double *score = &self.vectors[2, 0]
        cdef double *trial = &self.vectors[3, 0]
        cdef double decrement, longest, length, reached
        cdef double value = self._posterior(mode, score, refresh)
        for _ in range(MOST_STEPS):
            memcpy(step, score, size * sizeof(double))
            forward(&self.root[0, 0], size, step)
            decrement, longest = nr_dot(step, step, size), 0.0
            backward(&self.root[0, 0], size, step)
            for i in range(first, size - 1):
                longest = max(longest, fabs(step[i]))
            if decrement < 1 or (decrement < 10 + size and longest < 0.7):
                for i in range(size):
                    mode[i] += step[i]
                self.value += decrement / 2
                return True
            length = 1.0
            while True:
                for i in range(size):
                    trial[i] = mode[i] + length * step[i]
                reached = self._posterior(trial, score, True)
                if reached >= value - 1e-7 * fabs(value):
                    break
                length /= 4
                if length < 1e-12:
                    return False
            value = reached
            memcpy(mode, trial, size * sizeof(double))
        return False

    cdef void _draw_theta(self, const double *normal, double *theta) noexcept nogil:
        """From the normal approximation, which would make a rare bin too probable, as the mean of
        an exponential exceeds the exponential of the mean. So a is lowered to undo that."""
        cdef Py_ssize_t k, size = self.w.size, K = self.w.K
        cdef double *score = &self.vectors[2, 0]
        cdef double count, change, least = 1e300
        memcpy(theta, normal, size * sizeof(double))
        backward(&self.root[0, 0], size, theta)
        for k in range(size):
            theta[k] += self.mode[k]
        if not self.free_bins:
            return
        for k in range(K):
            least = min(least, self.counts[k])
        if not (self.w.d == K - 1 and least < 4 * self.w.q):
            for k in range(K):
                theta[k] -= 0.5 / self.counts[k]
            return
        # Each level has slopes of its own: match its expected total to the first-order change.
        self._pass(theta, score, NULL)
        for k in range(K):
            count, change = self.counts[k], nr_dot(&self.root[k, 0], normal, k + 1)
            theta[k] += (change - 0.5) / count - log(max(1 - score[k] / count, 1e-12))

    cdef void _draw_donors(
        self, const double *theta, const double *uniform, const float *tilt, const float *tilted,
        Py_ssize_t *donors,
    ) noexcept nogil:
        cdef Work *w = &self.w
        cdef Py_ssize_t i, j, k, block, first, m, low, high, count = self.missing.shape[0]
        cdef const Py_ssize_t *rows
        cdef const double *source
        cdef int bins[ROWS]
        cdef float u, slope
        cdef Block z
        for k in range(w.K):
            w.a[k] = theta[k]
        for block in range((count + ROWS - 1) // ROWS):
            first = block * ROWS
            m, rows = min(<Py_ssize_t>ROWS, count - first), &self.missing[first]
            for j in range(w.q):
                source = &self.values[self.index[j], 0]
                for i in range(m):
                    self.gathered[j, i] = source[rows[i]]
            for k in range(w.K if self.has_likelihood else 0):
                for i in range(m):
                    w.centred[k * ROWS + i] = self.likelihood[k, rows[i]]
            z = block_at(&self.gathered[0, 0], ROWS, w.q, m)
            exponentiate(
                w, &z, theta, w.centred if self.has_likelihood else NULL, ROWS, tilt,
                tilted + first if tilt != NULL else NULL,
            )
            locate(w, m, uniform + first, bins)
            for i in range(m):
                k, u = bins[i], w.share[i]
                if self.reach[k] > 0:
                    low, high = max(k - 1, 0), min(k + 1, w.K - 1)
                    slope = w.logits[high * ROWS + i] - w.logits[low * ROWS + i]
                    slope = (slope - self.log_donors[high] + self.log_donors[low]) * self.reach[k]
                    u = u / (u + (1 - u) * nr_expf(min(max(-slope / 2, -3), 3)))
                j = self.edges[k] + <Py_ssize_t>(u * (self.edges[k + 1] - self.edges[k]))
                donors[first + i] = min(max(j, self.edges[k]), self.edges[k + 1] - 1)


cdef kernel add_bins(
    int family, const Block *others, const double *table, Py_ssize_t K, const double *eta,
    const double *y, double scale, const float *extra, float *out, Py_ssize_t apart, bint add,
) noexcept nogil:
    """Each log-likelihood is taken relative to that at eta, to keep its digits."""
    cdef Py_ssize_t i, k, t, m = others.m
    cdef float v, s = scale
    cdef float change[BLOCK]
    cdef float first[BLOCK]
    cdef float second[BLOCK]
    cdef float third[BLOCK]
    cdef double p[BLOCK]
    cdef double rest[BLOCK]
    cdef const double *source
    cdef float *row
    if family == BINOMIAL:
        expit(eta, m, p, rest)
        for i in range(m):
            first[i], second[i], third[i] = y[i], p[i], rest[i]
    elif family == GAUSSIAN:
        for i in range(m):
            first[i] = y[i] - eta[i]
    elif family == POISSON:
        for i in range(m):
            first[i], second[i] = y[i], nr_exp(min(eta[i], 25.0))
    else:
        for i in range(m):
            first[i] = y[i] * nr_exp(min(-eta[i], 25.0))
    for k in range(K):
        row, v = out + k * apart, table[k]
        for i in range(m):
            change[i] = v
        for t in range(others.k):
            v, source = table[(t + 1) * K + k], column(others, t)
            for i in range(m):
                change[i] += v * <float>source[i]
        if extra != NULL:
            for i in range(m):
                change[i] += extra[k * apart + i]
        if family == GAUSSIAN:
            for i in range(m):
                change[i] *= first[i] - <float>0.5 * change[i]
        elif family == BINOMIAL:
            for i in range(m):
                v = min(max(change[i], <float>-30), <float>30)
                change[i] = first[i] * v - nr_logf(third[i] + second[i] * nr_expf(v))
        elif family == POISSON:
            for i in range(m):
                v = min(change[i], <float>12)
                change[i] = first[i] * v - second[i] * (nr_expf(v) - <float>1)
        else:
            for i in range(m):
                v = max(change[i], <float>-12)
                change[i] = first[i] * (<float>1 - nr_expf(-v)) - v
        if add:
            for i in range(m):
                row[i] += s * change[i]
        else:
            for i in range(m):
                row[i] = s * change[i]


def likelihood_by_bin(
    const double[:, ::1] values, const Py_ssize_t[::1] fixed, const Py_ssize_t[::1] others,
    const double[::1] numbers, const double[::1] y, int family, double scale,
    const float[:, ::1] extra, float[:, ::1] out, bint add,
):
    """Put in `out`, or `add` to it, `scale` times each row's log-likelihood in each bin.

    The linear predictor is the columns `fixed` times the first `numbers`; plus a table by bin;
    plus for each of the columns `others`, that column times another table; plus `extra`, if given.
    """
    cdef Py_ssize_t block, first, n = values.shape[1], K = out.shape[0], p = fixed.shape[0]
    check_rows(values, fixed, 0, n)
    check_rows(values, others, 0, n)
    require(p > 0 and numbers.shape[0] == p + (others.shape[0] + 1) * K)
    require(y.shape[0] == n and out.shape[1] == n)
    cdef bint has_extra = extra is not None
    require(not has_extra or (extra.shape[0] == K and extra.shape[1] == n))
    cdef const Py_ssize_t *index = &others[0] if others.shape[0] else NULL
    cdef double eta[BLOCK]
    cdef Block x
    with nogil:
        for block in range((n + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            x = block_of(values, &fixed[0], p, first, n)
            combine(&x, &numbers[0], eta)
            x = block_of(values, index, others.shape[0], first, n)
            add_bins(
                family, &x, &numbers[p], K, eta, &y[first], scale,
                &extra[0, first] if has_extra else NULL, &out[0, first], n, add,
            )


cdef class Placer:
    """Writes a variable's new values into the columns that are made from it.

    Each of the `direct` columns is a row of `tables`, by donor. Each row of `products` names a
    column and then its factors, with -1 after the last. Columns hold (value - center) / scale.
    """

    cdef double[:, ::1] values
    cdef const double[:, ::1] tables
    cdef const double[::1] center, scale
    cdef const Py_ssize_t[::1] rows, direct
    cdef const Py_ssize_t[:, ::1] products

    def __init__(self, values, center, scale, rows, direct, tables, products):
        self.values, self.center, self.scale, self.rows = values, center, scale, rows
        self.direct, self.tables, self.products = direct, tables, products
        check_rows(self.values, self.direct, 0, 0)
        require(len(center) == len(scale) == len(values) and len(tables) == len(direct))
        require(len(rows) == 0 or (0 <= rows.min() and rows.max() < values.shape[1]))
        require(len(products) == 0 or (0 <= products[:, 0].min() and products.max() < len(values)))

    def place(self, const Py_ssize_t[::1] donors):
        cdef Py_ssize_t i, c, f, at, part, count = self.rows.shape[0]
        cdef bint fits = donors.shape[0] == count
        cdef double product
        for i in range(donors.shape[0]):
            fits &= 0 <= donors[i] < self.tables.shape[1]
        require(fits)
        with nogil:
            for c in range(self.direct.shape[0]):
                at = self.direct[c]
                for i in range(count):
                    self.values[at, self.rows[i]] = self.tables[c, donors[i]]
            for c in range(self.products.shape[0]):
                at = self.products[c, 0]
                for i in range(count):
                    product = 1.0
                    for f in range(1, self.products.shape[1]):
                        part = self.products[c, f]
                        if part >= 0:
                            product *= (
                                self.values[part, self.rows[i]] * self.scale[part]
                                + self.center[part]
                            )
                    self.values[at, self.rows[i]] = (product - self.center[at]) / self.scale[at]
