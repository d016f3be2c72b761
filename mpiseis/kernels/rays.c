/* Rays that are stepped from row to row of a grid, tables of them, and Kirchhoff sums. */
#include <math.h>

#include "simd.h"

#define FLATTEST 0.15f /* the least cosine: a ray that would turn goes on, and counts as lost */
#define SUBSAMPLES 4   /* of the image, between two rows */

enum { X, P, T, STEEPEST };
enum { TIME, START, ANGLE, SOURCE, RECEIVER, PLANES };

typedef struct { float x, p, t, sine; } Rate;

INLINE float clipped(float value, float low, float high)
{
    return value > low ? value < high ? value : high : low;
}

/* The changes of a ray over a metre of depth, on a row of (slowness, its slope in x) pairs that
 * begins at the column `first`. */
INLINE Rate rate(const float *row, long first, long nx, float dx, float x, float p)
{
    float index = clipped(x / dx - first, 0, nx - 1);
    long left = (long)index - ((long)index == nx - 1);
    float share = index - left;
    const float *cell = row + 2 * left;
    float s = cell[0] + share * (cell[2] - cell[0]), slope = cell[1] + share * (cell[3] - cell[1]);
    float sine = clipped(p / s, -1, 1);
    float secant = 1 / sqrtf(clipped(1 - sine * sine, FLATTEST * FLATTEST, 1));
    return (Rate){sine * secant, slope * secant, s * secant, sine};
}

/* Heun's steps through (rows, nx, 2) `cells`. Each ray starts at its own row, and goes one way.
 *
 * `sizes` are the rows, nx, the rays, the way (1 or -1) and the cells' first column on the line.
 * `steps` are dz and dx. `paths` are (4, rows, rays): x, the horizontal slowness, the time, and the
 * largest sine so far. They come with each ray's start in all rows. `sines` get each ray's sine in
 * the rows that it passes. */
KERNEL void shoot(const long *sizes, const float *steps, const float *restrict cells,
                  const long *restrict starts, float *restrict paths, float *restrict sines)
{
    const long rows = sizes[0], nx = sizes[1], rays = sizes[2], way = sizes[3], plane = rows * rays;
    const long first = sizes[4];
    const float dz = steps[0], dx = steps[1];
    for (long row = way > 0 ? 0 : rows - 1; row + way >= 0 && row + way < rows; row += way)
        for (long ray = 0; ray < rays; ray++) {
            if ((row - starts[ray]) * way < 0) continue;
            float *here = paths + row * rays + ray, *next = here + way * rays;
            float x = here[X * plane], p = here[P * plane];
            Rate a = rate(cells + 2 * nx * row, first, nx, dx, x, p);
            const float *ahead = cells + 2 * nx * (row + way);
            Rate b = rate(ahead, first, nx, dx, x + dz * a.x, p + dz * a.p);
            next[X * plane] = x + dz / 2 * (a.x + b.x);
            next[P * plane] = p + dz / 2 * (a.p + b.p);
            next[T * plane] = here[T * plane] + dz / 2 * (a.t + b.t);
            next[STEEPEST * plane] = clipped(fabsf(b.sine), here[STEEPEST * plane], 1);
            sines[row * rays + ray] = a.sine;
            sines[(row + way) * rays + ray] = b.sine;
        }
}

/* The first arrival of one downward fan at evenly spaced columns, as (columns, 4, rows): its time,
 * its slowness at the surface, its sine, and its weight. The table comes with infinite times.
 *
 * `sizes` are the rows, the rays and the columns, and `axis` the first column and their spacing. */
KERNEL void tabulate(const long *sizes, const float *axis, const float *restrict paths,
                     const float *restrict sines, const float *restrict weights,
                     float *restrict table)
{
    const long rows = sizes[0], rays = sizes[1], columns = sizes[2], plane = rows * rays;
    const float *start = paths + P * plane;
    for (long row = 1; row < rows; row++)
        for (long ray = 0, k = row * rays; ray < rays - 1; ray++, k++) {
            if (weights[k] == 0 && weights[k + 1] == 0) continue;
            const float *x = paths + k, *p = x + P * plane, *t = x + T * plane;
            float a = (x[0] - axis[0]) / axis[1], b = (x[1] - axis[0]) / axis[1];
            long first = (long)ceilf(clipped(a < b ? a : b, 0, columns));
            long last = (long)floorf(clipped(a < b ? b : a, -1, columns - 1));
            for (long column = first; column <= last && a != b; column++) {
                float u = (column - a) / (b - a), v = 1 - u, *cell = table + 4 * rows * column + row;
                float time = v * t[0] + u * t[1] - u * v * (x[1] - x[0]) * (p[1] - p[0]) / 2;
                if (time >= cell[0]) continue;
                cell[0] = time;
                cell[rows] = v * start[ray] + u * start[ray + 1];
                cell[2 * rows] = v * sines[k] + u * sines[k + 1];
                cell[3 * rows] = v * weights[k] + u * weights[k + 1];
            }
        }
}

INLINE float fading(float angle, const float *ends)
{
    float u = clipped((ends[1] - fabsf(angle)) / (ends[1] - ends[0]), 0, 1);
    return u * u * (3 - 2 * u);
}

/* Adds one shot to (columns, classes, depths) `gathers`, and times the dip to `dips`.
 *
 * `sizes` are the traces, samples, columns, rows and classes, and the start and the stop of the
 * columns that the shot lights. `tables` are (stations, columns, PLANES, rows), in seconds.
 *
 * Each trace has three `numbers`: the stations of its source
 * and receiver, and its class; and three `values`: how far both lie from those stations, and its
 * weight. The dip, the reflection's angle and the time's slope along the line each fade between two
 * of the `limits`, whose last two are the first sample's time and the interval. `work` is 3 * rows
 * long. */
KERNEL void migrate(const long *sizes, const float *limits, const float *restrict tables,
                    const long *restrict numbers, const float *restrict values,
                    const float *restrict traces, float *restrict gathers, float *restrict dips,
                    float *restrict work)
{
    const long samples = sizes[1], columns = sizes[2], rows = sizes[3], classes = sizes[4];
    const long depths = SUBSAMPLES * (rows - 1);
    const float first = limits[6], rate = 1 / limits[7];
    float *restrict time = work, *restrict weight = work + rows, *restrict dip = work + 2 * rows;
    for (long column = sizes[5]; column < sizes[6]; column++)
        for (long trace = 0; trace < sizes[0]; trace++) {
            const long *at = numbers + 3 * trace;
            const float *given = values + 3 * trace, *data = traces + samples * trace;
            const float *s = tables + PLANES * rows * (columns * at[0] + column);
            const float *r = tables + PLANES * rows * (columns * at[1] + column);
#pragma omp simd
            for (long k = 0; k < rows; k++) {
                float down = s[START * rows + k], up = r[START * rows + k];
                time[k] = (s[k] + r[k] - given[0] * down - given[1] * up - first) * rate;
                dip[k] = (s[ANGLE * rows + k] + r[ANGLE * rows + k]) / 2;
                weight[k] = given[2] * s[SOURCE * rows + k] * r[RECEIVER * rows + k] *
                            fading(dip[k], limits) * fading(s[ANGLE * rows + k] - dip[k], limits + 2) *
                            fading(down + up, limits + 4);
            }
            float *gather = gathers + depths * (classes * column + at[2]), *tilt = dips + depths * column;
            for (long k = 0; k < rows - 1; k++) {
                float early = time[k], late = time[k + 1];
                if (weight[k] + weight[k + 1] == 0) continue;
                if (!(early >= 0 && late >= 0 && early < samples - 2 && late < samples - 2)) continue;
#pragma omp simd
                for (int j = 0; j < SUBSAMPLES; j++) {
                    float u = (float)j / SUBSAMPLES, t = early + u * (late - early);
                    int n = (int)t;
                    float value = (data[n] + (t - n) * (data[n + 1] - data[n])) *
                                  (weight[k] + u * (weight[k + 1] - weight[k]));
                    gather[SUBSAMPLES * k + j] += value;
                    tilt[SUBSAMPLES * k + j] += value * (dip[k] + u * (dip[k + 1] - dip[k]));
                }
            }
        }
}

EXPORT(shoot) EXPORT(tabulate) EXPORT(migrate)
