/* Products of small matrices whose columns lie anywhere, a few outputs at a time in registers.

   The BLAS would need both operands gathered first, which at the sizes of working models costs as
   much as the product. products.h includes this file for each instruction set, and defines:
     NR_LANES   doubles in a vector
     NR_EVEN    the even positions in two vectors, and NR_ODD the odd ones
     NR_SIDE    a tile has up to NR_SIDE by NR_SIDE sums, as many as there are registers for
     NR_NAMED   gives a name this copy's suffix
     NR_TARGET  the attribute that lets a function use the instructions */

#if NR_LANES > 1
typedef double NR_NAMED(vector) __attribute__((vector_size(8 * NR_LANES), aligned(8), may_alias));
#else
typedef double NR_NAMED(vector);
#endif
#define VECTOR NR_NAMED(vector)
#define AT(pointer) (*(VECTOR *)(pointer))

/* Add up each of `count` vectors, which is a constant. The totals come to lie side by side. */
NR_TARGET NR_INLINE void NR_NAMED(add_lanes)(VECTOR *v, int count) {
#if NR_LANES > 1
    NR_UNROLL for (int lanes = NR_LANES; lanes > 1; lanes /= 2) {
        NR_EACH(j, (count + 1) / 2) {
            VECTOR a = v[2 * j], b = v[NR_MIN(2 * j + 1, count - 1)];
            v[j] = NR_SHUFFLE(a, b, NR_EVEN) + NR_SHUFFLE(a, b, NR_ODD);
        }
        count = (count + 1) / 2;
    }
#endif
}

/* out[a][b] += left[a]' right[b]; for b <= a alone if `lower`. The last three are constants. */
NR_TARGET NR_INLINE void NR_NAMED(cross_tile)(
    const double *const *left, const double *const *right, ptrdiff_t m, double *out,
    ptrdiff_t width, const int rows, const int columns, const int lower
) {
    VECTOR sum[NR_SIDE * NR_SIDE], held[NR_SIDE], zero = {0};
    double total[NR_SIDE * NR_SIDE + NR_LANES];
    NR_EACH(j, rows * columns) sum[j] = zero;
    for (ptrdiff_t i = 0; i + NR_LANES <= m; i += NR_LANES) {
        NR_EACH(a, rows) held[a] = AT(left[a] + i);
        NR_EACH(b, columns) {
            VECTOR other = AT(right[b] + i);
            NR_HOLD(other);
            NR_EACH(a, rows) if (!lower || b <= a) sum[a * columns + b] += held[a] * other;
        }
    }
    NR_NAMED(add_lanes)(sum, rows * columns);
    NR_EACH(j, (rows * columns + NR_LANES - 1) / NR_LANES) AT(total + j * NR_LANES) = sum[j];
    NR_EACH(a, rows) NR_EACH(b, columns)
        if (!lower || b <= a) out[a * width + b] += total[a * columns + b];
}

NR_TARGET static void NR_NAMED(cross)(
    const nr_block *left, const double *factor, const nr_block *right, int lower, double *out,
    ptrdiff_t width
) {
    NR_ALIGNED double scaled[NR_SIDE][NR_BLOCK];
    const double *l[NR_SIDE], *r[NR_SIDE];
    ptrdiff_t m = right->m, whole = m - m % NR_LANES;
    for (ptrdiff_t top = 0; top < left->k; top += NR_SIDE) {
        int rows = (int)NR_MIN(NR_SIDE, left->k - top);
        for (int a = 0; a < rows; a++) {
            const double *source = l[a] = nr_column(left, top + a);
            if (!factor) continue;
            for (ptrdiff_t i = 0; i < whole; i += NR_LANES)
                AT(scaled[a] + i) = AT(factor + i) * AT(source + i);
            for (ptrdiff_t i = whole; i < m; i++) scaled[a][i] = factor[i] * source[i];
            l[a] = scaled[a];
        }
        for (ptrdiff_t first = 0; first < (lower ? top + rows : right->k); first += NR_SIDE) {
            int columns = (int)NR_MIN(NR_SIDE, right->k - first), edge = lower && first == top;
            double *corner = out + top * width + first;
            for (int b = 0; b < columns; b++) r[b] = nr_column(right, first + b);
            NR_EACH(a, NR_SIDE) if (rows == a + 1) {
                if (edge) NR_NAMED(cross_tile)(l, r, m, corner, width, a + 1, a + 1, 1);
                else NR_EACH(b, NR_SIDE) if (columns == b + 1)
                    NR_NAMED(cross_tile)(l, r, m, corner, width, a + 1, b + 1, 0);
            }
            for (ptrdiff_t i = whole; i < m; i++)
                for (int a = 0; a < rows; a++)
                    for (int b = 0; b < (edge ? a + 1 : columns); b++)
                        corner[a * width + b] += l[a][i] * r[b][i];
        }
    }
}

/* A few of mix's outputs, on some vectors of rows from row i. The last two are constants. */
NR_TARGET NR_INLINE void NR_NAMED(mix_tile)(
    const nr_block *x, const double *matrix, ptrdiff_t width, const double *factor, double *out,
    ptrdiff_t apart, ptrdiff_t i, const int rows, const int vectors
) {
    VECTOR sum[NR_SIDE][NR_SIDE], held[NR_SIDE], zero = {0};
    NR_EACH(a, rows) NR_EACH(v, vectors) sum[a][v] = zero;
    for (ptrdiff_t j = 0; j < x->k; j++) {
        const double *source = nr_column(x, j) + i;
        NR_EACH(v, vectors) {
            held[v] = AT(source + v * NR_LANES);
            NR_HOLD(held[v]);
        }
        NR_EACH(a, rows) NR_EACH(v, vectors) sum[a][v] += matrix[a * width + j] * held[v];
    }
    NR_EACH(a, rows) NR_EACH(v, vectors) {
        ptrdiff_t at = i + v * NR_LANES;
        if (factor) AT(out + a * apart + at) += AT(factor + at) * sum[a][v];
        else AT(out + a * apart + at) = sum[a][v];
    }
}

NR_TARGET static void NR_NAMED(mix)(
    const nr_block *block, const double *matrix, ptrdiff_t count, ptrdiff_t width,
    const double *factor, double *out, ptrdiff_t apart
) {
    const nr_block x = *block;
    for (; count > 0; count -= NR_SIDE, matrix += NR_SIDE * width, out += NR_SIDE * apart) {
        int rows = (int)NR_MIN(NR_SIDE, count);
        ptrdiff_t i = 0;
        NR_EACH(a, NR_SIDE) if (rows == a + 1) {
            for (; i + NR_SIDE * NR_LANES <= x.m; i += NR_SIDE * NR_LANES)
                NR_NAMED(mix_tile)(&x, matrix, width, factor, out, apart, i, a + 1, NR_SIDE);
            for (; i + NR_LANES <= x.m; i += NR_LANES)
                NR_NAMED(mix_tile)(&x, matrix, width, factor, out, apart, i, a + 1, 1);
        }
        for (; i < x.m; i++)
            for (int a = 0; a < rows; a++) {
                double sum = 0.0;
                for (ptrdiff_t j = 0; j < x.k; j++)
                    sum += matrix[a * width + j] * nr_column(&x, j)[i];
                out[a * apart + i] = factor ? out[a * apart + i] + factor[i] * sum : sum;
            }
    }
}

#undef VECTOR
#undef AT
#undef NR_LANES
#undef NR_EVEN
#undef NR_ODD
#undef NR_SIDE
#undef NR_NAMED
#undef NR_TARGET
