/* ADI in uniform tissue: every line along an axis has the same matrix, factored once. */
#include "adi.h"

/* Operands: the grid. Does nothing while the step keeps its length. */
RD_EXPORT int rd_adi_uniform_factor(const rd_task *task)
{
    rd_diffusion *grid = task->operands[0];
    if (grid->factored_dt_ms == task->dt_ms)
        return 0;
    grid->factored_dt_ms = task->dt_ms;
    for (const rd_axis *axis = grid->axes; axis < grid->axes + 3; axis++) {
        const double coupling = axis->rate_per_ms * task->dt_ms / 2;
        for (int64_t i = 0; i < axis->length; i++) {
            const double below = i > 0 ? coupling * (1 - axis->carries[i - 1]) : 0;
            const double above = i + 1 < axis->length ? coupling : 0;
            axis->pivots[i] = axis->moves[i] / (1 + below + above);
            axis->carries[i] = coupling * axis->pivots[i];
        }
    }
    return 0;
}

/* Space for one thread. The first two have the size of a strip. */
typedef struct {
    double *inflow, *columns;
    double *last_row; /* of the strip before, as eliminated */
} workspace;

/* dt A u on the square of a strip that begins at column `at`. It stages u - a0 u. */
INLINE void stencil(const rd_diffusion *grid, strip rows, int64_t at, const vec weights[3],
                    int is_at_wall, double *staged, vec square[LANES])
{
    const rd_axis *axes = grid->axes;
    const int64_t width = grid->width;
    const int64_t below0 = offset_below(rows.plane, plane_size(grid));
    const int64_t above0 = offset_above(rows.plane, axes, plane_size(grid));
    const double lane_numbers[RD_PADDING] = {0, 1, 2, 3, 4, 5, 6, 7};
    const vec place = vec_load(lane_numbers) + (double)at;
    const bits has_below = (bits)(place > 0);
    const bits has_above = (bits)(place < (double)(axes[2].length - 1));
    const double *u = grid->concentration + first_voxel(grid, rows) + at;
    vec here = vec_load(u), from_below1 = here - vec_load(u + offset_below(rows.first, width));
    EACH_LANE(row) {
        if (row >= rows.count) {
            square[row] = vec_all(0);
            continue;
        }
        const double *following =
            u + (row + 1 < rows.count ? width : offset_above(rows.first + row, axes + 1, width));
        const vec next = vec_load(following), above1 = next - here;
        vec below2 = vec_load(u - 1) - here, above2 = vec_load(u + 1) - here;
        if (is_at_wall) {
            below2 = vec_select(has_below, below2, vec_all(0));
            above2 = vec_select(has_above, above2, vec_all(0));
        }
        const vec across0 =
            weights[0] * ((vec_load(u + below0) - here) + (vec_load(u + above0) - here));
        square[row] = vec_fma(weights[2], below2 + above2,
                              vec_fma(weights[1], above1 - from_below1, across0));
        vec_store(staged + row * width + at, vec_fma(vec_all(-0.5), across0, here));
        u = following, here = next, from_below1 = above1;
    }
}

/* The stencil, plus any inflow, eliminated along the rows. */
INLINE void sweep_forward(const rd_diffusion *grid, strip rows, const vec weights[3],
                          workspace space)
{
    const double *pivots = grid->axes[2].pivots, *carries = grid->axes[2].carries;
    const int64_t width = grid->width;
    const double *above = grid->concentration + first_voxel(grid, rows) + plane_size(grid);
    double *staged = staged_strip(grid, rows);
    vec square[LANES], running = {0};
    for (int64_t at = 0; at < width; at += LANES) {
        fetch_next_strip(above, width, at);
        if (at == 0 || at + RD_PADDING >= width)
            stencil(grid, rows, at, weights, 1, staged, square);
        else
            stencil(grid, rows, at, weights, 0, staged, square);
        take_inflow(grid, space.inflow + at, square);
        transpose_square(square);
        EACH_LANE(i) {
            running = vec_fma(vec_all(carries[at + i]), running, square[i] * pivots[at + i]);
            vec_store(space.columns + (at + i) * LANES, running);
        }
    }
}

/* Finish the solve along the rows, eliminate down them, and fold in what is staged. */
INLINE void sweep_back(const rd_diffusion *grid, strip rows, workspace space)
{
    const int64_t width = grid->width;
    const double *carries = grid->axes[2].carries;
    const double *pivots1 = grid->axes[1].pivots + rows.first;
    const double *carries1 = grid->axes[1].carries + rows.first;
    const double *above = grid->concentration + first_voxel(grid, rows) + plane_size(grid);
    double *staged = staged_strip(grid, rows);
    vec square[LANES], running = {0};
    for (int64_t at = width - LANES; at >= 0; at -= LANES) {
        fetch_next_strip(above, width, 2 * width - LANES - at);
#pragma GCC unroll 8
        for (int i = LANES - 1; i >= 0; i--)
            square[i] = running = vec_fma(vec_all(carries[at + i]), running,
                                          vec_load(space.columns + (at + i) * LANES));
        transpose_square(square);
        vec down = rows.first > 0 ? vec_load(space.last_row + at) : vec_all(0);
        vec sum = vec_load(staged + offset_below(rows.first, width) + at);
        EACH_LANE(row) if (row < rows.count) {
            double *out = staged + row * width + at;
            const vec base = vec_load(out);
            if (row > 0 || rows.first > 0)
                vec_store(out - width, fold(sum, vec_all(carries1[row - 1]), base));
            down = vec_fma(vec_all(carries1[row]), down, square[row] * pivots1[row]);
            sum = base + down;
        }
        vec_store(staged + (rows.count - 1) * width + at, sum);
        vec_store(space.last_row + at, down);
    }
}

INLINE void sweep_strip(const rd_diffusion *grid, strip rows, const vec weights[3], workspace space)
{
    add_inflows(grid, rows, grid->per_volume, space.inflow);
    sweep_forward(grid, rows, weights, space);
    sweep_back(grid, rows, space);
}

INLINE void solve_plane(const rd_diffusion *grid, int64_t plane, const vec weights[3],
                        workspace space)
{
    const int64_t width = grid->width, rows = grid->axes[1].length;
    int64_t first = 0;
    for (; first + LANES <= rows; first += LANES)
        sweep_strip(grid, (strip){plane, first, LANES}, weights, space);
    if (first < rows)
        sweep_strip(grid, (strip){plane, first, rows - first}, weights, space);
    for (int64_t row = rows - 2; row >= 0; row--) {
        const vec carry = vec_all(grid->axes[1].carries[row]);
        for (double *at = grid->staged[plane] + row * width, *end = at + width; at < end; at += LANES)
            vec_store(at, vec_fma(carry, vec_load(at + width), vec_load(at)));
    }
}

/* Operands: the grid; the slab's range of planes; scratch for three strips, which starts as zeros. */
RD_EXPORT int rd_adi_uniform_planes(const rd_task *task)
{
    const rd_diffusion copy = *(const rd_diffusion *)task->operands[0], *grid = &copy;
    const rd_range *slab = task->operands[1];
    double *scratch = task->operands[2];
    const int64_t size = LANES * grid->width;
    const workspace space = {scratch, scratch + size, scratch + 2 * size};
    vec weights[3];
    for (int axis = 0; axis < 3; axis++)
        weights[axis] = vec_all(grid->axes[axis].rate_per_ms * task->dt_ms);
    for (int64_t plane = slab->first; plane < slab->end; plane++)
        if (grid->axes[0].moves[plane])
            solve_plane(grid, plane, weights, space);
        else
            memcpy(grid->staged[plane], grid->concentration + plane * plane_size(grid),
                   (size_t)plane_size(grid) * sizeof(double));
    return 0;
}

/* Solve a tile of `count` columns, from column `first`. */
INLINE lane_set solve_columns(const rd_diffusion *grid, int64_t first, int64_t count)
{
    const int64_t planes = grid->axes[0].length, size = plane_size(grid);
    const double *carries = grid->axes[0].carries;
    double *u = grid->concentration + first;
    vec here[TILE / LANES], pending[TILE / LANES];
    for (int64_t v = 0; v < count / LANES; v++)
        here[v] = vec_load(grid->staged[0] + first + v * LANES), pending[v] = vec_all(0);
    for (int64_t plane = 0; plane + 1 < planes; plane++) {
        const double *staged = grid->staged[plane + 1] + first;
        const double *upcoming = grid->staged[lesser(plane + PLANES_AHEAD, planes - 1)] + first;
        const vec carry = vec_all(carries[plane]);
        for (int64_t i = 0, v = 0; i < count; i += LANES, v++) {
            __builtin_prefetch(upcoming + i, 0, 2);
            const vec next = vec_load(staged + i), above = next - here[v];
            const vec partial = carry * (pending[v] + above);
            vec_store(u + plane * size + i, fold(here[v] + partial, carry, next));
            here[v] = next, pending[v] = partial - above;
        }
    }
    lane_set sound = EVERY_LANE;
    for (int64_t i = 0, v = 0; i < count; i += LANES, v++) {
        here[v] += carries[planes - 1] * pending[v];
        vec_store(u + (planes - 1) * size + i, here[v]);
        sound = still_sound(sound, grid, here[v]);
    }
    for (int64_t plane = planes - 2; plane >= 0; plane--) {
        const vec carry = vec_all(carries[plane]);
        for (int64_t i = 0; i < count; i += LANES) {
            double *at = u + plane * size + i;
            fetch_next_tile(at, plane);
            const vec next = vec_fma(carry, vec_load(at + size), vec_load(at));
            vec_store(at, next);
            sound = still_sound(sound, grid, next);
        }
    }
    return sound;
}

/* Operands: the grid; a range of columns. */
RD_EXPORT int rd_adi_uniform_columns(const rd_task *task)
{
    const rd_diffusion copy = *(const rd_diffusion *)task->operands[0], *grid = &copy;
    const rd_range *range = task->operands[1];
    lane_set sound = EVERY_LANE;
    for (int64_t first = range->first; first < range->end; first += TILE)
        sound &= solve_columns(grid, first, lesser(TILE, range->end - first));
    return !is_every_lane(sound);
}
