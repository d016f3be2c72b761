/* Plane waves in a stack of layers, and the complex functions that they need, in vector form. */
#include <math.h>

#include "simd.h"

#define WAVES 64 /* that go through the layers together */
#define EACH(i, count) _Pragma("omp simd") for (long i = 0; i < (count); i++)

typedef struct { float re, im; } Z;

INLINE Z plus(Z a, Z b) { return (Z){a.re + b.re, a.im + b.im}; }
INLINE Z minus(Z a, Z b) { return (Z){a.re - b.re, a.im - b.im}; }
INLINE Z scaled(float x, Z a) { return (Z){x * a.re, x * a.im}; }
INLINE Z times(Z a, Z b) { return (Z){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE Z inverse(Z a) { return scaled(1 / (a.re * a.re + a.im * a.im), (Z){a.re, -a.im}); }
INLINE Z one_less_square(Z a) { return minus((Z){1, 0}, times(a, a)); }

/* The square root in the fourth quadrant. */
INLINE Z root_of(Z z)
{
    float large = sqrtf(0.5f * (sqrtf(z.re * z.re + z.im * z.im) + fabsf(z.re)));
    float small = 0.5f * fabsf(z.im) / large;
    return (Z){z.re >= 0 ? large : small, z.re >= 0 ? -small : -large};
}

/* Of an x that an int32_t can hold. */
INLINE float nearest(float x) { return (float)(int32_t)(x + copysignf(0.5f, x)); }

/* exp(-i z) below e^88, by Taylor series once whole half turns and powers of two are taken out. */
INLINE Z delay_of(Z z)
{
    float halves = nearest(z.re * 0.318309886f);
    float x = z.re - halves * 3.140625f - halves * 9.67653590e-4f, s = x * x;
    float sine = 1 - s * (1 / 6.f) * (1 - s * (1 / 20.f) * (1 - s * (1 / 42.f)
                 * (1 - s * (1 / 72.f) * (1 - s * (1 / 110.f)))));
    float cosine = 1 - s * 0.5f * (1 - s * (1 / 12.f) * (1 - s * (1 / 30.f) * (1 - s * (1 / 56.f)
                   * (1 - s * (1 / 90.f) * (1 - s * (1 / 132.f))))));
    float twos = nearest(z.im * 1.44269504f);
    float y = z.im - twos * 0.693359375f + twos * 2.12194440e-4f;
    int32_t exponent = (int32_t)twos + 127;
    exponent &= -(exponent > 64); /* to zero, before products of such numbers turn subnormal */
    float size = 1 + y * (1 + y * 0.5f * (1 + y * (1 / 3.f) * (1 + y * 0.25f
                 * (1 + y * 0.2f * (1 + y * (1 / 6.f))))));
    union { uint32_t bits; float value; } power = {
        (uint32_t)exponent << 23 | (uint32_t)(int32_t)halves << 31};
    return scaled(size * power.value, (Z){cosine, -x * sine});
}

#define LOAD(array, i) ((Z){(array)[2 * (i)], (array)[2 * (i) + 1]})
#define STORE(array, i, z) ((array)[2 * (i)] = (z).re, (array)[2 * (i) + 1] = (z).im)

KERNEL void root(long count, const float *restrict given, float *restrict result)
{
    EACH(i, count) { Z z = root_of(LOAD(given, i)); STORE(result, i, z); }
}

KERNEL void delay(long count, const float *restrict given, float *restrict result)
{
    EACH(i, count) { Z z = delay_of(LOAD(given, i)); STORE(result, i, z); }
}

/* One layer's values for some waves. `through` is the change of its reflectivity, `echo`,
 * with the next one's. */
typedef struct { float re[WAVES], im[WAVES]; } Row;
typedef struct { Row vertical, echo, through; } Layer;
#define GET(row) ((Z){(row).re[i], (row).im[i]})
#define SET(row, z) ((row).re[i] = (z).re, (row).im[i] = (z).im)

INLINE void recur(long count, long layers, const float *restrict squares, const float *restrict k,
                  const float *restrict rock, Layer *restrict work)
{
    const float *velocity = rock, *impedance = rock + layers + 1, thickness = rock[2 * layers + 2];
    for (long n = 0; n <= layers; n++) EACH(i, count) {
        float sideways = velocity[n] * k[i];
        Z vertical = root_of(minus(LOAD(squares, i), (Z){sideways * sideways, 0}));
        SET(work[n].vertical, vertical), SET(work[n].echo, ((Z){0, 0}));
    }
    for (long n = layers - 1; n >= 0; n--) {
        float ratio = impedance[n] / impedance[n + 1];
        EACH(i, count) {
            Z own = GET(work[n].vertical), next = scaled(ratio, GET(work[n + 1].vertical));
            Z r = times(minus(own, next), inverse(plus(own, next))), below = GET(work[n + 1].echo);
            Z ringing = inverse(plus((Z){1, 0}, times(r, below)));
            Z crossing = times(delay_of(scaled(thickness, own)), ringing);
            Z echo = times(crossing, plus(r, below));
            Z through = times(times(crossing, ringing), one_less_square(r));
            SET(work[n].echo, echo), SET(work[n].through, through);
        }
    }
}

/* The chain rule down the layers, and then a sum up them, since a step moves all that is below. */
INLINE void differentiate(long count, long waves, long layers, const float *restrict k,
                          const float *restrict rock, Layer *restrict work,
                          float *restrict by_impedance, float *restrict by_velocity)
{
    const float *velocity = rock, thickness = rock[2 * layers + 2];
    Row reaching, above = {{0}, {0}}, sum = above;
    EACH(i, count) SET(reaching, ((Z){1, 0}));
    for (long n = 0; n <= layers; n++) EACH(i, count) {
        Z vertical = GET(work[n].vertical), path = times(GET(work[n].echo), GET(reaching));
        Z own = minus(times(times(path, vertical), (Z){0, -thickness}), GET(above));
        Z next = times(GET(reaching), GET(work[n].through));
        Z step = scaled(0.5f, times(next, one_less_square(GET(work[n + 1].echo))));
        float sideways = velocity[n] * k[i];
        Z moved = times(plus(own, step), inverse(times(vertical, vertical)));
        moved = scaled(-sideways * sideways, moved);
        SET(reaching, next), SET(above, step), SET(work[n].vertical, moved);
        STORE(by_impedance + 2 * n * waves, i, step);
    }
    for (long n = layers; n >= 0; n--) EACH(i, count) {
        Z total = plus(GET(sum), GET(work[n].vertical));
        SET(sum, total), STORE(by_velocity + 2 * n * waves, i, total);
    }
}

/* The reflectivity of some layers over a half-space, for waves of these squared frequencies and these k.
 *
 * `rock` holds the velocities, then the impedances, and then a layer's two-way time. `work` is
 * (layers + 2) zeroed Layers. Unless they are NULL, the last two become (layers + 1, waves)
 * derivatives: by a step in ln impedance under each layer, and in ln velocity above each. */
KERNEL void layers_echo(long waves, long layers, const float *squares, const float *k,
                        const float *rock, Layer *work, float *echo, float *by_impedance,
                        float *by_velocity)
{
    for (long first = 0; first < waves; first += WAVES) {
        long count = waves - first < WAVES ? waves - first : WAVES;
        recur(count, layers, squares + 2 * first, k + first, rock, work);
        EACH(i, count) STORE(echo + 2 * first, i, GET(work[0].echo));
        if (by_impedance)
            differentiate(count, waves, layers, k + first, rock, work, by_impedance + 2 * first,
                          by_velocity + 2 * first);
    }
}

EXPORT(root) EXPORT(delay) EXPORT(layers_echo)
