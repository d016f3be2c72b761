/* Traces read between their samples, by tabulated filters. */
#include <string.h>

#include "lanes.h"

#define TAPS (2 * LANES)

/* result[g, i, j] is gathers[g, i] at indices[i, j], in samples. It is zero outside the record.
 *
 * `sizes` are the gathers, traces, given samples, wanted samples and phases. Row p of the
 * (phases + 1, TAPS) `filters` reads p / phases of a sample after its tap LANES - 1. `padded` is
 * zeroed room for a trace and TAPS more to either side. */
KERNEL void warp(const long *sizes, const float *restrict filters, const float *restrict indices,
                 const float *restrict gathers, float *restrict padded, float *restrict result)
{
    const long traces = sizes[1], given = sizes[2], wanted = sizes[3];
    const float phases = sizes[4], last = given + LANES - 1;
    for (long row = 0; row < sizes[0] * traces; row++) {
        memcpy(padded + TAPS, gathers + row * given, given * sizeof(float));
        const float *at = indices + row % traces * wanted;
        for (long j = 0; j < wanted; j++) {
            float index = (at[j] > -LANES ? at[j] < last ? at[j] : last : -LANES) + LANES;
            long whole = (long)index, phase = (long)((index - whole) * phases + 0.5f);
            const Loose *taps = (const Loose *)(filters + TAPS * phase);
            const Loose *samples = (const Loose *)(padded + whole + 1);
            Lanes s = taps[0] * samples[0] + taps[1] * samples[1];
            result[row * wanted + j] = ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
        }
    }
}

EXPORT(warp)
