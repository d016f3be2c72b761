/* Products of square complex matrices that are stored as bands, cut back to the same band.
 *
 * Row s holds `width` entries, from column first[s]. Both factors are packed into panels as a
 * GEMM would pack them, but each tile of the product sums only over the terms that both bands
 * hold. Columns of the left factor that are zero, and tiles of zero weight, are passed over, so a
 * product with a narrow gap costs the gap's width.
 */
#include <string.h>

#include "lanes.h"

#define ROWS 6 /* half of them, by 8 columns, make 12 accumulators: all that 16 registers hold */
#define COLUMNS 8
typedef struct { float re, im; } Entry;
typedef union { Lanes half[2]; Entry at[COLUMNS]; } Run;

/* `length` bounds the terms of one panel. Column c is held by the rows from top[c] to bottom[c]. */
typedef struct { int64_t count, width, length, left_adjoint, right_adjoint, add; } Shape;
typedef struct { const int64_t *first, *top, *bottom; long width; } Band;
typedef struct { long start, stop; } Range;

INLINE long lower(long a, long b) { return a < b ? a : b; }
INLINE long higher(long a, long b) { return a > b ? a : b; }

/* The columns that some rows hold; or, `across`, the rows that hold some columns. */
INLINE Range extent(Band band, Range lines, int across)
{
    if (across) return (Range){band.top[lines.start], band.bottom[lines.stop - 1]};
    return (Range){band.first[lines.start], band.first[lines.stop - 1] + band.width};
}

/* Which of some columns row s holds. */
INLINE Range held(Band band, long s, Range columns)
{
    return (Range){higher(columns.start, band.first[s]), lower(columns.stop, band.first[s] + band.width)};
}

INLINE long origin(Band band, long s) { return s * band.width - band.first[s]; }

/* Some rows of the left factor as (term, row), without the terms that are zero in all of them. */
INLINE long pack_left(Band band, const Entry *a, int adjoint, Range rows, Entry *panel, int *terms)
{
    const Range all = extent(band, rows, adjoint);
    memset(panel, 0, (all.stop - all.start) * ROWS * sizeof *panel);
    for (long k = all.start; adjoint && k < all.stop; k++) {
        const Range some = held(band, k, rows);
        const Entry *from = a + origin(band, k);
        Entry *to = panel + (k - all.start) * ROWS - rows.start;
        for (long s = some.start; s < some.stop; s++) to[s] = (Entry){from[s].re, -from[s].im};
    }
    for (long s = rows.start; !adjoint && s < rows.stop; s++) {
        Entry *to = panel + (band.first[s] - all.start) * ROWS + s - rows.start;
        for (long k = 0; k < band.width; k++) to[k * ROWS] = a[s * band.width + k];
    }
    long kept = 0;
    for (long k = 0; k < all.stop - all.start; k++) {
        uint64_t bits[ROWS], any = 0;
        memcpy(bits, panel + k * ROWS, sizeof bits);
        for (int i = 0; i < ROWS; i++) any |= bits[i];
        if (!(any & 0x7fffffff7fffffff)) continue; /* a zero may have either sign */
        if (kept < k) memcpy(panel + kept * ROWS, bits, sizeof bits);
        terms[kept++] = all.start + k;
    }
    return kept;
}

/* Some columns of the right factor, as one run for each term. */
INLINE void pack_right(Band band, const Entry *b, int adjoint, Range columns, Run *panel)
{
    const Range all = extent(band, columns, !adjoint);
    if (adjoint) memset(panel, 0, (all.stop - all.start) * sizeof *panel);
    for (long c = columns.start; adjoint && c < columns.stop; c++) {
        Run *to = panel + band.first[c] - all.start;
        const Entry *from = b + c * band.width;
        for (long k = 0; k < band.width; k++) to[k].at[c - columns.start] = (Entry){from[k].re, -from[k].im};
    }
    for (long k = all.start; !adjoint && k < all.stop; k++) {
        const Range some = held(band, k, columns);
        Run *to = panel + k - all.start;
        if (some.stop - some.start == COLUMNS) {
            memcpy(to, b + origin(band, k) + columns.start, sizeof *to);
            continue;
        }
        memset(to, 0, sizeof *to);
        for (long c = some.start; c < some.stop; c++) to->at[c - columns.start] = b[origin(band, k) + c];
    }
}

INLINE int is_wanted(Band band, const float *weights, Range rows, Range columns)
{
    for (long s = rows.start; s < rows.stop; s++) {
        const Range some = held(band, s, columns);
        for (long c = some.start; c < some.stop; c++)
            if (weights[origin(band, s) + c] != 0) return 1;
    }
    return 0;
}

/* Half a tile. The left factor's real and imaginary parts are summed apart, and joined at the end. */
INLINE void multiply(const Entry *left, const int *terms, long count, const Run *right, Run *tile)
{
    Lanes sums[ROWS][2] = {0};
    for (long k = 0; k < count; k++, left += ROWS) {
        const Lanes low = right[terms[k]].half[0], high = right[terms[k]].half[1];
#pragma GCC unroll 6
        for (int i = 0; i < ROWS; i++) {
            const float part = ((const float *)left)[i];
            sums[i][0] += part * low, sums[i][1] += part * high;
        }
    }
    const Lanes signs = {-1, 1, -1, 1, -1, 1, -1, 1};
#pragma GCC unroll 6
    for (int i = 0; i < ROWS; i++) {
        const Lanes re = sums[i / 2 * 2][i % 2], im = sums[i / 2 * 2 + 1][i % 2];
        const Lanes swapped = {im[1], im[0], im[3], im[2], im[5], im[4], im[7], im[6]};
        tile[i / 2].half[i % 2] = re + signs * swapped;
    }
}

/* A whole tile, where one register holds a run. */
AVX512 static void multiply_wide(const Entry *left, const int *terms, long count, const Run *right, Run *tile)
{
    typedef float Wide __attribute__((vector_size(sizeof(Run)), may_alias, aligned(sizeof(Lanes))));
    Wide sums[2 * ROWS] = {0};
    for (long k = 0; k < count; k++, left += ROWS) {
        const Wide run = *(const Wide *)(right + terms[k]);
#pragma GCC unroll 12
        for (int i = 0; i < 2 * ROWS; i++) sums[i] += ((const float *)left)[i] * run;
    }
    const Wide signs = {-1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1};
#pragma GCC unroll 6
    for (int i = 0; i < ROWS; i++) {
        const Wide im = sums[2 * i + 1];
        const Wide swapped = {im[1], im[0], im[3], im[2], im[5], im[4], im[7], im[6],
                              im[9], im[8], im[11], im[10], im[13], im[12], im[15], im[14]};
        *(Wide *)(tile + i) = sums[2 * i] + signs * swapped;
    }
}

INLINE void add_tile(Band band, const Run *tile, const float *weights, Range rows, Range columns, Entry *out)
{
    for (long s = rows.start; s < rows.stop; s++, tile++) {
        const Range some = held(band, s, columns);
        const long at = origin(band, s) + columns.start;
        Entry *to = out + at;
        if (!weights && some.stop - some.start == COLUMNS) {
            ((Loose *)to)[0] += tile->half[0], ((Loose *)to)[1] += tile->half[1];
            continue;
        }
        for (long j = some.start - columns.start; j < some.stop - columns.start; j++) {
            const float weight = weights ? weights[at + j] : 1;
            to[j].re += weight * tile->at[j].re, to[j].im += weight * tile->at[j].im;
        }
    }
}

/* out = weights * (a b), or with `add` that is added. `weights` may be NULL, for ones.
 * `edges` is first, top and bottom. `right` has room for all panels, and `left` and `terms` for one. */
KERNEL void banded_product(const Shape *n, const int64_t *edges, const Entry *a, const Entry *b,
                           const float *weights, Entry *out, Entry *left, int *terms, Run *right)
{
    const Band band = {edges, edges + n->count, edges + 2 * n->count, n->width};
    long packed = 0; /* panels of the right factor, made as they are first needed and still in cache */
    for (long s = 0; s < n->count; s += ROWS) {
        const Range rows = {s, lower(s + ROWS, n->count)}, all = extent(band, rows, 0);
        const long count = pack_left(band, a, n->left_adjoint, rows, left, terms);
        if (!n->add) memset(out + s * n->width, 0, (rows.stop - s) * n->width * sizeof *out);
        long start = 0, stop = 0;
        for (long panel = all.start / COLUMNS; panel * COLUMNS < all.stop; panel++) {
            const Range columns = {panel * COLUMNS, lower((panel + 1) * COLUMNS, n->count)};
            if (panel >= packed) pack_right(band, b, n->right_adjoint, columns, right + packed++ * n->length);
            const Range shared = extent(band, columns, !n->right_adjoint);
            while (start < count && terms[start] < shared.start) start++;
            while (stop < count && terms[stop] < shared.stop) stop++;
            if (stop <= start || (weights && !is_wanted(band, weights, rows, columns))) continue;
            Run tile[ROWS];
            const Run *runs = right + panel * n->length - shared.start;
            if (HAS_AVX512) multiply_wide(left + start * ROWS, terms + start, stop - start, runs, tile);
            else
                for (int i = 0; i < ROWS; i += ROWS / 2)
                    multiply(left + start * ROWS + i, terms + start, stop - start, runs, tile + i);
            add_tile(band, tile, weights, rows, columns, out);
        }
    }
}

EXPORT(banded_product)
