/* Functions with no branches, so that a compiler can vectorise the loops that call them. Unless it
   says otherwise, each is good to about one part in 1e15. A function marked VECTORISED is compiled
   for AVX-512, for AVX2 and for any processor, and the version is chosen at run time. */

#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#define INLINED static inline __attribute__((always_inline))
#else
#define VECTORISED
#define INLINED static inline
#endif

/* log(2) in two parts, of which the first has exact multiples. */
#define LOG_2_HIGH 0.6931471803691238
#define LOG_2_LOW 1.9082149292705877e-10

INLINED uint64_t bits_of(double x) { uint64_t u; memcpy(&u, &x, 8); return u; }
INLINED double from_bits(uint64_t u) { double x; memcpy(&x, &u, 8); return x; }

/* The argument is kept within -600 and 600, so that no result is subnormal or infinite. */
INLINED double plain_exp(double x) {
    x = x > -600 ? x : -600;
    x = x < 600 ? x : 600;
    /* Adding 1.5 * 2^52 rounds to a whole number, and leaves that in the low bits. */
    double rounded = x * 1.4426950408889634 + 6755399441055744.0, k = rounded - 6755399441055744.0;
    double r = x - k * LOG_2_HIGH - k * LOG_2_LOW, r2 = r * r;
    double even = 1 + r2 * (1. / 2 + r2 * (1. / 24 + r2 * (1. / 720 + r2 * (1. / 40320
        + r2 * (1. / 3628800 + r2 * (1. / 479001600))))));
    double odd = 1 + r2 * (1. / 6 + r2 * (1. / 120 + r2 * (1. / 5040 + r2 * (1. / 362880
        + r2 * (1. / 39916800)))));
    return (even + r * odd) * from_bits((bits_of(rounded) + 1023) << 52);
}

/* The argument is raised to 1e-300. */
INLINED double plain_log(double x) {
    x = x > 1e-300 ? x : 1e-300;
    /* x is 2^k m, with m between the square roots of 1/2 and of 2. */
    uint64_t biased = (bits_of(x) + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    double m = from_bits(bits_of(x) - (biased << 52) + 0x3ff0000000000000);
    double k = from_bits(biased | 0x4330000000000000) - (4503599627370496.0 + 1023);
    double s = (m - 1) / (m + 1), u = s * s, v = u * u;
    double even = 2 + v * (2. / 5 + v * (2. / 9 + v * (2. / 13 + v * (2. / 17))));
    double odd = 2. / 3 + v * (2. / 7 + v * (2. / 11 + v * (2. / 15 + v * (2. / 19))));
    return k * LOG_2_HIGH + (s * (even + u * odd) + k * LOG_2_LOW);
}

/* P(Z > z) / exp(-z^2 / 2), for z from 0 to 36, to one part in 1e13. The polynomial interpolates
   that times z + 5 at Chebyshev points in (z - 5) / (z + 5). */
INLINED double scaled_tail(double z) {
    double inverse = 1 / (z + 5), u = (z - 5) * inverse, v = u * u;
    double even = 0.7691930497500747 + v * (0.4953056159675475 + v * (0.16502036624944394
        + v * (0.02079506586966564 + v * (-0.0007978645587920045 + v * (-5.938567057109381e-05
        + v * (1.667481215226665e-05 + v * (-2.7042932867524428e-06 + v * 3.248471753797057e-07)))))));
    double odd = -0.6653825028898619 + v * (-0.31353315668687703 + v * (-0.06911863833606181
        + v * (-0.002993380776549684 + v * (0.0005449222328047829 + v * (-4.9838957630785135e-05
        + v * (4.12248322623755e-06 + v * (-4.724990059644367e-07 + v * 8.840335363575537e-08)))))));
    return (even + u * odd) * inverse;
}

/* P(Z > z) for z from 0 to 8, to 3e-5 of itself. The polynomials interpolate its log to base 2, and
   a power of 2, at Chebyshev points. */
INLINED float rough_tail(float z) {
    float u = z * z;
    float low = (-1.1511311f + z * -0.458782902f) + u * (-0.0537039486f + z * 0.00843839859f);
    float high = (-0.0009337f + z * 6.63723581e-05f) + u * (-2.63329944e-06f + z * 4.22572106e-08f);
    float x = z * (low + u * u * high), rounded = x + 12582912.0f, r = x - (rounded - 12582912.0f);
    float power = (1 + r * 0.693136734f) + r * r * (0.240225301f + r * (0.0558382829f + r * 0.00965671029f));
    uint32_t bits;
    memcpy(&bits, &rounded, 4);
    bits = (bits + 126) << 23;
    memcpy(&x, &bits, 4);
    return power * x;
}

/* The normal quantile to 3e-5, for draws, which it keeps within 5.3. The polynomials interpolate a
   log, and the quantile in the root of minus the log of the smaller tail, at Chebyshev points. */
INLINED float normal_score(float level) {
    float tail = level < 0.5f ? level : 1 - level, m;
    int32_t bits, k;
    tail = tail > 6e-8f ? tail : 6e-8f;
    memcpy(&bits, &tail, 4);
    k = (0x3fb504f3 - bits) >> 23;
    bits += k << 23;
    memcpy(&m, &bits, 4);
    m -= 1;
    float logs = m * (1.000003752f + m * (-0.4998946796f + m * (0.3326578426f + m * (-0.2543354758f
        + m * (0.2196753388f + m * -0.1402339018f)))));
    float w = sqrtf(k * 0.69314718f - logs) - 2;
    float z = 2.089857313f + w * (1.63061965f + w * (-0.07532844756f + w * (0.02822245244f
        + w * (-0.01054851706f + w * (0.003904620178f + w * (-0.002026034693f
        + w * (0.001223817203f + w * (-0.0004464947912f + w * 6.430425263e-05f))))))));
    return level < 0.5f ? -z : z;
}

VECTORISED static inline void exp_each(double *values, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) values[i] = plain_exp(values[i]);
}

VECTORISED static inline void log_each(double *values, int count) {
    for (int i = 0; i < count; i++) values[i] = plain_log(values[i]);
}

/* For angles from 0 to pi / 2. */
INLINED double quarter_sine(double t) {
    double u = t * t, v = u * u;
    double even = 1 + v * (1. / 120 + v * (1. / 362880 + v * (1. / 6227020800 + v * (1. / 355687428096000))));
    double odd = 1. / 6 + v * (1. / 5040 + v * (1. / 39916800 + v * (1. / 1307674368000
        + v * (1. / 121645100408832000.))));
    return t * (even - u * odd);
}

VECTORISED static inline void sin_each(double *values, int count) {
    for (int i = 0; i < count; i++) values[i] = quarter_sine(values[i]);
}

/* Adds a multiple of `count` values to others. Unrolled first, a short loop would stay scalar. */
INLINED void add_multiple(double *__restrict target, const double *__restrict source, double factor, int count) {
#pragma GCC unroll 1
    for (int c = 0; c < count; c++) target[c] += factor * source[c];
}
