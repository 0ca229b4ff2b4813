/* Whether what a generated kernel stored lies within its bounds.
 *
 * Comparing each value would take a fifth of a small kernel. So its loop only sums their squares
 * and keeps the least, and the values are looked at again if that leaves a doubt. */
#ifndef RD_BOUNDS_H
#define RD_BOUNDS_H

#include "vector.h"

INLINE int is_below(vec a, vec b)
{
    return is_every_lane(lanes_less(EVERY_LANE, a, b));
}

/* Values count only where `live` is not zero, or everywhere if it is null. */
static __attribute__((noinline, unused)) int is_within(const double *values, const double *live,
                                                       int64_t count, double low, double high)
{
    lane_set sound = EVERY_LANE;
    for (int64_t i = 0; i < count; i += LANES) {
        const vec value = vec_load(values + i), weight = live ? vec_load(live + i) : vec_all(1);
        sound &= lanes_between(EVERY_LANE, value, low, high) | lanes_zero(weight);
    }
    return is_every_lane(sound);
}

#endif
