/* The first pass of ADI in tissue that varies in space. Its pivots are worked out again at every
 * step, which costs less than reading them from memory. */
#include "adi.h"

/* A voxel's solution is partial + carry * (the next voxel's). */
typedef struct {
    vec carry, partial;
} eliminated;

/* Space for one thread. */
typedef struct {
    double *right;       /* a strip of the right-hand side of the next solve */
    eliminated *columns; /* a strip, transposed */
    double *partial;     /* the last row that was eliminated */
    double *carries;     /* of the elimination down the rows, for a plane */
} workspace;

/* Add what flows out of a voxel to its two neighbours along an axis. */
INLINE vec add_outflows(vec sum, const double *u, const double *faces, vec here, int64_t below,
                        int64_t above)
{
    return vec_fma(vec_load(faces + below), here - vec_load(u + below),
                   vec_fma(vec_load(faces), here - vec_load(u + above), sum));
}

/* Puts the net flows out of a strip's voxels in `flows`, and stages u - a0 u. */
INLINE void apply_stencil(const rd_diffusion *grid, strip rows, vec weight, double *flows)
{
    const rd_axis *axes = grid->axes;
    const int64_t width = grid->width, below0 = offset_below(rows.plane, plane_size(grid));
    const int64_t above0 = offset_above(rows.plane, axes, plane_size(grid));
    for (int64_t row = 0, index = rows.first; row < rows.count; row++, index++) {
        const int64_t first = first_voxel(grid, rows) + row * width;
        const int64_t below1 = offset_below(index, width);
        const int64_t above1 = offset_above(index, axes + 1, width);
        double *base = staged_strip(grid, rows) + row * width;
        for (int64_t at = 0; at < used_width(grid); at += LANES) {
            const int64_t i = first + at;
            const double *u = grid->concentration + i;
            const vec here = vec_load(u);
            const vec along0 = add_outflows(vec_all(0), u, axes[0].faces + i, here, below0, above0);
            const vec along01 = add_outflows(along0, u, axes[1].faces + i, here, below1, above1);
            vec_store(flows + row * width + at,
                      add_outflows(along01, u, axes[2].faces + i, here, -1, 1));
            vec_store(base + at, vec_fma(weight * vec_load(grid->per_fraction + i), along0, here));
        }
    }
}

/* Along a row, each pivot is a ratio of two leading determinants of the matrix. Those follow from
 * each other without a division, so no division waits for another, and two voxels can share one. */
typedef struct {
    vec determinant;
    vec kept;    /* the determinant times (1 - carry) */
    vec partial; /* the determinant times the eliminated right-hand side */
    vec face;    /* to the next voxel */
} front;

/* Returns the new determinant times the carry. */
INLINE vec advance(front *line, vec weight, vec face, vec flow)
{
    const vec lower = weight * line->face, weighted = weight * line->determinant;
    line->partial = vec_fma(lower, line->partial, flow * weighted);
    line->kept = vec_fma(lower, line->kept, line->determinant);
    line->determinant = vec_fma(weighted, face, line->kept);
    line->face = face;
    return weighted * face;
}

/* Determinants grow along a line. A power of two brings them back to about 1, without rounding. */
INLINE void rescale(front *line)
{
    const bits exponent = (bits)line->determinant & (bits)vec_all(__builtin_inf());
    const vec scale = (vec)((bits)vec_all(0x1p1023) - exponent);
    line->determinant *= scale, line->kept *= scale, line->partial *= scale;
}

INLINE void eliminate_pair(front *line, const vec weights[2], const vec faces[2],
                           const vec flows[2], eliminated out[2])
{
    const vec first_upper = advance(line, weights[0], faces[0], flows[0]);
    const front first = *line;
    const vec second_upper = advance(line, weights[1], faces[1], flows[1]);
    const vec per_both = 1 / (first.determinant * line->determinant);
    const vec per_first = per_both * line->determinant, per_second = per_both * first.determinant;
    out[0] = (eliminated){first_upper * per_first, first.partial * per_first};
    out[1] = (eliminated){second_upper * per_second, line->partial * per_second};
}

/* The sweeps there and back along a strip each ask early for half of the next one. */
INLINE void fetch_half_square(const rd_diffusion *grid, int64_t *voxel)
{
    const int64_t count = LANES * LANES / 2;
    fetch(grid->concentration + *voxel + plane_size(grid), count);
    fetch(grid->per_fraction + *voxel, count);
    for (int axis = 0; axis < 3; axis++)
        fetch(grid->axes[axis].faces + *voxel, count);
    *voxel += count;
}

INLINE void solve_along_rows(const rd_diffusion *grid, strip rows, vec weight, workspace space)
{
    const int64_t width = grid->width, voxel = first_voxel(grid, rows);
    int64_t upcoming = voxel + LANES * width;
    vec square[LANES], weights[LANES], faces[LANES], solved = {0};
    front line = {.determinant = vec_all(1)};
    for (int64_t at = 0; at < used_width(grid); at += LANES) {
        fetch_half_square(grid, &upcoming);
        load_columns(square, space.right + at, width, rows.count);
        load_columns(weights, grid->per_fraction + voxel + at, width, rows.count);
        load_columns(faces, grid->axes[2].faces + voxel + at, width, rows.count);
        EACH_LANE(i) weights[i] *= weight;
        if (at % RD_PADDING == 0)
            rescale(&line);
#pragma GCC unroll 4
        for (int i = 0; i < LANES; i += 2)
            eliminate_pair(&line, weights + i, faces + i, square + i, space.columns + at + i);
    }
    for (int64_t at = used_width(grid); (at -= LANES) >= 0;) {
        fetch_half_square(grid, &upcoming);
#pragma GCC unroll 8
        for (int i = LANES - 1; i >= 0; i--)
            square[i] = solved =
                vec_fma(space.columns[at + i].carry, solved, space.columns[at + i].partial);
        store_columns(space.right + at, width, square);
    }
}

/* The weights are for half a step and the flows are outward, so a solution counts -2 times. */
INLINE vec with_solution(vec base, vec partial)
{
    return vec_fma(vec_all(-2), partial, base);
}

/* Eliminate one row of a strip, and fold its base into the row before. */
INLINE void eliminate_row(const rd_diffusion *grid, strip rows, int64_t row, int is_first,
                          vec weight, workspace space)
{
    const int64_t width = grid->width, voxel = first_voxel(grid, rows) + row * width;
    const double *faces = grid->axes[1].faces + voxel, *right = space.right + row * width;
    double *staged = staged_strip(grid, rows) + row * width;
    double *carries = space.carries + (rows.first + row) * width;
#pragma GCC unroll 2
    for (int64_t at = 0; at < used_width(grid); at += LANES) {
        const vec own_weight = vec_load(grid->per_fraction + voxel + at) * weight;
        const vec upper = own_weight * vec_load(faces + at);
        vec diagonal = 1 + upper, total = vec_load(right + at);
        if (!is_first) {
            const vec lower = own_weight * vec_load(faces + at - width);
            const vec carry = vec_load(carries + at - width);
            const vec partial = vec_load(space.partial + at);
            const vec sum = with_solution(vec_load(staged + at - width), partial);
            vec_store(staged + at - width, fold(sum, carry, vec_load(staged + at)));
            diagonal = vec_fma(lower, 1 - carry, diagonal), total = vec_fma(lower, partial, total);
        }
        const vec pivot = 1 / diagonal;
        vec_store(space.partial + at, total * pivot);
        vec_store(carries + at, upper * pivot);
    }
}

INLINE void sweep_strip(const rd_diffusion *grid, strip rows, vec weight, workspace space)
{
    apply_stencil(grid, rows, weight, space.right);
    add_inflows(grid, rows, -grid->per_volume / (2 * weight[0]), space.right);
    solve_along_rows(grid, rows, weight, space);
    if (rows.first == 0)
        eliminate_row(grid, rows, 0, 1, weight, space);
    for (int64_t row = rows.first == 0; row < rows.count; row++)
        eliminate_row(grid, rows, row, 0, weight, space);
}

INLINE void solve_plane(const rd_diffusion *grid, int64_t plane, vec weight, workspace space)
{
    const int64_t width = grid->width, rows = grid->axes[1].length;
    int64_t first = 0;
    for (; first + LANES <= rows; first += LANES) /* a constant count makes loops without tests */
        sweep_strip(grid, (strip){plane, first, LANES}, weight, space);
    if (first < rows)
        sweep_strip(grid, (strip){plane, first, rows - first}, weight, space);
    double *staged = grid->staged[plane], *last = staged + (rows - 1) * width;
    for (int64_t at = 0; at < used_width(grid); at += LANES)
        vec_store(last + at, with_solution(vec_load(last + at), vec_load(space.partial + at)));
#pragma GCC unroll 2
    for (int64_t i = last - staged; (i -= LANES) >= 0;)
        vec_store(staged + i, vec_fma(vec_load(space.carries + i), vec_load(staged + i + width),
                                      vec_load(staged + i)));
}

/* Operands: the grid. Tells the pass across the planes whether its pivots still hold. */
RD_EXPORT int rd_adi_varying_factor(const rd_task *task)
{
    rd_diffusion *grid = task->operands[0];
    grid->is_new_step = grid->factored_dt_ms != task->dt_ms;
    grid->factored_dt_ms = task->dt_ms;
    return 0;
}

/* Operands: the grid; the slab's range of planes; scratch for four bands and a plane. */
RD_EXPORT int rd_adi_varying_planes(const rd_task *task)
{
    const rd_diffusion copy = *(const rd_diffusion *)task->operands[0], *grid = &copy;
    const rd_range *slab = task->operands[1];
    double *scratch = task->operands[2];
    const int64_t size = BAND * grid->width;
    const workspace space = {scratch, (eliminated *)(scratch + size), scratch + 3 * size,
                             scratch + 4 * size};
    const vec weight = vec_all(half_step(grid, task->dt_ms));
    for (int64_t plane = slab->first; plane < slab->end; plane++)
        solve_plane(grid, plane, weight, space);
    return 0;
}
