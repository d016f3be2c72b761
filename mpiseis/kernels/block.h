/* The register block of product.h, included once for each precision and vector size.
 * The includer defines REAL, BLOCK (the name) and BYTES. `rows` and `vectors` must be constants. */
INLINE void BLOCK(const int rows, const int vectors, int mode, int depth, const REAL *a, long down,
                  long across, const REAL *in, const int *from, REAL *out, const int *to, long stride)
{
    typedef REAL Vector __attribute__((vector_size(BYTES), aligned(sizeof(REAL)), may_alias));
    Vector re[4][2] = {0}, im[4][2] = {0};
    for (int k = 0; k < depth; k++, a += 2 * across) {
        const Vector *x = (const Vector *)(in + 2 * stride * from[k]);
        for (int i = 0; i < rows; i++)
            for (int v = 0; v < vectors; v++) {
                re[i][v] += a[2 * down * i] * x[v];
                im[i][v] += a[2 * down * i + 1] * x[v];
            }
    }
#pragma GCC unroll 4
    for (int i = 0; i < rows; i++)
#pragma GCC unroll 2
        for (int v = 0; v < vectors; v++) {
            Vector *y = (Vector *)(out + 2 * stride * to[i]) + v, w = im[i][v];
            Vector sum = re[i][v] + (Vector){PAIRS(SWAPPED)} * (Vector){PAIRS(SIGNS)}; /* + i w */
            if (mode == SUBTRACT) sum = *y - sum;
            *y = sum;
        }
}

#undef BLOCK
#undef BYTES
#undef PAIRS
