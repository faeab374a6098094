/* exp, log and sin over short arrays, in loops that a compiler can vectorise. Each is good to about
   one part in 1e15. Where the processor has AVX2 and FMA, a version that uses them is chosen at run
   time. */

#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
#define VECTORISED __attribute__((target_clones("arch=x86-64-v3", "default"), optimize("no-trapping-math")))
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

/* Arguments are kept within -600 and 600, so that no result is subnormal or infinite. */
VECTORISED static void exp_each(double *values, int count) {
    for (int i = 0; i < count; i++) {
        double x = values[i];
        x = x > -600 ? x : -600;
        x = x < 600 ? x : 600;
        /* Adding 1.5 * 2^52 rounds to a whole number, and leaves that in the low bits. */
        double rounded = x * 1.4426950408889634 + 6755399441055744.0, k = rounded - 6755399441055744.0;
        double r = x - k * LOG_2_HIGH - k * LOG_2_LOW, r2 = r * r;
        double even = 1 + r2 * (1. / 2 + r2 * (1. / 24 + r2 * (1. / 720 + r2 * (1. / 40320
            + r2 * (1. / 3628800 + r2 * (1. / 479001600))))));
        double odd = 1 + r2 * (1. / 6 + r2 * (1. / 120 + r2 * (1. / 5040 + r2 * (1. / 362880
            + r2 * (1. / 39916800)))));
        values[i] = (even + r * odd) * from_bits((bits_of(rounded) + 1023) << 52);
    }
}

/* Arguments are raised to 1e-300. */
VECTORISED static void log_each(double *values, int count) {
    for (int i = 0; i < count; i++) {
        double x = values[i] > 1e-300 ? values[i] : 1e-300;
        /* x is 2^k m, with m between the square roots of 1/2 and of 2. */
        uint64_t biased = (bits_of(x) + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
        double m = from_bits(bits_of(x) - (biased << 52) + 0x3ff0000000000000);
        double k = from_bits(biased | 0x4330000000000000) - (4503599627370496.0 + 1023);
        double s = (m - 1) / (m + 1), u = s * s, v = u * u;
        double even = 2 + v * (2. / 5 + v * (2. / 9 + v * (2. / 13 + v * (2. / 17))));
        double odd = 2. / 3 + v * (2. / 7 + v * (2. / 11 + v * (2. / 15 + v * (2. / 19))));
        values[i] = k * LOG_2_HIGH + (s * (even + u * odd) + k * LOG_2_LOW);
    }
}

/* For angles from 0 to pi / 2. */
INLINED double quarter_sine(double t) {
    double u = t * t, v = u * u;
    double even = 1 + v * (1. / 120 + v * (1. / 362880 + v * (1. / 6227020800 + v * (1. / 355687428096000))));
    double odd = 1. / 6 + v * (1. / 5040 + v * (1. / 39916800 + v * (1. / 1307674368000
        + v * (1. / 121645100408832000.))));
    return t * (even - u * odd);
}

VECTORISED static void sin_each(double *values, int count) {
    for (int i = 0; i < count; i++) values[i] = quarter_sine(values[i]);
}
