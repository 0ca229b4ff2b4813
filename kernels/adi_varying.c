/* ADI in tissue that varies in space.
 *
 * The pivots are worked out again at every step, which costs less than reading them from memory.
 * Each is a ratio of two leading determinants of its line's matrix. Those follow from each other
 * without a division, so no division has to wait for another, and two voxels can share one. */
#include "adi.h"

/* What elimination hands from one voxel of a line to the next. */
typedef struct {
    vec determinant;
    vec kept;    /* the determinant times (1 - carry) */
    vec partial; /* the determinant times the eliminated right-hand side */
    vec face;
} front;

typedef struct {
    vec weight; /* dt/2 times the rate, over the voxel's volume fraction */
    vec face;   /* to the next voxel */
    vec right;
} equation;

typedef struct {
    vec carry, partial;
} eliminated;

INLINE front start_of_line(void)
{
    return (front){.determinant = vec_all(1)};
}

/* Returns the new determinant times the carry. With `is_flow`, the right-hand side is still to be
 * multiplied by the weight. */
INLINE vec advance(front *line, equation voxel, int is_flow)
{
    const vec lower = voxel.weight * line->face, weighted = voxel.weight * line->determinant;
    const vec upper = weighted * voxel.face;
    line->partial =
        vec_fma(lower, line->partial, voxel.right * (is_flow ? weighted : line->determinant));
    line->kept = vec_fma(lower, line->kept, line->determinant);
    line->determinant = vec_fma(weighted, voxel.face, line->kept);
    line->face = voxel.face;
    return upper;
}

/* Determinants grow along a line. A power of two brings them back to about 1, without rounding. */
INLINE void rescale(front *line)
{
    const bits exponent = (bits)line->determinant & (bits)vec_all(__builtin_inf());
    const vec scale = (vec)((bits)vec_all(0x1p1023) - exponent);
    line->determinant *= scale, line->kept *= scale, line->partial *= scale;
}

/* The voxels at `index`, which is even, and after it. */
INLINE void eliminate_pair(front *line, int64_t index, const equation pair[2], int is_flow,
                           eliminated out[2])
{
    if (index % RD_PADDING == 0)
        rescale(line);
    const vec first_upper = advance(line, pair[0], is_flow);
    const front first = *line;
    const vec second_upper = advance(line, pair[1], is_flow);
    const vec per_both = 1 / (first.determinant * line->determinant);
    const vec per_first = per_both * line->determinant, per_second = per_both * first.determinant;
    out[0] = (eliminated){first_upper * per_first, first.partial * per_first};
    out[1] = (eliminated){second_upper * per_second, line->partial * per_second};
}

/* Space for one thread. */
typedef struct {
    double *flows;       /* for a strip */
    eliminated *columns; /* for a strip */
    front *down;         /* for a row */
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
    for (int64_t row = 0; row < rows.count; row++) {
        const int64_t first = first_voxel(grid, rows) + row * width;
        const int64_t below1 = offset_below(rows.first + row, width);
        const int64_t above1 = offset_above(rows.first + row, axes + 1, width);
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

INLINE void fetch_next_strips(const rd_diffusion *grid, int64_t voxel, int64_t done)
{
    fetch_next_strip(grid->concentration + voxel + plane_size(grid), grid->width, done);
    fetch_next_strip(grid->per_fraction + voxel, grid->width, done);
    for (int axis = 0; axis < 3; axis++)
        fetch_next_strip(grid->axes[axis].faces + voxel, grid->width, done);
}

/* Eliminate along the rows. */
INLINE void sweep_forward(const rd_diffusion *grid, strip rows, vec weight, workspace space)
{
    const int64_t width = grid->width, voxel = first_voxel(grid, rows);
    vec flows[LANES], weights[LANES], faces[LANES];
    front line = start_of_line();
    for (int64_t at = 0; at < used_width(grid); at += LANES) {
        fetch_next_strips(grid, voxel, at);
        load_columns(flows, space.flows + at, width, rows.count);
        load_columns(weights, grid->per_fraction + voxel + at, width, rows.count);
        load_columns(faces, grid->axes[2].faces + voxel + at, width, rows.count);
#pragma GCC unroll 4
        for (int i = 0; i < LANES; i += 2) {
            const equation pair[2] = {{weights[i] * weight, faces[i], flows[i]},
                                      {weights[i + 1] * weight, faces[i + 1], flows[i + 1]}};
            eliminate_pair(&line, at + i, pair, 1, space.columns + at + i);
        }
    }
}

/* Finish the solve along the rows, eliminate down them, and fold in what is staged. The weights are
 * for half of the step, so the solution counts twice. */
INLINE void sweep_back(const rd_diffusion *grid, strip rows, vec weight, workspace space)
{
    const int64_t width = grid->width, voxel = first_voxel(grid, rows);
    const double *faces = grid->axes[1].faces + voxel, *per_fraction = grid->per_fraction + voxel;
    double *staged = staged_strip(grid, rows), *carries = space.carries + rows.first * width;
    vec square[LANES], solved = {0};
    for (int64_t at = used_width(grid) - LANES; at >= 0; at -= LANES) {
        fetch_next_strips(grid, voxel, 2 * width - LANES - at);
#pragma GCC unroll 8
        for (int i = LANES - 1; i >= 0; i--)
            square[i] = solved =
                vec_fma(space.columns[at + i].carry, solved, space.columns[at + i].partial);
        transpose_square(square);
        front line = rows.first > 0 ? space.down[at / LANES] : start_of_line();
        const int64_t before = offset_below(rows.first, width) + at;
        vec sum = vec_load(staged + before), carry = vec_load(carries + before);
#pragma GCC unroll 4
        for (int row = 0; row < LANES; row += 2) {
            equation pair[2] = {0};
            eliminated out[2];
            for (int j = row; j < row + 2 && j < rows.count; j++)
                pair[j - row] = (equation){vec_load(per_fraction + j * width + at) * weight,
                                           vec_load(faces + j * width + at), square[j]};
            eliminate_pair(&line, rows.first + row, pair, 0, out);
            for (int j = row; j < row + 2 && j < rows.count; j++) {
                const int64_t i = j * width + at;
                const vec base = vec_load(staged + i);
                if (j > 0 || rows.first > 0)
                    vec_store(staged + i - width, fold(sum, carry, base));
                sum = vec_fma(vec_all(-2), out[j - row].partial, base), carry = out[j - row].carry;
                vec_store(carries + i, carry);
            }
        }
        vec_store(staged + (rows.count - 1) * width + at, sum);
        space.down[at / LANES] = line;
    }
}

INLINE void sweep_strip(const rd_diffusion *grid, strip rows, vec weight, workspace space)
{
    apply_stencil(grid, rows, weight, space.flows);
    add_inflows(grid, rows, -grid->per_volume / (2 * weight[0]), space.flows);
    sweep_forward(grid, rows, weight, space);
    sweep_back(grid, rows, weight, space);
}

INLINE void solve_plane(const rd_diffusion *grid, int64_t plane, vec weight,
                        workspace space)
{
    const int64_t width = grid->width, rows = grid->axes[1].length;
    int64_t first = 0;
    for (; first + LANES <= rows; first += LANES)
        sweep_strip(grid, (strip){plane, first, LANES}, weight, space);
    if (first < rows)
        sweep_strip(grid, (strip){plane, first, rows - first}, weight, space);
    double *staged = grid->staged[plane];
    for (int64_t i = (rows - 1) * width - LANES; i >= 0; i -= LANES)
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

/* Operands: the grid; the slab's range of planes; scratch for four strips and a plane, which starts
 * as zeros. */
RD_EXPORT int rd_adi_varying_planes(const rd_task *task)
{
    const rd_diffusion copy = *(const rd_diffusion *)task->operands[0], *grid = &copy;
    const rd_range *slab = task->operands[1];
    double *scratch = task->operands[2];
    const int64_t size = RD_PADDING * grid->width;
    const workspace space = {scratch, (eliminated *)(scratch + size), (front *)(scratch + 3 * size),
                             scratch + 4 * size};
    const vec weight = vec_all(half_step(grid, task->dt_ms));
    for (int64_t plane = slab->first; plane < slab->end; plane++)
        solve_plane(grid, plane, weight, space);
    return 0;
}
