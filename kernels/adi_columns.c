/* The second pass of ADI, across the planes. Its pivots are kept for as long as the step keeps its
 * length: one for each plane in uniform tissue, and one for each voxel in varying tissue. */
#include "adi.h"

#define TILE (32 * LANES) /* columns: with a few hundred planes, it fits the second-level cache */
#define PLANES_AHEAD (24 / LANES)

typedef struct {
    int64_t first, count;
} tile;

/* A voxel's partial solution is its gain times what flows into it. The face is that above it. */
typedef struct {
    vec gain, face;
} coupling;

INLINE coupling coupling_at(const rd_diffusion *grid, int is_varying, int64_t plane, int64_t voxel)
{
    if (is_varying)
        return (coupling){vec_load(grid->gains + voxel), vec_load(grid->axes[0].faces + voxel)};
    return (coupling){vec_all(grid->axes[0].carries[plane]), vec_all(1)};
}

INLINE void fetch_line(const rd_diffusion *grid, int is_varying, const double *u, int64_t voxel)
{
    fetch(u, RD_PADDING);
    if (is_varying) {
        fetch(grid->gains + voxel, RD_PADDING);
        fetch(grid->axes[0].faces + voxel, RD_PADDING);
    }
}

static void factor(const rd_diffusion *grid, tile columns, double dt_ms)
{
    vec below[TILE / LANES] = {0}; /* the face below, times the share that is not carried back */
    for (int64_t plane = 0; plane < grid->axes[0].length; plane++)
        for (int64_t v = 0; v < columns.count / LANES; v++) {
            const int64_t voxel = plane * plane_size(grid) + columns.first + v * LANES;
            const vec face = vec_load(grid->axes[0].faces + voxel);
            const vec weight = vec_load(grid->per_fraction + voxel) * half_step(grid, dt_ms);
            const vec kept = vec_fma(weight, below[v], vec_all(1));
            const vec pivot = 1 / vec_fma(weight, face, kept);
            vec_store(grid->gains + voxel, weight * pivot);
            below[v] = face * kept * pivot;
        }
}

/* What elimination hands from a plane to the next. */
typedef struct {
    vec here, pending;
} column;

/* Puts a plane back in its place, as far as the planes before it tell. */
INLINE void eliminate(const rd_diffusion *grid, int is_varying, tile columns, int64_t plane,
                      column *state)
{
    const int64_t ahead = lesser(plane + PLANES_AHEAD, grid->axes[0].length - 1);
    const int64_t first = plane * plane_size(grid) + columns.first;
    const double *staged = grid->staged[plane + 1] + columns.first;
    const double *upcoming = grid->staged[ahead] + columns.first;
    coupling link = coupling_at(grid, is_varying, plane, first);
    for (int64_t line = 0; line < columns.count; line += RD_PADDING) {
        fetch_line(grid, is_varying, upcoming + line,
                   ahead * plane_size(grid) + columns.first + line);
        EACH_STRIP(s) {
            const int64_t i = line + s * LANES;
            link = is_varying ? coupling_at(grid, 1, plane, first + i) : link;
            const vec next = vec_load(staged + i), above = link.face * (next - state->here);
            const vec partial = link.gain * (state->pending + above);
            vec_store(grid->concentration + first + i,
                      fold(state->here + partial, link.gain * link.face, next));
            *state++ = (column){next, vec_fma(link.face, partial, -above)};
        }
    }
}

INLINE lane_set still_sound(lane_set so_far, const rd_diffusion *grid, vec concentration)
{
    return lanes_less(so_far, vec_abs(concentration), vec_all(grid->limit));
}

/* This reads nothing new, so it asks early for half of the next tile. After a narrow tile, the
 * processor has run on into the next by itself. */
INLINE lane_set substitute(const rd_diffusion *grid, int is_varying, tile columns, int64_t plane,
                           lane_set sound)
{
    const int64_t first = plane * plane_size(grid) + columns.first;
    double *u = grid->concentration + first;
    coupling link = coupling_at(grid, is_varying, plane, first);
    for (int64_t line = 0; line < columns.count; line += RD_PADDING) {
        if (LANES == RD_PADDING && plane % 2)
            fetch_line(grid, is_varying, u + line + TILE, first + line + TILE);
        EACH_STRIP(s) {
            const int64_t i = line + s * LANES;
            link = is_varying ? coupling_at(grid, 1, plane, first + i) : link;
            const vec value =
                vec_fma(link.gain * link.face, vec_load(u + i + plane_size(grid)), vec_load(u + i));
            vec_store(u + i, value);
            sound = still_sound(sound, grid, value);
        }
    }
    return sound;
}

/* Returns the lanes in which nothing has run away. */
INLINE lane_set solve_tile(const rd_diffusion *grid, int is_varying, tile columns)
{
    const int64_t last = grid->axes[0].length - 1;
    column state[TILE / LANES];
    for (int64_t v = 0; v < columns.count / LANES; v++)
        state[v] = (column){vec_load(grid->staged[0] + columns.first + v * LANES), vec_all(0)};
    for (int64_t plane = 0; plane < last; plane++)
        eliminate(grid, is_varying, columns, plane, state);
    lane_set sound = EVERY_LANE;
    for (int64_t v = 0; v < columns.count / LANES; v++) {
        const int64_t voxel = last * plane_size(grid) + columns.first + v * LANES;
        const vec gain = coupling_at(grid, is_varying, last, voxel).gain;
        const vec value = vec_fma(gain, state[v].pending, state[v].here);
        vec_store(grid->concentration + voxel, value);
        sound = still_sound(sound, grid, value);
    }
    for (int64_t plane = last - 1; plane >= 0; plane--)
        sound = substitute(grid, is_varying, columns, plane, sound);
    return sound;
}

INLINE int solve_columns(const rd_task *task, int is_varying)
{
    const rd_diffusion copy = *(const rd_diffusion *)task->operands[0], *grid = &copy;
    const rd_range *range = task->operands[1];
    lane_set sound = EVERY_LANE;
    for (int64_t first = range->first; first < range->end; first += TILE) {
        const tile columns = {first, lesser(TILE, range->end - first)};
        if (is_varying && grid->is_new_step)
            factor(grid, columns, task->dt_ms);
        sound &= solve_tile(grid, is_varying, columns);
    }
    return !is_every_lane(sound);
}

/* Operands: the grid; a range of columns. */
RD_EXPORT int rd_adi_uniform_columns(const rd_task *task)
{
    return solve_columns(task, 0);
}

RD_EXPORT int rd_adi_varying_columns(const rd_task *task)
{
    return solve_columns(task, 1);
}
