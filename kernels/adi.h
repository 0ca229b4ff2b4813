/* Douglas-Gunn ADI on finite volumes (as in Newton et al. 2018). With a = dt/2 A on each axis:
 *
 *     (1 - a2) (1 - a1) x = 2 (a0 + a1 + a2) u + inflow      in each plane
 *     r = u + x - a0 u
 *     (1 - a0) new u = r                                     in each column
 *
 * Both solves work on differences, so a level field stays exactly level. Axis 0 counts planes, axis
 * 1 rows, and axis 2 is contiguous.
 *
 * Memory is the bound, so the step works in place. The first pass goes through a slab of planes in
 * order, and leaves each one's r where the plane before it was. The second pass takes a tile of
 * columns, and puts the planes back. */
#ifndef RD_ADI_H
#define RD_ADI_H

#include "task.h"
#include "transpose.h"

/* These mirror the structures in rdhpc/solvers/split/diffusion.py. */
typedef struct {
    const int64_t *row_starts; /* entries are sorted by voxel; where each row's begin */
    const int32_t *voxels;
    const double *amounts_amol;
} rd_inflow;

/* The arrays along an axis have zeros before and after. In varying tissue, axis 0 has carries and
 * pulls for each voxel. */
typedef struct {
    int64_t length;
    double rate_per_ms;  /* d / (tortuosity dx)^2; in varying tissue, one factor for all faces */
    const double *moves; /* uniform tissue: 1, or 0 in a held wall and in padding; */
    double *pivots;      /* the reciprocals of the pivots; */
    double *carries;     /* the multiples of the neighbour that elimination carries over; */
    double *pulls;       /* and the weights of the mean so far. See adi_columns.c. */
    const double *faces; /* varying tissue: the conductance above each voxel; 0 at the end */
} rd_axis;

typedef struct {
    rd_axis axes[3];
    int64_t width;              /* the length of axis 2 with its padding */
    double *concentration;      /* with one readable vector before and after */
    double *const *staged;      /* where each plane waits between the passes */
    const double *per_fraction; /* varying tissue: 1 / fraction; 0 in a held wall and padding */
    double per_volume;          /* 1 / voxel volume, and over the fraction in uniform tissue */
    double limit;               /* a concentration of this size has run away */
    double factored_dt_ms;
    int64_t is_new_step; /* its length is not that of the last */
    int64_t inflow_count;
    const rd_inflow *inflows;
} rd_diffusion;

typedef struct {
    int64_t first, end;
} rd_range;

/* Some rows of a plane. Sweeps along them take LANES at a time, as transposed squares. */
typedef struct {
    int64_t plane, first, count;
} strip;

/* A band is as many rows as the widest strip. Narrow strips go side by side, as a sweep along one
 * has to wait for each product. */
#define BAND RD_PADDING
#define STRIPS (BAND / LANES)
#define EACH_STRIP(s) _Pragma("GCC unroll 4") for (int s = 0; s < STRIPS; s++)
#define EACH_LANE(i) _Pragma("GCC unroll 8") for (int i = 0; i < LANES; i++)

INLINE int64_t lesser(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

INLINE int64_t plane_size(const rd_diffusion *grid)
{
    return grid->axes[1].length * grid->width;
}

/* In varying tissue: dt/2 times the rate. */
INLINE double half_step(const rd_diffusion *grid, double dt_ms)
{
    return grid->axes[0].rate_per_ms * dt_ms / 2;
}

/* Narrow vectors may leave out some of the padding. */
INLINE int64_t used_width(const rd_diffusion *grid)
{
    return (grid->axes[2].length + LANES - 1) / LANES * LANES;
}

INLINE int64_t first_voxel(const rd_diffusion *grid, strip rows)
{
    return rows.plane * plane_size(grid) + rows.first * grid->width;
}

INLINE double *staged_strip(const rd_diffusion *grid, strip rows)
{
    return grid->staged[rows.plane] + rows.first * grid->width;
}

/* The offsets to a voxel's neighbours. Beyond a wall it is its own, so nothing flows. */
INLINE int64_t offset_below(int64_t index, int64_t stride)
{
    return index > 0 ? -stride : 0;
}

INLINE int64_t offset_above(int64_t index, const rd_axis *axis, int64_t stride)
{
    return index + 1 < axis->length ? stride : 0;
}

/* Back substitution is x = partial + carry * (the next x). Given base + partial, this returns what
 * makes the same substitution give base + x, so that the base need not be kept or read again. */
INLINE vec fold(vec sum, vec carry, vec next_base)
{
    return vec_fma(carry, -next_base, sum);
}

/* Ask early for some values, into the second-level cache. */
INLINE void fetch(const double *values, int64_t count)
{
#pragma GCC unroll 4
    for (int64_t i = 0; i < count; i += RD_PADDING)
        __builtin_prefetch(values + i, 0, 2);
}

/* Add the amounts that enter a strip, times `scale`, to an array of the strip's shape. */
INLINE void add_inflows(const rd_diffusion *grid, strip rows, double scale, double *sums)
{
    const int64_t first = rows.plane * grid->axes[1].length + rows.first;
    for (const rd_inflow *in = grid->inflows; in < grid->inflows + grid->inflow_count; in++)
        for (int64_t i = in->row_starts[first]; i < in->row_starts[first + rows.count]; i++)
            sums[in->voxels[i] - first * grid->width] += in->amounts_amol[i] * scale;
}

#endif
