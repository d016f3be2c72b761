/* Padded real FFTs between (shot, receiver, time) and a band of (frequency, shot, receiver).
 *
 * A library FFT spends most of this job on padding, cropping and transposing. Here the traces of
 * a gather lie side by side in vector lanes, two real ones to a complex lane, so one pass does all.
 */
#include <string.h>

#include "simd.h"

#define LANES 8
typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef struct { Lanes re, im; } Sample;
typedef struct { int64_t shots, receivers, samples, length, first, count; } Sizes;

INLINE Sample plus(Sample a, Sample b) { return (Sample){a.re + b.re, a.im + b.im}; }
INLINE Sample minus(Sample a, Sample b) { return (Sample){a.re - b.re, a.im - b.im}; }
INLINE Sample times(Sample a, float complex w)
{
    return (Sample){a.re * crealf(w) - a.im * cimagf(w), a.re * cimagf(w) + a.im * crealf(w)};
}
INLINE Sample quarter_turn(Sample a) { return (Sample){a.im, -a.re}; } /* times -i */

INLINE int radix(long n) { return n % 4 == 0 ? 4 : n % 2 == 0 ? 2 : 3; }

/* Where `transform` leaves each frequency: at its digits reversed. */
void fft_order(long length, int *order)
{
    for (long k = 0; k < length; k++) {
        order[k] = 0;
        for (long n = length, rest = k; n > 1; rest /= radix(n), n /= radix(n))
            order[k] += rest % radix(n) * (n / radix(n));
    }
}

/* Decimation in frequency, in place, for lengths 2^a 3^b. `roots` are exp(-2 pi i k / length). */
INLINE void transform(Sample *x, long length, const float complex *roots)
{
    for (long n = length; n > 1; n /= radix(n)) {
        const long r = radix(n), m = n / r, step = length / n;
        for (Sample *part = x; part < x + length; part += n)
            for (long k = 0; k < m; k++) {
                Sample *p = part + k, a = p[0], b = p[m];
                if (r == 4) {
                    Sample even = plus(a, p[2 * m]), odd = plus(b, p[3 * m]);
                    Sample u = minus(a, p[2 * m]), v = quarter_turn(minus(b, p[3 * m]));
                    p[0] = plus(even, odd);
                    p[m] = times(plus(u, v), roots[k * step]);
                    p[2 * m] = times(minus(even, odd), roots[2 * k * step]);
                    p[3 * m] = times(minus(u, v), roots[3 * k * step]);
                } else if (r == 2) {
                    p[0] = plus(a, b);
                    p[m] = times(minus(a, b), roots[k * step]);
                } else {
                    Sample sum = plus(b, p[2 * m]), u = plus(a, times(sum, -0.5f));
                    Sample v = times(minus(b, p[2 * m]), I * cimagf(roots[length / 3]));
                    p[0] = plus(a, sum);
                    p[m] = times(plus(u, v), roots[k * step]);
                    p[2 * m] = times(minus(u, v), roots[2 * k * step]);
                }
            }
    }
}

INLINE long fewer(long a, long b) { return a < b ? a : b; }

/* Trace j of a group is the real part of lane j, and trace LANES + j its imaginary part. */
VECTORISED void to_frequency(const Sizes *n, const float complex *roots, const int *order,
                             Sample *x, const float *traces, float complex *spectra)
{
    const long slice = n->shots * n->receivers, samples = n->samples;
    for (long start = 0, group; start < slice; start += group) {
        group = fewer(2 * LANES, n->receivers - start % n->receivers);
        memset(x, 0, n->length * sizeof *x);
        for (long j = 0; j < group; j++)
            for (long t = 0; t < samples; t++)
                ((float *)(x + t))[j] = traces[(start + j) * samples + t];
        transform(x, n->length, roots);
        for (long f = 0; f < n->count; f++) {
            Sample a = x[order[n->first + f]], b = x[order[n->length - n->first - f]];
            float pairs[4 * LANES];
            for (int j = 0; j < LANES; j++) {
                pairs[2 * j] = 0.5f * (a.re[j] + b.re[j]);
                pairs[2 * j + 1] = 0.5f * (a.im[j] - b.im[j]);
                pairs[2 * (LANES + j)] = 0.5f * (a.im[j] + b.im[j]);
                pairs[2 * (LANES + j) + 1] = 0.5f * (b.re[j] - a.re[j]);
            }
            float complex *out = spectra + f * slice + start;
            __builtin_prefetch(out + 2 * LANES, 1), __builtin_prefetch(out + 3 * LANES, 1);
            if (group == 2 * LANES) memcpy(out, pairs, sizeof pairs);
            else memcpy(out, pairs, group * sizeof *out);
        }
    }
}

/* The inverse, as the forward transform of the spectrum reversed in frequency. */
VECTORISED void to_time(const Sizes *n, const float complex *roots, const int *order, Sample *x,
                        const float complex *spectra, float *traces)
{
    const long slice = n->shots * n->receivers, samples = n->samples;
    const float scale = 1.0f / n->length;
    for (long start = 0, group; start < slice; start += group) {
        group = fewer(2 * LANES, n->receivers - start % n->receivers);
        memset(x, 0, n->length * sizeof *x);
        for (long f = 0; f < n->count; f++) {
            const float complex *in = spectra + f * slice + start;
            __builtin_prefetch(in + 2 * LANES), __builtin_prefetch(in + 3 * LANES);
            float pairs[4 * LANES] = {0};
            if (group == 2 * LANES) memcpy(pairs, in, sizeof pairs);
            else memcpy(pairs, in, group * sizeof *in);
            Sample a, b;
            for (int j = 0; j < LANES; j++) {
                a.re[j] = scale * pairs[2 * j], a.im[j] = scale * pairs[2 * j + 1];
                b.re[j] = scale * pairs[2 * (LANES + j)], b.im[j] = scale * pairs[2 * (LANES + j) + 1];
            }
            x[n->length - n->first - f] = (Sample){a.re - b.im, a.im + b.re};
            x[n->first + f] = (Sample){a.re + b.im, b.re - a.im};
        }
        transform(x, n->length, roots);
        for (long first = 0; first < samples; first += 16) /* a cache line of each trace */
            for (long j = 0; j < group; j++)
                for (long t = first; t < fewer(first + 16, samples); t++)
                    traces[(start + j) * samples + t] = ((float *)(x + order[t]))[j];
    }
}
