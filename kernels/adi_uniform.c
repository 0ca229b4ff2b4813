/* The first pass of ADI in uniform tissue, where all lines along an axis have one matrix. */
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
        double below = 0; /* the coupling times (1 - carry), which a subtraction would spoil */
        for (int64_t i = 0; i < axis->length; i++) {
            const double above = i + 1 < axis->length ? coupling : 0;
            axis->pivots[i] = axis->moves[i] / (1 + below + above);
            axis->carries[i] = coupling * axis->pivots[i];
            axis->pulls[i] = axis->moves[i] * below / (1 + below);
            below = axis->moves[i] ? (1 + below) * axis->carries[i] : coupling;
        }
    }
    return 0;
}

/* The sweeps there and back along a band each ask early for half of the next one. */
INLINE void fetch_half_square(const double **upcoming)
{
    fetch(*upcoming, LANES * LANES / 2);
    *upcoming += LANES * LANES / 2;
}

/* What a row's stencil reads and writes. */
typedef struct {
    const double *u;
    int64_t below[2], above[2]; /* the offsets to the neighbours along axes 0 and 1 */
    double *change, *base;
} row_places;

INLINE vec excess(vec here, const double *u, int64_t below, int64_t above)
{
    return (here - vec_load(u + below)) + (here - vec_load(u + above));
}

/* `weights` are minus dt times the rates. */
INLINE void stencil(row_places row, int64_t at, const vec weights[3], bits has_below,
                    bits has_above)
{
    const double *u = row.u + at;
    const vec here = vec_load(u);
    const vec along0 = weights[0] * excess(here, u, row.below[0], row.above[0]);
    const vec along01 = vec_fma(weights[1], excess(here, u, row.below[1], row.above[1]), along0);
    const vec excess2 = vec_select(has_below, here - vec_load(u - 1), vec_all(0)) +
                        vec_select(has_above, here - vec_load(u + 1), vec_all(0));
    vec_store(row.change + at, vec_fma(weights[2], excess2, along01));
    vec_store(row.base + at, vec_fma(vec_all(-0.5), along0, here));
}

/* Puts dt A u in `change`, and stages u - a0 u. */
INLINE void apply_stencil(const rd_diffusion *grid, strip rows, const vec weights[3],
                          double *change)
{
    const int64_t width = grid->width, size = plane_size(grid), last = used_width(grid) - LANES;
    const double lane_numbers[RD_PADDING] = {0, 1, 2, 3, 4, 5, 6, 7};
    const vec lanes = vec_load(lane_numbers);
    const bits all = ~(bits){0}, after_wall = (bits)(lanes > 0);
    const bits before_wall = (bits)(lanes < (double)(grid->axes[2].length - 1 - last));
    for (int64_t i = 0; i < rows.count; i++) {
        const row_places row = {
            grid->concentration + first_voxel(grid, rows) + i * width,
            {offset_below(rows.plane, size), offset_below(rows.first + i, width)},
            {offset_above(rows.plane, grid->axes, size),
             offset_above(rows.first + i, grid->axes + 1, width)},
            change + i * width,
            staged_strip(grid, rows) + i * width,
        };
        stencil(row, 0, weights, after_wall, last ? all : before_wall);
#pragma GCC unroll 2
        for (int64_t at = LANES; at < last; at += LANES)
            stencil(row, at, weights, all, all);
        if (last)
            stencil(row, last, weights, all, before_wall);
    }
}

/* Eliminate along the rows of a band, and leave its squares transposed. Each axis's pivots commute
 * with the other's sweeps, so they wait until the end. */
INLINE void sweep_forward(const rd_diffusion *grid, double *band, const double *upcoming)
{
    const double *carries = grid->axes[2].carries;
    const int64_t width = grid->width;
    vec square[LANES], running[STRIPS] = {0};
    for (int64_t at = 0; at < used_width(grid); at += LANES)
        EACH_STRIP(s) {
            double *corner = band + s * LANES * width + at;
            fetch_half_square(&upcoming);
            load_columns(square, corner, width, LANES);
            EACH_LANE(i) {
                running[s] = vec_fma(vec_all(carries[at + i - 1]), running[s], square[i]);
                vec_store(corner + i * width, running[s]);
            }
        }
}

/* Finish the solve along the rows, eliminate down them, and fold in what is staged. `last_row` is
 * that of the strip before, as eliminated. */
INLINE void sweep_back(const rd_diffusion *grid, strip rows, const double *squares,
                       double *last_row, const double *upcoming)
{
    const int64_t width = grid->width;
    const double *pivots1 = grid->axes[1].pivots + rows.first, *pivots2 = grid->axes[2].pivots;
    const double *carries1 = grid->axes[1].carries + rows.first, *carries2 = grid->axes[2].carries;
    double *staged = staged_strip(grid, rows);
    vec square[LANES], running = {0};
    for (int64_t at = used_width(grid) - LANES; at >= 0; at -= LANES) {
        fetch_half_square(&upcoming);
#pragma GCC unroll 8
        for (int i = LANES - 1; i >= 0; i--)
            square[i] = running =
                vec_fma(vec_all(carries2[at + i + 1]), running, vec_load(squares + i * width + at));
        transpose_square(square);
        const vec pivot2 = vec_load(pivots2 + at);
        vec down = rows.first > 0 ? vec_load(last_row + at) : vec_all(0);
        vec sum = vec_load(staged + offset_below(rows.first, width) + at);
        EACH_LANE(row) if (row < rows.count) {
            double *out = staged + row * width + at;
            const vec base = vec_load(out), carry = vec_all(carries1[row - 1]);
            if (row > 0 || rows.first > 0)
                vec_store(out - width, fold(sum, carry, base));
            down = vec_fma(carry, down, square[row]);
            sum = vec_fma(down, pivot2 * pivots1[row], base);
        }
        vec_store(staged + (rows.count - 1) * width + at, sum);
        vec_store(last_row + at, down);
    }
}

/* `space` has room for a band and a row. */
INLINE void sweep_band(const rd_diffusion *grid, strip rows, const vec weights[3], double *space)
{
    const int64_t width = grid->width;
    const double *upcoming =
        grid->concentration + first_voxel(grid, rows) + plane_size(grid) + BAND * width;
    apply_stencil(grid, rows, weights, space);
    add_inflows(grid, rows, grid->per_volume, space);
    sweep_forward(grid, space, upcoming);
    for (int64_t row = 0; row < rows.count; row += LANES) {
        const double *squares = space + row * width, *ahead = upcoming + (BAND + row) * width / 2;
        const strip part = {rows.plane, rows.first + row, rows.count - row};
        if (part.count >= LANES) /* a constant count makes a loop without tests */
            sweep_back(grid, (strip){part.plane, part.first, LANES}, squares, space + BAND * width,
                       ahead);
        else
            sweep_back(grid, part, squares, space + BAND * width, ahead);
    }
}

INLINE void solve_plane(const rd_diffusion *grid, int64_t plane, const vec weights[3],
                        double *space)
{
    const int64_t width = grid->width, rows = grid->axes[1].length;
    for (int64_t first = 0; first < rows; first += BAND)
        sweep_band(grid, (strip){plane, first, lesser(BAND, rows - first)}, weights, space);
    for (int64_t row = rows - 2; row >= 0; row--) {
        const vec carry = vec_all(grid->axes[1].carries[row]);
        double *values = grid->staged[plane] + row * width;
#pragma GCC unroll 2
        for (double *at = values; at < values + used_width(grid); at += LANES)
            vec_store(at, vec_fma(carry, vec_load(at + width), vec_load(at)));
    }
}

/* Operands: the grid; the slab's range of planes; scratch for a band and a row. */
RD_EXPORT int rd_adi_uniform_planes(const rd_task *task)
{
    const rd_diffusion copy = *(const rd_diffusion *)task->operands[0], *grid = &copy;
    const rd_range *slab = task->operands[1];
    vec weights[3];
    for (int axis = 0; axis < 3; axis++)
        weights[axis] = vec_all(-grid->axes[axis].rate_per_ms * task->dt_ms);
    for (int64_t plane = slab->first; plane < slab->end; plane++)
        if (grid->axes[0].moves[plane])
            solve_plane(grid, plane, weights, task->operands[2]);
        else
            memcpy(grid->staged[plane], grid->concentration + plane * plane_size(grid),
                   (size_t)plane_size(grid) * sizeof(double));
    return 0;
}
