/* Sums over single-precision vectors, accumulated in double so that they do not depend on how the
 * vector is split over ranks; and the one update that the solvers make to such vectors. */
#include <math.h>

#include "simd.h"

KERNEL void dot(long count, const float *a, const float *b, double *result)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(32)
    for (long i = 0; i < count; i++) sum += (double)a[i] * b[i];
    *result = sum;
}

/* The sum and the number of the magnitudes that exceed a threshold. */
KERNEL void above(long count, const float *x, const float *threshold, double result[2])
{
    double sum = 0, number = 0;
    const float level = *threshold;
#pragma omp simd reduction(+ : sum, number) simdlen(32)
    for (long i = 0; i < count; i++) {
        float size = fabsf(x[i]), kept = size > level ? size : 0.0f, one = size > level ? 1.0f : 0.0f;
        sum += kept, number += one;
    }
    result[0] = sum, result[1] = number;
}

KERNEL void squared_distance(long count, const float *a, const float *b, double *result)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(32)
    for (long i = 0; i < count; i++) sum += (double)(a[i] - b[i]) * (a[i] - b[i]);
    *result = sum;
}

/* out = a + factor b, where out may be a or b. */
KERNEL void combine(long count, const float *a, const float *factor, const float *b, float *out)
{
    const float scale = *factor;
#pragma omp simd
    for (long i = 0; i < count; i++) out[i] = a[i] + scale * b[i];
}

EXPORT(dot) EXPORT(above) EXPORT(squared_distance) EXPORT(combine)
