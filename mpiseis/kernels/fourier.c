/* Padded real FFTs between (shot, receiver, time) and a band of (frequency, shot, receiver).
 *
 * A library FFT spends most of this job on padding, cropping and transposing. Here the traces of
 * a gather lie side by side in vector lanes, two real ones to a complex lane, so one pass does all.
 */
#include <string.h>

#include "lanes.h"

#define GROUP (2 * LANES)
#define RUN 128
#define STAGE (RUN + 8) /* a row of the stage: not a power of two, which would thrash the cache */
typedef struct { Lanes re, im; } Sample;
typedef struct { int64_t shots, receivers, samples, length, first, count; } Sizes;

INLINE Sample plus(Sample a, Sample b) { return (Sample){a.re + b.re, a.im + b.im}; }
INLINE Sample minus(Sample a, Sample b) { return (Sample){a.re - b.re, a.im - b.im}; }
INLINE Sample times(Sample a, float complex w)
{
    return (Sample){a.re * crealf(w) - a.im * cimagf(w), a.re * cimagf(w) + a.im * crealf(w)};
}
INLINE Sample scaled(Sample a, float c) { return (Sample){a.re * c, a.im * c}; }
INLINE void put(Sample *p, Sample a) { p->re = a.re, p->im = a.im; } /* a struct copy is slower */
INLINE Sample quarter_turn(Sample a) { return (Sample){a.im, -a.re}; } /* times -i */

INLINE int radix(long n) { return n % 4 == 0 ? 4 : n % 2 == 0 ? 2 : 3; }

/* Where `transform` leaves each frequency: at its digits reversed. */
static void fft_order(long length, int *order)
{
    for (long k = 0; k < length; k++) {
        order[k] = 0;
        for (long n = length, rest = k; n > 1; rest /= radix(n), n /= radix(n))
            order[k] += rest % radix(n) * (n / radix(n));
    }
}

/* One butterfly of `r` samples `m` apart. `w` holds their twiddles, or is NULL if all are 1. */
INLINE void butterfly(const int r, Sample *p, long m, const float complex *w)
{
    Sample a = p[0], b = p[m], out[4];
    if (r == 4) {
        Sample even = plus(a, p[2 * m]), odd = plus(b, p[3 * m]);
        Sample u = minus(a, p[2 * m]), v = quarter_turn(minus(b, p[3 * m]));
        out[0] = plus(even, odd), out[1] = plus(u, v), out[2] = minus(even, odd), out[3] = minus(u, v);
    } else if (r == 3) {
        Sample sum = plus(b, p[2 * m]), u = plus(a, scaled(sum, -0.5f));
        Sample v = scaled(quarter_turn(minus(b, p[2 * m])), 0.8660254038f); /* sin 60 degrees */
        out[0] = plus(a, sum), out[1] = plus(u, v), out[2] = minus(u, v);
    } else {
        out[0] = plus(a, b), out[1] = minus(a, b);
    }
    put(p, out[0]);
#pragma GCC unroll 3
    for (int i = 1; i < r; i++) put(p + i * m, w ? times(out[i], w[i]) : out[i]);
}

INLINE void pass(const int r, Sample *x, long length, long n, const float complex *roots)
{
    const long m = n / r, step = length / n;
    for (Sample *p = x; p < x + length; p += n) {
        butterfly(r, p, m, NULL);
        for (long k = 1; k < m; k++) {
            float complex w[4] = {1, roots[k * step], roots[(r > 2) * 2 * k * step], roots[(r > 3) * 3 * k * step]};
            butterfly(r, p + k, m, w);
        }
    }
}

/* Decimation in frequency, in place, for lengths 2^a 3^b. `roots` are exp(-2 pi i k / length). */
INLINE void transform(Sample *x, long length, const float complex *roots)
{
    for (long n = length; n > 1; n /= radix(n))
        if (radix(n) == 4) pass(4, x, length, n, roots);
        else if (radix(n) == 3) pass(3, x, length, n, roots);
        else pass(2, x, length, n, roots);
}

INLINE long fewer(long a, long b) { return a < b ? a : b; }

/* Even lanes of a then b, odd lanes of a then b; and the two halves of a and b interleaved. */
#define EVENS(a, b) SHUFFLE(a, b, 0, 2, 4, 6, 8, 10, 12, 14)
#define ODDS(a, b) SHUFFLE(a, b, 1, 3, 5, 7, 9, 11, 13, 15)
#define LOWER(a, b) SHUFFLE(a, b, 0, 8, 1, 9, 2, 10, 3, 11)
#define UPPER(a, b) SHUFFLE(a, b, 4, 12, 5, 13, 6, 14, 7, 15)
#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
typedef int Order __attribute__((vector_size(4 * LANES)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Order){__VA_ARGS__})
#endif

/* Three perfect shuffles transpose an 8 x 8 block. */
INLINE void transpose(Lanes v[LANES])
{
#pragma GCC unroll 3
    for (int round = 0; round < 3; round++) {
        Lanes w[LANES];
        for (int i = 0; i < 4; i++) w[2 * i] = LOWER(v[i], v[i + 4]), w[2 * i + 1] = UPPER(v[i], v[i + 4]);
        for (int i = 0; i < LANES; i++) v[i] = w[i];
    }
}

/* Trace j of a group of GROUP is the real part of lane j, and trace LANES + j the imaginary. */
INLINE void load_traces(Sample *x, const float *traces, long count, long samples)
{
    long t = 0;
    for (; count == GROUP && t + LANES <= samples; t += LANES)
        for (int part = 0; part < 2; part++) {
            Lanes v[LANES];
            for (int j = 0; j < LANES; j++) v[j] = *(const Loose *)(traces + (part * LANES + j) * samples + t);
            transpose(v);
            for (int j = 0; j < LANES; j++) ((Lanes *)(x + t + j))[part] = v[j];
        }
    for (; t < samples; t++)
        for (long j = 0; j < GROUP; j++) ((float *)(x + t))[j] = j < count ? traces[j * samples + t] : 0;
}

INLINE void store_traces(const Sample *x, const int *order, float *traces, long count, long samples)
{
    long t = 0;
    for (; count == GROUP && t + LANES <= samples; t += LANES)
        for (int part = 0; part < 2; part++) {
            Lanes v[LANES];
            for (int j = 0; j < LANES; j++) v[j] = ((const Lanes *)(x + order[t + j]))[part];
            transpose(v);
            for (int j = 0; j < LANES; j++) *(Loose *)(traces + (part * LANES + j) * samples + t) = v[j];
        }
    for (; t < samples; t++)
        for (long j = 0; j < count; j++) traces[j * samples + t] = ((const float *)(x + order[t]))[j];
}

/* Frequencies lie far apart in memory, so RUN traces are staged in `stage` and moved together. */
KERNEL void to_frequency(const Sizes *n, const float complex *roots, const int *order,
                         Sample *x, float complex *stage, const float *traces,
                         float complex *spectra)
{
    const long slice = n->shots * n->receivers, samples = n->samples;
    for (long start = 0, run; start < slice; start += run) {
        run = fewer(RUN, n->receivers - start % n->receivers);
        for (long first = 0; first < run; first += GROUP) {
            load_traces(x, traces + (start + first) * samples, fewer(GROUP, run - first), samples);
            memset(x + samples, 0, (n->length - samples) * sizeof *x);
            transform(x, n->length, roots);
            for (long f = 0; f < n->count; f++) {
                Sample a = x[order[n->first + f]], b = x[order[n->length - n->first - f]];
                Sample u = {0.5f * (a.re + b.re), 0.5f * (a.im - b.im)};
                Sample v = {0.5f * (a.im + b.im), 0.5f * (b.re - a.re)};
                Lanes *out = (Lanes *)(stage + f * STAGE + first);
                out[0] = LOWER(u.re, u.im), out[1] = UPPER(u.re, u.im);
                out[2] = LOWER(v.re, v.im), out[3] = UPPER(v.re, v.im);
            }
        }
        for (long f = 0; f < n->count; f++)
            memcpy(spectra + f * slice + start, stage + f * STAGE, run * sizeof *stage);
    }
}

/* The inverse, as the forward transform of the spectrum reversed in frequency. */
KERNEL void to_time(const Sizes *n, const float complex *roots, const int *order, Sample *x,
                    float complex *stage, const float complex *spectra, float *traces)
{
    const long slice = n->shots * n->receivers, samples = n->samples;
    const float scale = 1.0f / n->length;
    for (long start = 0, run; start < slice; start += run) {
        run = fewer(RUN, n->receivers - start % n->receivers);
        for (long f = 0; f < n->count; f++) {
            memcpy(stage + f * STAGE, spectra + f * slice + start, run * sizeof *stage);
            memset(stage + f * STAGE + run, 0, (GROUP - run % GROUP) % GROUP * sizeof *stage);
        }
        for (long first = 0; first < run; first += GROUP) {
            memset(x, 0, n->length * sizeof *x);
            for (long f = 0; f < n->count; f++) {
                const Lanes *in = (const Lanes *)(stage + f * STAGE + first);
                Sample a = {scale * EVENS(in[0], in[1]), scale * ODDS(in[0], in[1])};
                Sample b = {scale * EVENS(in[2], in[3]), scale * ODDS(in[2], in[3])};
                x[n->length - n->first - f] = (Sample){a.re - b.im, a.im + b.re};
                x[n->first + f] = (Sample){a.re + b.im, b.re - a.im};
            }
            transform(x, n->length, roots);
            store_traces(x, order, traces + (start + first) * samples, fewer(GROUP, run - first), samples);
        }
    }
}

EXPORT(fft_order) EXPORT(to_frequency) EXPORT(to_time)
