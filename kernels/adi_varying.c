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
    double *inflow;      /* for a strip */
    eliminated *columns; /* for a strip */
    front *down;         /* for a row */
    double *carries;     /* of the elimination down the rows, for a plane */
} workspace;

/* Add what flows into a voxel from its two neighbours along an axis. */
INLINE vec add_flows(vec sum, const double *u, const double *faces, vec here, int64_t below,
                     int64_t above)
{
    return vec_fma(vec_load(faces + below), vec_load(u + below) - here,
                   vec_fma(vec_load(faces), vec_load(u + above) - here, sum));
}

/* The flows into the square of a strip that begins at column `at`, and its weights. It stages
 * u - a0 u. */
INLINE void stencil(const rd_diffusion *grid, strip rows, int64_t at, vec weight, double *staged,
                    vec flows[LANES], vec weights[LANES])
{
    const rd_axis *axes = grid->axes;
    const int64_t width = grid->width, below1 = offset_below(rows.first, width);
    const int64_t below0 = offset_below(rows.plane, plane_size(grid));
    const int64_t above0 = offset_above(rows.plane, axes, plane_size(grid));
    int64_t voxel = first_voxel(grid, rows) + at;
    vec here = vec_load(grid->concentration + voxel);
    vec from_below1 = vec_load(axes[1].faces + voxel + below1) *
                      (vec_load(grid->concentration + voxel + below1) - here);
    EACH_LANE(row) {
        if (row >= rows.count) {
            flows[row] = weights[row] = vec_all(0);
            continue;
        }
        const double *u = grid->concentration + voxel;
        const vec next = vec_load(
            u + (row + 1 < rows.count ? width : offset_above(rows.first + row, axes + 1, width)));
        const vec to_above1 = vec_load(axes[1].faces + voxel) * (here - next);
        const vec along0 = add_flows(vec_all(0), u, axes[0].faces + voxel, here, below0, above0);
        flows[row] =
            add_flows(along0 + (from_below1 - to_above1), u, axes[2].faces + voxel, here, -1, 1);
        weights[row] = weight * vec_load(grid->per_fraction + voxel);
        vec_store(staged + row * width + at, vec_fma(-weights[row], along0, here));
        voxel += width, here = next, from_below1 = to_above1;
    }
}

INLINE void fetch_next_strips(const rd_diffusion *grid, int64_t voxel, int64_t done)
{
    fetch_next_strip(grid->concentration + voxel + plane_size(grid), grid->width, done);
    fetch_next_strip(grid->per_fraction + voxel, grid->width, done);
    for (int axis = 0; axis < 3; axis++)
        fetch_next_strip(grid->axes[axis].faces + voxel, grid->width, done);
}

/* The stencil, plus any inflow, eliminated along the rows. */
INLINE void sweep_forward(const rd_diffusion *grid, strip rows, vec weight,
                          workspace space)
{
    const int64_t width = grid->width, voxel = first_voxel(grid, rows);
    double *staged = staged_strip(grid, rows);
    vec flows[LANES], weights[LANES], faces[LANES];
    front line = start_of_line();
    for (int64_t at = 0; at < width; at += LANES) {
        fetch_next_strips(grid, voxel, at);
        stencil(grid, rows, at, weight, staged, flows, weights);
        take_inflow(grid, space.inflow + at, flows);
        transpose_square(flows);
        transpose_square(weights);
        load_columns(faces, grid->axes[2].faces + voxel + at, width, rows.count);
#pragma GCC unroll 4
        for (int i = 0; i < LANES; i += 2) {
            const equation pair[2] = {{weights[i], faces[i], flows[i]},
                                      {weights[i + 1], faces[i + 1], flows[i + 1]}};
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
    for (int64_t at = width - LANES; at >= 0; at -= LANES) {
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
                sum = vec_fma(vec_all(2), out[j - row].partial, base), carry = out[j - row].carry;
                vec_store(carries + i, carry);
            }
        }
        vec_store(staged + (rows.count - 1) * width + at, sum);
        space.down[at / LANES] = line;
    }
}

INLINE void sweep_strip(const rd_diffusion *grid, strip rows, vec weight, workspace space)
{
    add_inflows(grid, rows, grid->per_volume / (2 * weight[0]), space.inflow);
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
    const vec weight = vec_all(grid->axes[0].rate_per_ms * task->dt_ms / 2);
    for (int64_t plane = slab->first; plane < slab->end; plane++)
        solve_plane(grid, plane, weight, space);
    return 0;
}

/* A column of a tile, between two planes. */
typedef struct {
    front line;
    vec here, from_below;
} column;

/* Eliminate `planes` planes, 1 or 2, in a tile of `count` columns that begins at column `first`. */
INLINE void eliminate_tile(const rd_diffusion *grid, vec weight, int64_t plane, int planes,
                           int64_t first, int64_t count, column *columns, double *carries)
{
    const int64_t size = plane_size(grid), last = grid->axes[0].length - 1;
    const int64_t voxel = plane * size + first;
    const double *faces = grid->axes[0].faces + voxel, *per_fraction = grid->per_fraction + voxel;
    const double *staged[2] = {grid->staged[lesser(plane + 1, last)] + first,
                               grid->staged[lesser(plane + 2, last)] + first};
    double *u = grid->concentration + voxel;
    for (int64_t i = 0; i < count; i += LANES, columns++) {
        vec values[3] = {columns->here};
        equation pair[2] = {0};
        eliminated out[2];
        for (int j = 0; j < planes; j++) {
            __builtin_prefetch(faces + (j + 2) * size + i, 0, 2);
            __builtin_prefetch(per_fraction + (j + 2) * size + i, 0, 2);
            __builtin_prefetch(u + (j + 2) * size + i, 0, 2);
            values[j + 1] = vec_load(staged[j] + i);
            const vec face = vec_load(faces + j * size + i);
            const vec above = face * (values[j + 1] - values[j]);
            const vec own_weight = vec_load(per_fraction + j * size + i) * weight;
            pair[j] = (equation){own_weight, face, above - columns->from_below};
            columns->from_below = above;
        }
        columns->here = values[planes];
        eliminate_pair(&columns->line, plane, pair, 1, out);
        for (int j = 0; j < planes; j++) {
            vec_store(carries + (plane + j) * count + i, out[j].carry);
            vec_store(u + j * size + i,
                      fold(values[j] + out[j].partial, out[j].carry, values[j + 1]));
        }
    }
}

INLINE lane_set solve_columns(const rd_diffusion *grid, vec weight, int64_t first, int64_t count,
                          double *carries)
{
    const int64_t planes = grid->axes[0].length, size = plane_size(grid);
    column columns[TILE / LANES];
    for (int64_t i = 0; i < count; i += LANES)
        columns[i / LANES] =
            (column){.line = start_of_line(), .here = vec_load(grid->staged[0] + first + i)};
    for (int64_t plane = 0; plane + 1 < planes; plane += 2)
        eliminate_tile(grid, weight, plane, 2, first, count, columns, carries);
    if (planes % 2)
        eliminate_tile(grid, weight, planes - 1, 1, first, count, columns, carries);
    lane_set sound = EVERY_LANE;
    for (int64_t plane = planes - 1; plane >= 0; plane--) {
        const int64_t voxel = plane * size + first;
        const int64_t above = offset_above(plane, grid->axes, size); /* the last carries are 0 */
        for (int64_t i = 0; i < count; i += LANES) {
            double *at = grid->concentration + voxel + i;
            fetch_next_tile(at, plane);
            fetch_next_tile(grid->per_fraction + voxel + i, plane);
            const vec next =
                vec_fma(vec_load(carries + plane * count + i), vec_load(at + above), vec_load(at));
            vec_store(at, next);
            sound = still_sound(sound, grid, next);
        }
    }
    return sound;
}

/* Operands: the grid; a range of columns; scratch for a tile in every plane. */
RD_EXPORT int rd_adi_varying_columns(const rd_task *task)
{
    const rd_diffusion copy = *(const rd_diffusion *)task->operands[0], *grid = &copy;
    const rd_range *range = task->operands[1];
    const vec weight = vec_all(grid->axes[0].rate_per_ms * task->dt_ms / 2);
    lane_set sound = EVERY_LANE;
    for (int64_t first = range->first; first < range->end; first += TILE)
        sound &= solve_columns(grid, weight, first, lesser(TILE, range->end - first),
                               task->operands[2]);
    return !is_every_lane(sound);
}
