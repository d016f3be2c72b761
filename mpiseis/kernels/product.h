/* The complex matrix product of the condensed solver, included once for each precision.
 *
 *     out[to[i], :] = (SET) or -= (SUBTRACT) sum over k of a[i * down + k * across] * in[from[k], :]
 *
 * `in` and `out` are row-major with `stride` complex numbers a row, of which `width` are used,
 * rounded up to 32 bytes. Rows are reached through index lists, so that a front works in place on
 * the wavefield. Most fronts are far too small for a BLAS call to pay.
 *
 * The includer defines REAL, NAME(x), and NARROW and WIDE: a macro applied to each complex number
 * of a 32-byte and of a 64-byte vector.
 */
#define SWAPPED(k) w[2 * k + 1], w[2 * k]
#define SIGNS(k) -1, 1

#define BLOCK NAME(narrow)
#define BYTES 32
#define PAIRS NARROW
#include "block.h"
#define BLOCK NAME(wide)
#define BYTES 64
#define PAIRS WIDE
#include "block.h"

#define PARAMETERS int mode, int rows, int depth, int width, const REAL complex *a, long down, \
    long across, const REAL complex *in, const int *from, REAL complex *out, const int *to, long stride
#define ARGUMENTS mode, rows, depth, width, a, down, across, in, from, out, to, stride
#define AT(j) mode, depth, (const REAL *)a, down, across, (const REAL *)(in + j), from, (REAL *)(out + j), to, stride

/* `count` rows at once across the whole width, in the largest blocks that fit. */
INLINE void NAME(strip)(const bool wide, const int count, PARAMETERS)
{
    const int step = 16 / sizeof(REAL); /* complex numbers in 32 bytes */
    int j = 0;
    for (; wide && j + 3 * step < width; j += 4 * step) NAME(wide)(count, 2, AT(j));
    for (; j + step < width; j += 2 * step)
        if (wide) NAME(wide)(count, 1, AT(j));
        else NAME(narrow)(count, 2, AT(j));
    if (j < width) NAME(narrow)(count, 1, AT(j));
}

/* Rows x 2 vectors x (re, im) accumulators: 12 of AVX2's 16 registers, or 16 of AVX-512's 32. */
INLINE void NAME(strips)(const bool wide, PARAMETERS)
{
    const int most = wide ? 4 : 3;
    for (; rows >= most; rows -= most, a += most * down, to += most) NAME(strip)(wide, most, ARGUMENTS);
    if (rows == 3) NAME(strip)(wide, 3, ARGUMENTS);
    if (rows == 2) NAME(strip)(wide, 2, ARGUMENTS);
    if (rows == 1) NAME(strip)(wide, 1, ARGUMENTS);
}

AVX512 static void NAME(product_wide)(PARAMETERS) { NAME(strips)(true, ARGUMENTS); }
VECTORISED static void NAME(product_narrow)(PARAMETERS) { NAME(strips)(false, ARGUMENTS); }

INLINE void NAME(product)(PARAMETERS)
{
    if (HAS_AVX512) NAME(product_wide)(ARGUMENTS);
    else NAME(product_narrow)(ARGUMENTS);
}

#undef REAL
#undef NAME
#undef NARROW
#undef WIDE
