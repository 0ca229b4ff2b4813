/* Voxels are stored in bricks of 2 x 2 x 2, so a brick of doubles is one cache line. A voxel's slot
 * in its brick is 4 x + 2 y + z. Cut across any axis, two bricks make a lower and an upper row of
 * eight voxels for two shuffles, so no sweep has to gather. */
#ifndef RD_VOXEL_BRICKS_H
#define RD_VOXEL_BRICKS_H

#include "floats.h"
#include "transpose.h"

#define BRICK 8

/* Narrow vectors take the rows in several parts, which have nothing to do with each other. */
#define PARTS (BRICK / LANES)
#define EACH_PART _Pragma("GCC unroll 4") for (int part = 0; part < PARTS; part++)

/* One part of two bricks: as it is stored, or as the two rows. */
typedef struct {
    vec lower, upper;
} rd_pair;

/* The first slots of the two vectors of a part. */
typedef struct {
    int64_t lower, upper;
} rd_place;

/* `bricks` are the first slots of the two. Neighbours in a brick lie `apart` slots apart; if that
 * is a vector or more, its halves are rows as they are. */
INLINE rd_place place_of(const int32_t bricks[2], int part, int apart)
{
    const int slot = part * LANES;
    if (apart < LANES)
        return (rd_place){bricks[0] + slot, bricks[1] + slot};
    const int64_t lower = bricks[(slot & apart) != 0] + (slot & ~apart);
    return (rd_place){lower, lower + apart};
}

#if LANES == 8
#define FOR_LANES(f, n) f(0, n), f(1, n), f(2, n), f(3, n), f(4, n), f(5, n), f(6, n), f(7, n)
#elif LANES == 4
#define FOR_LANES(f, n) f(0, n), f(1, n), f(2, n), f(3, n)
#else
#define FOR_LANES(f, n) f(0, n), f(1, n)
#endif
#define LOWER_LANE(lane, apart) (lane & apart ? LANES + (lane ^ apart) : lane)
#define UPPER_LANE(lane, apart) (lane & apart ? LANES + lane : lane ^ apart)
#define CUT(pair, apart)                                                                          \
    (rd_pair){SHUFFLE(pair.lower, pair.upper, FOR_LANES(LOWER_LANE, apart)),                      \
              SHUFFLE(pair.lower, pair.upper, FOR_LANES(UPPER_LANE, apart))}

/* From bricks to rows, or back. */
INLINE rd_pair recut(rd_pair pair, int apart)
{
    if (apart >= LANES)
        return pair;
    return apart == 1 ? CUT(pair, 1) : apart == 2 ? CUT(pair, 2) : CUT(pair, 4);
}

INLINE rd_pair load_pair(const double *from, rd_place at)
{
    return (rd_pair){vec_load(from + at.lower), vec_load(from + at.upper)};
}

INLINE rd_pair load_float_pair(const float *from, rd_place at)
{
    return (rd_pair){load_floats(from + at.lower), load_floats(from + at.upper)};
}

INLINE void store_pair(double *to, rd_place at, rd_pair values)
{
    vec_store(to + at.lower, values.lower);
    vec_store(to + at.upper, values.upper);
}

INLINE void store_float_pair(float *to, rd_place at, rd_pair values)
{
    store_floats(to + at.lower, values.lower);
    store_floats(to + at.upper, values.upper);
}

INLINE rd_pair add_pairs(rd_pair a, rd_pair b)
{
    return (rd_pair){a.lower + b.lower, a.upper + b.upper};
}

INLINE rd_pair subtract_pairs(rd_pair a, rd_pair b)
{
    return (rd_pair){a.lower - b.lower, a.upper - b.upper};
}

#endif
