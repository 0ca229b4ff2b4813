/* The second pass of ADI, across the planes. Its weights are kept for as long as the step keeps its
 * length: for each plane in uniform tissue, and for each voxel in varying tissue.
 *
 *     mean[i] = r[i] + pull[i] (mean[i-1] - r[i])            forward
 *     u[i] = mean[i] + carry[i] (u[i+1] - mean[i])           back
 *
 * At a stiffness s = d dt / dx^2, r is s times larger than u. Both lines are weighted means, so
 * they round no more than r has. Solving for u - r would lose another factor of s. */
#include "adi.h"

#define TILE (32 * LANES) /* columns: with a few hundred planes, it fits the second-level cache */
#define PLANES_AHEAD (24 / LANES)

typedef struct {
    int64_t first, count;
} tile;

INLINE vec towards(vec from, vec to, vec share)
{
    return vec_fma(share, to - from, from);
}

INLINE void fetch_line(const rd_diffusion *grid, int is_varying, const double *u, int64_t voxel)
{
    fetch(u, RD_PADDING);
    if (is_varying) {
        fetch(grid->axes[0].pulls + voxel, RD_PADDING);
        fetch(grid->axes[0].carries + voxel, RD_PADDING);
    }
}

static void factor(const rd_diffusion *grid, tile columns, double dt_ms)
{
    const rd_axis *axis = grid->axes;
    vec below[TILE / LANES] = {0}; /* the face below, times the share that is not carried back */
    for (int64_t plane = 0; plane < axis->length; plane++)
        for (int64_t v = 0; v < columns.count / LANES; v++) {
            const int64_t voxel = plane * plane_size(grid) + columns.first + v * LANES;
            const vec face = vec_load(axis->faces + voxel);
            const vec weight = vec_load(grid->per_fraction + voxel) * half_step(grid, dt_ms);
            const vec lower = weight * below[v], upper = weight * face, kept = 1 + lower;
            const vec pivot = 1 / (kept + upper);
            vec_store(axis->pulls + voxel, lower / kept);
            vec_store(axis->carries + voxel, upper * pivot);
            below[v] = face * kept * pivot;
        }
}

/* Puts a plane's means in its place, and moves them on to the next plane, which waited there. */
INLINE void eliminate(const rd_diffusion *grid, int is_varying, tile columns, int64_t plane,
                      vec *means)
{
    const int64_t ahead = lesser(plane + PLANES_AHEAD, grid->axes[0].length - 1);
    const int64_t first = plane * plane_size(grid) + columns.first, next = first + plane_size(grid);
    const double *staged = grid->staged[plane + 1] + columns.first;
    const double *upcoming = grid->staged[ahead] + columns.first, *pulls = grid->axes[0].pulls;
    const vec of_plane = vec_all(pulls[plane + 1]);
    for (int64_t line = 0; line < columns.count; line += RD_PADDING) {
        fetch_line(grid, is_varying, upcoming + line,
                   ahead * plane_size(grid) + columns.first + line);
        EACH_STRIP(s) {
            const int64_t i = line + s * LANES;
            const vec pull = is_varying ? vec_load(pulls + next + i) : of_plane;
            const vec mean = *means;
            *means++ = towards(vec_load(staged + i), mean, pull);
            vec_store(grid->concentration + first + i, mean);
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
    const double *carries = grid->axes[0].carries;
    double *u = grid->concentration + first;
    const vec of_plane = vec_all(carries[plane]);
    for (int64_t line = 0; line < columns.count; line += RD_PADDING) {
        if (LANES == RD_PADDING && plane % 2)
            fetch_line(grid, is_varying, u + line + TILE, first + line + TILE);
        EACH_STRIP(s) {
            const int64_t i = line + s * LANES;
            const vec carry = is_varying ? vec_load(carries + first + i) : of_plane;
            const vec value = towards(vec_load(u + i), vec_load(u + i + plane_size(grid)), carry);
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
    vec means[TILE / LANES];
    for (int64_t v = 0; v < columns.count / LANES; v++)
        means[v] = vec_load(grid->staged[0] + columns.first + v * LANES);
    for (int64_t plane = 0; plane < last; plane++)
        eliminate(grid, is_varying, columns, plane, means);
    lane_set sound = EVERY_LANE;
    for (int64_t v = 0; v < columns.count / LANES; v++) {
        const int64_t voxel = last * plane_size(grid) + columns.first + v * LANES;
        vec_store(grid->concentration + voxel, means[v]);
        sound = still_sound(sound, grid, means[v]);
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
