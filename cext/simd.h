/* Branch-free scalar functions that compilers can vectorise, and run-time choice of instructions. */
#ifndef NONRESPONSE_SIMD_H
#define NONRESPONSE_SIMD_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* A function declared NR_KERNEL is compiled once for each instruction set, and the loader picks
   the best that the processor has. That needs glibc's indirect functions; elsewhere there is one
   copy. clang 14 does not tell the x86-64 levels apart, so clang is given features. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define NR_KERNEL __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) void
#elif defined(__x86_64__) && defined(__GLIBC__) && defined(__clang__) && __clang_major__ >= 14
#define NR_KERNEL __attribute__((target_clones("avx512f", "fma", "default"))) void
#else
#define NR_KERNEL void
#endif

#if defined(__GNUC__)
#define NR_INLINE static inline __attribute__((always_inline))
#else
#define NR_INLINE static inline
#endif

#define NR_LN2_HIGH 6.93147180369123816490e-01
#define NR_LN2_LOW 1.90821492927058770002e-10

NR_INLINE uint64_t nr_bits(double x) { uint64_t u; memcpy(&u, &x, 8); return u; }
NR_INLINE double nr_real(uint64_t u) { double x; memcpy(&x, &u, 8); return x; }

/* exp(x) to about one unit in the last place. x is clamped to [-708, 709]; NaN stays NaN. */
NR_INLINE double nr_exp(double x) {
    const double rounder = 6755399441055744.0; /* adding 1.5 * 2^52 leaves an integer in the low bits */
    x = x < -708.0 ? -708.0 : x;
    x = x > 709.0 ? 709.0 : x;
    double shifted = x * 1.4426950408889634 + rounder;
    double k = shifted - rounder;
    double r = (x - k * NR_LN2_HIGH) - k * NR_LN2_LOW;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800))
                  + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800.0));
    double series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    return series * nr_real((nr_bits(shifted) + 1023) << 52);
}

/* log(x) for positive, finite, normal x; other arguments give a meaningless finite number. */
NR_INLINE double nr_log(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL;
    uint64_t moved = nr_bits(x) + (0x3ff0000000000000ULL - root_half);
    double k = nr_real((moved >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023.0);
    double m = nr_real((moved & 0x000fffffffffffffULL) + root_half); /* in [sqrt 1/2, sqrt 2) */
    double s = (m - 1.0) / (m + 1.0);
    double z = s * s, z2 = z * z, z4 = z2 * z2;
    double low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
    double middle = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
    double high = 2.0 / 19 + z * (2.0 / 21);
    return k * NR_LN2_HIGH + (2.0 * s + (s * z * (low + z4 * (middle + z4 * high)) + k * NR_LN2_LOW));
}

NR_INLINE uint32_t nr_bitsf(float x) { uint32_t u; memcpy(&u, &x, 4); return u; }
NR_INLINE float nr_realf(uint32_t u) { float x; memcpy(&x, &u, 4); return x; }

/* exp(x) to a relative error of 1e-6, for x in [-60, 60], to which it is clamped. */
NR_INLINE float nr_expf(float x) {
    const float rounder = 12582912.0f;
    x = x < -60.0f ? -60.0f : x;
    x = x > 60.0f ? 60.0f : x;
    float shifted = x * 1.44269504f + rounder;
    float r = x - (shifted - rounder) * 0.693147181f;
    float high = 1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)));
    float series = 1.0f + r * (1.0f + r * (0.5f + r * high));
    return series * nr_realf((nr_bitsf(shifted) + 127) << 23);
}

/* As nr_log, in single precision. */
NR_INLINE float nr_logf(float x) {
    uint32_t moved = nr_bitsf(x) + (0x3f800000u - 0x3f3504f3u);
    float k = (float)((int32_t)(moved >> 23) - 127);
    float m = nr_realf((moved & 0x007fffffu) + 0x3f3504f3u);
    float s = (m - 1.0f) / (m + 1.0f), z = s * s;
    return k * 0.693147181f + s * (2.0f + z * (2.0f / 3 + z * (2.0f / 5 + z * (2.0f / 7))));
}

/* Sums may be reordered here and in nr_dot, and nowhere else. */
NR_INLINE float nr_dotf(const float *a, const float *b, ptrdiff_t m) {
    float s = 0.0f;
#pragma omp simd reduction(+ : s)
    for (ptrdiff_t i = 0; i < m; i++) s += a[i] * b[i];
    return s;
}

/* Four runs at once hide the latency of addition. */
NR_INLINE double nr_dot(const double *a, const double *b, ptrdiff_t m) {
    ptrdiff_t q = m / 4;
    double s0 = 0.0, s1 = 0.0, s2 = 0.0, s3 = 0.0;
#pragma omp simd reduction(+ : s0, s1, s2, s3)
    for (ptrdiff_t i = 0; i < q; i++) {
        s0 += a[i] * b[i];
        s1 += a[q + i] * b[q + i];
        s2 += a[2 * q + i] * b[2 * q + i];
        s3 += a[3 * q + i] * b[3 * q + i];
    }
    for (ptrdiff_t i = 4 * q; i < m; i++) s0 += a[i] * b[i];
    return (s0 + s1) + (s2 + s3);
}

#endif
