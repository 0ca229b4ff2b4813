/* Elementary functions on vectors, for generated kernels.
 *
 * exp, expm1 and log are good to 2 units in the last place, log_ratio to 4, exp2 to 6, and pow to
 * about 2 (1 + |y log x|).
 * Functions that channels and reactions seldom call go to libm lane by lane. */
#ifndef RD_VECTOR_MATH_H
#define RD_VECTOR_MATH_H

#include <math.h>

#include "vector.h"

/* ln 2 in two parts; the first has few enough bits that any exponent times it is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds a small double to an integer, which lands in the low bits. */
#define ROUNDER 0x1.8p52

/* min and max keep a NaN from either side, so that it is caught rather than hidden. */
INLINE vec vec_min(vec a, vec b)
{
    return vec_select((bits)((a < b) | (a != a)), a, b);
}

INLINE vec vec_max(vec a, vec b)
{
    return vec_select((bits)((a > b) | (a != a)), a, b);
}

INLINE vec vec_clamp(vec x, double low, double high)
{
    return vec_least(vec_all(high), vec_greatest(vec_all(low), x));
}

INLINE vec vec_finite_or_zero(vec x)
{
    return vec_select((bits)(vec_abs(x) < INFINITY), x, vec_all(0));
}

INLINE vec vec_infinite_unless(vec positive, vec x)
{
    return vec_select((bits)(positive <= 0), vec_all(INFINITY), x);
}

/* 2^n for a whole n from -1022 to 1023. */
INLINE vec vec_two_to(vec n)
{
    return (vec)((bits)(n + (ROUNDER + 1023)) << 52);
}

/* x 2^n for a whole n, overflowing to infinity and underflowing to zero. */
INLINE vec vec_scale(vec x, vec n)
{
#if defined(__AVX512F__)
    return _mm512_scalef_pd(x, n);
#else
    const vec half = (n * 0.5 + ROUNDER) - ROUNDER;
    return x * vec_two_to(half) * vec_two_to(n - half);
#endif
}

/* (e^r - 1 - r) / r^2, by a Chebyshev fit on |r| <= ln 2 / 2. */
INLINE vec vec_exp_tail(vec r)
{
    const vec r2 = r * r;
    /* Even and odd powers apart: two short chains instead of one long one. */
    vec even = vec_all(2.7620088445409746e-07), odd = vec_all(2.510038549551032e-08);
    even = vec_fma(even, r2, vec_all(2.4801521295954376e-05));
    odd = vec_fma(odd, r2, vec_all(2.7557268459997064e-06));
    even = vec_fma(even, r2, vec_all(0.0013888888917213717));
    odd = vec_fma(odd, r2, vec_all(0.00019841269863053618));
    even = vec_fma(even, r2, vec_all(0.04166666666662413));
    odd = vec_fma(odd, r2, vec_all(0.008333333333330062));
    even = vec_fma(even, r2, vec_all(0.5000000000000001));
    odd = vec_fma(odd, r2, vec_all(0.16666666666666669));
    return vec_fma(odd, r, even);
}

/* Write x as n ln 2 + r. */
INLINE vec vec_octaves(vec x)
{
    return vec_fma(x, vec_all(0x1.71547652b82fep0), vec_all(ROUNDER)) - ROUNDER;
}

INLINE vec vec_beyond_octaves(vec x, vec n)
{
    return vec_fma(n, vec_all(-LN2_LOW), vec_fma(n, vec_all(-LN2_HIGH), x));
}

/* Returns e^r - 1. */
INLINE vec vec_exp_reduced(vec x, vec *n)
{
    *n = vec_octaves(x);
    const vec r = vec_beyond_octaves(x, *n);
    return vec_fma(vec_exp_tail(r), r * r, r);
}

INLINE vec vec_exp(vec x)
{
    vec n;
    const vec fraction = vec_exp_reduced(vec_clamp(x, -750, 750), &n);
    return vec_scale(fraction + 1, n);
}

/* 2^x, by a Chebyshev fit on its fraction. No constant has to be split, so it is the cheapest.
 * It may overflow from 2^1023.5 on. */
INLINE vec vec_exp2(vec x)
{
#if defined(__AVX512F__) /* these instructions cope with any size */
    const vec r = _mm512_reduce_pd(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
#else
    x = vec_clamp(x, -1023, 1024); /* whose powers have the bits of zero and of infinity */
    const vec biased = x + (ROUNDER + 1023), r = x - (biased - (ROUNDER + 1023));
#endif
    const vec r2 = r * r;
    vec even = vec_all(7.070977866508138e-09), odd = vec_all(1.0205905413765595e-07);
    even = vec_fma(even, r2, vec_all(1.3215451633221434e-06));
    odd = vec_fma(odd, r2, vec_all(1.5252672924850737e-05));
    even = vec_fma(even, r2, vec_all(0.00015403530424776529));
    odd = vec_fma(odd, r2, vec_all(0.0013333558200794592));
    even = vec_fma(even, r2, vec_all(0.009618129107618665));
    odd = vec_fma(odd, r2, vec_all(0.05550410866465167));
    even = vec_fma(even, r2, vec_all(0.24022650695910075));
    odd = vec_fma(odd, r2, vec_all(0.6931471805599462));
    const vec of_fraction = vec_fma(vec_fma(even, r, odd), r, vec_all(1));
#if defined(__AVX512F__)
    return vec_scale(of_fraction, x - r);
#else
    return of_fraction * (vec)((bits)biased << 52);
#endif
}

/* e^x - 1 for x from -40 to 709. */
INLINE vec vec_expm1_within_range(vec x)
{
    vec n;
    const vec fraction = vec_exp_reduced(x, &n), power = vec_two_to(n);
    return vec_fma(fraction, power, power - 1);
}

INLINE vec vec_expm1(vec x)
{
    const vec within = vec_expm1_within_range(vec_clamp(x, -40, 709));
    return vec_select((bits)(x > 709), vec_exp(x), within);
}

/* (e^x - 1) / x, the weight of an exponential step. Saturates past x = 709.
 * Most gates are slower than the step, and then it takes no division. */
INLINE vec vec_exprel(vec x)
{
    const vec within = vec_clamp(x, -40, 709), n = vec_octaves(within);
    if (is_every_lane(lanes_zero(n)))
        return vec_fma(vec_exp_tail(x), x, vec_all(1));
    const vec r = vec_beyond_octaves(within, n), power = vec_two_to(n);
    const vec near = vec_fma(vec_exp_tail(r), r, vec_all(1));
    return lanes_select(lanes_zero(n), near, vec_fma(near * r, power, power - 1) / x);
}

/* x / (e^x - 1), given e^x. */
INLINE vec vec_exprelr_given(vec x, vec power)
{
    /* Near zero the difference would cancel; there it is a series in the Bernoulli numbers. */
    const vec x2 = x * x;
    vec series = vec_fma(x2, vec_all(-1.0 / 1209600), vec_all(1.0 / 30240));
    series = vec_fma(vec_fma(series, x2, vec_all(-1.0 / 720)), x2, vec_all(1.0 / 12));
    series = vec_fma(series, x2, vec_fma(x, vec_all(-0.5), vec_all(1)));
    return vec_select((bits)(x2 < 0.03), series, x / (power - 1));
}

/* x / (e^x - 1) */
INLINE vec vec_exprelr(vec x)
{
    const vec ratio = x / vec_expm1_within_range(vec_clamp(x, -40, 709));
    return vec_select((bits)(x == 0), vec_all(1), ratio);
}

INLINE vec vec_tanh(vec x)
{
    const vec grown = vec_expm1_within_range(vec_clamp(x + x, -40, 40));
    return grown / (grown + 2);
}

/* Write x as 2^n m with m near 1; then log m = 2 atanh((m - 1) / (m + 1)), by a Chebyshev fit. */
INLINE vec vec_log(vec x)
{
    const bits root_half = (bits)vec_all(0x1.6a09e667f3bcdp-1), one = (bits)vec_all(1);
    const bits exponent = ((bits)x + (one - root_half)) >> 52;
    const vec n = (vec)(exponent | (bits)vec_all(0x1p52)) - (0x1p52 + 1023);
    const vec f = (vec)((bits)x - (exponent << 52) + one) - 1;
    const vec s = f / (f + 2), s2 = s * s, s4 = s2 * s2;
    vec even = vec_all(0.14617807153417325), odd = vec_all(0.15331611722055008);
    even = vec_fma(even, s4, vec_all(0.1818289243253687));
    odd = vec_fma(odd, s4, vec_all(0.22222211089379496));
    even = vec_fma(even, s4, vec_all(0.28571428626253836));
    odd = vec_fma(odd, s4, vec_all(0.3999999999989889));
    even = vec_fma(even, s4, vec_all(0.666666666666667));
    /* 2 s = f - s f keeps the leading term exact. */
    const vec tail = vec_fma(s, vec_fma(vec_fma(odd, s2, even), s2, -f), n * LN2_LOW);
    const vec value = vec_fma(n, vec_all(LN2_HIGH), f + tail);
    const vec at_edge = vec_select((bits)(x == 0), vec_all(-INFINITY),
                                   vec_select((bits)(x < 0), vec_all(NAN), x));
    return lanes_select(lanes_between(EVERY_LANE, x, 0, INFINITY), value, at_edge);
}

/* log(a / b), as in a Nernst potential, with one division instead of two. The bits of a and b tell
 * a power 2^n that brings b within a factor of 1.5 of a. */
INLINE vec vec_log_ratio(vec a, vec b)
{
    const bits one = (bits)vec_all(1), half_octave = (bits){0} + ((uint64_t)1 << 51);
    const bits exponent = ((bits)a - (bits)b + (one + half_octave)) >> 52;
    const vec n = (vec)(exponent | (bits)vec_all(0x1p52)) - (0x1p52 + 1023);
    const vec near = b * (vec)(exponent << 52);
    const vec s = (a - near) / (a + near), s2 = s * s, s4 = s2 * s2;
    vec even = vec_all(0.15120963742561244), odd = vec_all(0.15283430693706843);
    even = vec_fma(even, s4, vec_all(0.18184621440814688));
    odd = vec_fma(odd, s4, vec_all(0.22222182567308418));
    even = vec_fma(even, s4, vec_all(0.28571428837793095));
    odd = vec_fma(odd, s4, vec_all(0.39999999999330305));
    even = vec_fma(even, s4, vec_all(0.6666666666666694));
    const vec series = vec_fma(vec_fma(odd, s2, even), s2, vec_all(2));
    const vec value = vec_fma(n, vec_all(LN2_HIGH + LN2_LOW), s * series);
    const lane_set is_usual =
        lanes_between(lanes_between(EVERY_LANE, a, 1e-150, 1e150), b, 1e-150, 1e150);
    if (__builtin_expect(is_every_lane(is_usual), 1))
        return value;
    return lanes_select(is_usual, value, vec_log(a / b));
}

INLINE bits vec_is_whole(vec x)
{
    const vec size = vec_abs(x);
    return (bits)(((size + 0x1p52) - 0x1p52 == size) | (size >= 0x1p52));
}

INLINE vec vec_pow(vec x, vec y)
{
    const vec size = vec_exp(y * vec_log(vec_abs(x)));
    const vec of_negative = vec_select(vec_is_whole(y * 0.5), size,
                                       vec_select(vec_is_whole(y), -size, vec_all(NAN)));
    return vec_select((bits)((y == 0) | (x == 1)), vec_all(1),
                      vec_select((bits)(x < 0), of_negative, size));
}

static __attribute__((unused)) double common_divisor(double a, double b)
{
    if (!isfinite(a) || !isfinite(b))
        return NAN;
    for (a = trunc(a), b = trunc(b); b != 0;) {
        const double rest = fmod(a, b);
        a = b, b = rest;
    }
    return fabs(a);
}

#define BY_LANE_1(name, function)                                                                 \
    static __attribute__((unused)) vec vec_##name(vec a)                                          \
    {                                                                                             \
        for (int lane = 0; lane < LANES; lane++)                                                  \
            a[lane] = function(a[lane]);                                                          \
        return a;                                                                                 \
    }
#define BY_LANE_2(name, function)                                                                 \
    static __attribute__((unused)) vec vec_##name(vec a, vec b)                                   \
    {                                                                                             \
        for (int lane = 0; lane < LANES; lane++)                                                  \
            a[lane] = function(a[lane], b[lane]);                                                 \
        return a;                                                                                 \
    }

BY_LANE_1(sin, sin)
BY_LANE_1(cos, cos)
BY_LANE_1(tan, tan)
BY_LANE_1(asin, asin)
BY_LANE_1(acos, acos)
BY_LANE_1(atan, atan)
BY_LANE_1(sinh, sinh)
BY_LANE_1(cosh, cosh)
BY_LANE_1(asinh, asinh)
BY_LANE_1(acosh, acosh)
BY_LANE_1(atanh, atanh)
BY_LANE_1(log1p, log1p)
BY_LANE_1(log2, log2)
BY_LANE_1(log10, log10)
BY_LANE_1(cbrt, cbrt)
BY_LANE_1(erf, erf)
BY_LANE_1(erfc, erfc)
BY_LANE_1(gamma, tgamma)
BY_LANE_1(lgamma, lgamma)
BY_LANE_1(floor, floor)
BY_LANE_1(ceil, ceil)
BY_LANE_1(trunc, trunc)
BY_LANE_2(atan2, atan2)
BY_LANE_2(copysign, copysign)
BY_LANE_2(gcd, common_divisor)
BY_LANE_2(fmod, fmod)
BY_LANE_2(remainder, remainder)
BY_LANE_2(nextafter, nextafter)

#endif
