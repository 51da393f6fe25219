# Operations on one block of rows, small enough to stay in the first-level cache.
# Kernels work through their rows a block at a time, so each input is read from memory once.

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dgemm

cdef extern from "simd.h" nogil:
    ctypedef void kernel "NR_KERNEL"
    double nr_exp(double x)
    double nr_log(double x)
    double nr_dot(const double *a, const double *b, Py_ssize_t m)

cdef enum:
    BLOCK = 256
    WIDE = 8  # with this many columns or more, products of matrices go to the BLAS
    TILE = 32  # columns that are gathered for it at once

# Some columns of a (columns, rows) matrix, on the m rows that begin at `first`.
cdef struct Block:
    const double *first
    Py_ssize_t stride
    const Py_ssize_t *index
    Py_ssize_t k
    Py_ssize_t m


cdef inline Block block_of(
    const double[:, ::1] values, const Py_ssize_t *index, Py_ssize_t k,
    Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    cdef Block x
    x.first = &values[0, start]
    x.stride = values.shape[1]
    x.index = index
    x.k = k
    x.m = min(<Py_ssize_t>BLOCK, stop - start)
    return x


cdef inline const double *column(const Block *x, Py_ssize_t j) noexcept nogil:
    return x.first + x.index[j] * x.stride


cdef int check_rows(
    const double[:, ::1] values, const Py_ssize_t[::1] index, Py_ssize_t start, Py_ssize_t stop,
) except -1:
    """Bounds checks are off inside the loops, so each entry point checks its arguments once."""
    cdef Py_ssize_t j
    require(0 <= start <= stop <= values.shape[1])
    for j in range(index.shape[0]):
        require(0 <= index[j] < values.shape[0])
    return 0


cdef int require(bint shapes_agree) except -1:
    if not shapes_agree:
        raise ValueError("the arrays passed to a kernel do not fit together")
    return 0


cdef kernel combine(const Block *x, const double *coefficients, double *out) noexcept nogil:
    """out = coefficients' x"""
    cdef Py_ssize_t i, j, m = x.m
    cdef const double *source
    cdef double c
    for i in range(m):
        out[i] = 0.0
    for j in range(x.k):
        source, c = column(x, j), coefficients[j]
        for i in range(m):
            out[i] += c * source[i]


cdef kernel add_products(const Block *x, const double *v, double *out) noexcept nogil:
    """out += x v"""
    cdef Py_ssize_t j
    for j in range(x.k):
        out[j] += nr_dot(column(x, j), v, x.m)


cdef inline Block tile_of(const Block *x, Py_ssize_t j) noexcept nogil:
    cdef Block tile = x[0]
    tile.index += j
    tile.k = min(<Py_ssize_t>TILE, x.k - j)
    return tile


cdef kernel stack(const Block *x, const double *factor, double *out) noexcept nogil:
    """The columns, BLOCK apart, each times `factor` unless that is NULL."""
    cdef Py_ssize_t i, j, m = x.m
    cdef const double *source
    for j in range(x.k):
        source = column(x, j)
        if factor == NULL:
            for i in range(m):
                out[j * BLOCK + i] = source[i]
        else:
            for i in range(m):
                out[j * BLOCK + i] = factor[i] * source[i]


cdef void add_cross(
    const Block *x, const double *factor, const double *left, int count, int apart,
    double *out, int width,
) noexcept nogil:
    """out += left diag(factor) x'. `left` has `count` rows `apart`; those of out are `width`."""
    cdef double scaled[TILE * BLOCK]
    cdef double one = 1.0
    cdef int k, m = <int>x.m, block = BLOCK
    cdef Py_ssize_t j
    cdef Block tile
    for j from 0 <= j < x.k by TILE:
        tile = tile_of(x, j)
        stack(&tile, factor, scaled)
        k = <int>tile.k
        dgemm(
            b"T", b"N", &k, &count, &m, &one, scaled, &block, <double *>left, &apart,
            &one, out + j, &width,
        )


cdef void add_combinations(
    const Block *x, const double *factor, const double *matrix, int count, double *out, int apart,
) noexcept nogil:
    """out += matrix x diag(factor). `matrix` has `count` rows, and those of out are `apart`."""
    cdef double scaled[TILE * BLOCK]
    cdef double one = 1.0
    cdef int k, width = <int>x.k, m = <int>x.m, block = BLOCK
    cdef Py_ssize_t j
    cdef Block tile
    for j from 0 <= j < x.k by TILE:
        tile = tile_of(x, j)
        stack(&tile, factor, scaled)
        k = <int>tile.k
        dgemm(
            b"N", b"N", &m, &count, &k, &one, scaled, &block, <double *>matrix + j, &width,
            &one, out, &apart,
        )


cdef void add_wide_gram(
    const Block *x, const double *weight, double *out, Py_ssize_t width,
) noexcept nogil:
    cdef double gathered[TILE * BLOCK]
    cdef Block tile, before = x[0]
    cdef Py_ssize_t j
    for j from 0 <= j < x.k by TILE:
        tile = tile_of(x, j)
        stack(&tile, NULL, gathered)
        before.k = j + tile.k
        add_cross(&before, weight, gathered, <int>tile.k, BLOCK, out + j * width, <int>width)


cdef kernel add_gram(
    const Block *x, const double *weight, double *out, Py_ssize_t width,
) noexcept nogil:
    """The lower triangle of out, whose rows are `width` apart, += x diag(weight) x'"""
    cdef double scaled[BLOCK]
    cdef Py_ssize_t i, a, b, m = x.m
    cdef const double *source
    if x.k >= WIDE:
        add_wide_gram(x, weight, out, width)
        return
    for a in range(x.k):
        source = column(x, a)
        for i in range(m):
            scaled[i] = weight[i] * source[i]
        for b in range(a + 1):
            out[a * width + b] += nr_dot(scaled, column(x, b), m)


cdef kernel expit(const double *eta, Py_ssize_t m, double *p, double *q) noexcept nogil:
    """p = expit(eta) and q = 1 - p, each accurate in both tails."""
    cdef Py_ssize_t i
    cdef double e, large
    for i in range(m):
        e = nr_exp(-fabs(eta[i]))
        large = 1.0 / (1.0 + e)
        p[i] = large if eta[i] >= 0.0 else e * large
        q[i] = e * large if eta[i] >= 0.0 else large


cdef void mirror(double[:, ::1] matrix) noexcept nogil:
    """Copy the lower triangle into the upper."""
    cdef Py_ssize_t a, b
    for a in range(matrix.shape[0]):
        for b in range(a):
            matrix[b, a] = matrix[a, b]
