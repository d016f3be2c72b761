/* The complex matrix product of the condensed solver, included once for each precision.
 *
 *     out[to[i], :] = (SET) or -= (SUBTRACT) sum over k of a[i * down + k * across] * in[from[k], :]
 *
 * `in` and `out` are row-major with `stride` complex numbers a row, of which `width` are used,
 * rounded up to a whole 32-byte vector. Rows are reached through index lists, so that a front
 * works in place on the wavefield. Most fronts are far too small for a BLAS call to pay.
 *
 * The includer defines REAL, NAME(x), and TIMES_I(v) for a vector of (re, im) pairs.
 */
#define LANES (int)(32 / sizeof(REAL))
#define ROWS 3 /* 3 rows x 2 vectors x (re, im) = 12 accumulators of AVX2's 16 registers */

typedef REAL NAME(Vector) __attribute__((vector_size(32), aligned(sizeof(REAL)), may_alias));

INLINE void NAME(block)(const int vectors, int mode, int rows, int depth, const REAL *a, long down,
                        long across, const REAL *in, const int *from, REAL *out, const int *to,
                        long stride)
{
    NAME(Vector) re[ROWS][2] = {0}, im[ROWS][2] = {0};
    const REAL *row[ROWS];
    for (int i = 0; i < ROWS; i++)
        row[i] = a + 2 * down * (i < rows ? i : 0);
    for (int k = 0; k < depth; k++) {
        const NAME(Vector) *x = (const NAME(Vector) *)(in + 2 * stride * from[k]);
        for (int i = 0; i < ROWS; i++)
            for (int v = 0; v < vectors; v++) {
                re[i][v] += row[i][2 * across * k] * x[v];
                im[i][v] += row[i][2 * across * k + 1] * x[v];
            }
    }
    for (int i = 0; i < ROWS; i++)
        for (int v = 0; v < vectors; v++)
            if (i < rows) {
                NAME(Vector) *y = (NAME(Vector) *)(out + 2 * stride * to[i]) + v;
                NAME(Vector) sum = re[i][v] + TIMES_I(im[i][v]);
                if (mode == SUBTRACT) sum = *y - sum;
                *y = sum;
            }
}

VECTORISED static void NAME(product)(int mode, int rows, int depth, int width, const REAL complex *a,
                                     long down, long across, const REAL complex *in,
                                     const int *from, REAL complex *out, const int *to, long stride)
{
    for (int i = 0; i < rows; i += ROWS) {
        const REAL *part = (const REAL *)(a + i * down);
        int j = 0;
        for (; j + LANES / 2 < width; j += LANES)
            NAME(block)(2, mode, rows - i, depth, part, down, across, (const REAL *)(in + j), from,
                        (REAL *)(out + j), to + i, stride);
        if (j < width)
            NAME(block)(1, mode, rows - i, depth, part, down, across, (const REAL *)(in + j), from,
                        (REAL *)(out + j), to + i, stride);
    }
}

#undef LANES
#undef REAL
#undef NAME
#undef TIMES_I
