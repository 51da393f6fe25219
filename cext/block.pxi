# Operations on one block of rows, small enough to stay in the first-level cache.
# Kernels work through their rows a block at a time, so each input is read from memory once.

from libc.math cimport fabs

cdef extern from "simd.h" nogil:
    ctypedef void kernel "NR_KERNEL"
    double nr_exp(double x)
    double nr_log(double x)
    float nr_expf(float x)
    float nr_logf(float x)
    float nr_dotf(const float *a, const float *b, Py_ssize_t m)
    double nr_dot(const double *a, const double *b, Py_ssize_t m)

cdef extern from "products.h" nogil:
    enum:
        BLOCK "NR_BLOCK"

    ctypedef struct Block "nr_block":
        const double *first
        Py_ssize_t stride
        const Py_ssize_t *index
        Py_ssize_t k
        Py_ssize_t m

    const double *column "nr_column"(const Block *x, Py_ssize_t j)
    void cross "nr_cross"(
        const Block *left, const double *factor, const Block *right, bint lower, double *out,
        Py_ssize_t width,
    )
    void mix "nr_mix"(
        const Block *x, const double *matrix, Py_ssize_t count, Py_ssize_t width,
        const double *factor, double *out, Py_ssize_t apart,
    )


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


cdef inline Block block_at(
    const double *first, Py_ssize_t stride, Py_ssize_t k, Py_ssize_t m,
) noexcept nogil:
    """k columns of m rows, `stride` apart."""
    cdef Block x
    x.first, x.stride, x.index, x.k, x.m = first, stride, NULL, k, m
    return x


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


cdef Py_ssize_t rows_apart(const double[:, :] matrix) except? -1:
    """The distance between the rows of a matrix, each of which must be contiguous."""
    require(matrix.shape[1] < 2 or matrix.shape[0] == 0 or matrix.strides[1] == sizeof(double))
    return matrix.strides[0] // <Py_ssize_t>sizeof(double)


cdef inline void combine(const Block *x, const double *coefficients, double *out) noexcept nogil:
    """out = coefficients' x"""
    mix(x, coefficients, 1, 0, NULL, out, 0)


cdef inline void add_products(const Block *x, const double *v, double *out) noexcept nogil:
    """out += x v"""
    cdef Block left = block_at(v, 0, 1, x.m)
    cross(&left, NULL, x, False, out, 0)


cdef inline void add_gram(
    const Block *x, const double *weight, double *out, Py_ssize_t width,
) noexcept nogil:
    """The lower triangle of out, whose rows are `width` apart, += x diag(weight) x'"""
    cross(x, weight, x, True, out, width)


cdef kernel stack(const Block *x, const double *factor, double *out) noexcept nogil:
    """The columns, BLOCK apart, each times `factor`."""
    cdef Py_ssize_t i, j, m = x.m
    cdef const double *source
    for j in range(x.k):
        source = column(x, j)
        for i in range(m):
            out[j * BLOCK + i] = factor[i] * source[i]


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
