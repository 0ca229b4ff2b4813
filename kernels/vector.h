/* A vector of doubles as wide as the instruction set, on GCC's and Clang's vector extensions.
 *
 * Everything is compiled with -ffp-contract=off and fuses only through vec_fma, so a value
 * gets the same bits in any lane, at any width, and in scalar code that uses scalar_fma. */
#ifndef RD_VECTOR_H
#define RD_VECTOR_H

#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 8
#define INTRINSIC(name) _mm512_##name##_pd
#elif defined(__AVX2__)
#include <immintrin.h>
#define LANES 4
#define INTRINSIC(name) _mm256_##name##_pd
#elif defined(__SSE2__)
#include <emmintrin.h>
#define LANES 2
#define INTRINSIC(name) _mm_##name##_pd
#elif defined(__aarch64__)
#include <arm_neon.h>
#define LANES 2
#else
#define LANES 2
#endif

#define INLINE static inline __attribute__((always_inline, unused))

/* Has GCC interleave a function's independent chains, which on x86 it does only if asked. */
#if defined(__clang__)
#define REORDERED
#else
#define REORDERED __attribute__((optimize("schedule-insns", "sched-pressure", "fp-contract=off")))
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

INLINE vec vec_load(const double *from)
{
    vec value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void vec_store(double *to, vec value)
{
    /* Not memcpy: a store of doubles tells the compiler that pointers and counts stay put. */
    typedef double unaligned __attribute__((vector_size(8 * LANES), aligned(8)));
    *(unaligned *)to = value;
}

INLINE vec vec_all(double value)
{
    return value - (vec){0};
}

/* `where` is the result of a comparison: all ones or all zeros in each lane. */
INLINE vec vec_select(bits where, vec yes, vec no)
{
    return (vec)((where & (bits)yes) | (~where & (bits)no));
}

INLINE int vec_any(bits where)
{
    uint64_t any = 0;
    for (int lane = 0; lane < LANES; lane++)
        any |= where[lane];
    return any != 0;
}

INLINE vec vec_abs(vec x)
{
    return (vec)((bits)x & (UINT64_MAX >> 1));
}

/* If either is a NaN, these two return b. */
INLINE vec vec_least(vec a, vec b)
{
#if defined(INTRINSIC)
    return INTRINSIC(min)(a, b);
#else
    return vec_select((bits)(a < b), a, b);
#endif
}

INLINE vec vec_greatest(vec a, vec b)
{
#if defined(INTRINSIC)
    return INTRINSIC(max)(a, b);
#else
    return vec_select((bits)(a > b), a, b);
#endif
}

/* A set of lanes, for tests that are expected to pass. With AVX-512 it stays in a mask register. */
#if defined(__AVX512F__)
typedef __mmask8 lane_set;
#define EVERY_LANE ((lane_set)0xff)
#else
typedef bits lane_set;
#define EVERY_LANE (~(bits){0})
#endif

/* Those of some lanes in which a < b. A NaN is in none. */
INLINE lane_set lanes_less(lane_set among, vec a, vec b)
{
#if defined(__AVX512F__)
    return _mm512_mask_cmp_pd_mask(among, a, b, _CMP_LT_OQ);
#else
    return among & (bits)(a < b);
#endif
}

INLINE lane_set lanes_between(lane_set among, vec x, double low, double high)
{
    return lanes_less(lanes_less(among, vec_all(low), x), x, vec_all(high));
}

INLINE lane_set lanes_zero(vec x)
{
#if defined(__AVX512F__)
    return _mm512_cmp_pd_mask(x, vec_all(0), _CMP_EQ_OQ);
#else
    return (bits)(x == 0);
#endif
}

INLINE int is_every_lane(lane_set lanes)
{
#if defined(__AVX512F__)
    return _kortestc_mask8_u8(lanes, lanes);
#elif defined(INTRINSIC)
    return INTRINSIC(movemask)((vec)lanes) == (1 << LANES) - 1;
#else
    return !vec_any(~lanes);
#endif
}

INLINE vec lanes_select(lane_set where, vec yes, vec no)
{
#if defined(__AVX512F__)
    return _mm512_mask_blend_pd(where, no, yes);
#else
    return vec_select(where, yes, no);
#endif
}

INLINE vec vec_fma(vec a, vec b, vec c)
{
#if defined(__FMA__) && LANES > 2
    return INTRINSIC(fmadd)(a, b, c);
#elif defined(__aarch64__)
    return (vec)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b);
#else
    return a * b + c;
#endif
}

INLINE double scalar_fma(double a, double b, double c)
{
#if (defined(__FMA__) && LANES > 2) || defined(__aarch64__)
    return __builtin_fma(a, b, c);
#else
    return a * b + c;
#endif
}

INLINE vec vec_sqrt(vec x)
{
#if defined(INTRINSIC)
    return INTRINSIC(sqrt)(x);
#elif defined(__aarch64__)
    return (vec)vsqrtq_f64((float64x2_t)x);
#else
    return (vec){__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

#endif
