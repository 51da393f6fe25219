/* The two products that every kernel is made of, in the best instructions that the processor has. */
#ifndef NONRESPONSE_PRODUCTS_H
#define NONRESPONSE_PRODUCTS_H

#include "simd.h"

#define NR_BLOCK 256

/* k columns of a (columns, rows) matrix, on the m rows from `first`. With no index, the first k. */
typedef struct {
    const double *first;
    ptrdiff_t stride;
    const Py_ssize_t *index;
    ptrdiff_t k, m;
} nr_block;

NR_INLINE const double *nr_column(const nr_block *x, ptrdiff_t j) {
    return x->first + (x->index ? x->index[j] : j) * x->stride;
}

#define NR_MIN(a, b) ((a) < (b) ? (a) : (b))
#define NR_EACH(name, count) NR_UNROLL for (int name = 0; name < (count); name++)
#if defined(__GNUC__)
#define NR_UNROLL _Pragma("GCC unroll 16")
#define NR_ALIGNED __attribute__((aligned(64)))
#else
#define NR_UNROLL
#define NR_ALIGNED
#endif

#if defined(__clang__)
#define NR_SHUFFLE __builtin_shufflevector
#else
#define NR_SHUFFLE(a, b, ...) \
    __builtin_shuffle(a, b, (int64_t __attribute__((vector_size(sizeof a)))){__VA_ARGS__})
#endif

/* Keeps a vector in a register, where the compiler would load it again for each use. */
#if defined(__GNUC__) && defined(__x86_64__)
#define NR_HOLD(vector) __asm__("" : "+v"(vector))
#else
#define NR_HOLD(vector)
#endif

#if defined(__GNUC__)
#define NR_LANES 2
#define NR_EVEN 0, 2
#define NR_ODD 1, 3
#else
#define NR_LANES 1
#endif
#define NR_SIDE 3
#define NR_NAMED(name) nr_##name##_plain
#define NR_TARGET
#include "tiles.h"

#if defined(__GNUC__) && defined(__x86_64__) && defined(__linux__)
#define NR_LANES 4
#define NR_EVEN 0, 2, 4, 6
#define NR_ODD 1, 3, 5, 7
#define NR_SIDE 3
#define NR_NAMED(name) nr_##name##_avx2
#define NR_TARGET __attribute__((target("avx2,fma")))
#include "tiles.h"

#define NR_LANES 8
#define NR_EVEN 0, 2, 4, 6, 8, 10, 12, 14
#define NR_ODD 1, 3, 5, 7, 9, 11, 13, 15
#define NR_SIDE 4
#define NR_NAMED(name) nr_##name##_avx512
#define NR_TARGET __attribute__((target("avx512f,fma")))
#include "tiles.h"

#define NR_BEST(name)                                                                  \
    (__builtin_cpu_supports("avx512f")                                 ? name##_avx512 \
     : __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? name##_avx2   \
                                                                       : name##_plain)
#else
#define NR_BEST(name) name##_plain
#endif

/* out += left diag(factor) right', or its lower triangle. Rows of out are `width` apart, and
   `factor` may be NULL. */
#define nr_cross(...) NR_BEST(nr_cross)(__VA_ARGS__)

/* out += matrix x diag(factor); or, if `factor` is NULL, out = matrix x. The matrix has `count`
   rows that are `width` apart, and those of out are `apart`. */
#define nr_mix(...) NR_BEST(nr_mix)(__VA_ARGS__)

#endif
