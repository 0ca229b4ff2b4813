/* Alternating-direction implicit diffusion on the voxels of a cell.
 *
 * A step is backward Euler, solved by one sweep along each axis in turn. It starts by adding again
 * what the later sweeps moved in the last step, and each of those takes its own part back before it
 * solves. So every sweep sees the flux along the other axes, and a steady flow down an oblique
 * dendrite is exact. Douglas-Gunn estimates those fluxes explicitly, which blows up in slivers.
 * The remembered part is single precision, as all that matters is that the same is taken back.
 *
 * The unknowns of a line are the amounts q that cross its faces, so nothing is made or lost:
 *
 *     q[i] / (dt g[i]) = (u[i] + (q[i-1] - q[i]) / V[i]) - (u[i+1] + (q[i] - q[i+1]) / V[i+1])
 *
 * A chain is a run of bricks along the axis, and holds four lines. Chains lie side by side in twos,
 * and end to end with closed faces between them. A link is two bricks side by side. */
#include "prefetch.h"
#include "task.h"
#include "voxel_bricks.h"

/* Mirrors rdhpc/solvers/voxels/sweeps.py. A block is some bundles of chains in one cell. */
typedef struct {
    int64_t axis, blocks;
    const int64_t *first_bundles; /* of each block, and the end */
    const int64_t *first_links;   /* of each bundle, and the end */
    const int32_t (*links)[2];    /* the first slots of their bricks */
    const float *per_volume;      /* by slot; exact, as the mesh rounds its volumes to suit */
    float *pivots;                /* their reciprocals; rounding them only changes g a little */
    int64_t pivot_stride, slot_stride; /* from cell to cell */
} rd_chains;

/* Pivots and partial solutions are kept by link, as rows. Each is of the face below its row. */
INLINE rd_place rows_of(int64_t link, int part)
{
    const int64_t lower = 2 * BRICK * link + part * LANES;
    return (rd_place){lower, lower + BRICK};
}

INLINE vec next_pivot(vec pivot, vec face, vec scale_below, vec scale_above)
{
    return face / (1 + face * (scale_below * (1 - scale_below * pivot) + scale_above));
}

/* Operands: the chains, whose pivots it fills in; dt g of the face above each slot.
 * A block is a cell, and `count` counts links. */
RD_EXPORT int rd_factor_chains(const rd_task *task)
{
    const rd_chains *chains = task->operands[0];
    const int apart = 4 >> chains->axis;
    float *pivots = chains->pivots + task->block * chains->pivot_stride;
    for (int part = 0; part < PARTS; part++) {
        rd_pair pivot = {0};
        vec face_below = {0}, scale_below = {0};
        for (int64_t link = 0; link < task->count; link++) {
            const rd_place at = place_of(chains->links[link], part, apart);
            const rd_pair face = recut(load_pair(task->operands[1], at), apart);
            const rd_pair scale = recut(load_float_pair(chains->per_volume, at), apart);
            pivot.lower = next_pivot(pivot.upper, face_below, scale_below, scale.lower);
            pivot.upper = next_pivot(pivot.lower, face.lower, scale.lower, scale.upper);
            store_float_pair(pivots, rows_of(link, part), pivot);
            face_below = face.upper, scale_below = scale.upper;
        }
    }
    return 0;
}

/* Some links of one cell. */
typedef struct {
    int64_t count;
    const int32_t (*links)[2];
    const float *per_volume, *pivots;
    double *u, *partial;
    float *moved_y, *moved_z;
} rd_bundle;

/* No processor foresees the order of the bricks, so each half of a solve fetches half of those
 * that the next bundle begins with. */
INLINE void fetch_ahead(rd_bundle b, int axis, int64_t link, int side)
{
    const int32_t slot = b.links[b.count + link][side];
    prefetch_to_change(b.u + slot);
    __builtin_prefetch(b.per_volume + slot);
    if (axis != 2)
        __builtin_prefetch(b.moved_y + slot);
    if (axis != 1)
        __builtin_prefetch(b.moved_z + slot);
}

/* What a sweep starts from. */
INLINE rd_pair before_sweep(rd_bundle b, int axis, rd_place at)
{
    const rd_pair u = load_pair(b.u, at);
    const rd_pair along_y = load_float_pair(b.moved_y, at);
    const rd_pair along_z = load_float_pair(b.moved_z, at);
    return axis == 0 ? add_pairs(u, add_pairs(along_y, along_z))
                     : subtract_pairs(u, axis == 1 ? along_y : along_z);
}

INLINE void eliminate(rd_bundle b, int axis)
{
    const int apart = 4 >> axis;
    vec q_below[PARTS] = {0}, u_below[PARTS] = {0}, scale_below[PARTS] = {0};
    for (int64_t link = 0; link < b.count; link++) {
        fetch_ahead(b, axis, link, 0);
        EACH_PART {
            const rd_place at = place_of(b.links[link], part, apart), rows = rows_of(link, part);
            const rd_pair before = before_sweep(b, axis, at), u = recut(before, apart);
            const rd_pair scale = recut(load_float_pair(b.per_volume, at), apart);
            const rd_pair pivot = load_float_pair(b.pivots, rows);
            rd_pair q;
            q.lower = vec_fma(pivot.lower * scale_below[part], q_below[part],
                              pivot.lower * (u_below[part] - u.lower));
            q.upper =
                vec_fma(pivot.upper * scale.lower, q.lower, pivot.upper * (u.lower - u.upper));
            store_pair(b.u, at, before);
            store_pair(b.partial, rows, q);
            q_below[part] = q.upper, u_below[part] = u.upper, scale_below[part] = scale.upper;
        }
    }
}

INLINE void substitute(rd_bundle b, int axis)
{
    const int apart = 4 >> axis;
    vec q_above[PARTS] = {0};
    for (int64_t link = b.count - 1; link >= 0; link--) {
        fetch_ahead(b, axis, b.count - 1 - link, 1);
        EACH_PART {
            const rd_place at = place_of(b.links[link], part, apart), rows = rows_of(link, part);
            const rd_pair scale = recut(load_float_pair(b.per_volume, at), apart);
            const rd_pair pivot = load_float_pair(b.pivots, rows);
            rd_pair q = load_pair(b.partial, rows);
            q.upper = vec_fma(pivot.upper * scale.upper, q_above[part], q.upper);
            q.lower = vec_fma(pivot.lower * scale.lower, q.upper, q.lower);
            const rd_pair gains = {(q.lower - q.upper) * scale.lower,
                                   (q.upper - q_above[part]) * scale.upper};
            const rd_pair change = recut(gains, apart);
            if (axis != 0)
                store_float_pair(axis == 1 ? b.moved_y : b.moved_z, at, change);
            store_pair(b.u, at, add_pairs(load_pair(b.u, at), change));
            q_above[part] = q.lower;
        }
    }
}

INLINE void sweep(const rd_task *task, int axis)
{
    const rd_chains *chains = task->operands[0];
    const int64_t cell = task->block / chains->blocks, block = task->block % chains->blocks;
    const int64_t first_slot = cell * chains->slot_stride;
    for (int64_t i = chains->first_bundles[block]; i < chains->first_bundles[block + 1]; i++) {
        const int64_t first = chains->first_links[i];
        const rd_bundle bundle = {
            .count = chains->first_links[i + 1] - first,
            .links = chains->links + first,
            .per_volume = chains->per_volume,
            .pivots = chains->pivots + cell * chains->pivot_stride + 2 * BRICK * first,
            .u = (double *)task->operands[1] + first_slot,
            .moved_y = (float *)task->operands[2] + first_slot,
            .moved_z = (float *)task->operands[3] + first_slot,
            .partial = task->operands[4],
        };
        eliminate(bundle, axis);
        substitute(bundle, axis);
    }
}

/* Operands: the chains; the concentrations of all cells; the changes that the sweeps along y and z
 * made to them in the last step; scratch for the rows of a bundle. */
RD_EXPORT int rd_sweep_chains(const rd_task *task)
{
    const rd_chains *chains = task->operands[0];
    if (chains->axis == 0)
        sweep(task, 0);
    else if (chains->axis == 1)
        sweep(task, 1);
    else
        sweep(task, 2);
    return 0;
}
