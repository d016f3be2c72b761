/* Born scattering and its adjoint, in one pass over wavefields stored as (node, width). */
#include "simd.h"

/* sources[n, :] = potential[n] * background[n, :] */
KERNEL void scatter(long nodes, long width, const float complex *restrict potential,
                    const float complex *restrict background, float complex *restrict sources)
{
    for (long n = 0; n < nodes; n++)
        for (long j = n * width; j < (n + 1) * width; j += 4)
            for (int k = 0; k < 4; k++) sources[j + k] = potential[n] * background[j + k];
}

/* image[n] = sum over j of background[n, j] * receivers[n, j] */
KERNEL void correlate(long nodes, long width, const float *restrict background,
                      const float *restrict receivers, float complex *restrict image)
{
    for (long n = 0; n < nodes; n++) {
        float same[8] = {0}, crossed[8] = {0};
        for (long j = 2 * n * width; j < 2 * (n + 1) * width; j += 8) {
#pragma omp simd
            for (int k = 0; k < 8; k++) same[k] += background[j + k] * receivers[j + k];
            for (int k = 0; k < 8; k++) crossed[k] += background[j + k] * receivers[j + (k ^ 1)];
        }
        float re = 0, im = 0;
        for (int k = 0; k < 8; k += 2) re += same[k] - same[k + 1], im += crossed[k] + crossed[k + 1];
        image[n] = __builtin_complex(re, im);
    }
}

EXPORT(scatter) EXPORT(correlate)
