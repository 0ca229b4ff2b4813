/* Kirchhoff's law on the circuit: find the potential whose currents carry off the right-hand side.
 *
 * No current crosses the outer faces, so the right-hand side must sum to zero. What it lacks of
 * that is taken evenly from the held walls, or from all voxels if there are none. Sums are taken
 * plane by plane and then in order, so their bits do not depend on the number of threads. */
#include <math.h>
#include <omp.h>

#include "denormals.h"
#include "knp_transform.h"

/* These mirror rdhpc/solvers/electrodiffusion/potential.py. */
typedef struct {
    const rd_circuit *circuit;
    rd_transform transform;
    int64_t threads, most_iterations;
    int64_t held_voxels;
    double *direction, *image;
    double *sums, *dots, *sizes; /* a part for each plane or tile */
    int64_t gave_up;
} rd_solver;

typedef struct {
    double *values;
    double *earlier[2];   /* the solutions before the last */
    double share, least;  /* the residual allowed: a share of the largest right side, or this */
    int64_t is_reported;  /* the first voxel must be at zero */
    int64_t solves;
} rd_potential;

/* A residual cannot be trusted below this share of the one that the solve began with. */
#define ROUNDING_SHARE 1e-13

static __attribute__((noinline)) double sum_in_order(const double *parts, int64_t count)
{
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += parts[i];
    return sum;
}

INLINE double largest(const double *parts, int64_t count)
{
    double most = 0;
    for (int64_t i = 0; i < count; i++)
        most = parts[i] > most || parts[i] != parts[i] ? parts[i] : most;
    return most;
}

INLINE vec larger_size(vec most, vec value)
{
    return vec_select((bits)(vec_abs(value) > most), vec_abs(value), most);
}

INLINE double largest_lane(vec most)
{
    double lanes[LANES];
    vec_store(lanes, most);
    return largest(lanes, LANES);
}

/* 1 in the voxels that make up for the sum of the right-hand side. */
INLINE vec takes_rest(const rd_solver *solver, const rd_row *row, int64_t i)
{
    const vec is_voxel = vec_load(solver->circuit->is_voxel + i);
    const vec moves = vec_load(solver->circuit->moves[2] + i) * row->moves;
    return solver->held_voxels ? is_voxel - moves : is_voxel;
}

INLINE double rest_per_voxel(const rd_solver *solver, double sum)
{
    const rd_circuit *circuit = solver->circuit;
    const int64_t voxels = circuit->planes * circuit->rows * circuit->length;
    return sum / (double)(solver->held_voxels ? solver->held_voxels : voxels);
}

/* In a column, elimination on the tridiagonal system leaves a running sum: the current through
 * each face. Operands: the solver; the potential. */
RD_EXPORT int rd_knp_solve_column(const rd_task *task)
{
    const rd_solver *solver = task->operands[0];
    const rd_circuit *circuit = solver->circuit;
    double *u = ((rd_potential *)task->operands[1])->values, current = 0;
    const double rest = rest_per_voxel(solver, sum_in_order(circuit->right, circuit->length));
    const double across = circuit->moves[0][0] * circuit->moves[1][0];
    double last = u[0] = 0;
    for (int64_t i = 0; i + 1 < circuit->length; i++) {
        const double takes = solver->held_voxels ? 1 - across * circuit->moves[2][i] : 1;
        current += circuit->right[i] - rest * takes;
        u[i + 1] = last -= current / circuit->conductances[2][i];
    }
    return !isfinite(last);
}

INLINE vec current_in(const rd_circuit *circuit, const rd_row *row, const double *u, int64_t i)
{
    const int64_t at = row->origin + i;
    vec sum = {0};
    fetch_ahead(u + at + row->above[0]);
#pragma GCC unroll 3
    for (int a = 0; a < 3; a++) {
        fetch_ahead(circuit->conductances[a] + at);
        sum += flow_in(u + at, circuit->conductances[a] + at, row->below[a], row->below[a],
                       row->above[a]);
    }
    return sum;
}

/* The parabola through the last three solutions, or through as many as there are. */
INLINE vec extrapolated(const rd_potential *u, int64_t at)
{
    const vec last = vec_load(u->values + at), before = vec_load(u->earlier[u->solves & 1] + at);
    if (u->solves < 3)
        return u->solves < 2 ? last : last + (last - before);
    return 3 * (last - before) + vec_load(u->earlier[~u->solves & 1] + at);
}

static void guess_plane(const rd_solver *solver, const rd_potential *u, int64_t plane, double level)
{
    const rd_circuit *circuit = solver->circuit;
    double *oldest = u->earlier[~u->solves & 1];
    rd_sum sum = {{{0}}};
    vec most = {0};
    for (int64_t row = 0, at = plane * circuit->rows * circuit->width; row < circuit->rows; row++)
        for (int64_t i = 0; i < circuit->width; i += LANES, at += LANES) {
            fetch_ahead(u->values + at);
            fetch_ahead(u->earlier[0] + at);
            fetch_ahead(u->earlier[1] + at);
            fetch_ahead(circuit->right + at);
            const vec guess = (extrapolated(u, at) - level) * vec_load(circuit->is_voxel + i);
            vec_store(oldest + at, vec_load(u->values + at));
            vec_store(u->values + at, guess);
            sum_add(&sum, i, vec_load(circuit->right + at));
            most = larger_size(most, vec_load(circuit->right + at));
        }
    solver->sums[plane] = sum_total(&sum);
    solver->dots[plane] = largest_lane(most);
}

static double first_residual(const rd_solver *solver, const double *u, int64_t plane, double rest)
{
    const rd_circuit *circuit = solver->circuit;
    vec most = {0};
    for (int64_t index = 0; index < circuit->rows; index++) {
        const rd_row row = row_at(circuit, plane, index);
        double *right = circuit->right + row.origin;
        for (int64_t i = 0; i < circuit->width; i += LANES) {
            const vec residual = vec_load(right + i) - rest * takes_rest(solver, &row, i) +
                                 current_in(circuit, &row, u, i);
            fetch_ahead(right + i);
            vec_store(right + i, residual);
            most = larger_size(most, residual);
        }
    }
    return largest_lane(most);
}

/* The currents out of each voxel under the search direction. Returns their product with it. */
static double apply_plane(const rd_solver *solver, int64_t plane)
{
    const rd_circuit *circuit = solver->circuit;
    rd_sum dot = {{{0}}};
    for (int64_t index = 0; index < circuit->rows; index++) {
        const rd_row row = row_at(circuit, plane, index);
        for (int64_t i = 0; i < circuit->width; i += LANES) {
            const vec out = -current_in(circuit, &row, solver->direction, i);
            fetch_ahead(solver->image + row.origin + i);
            vec_store(solver->image + row.origin + i, out);
            sum_add(&dot, i, out * vec_load(solver->direction + row.origin + i));
        }
    }
    return sum_total(&dot);
}

static double advance_plane(const rd_solver *solver, double *u, int64_t plane, double length)
{
    const int64_t size = solver->circuit->rows * solver->circuit->width;
    const double *direction = solver->direction, *image = solver->image;
    double *right = solver->circuit->right;
    vec most = {0};
    for (int64_t at = plane * size; at < (plane + 1) * size; at += LANES) {
        fetch_ahead(u + at);
        fetch_ahead(right + at);
        fetch_ahead(direction + at);
        fetch_ahead(image + at);
        const vec residual = vec_load(right + at) - length * vec_load(image + at);
        vec_store(u + at, vec_load(u + at) + length * vec_load(direction + at));
        vec_store(right + at, residual);
        most = larger_size(most, residual);
    }
    return largest_lane(most);
}

static void shift_plane(const rd_circuit *circuit, double *u, int64_t plane, double level)
{
    for (int64_t row = 0, at = plane * circuit->rows * circuit->width; row < circuit->rows; row++)
        for (int64_t i = 0; i < circuit->width; i += LANES, at += LANES)
            vec_store(u + at, (vec_load(u + at) - level) * vec_load(circuit->is_voxel + i));
}

#define EACH(index, count)                                                                        \
    _Pragma("omp for schedule(static)") for (int64_t index = 0; index < (count); index++)

/* Preconditioned conjugate gradients. Every thread runs this, and all take the same branches. */
static void solve_together(rd_solver *solver, rd_potential *u, double level)
{
    const rd_circuit *circuit = solver->circuit;
    const rd_transform *t = &solver->transform;
    const int thread = omp_get_thread_num();
    const int64_t planes = circuit->planes, tiles = tile_count(t);
    EACH(plane, planes) guess_plane(solver, u, plane, level);
    const double rest = rest_per_voxel(solver, sum_in_order(solver->sums, planes));
    const double wanted = fmax(u->share * largest(solver->dots, planes), u->least);
    EACH(plane, planes) solver->sizes[plane] = first_residual(solver, u->values, plane, rest);
    double worst = largest(solver->sizes, planes), last_energy = 0;
    const double allowed = fmax(wanted, ROUNDING_SHARE * worst);
    int64_t iteration = 0;
    for (; worst > allowed && iteration < solver->most_iterations; iteration++) {
        EACH(slab, t->slabs) to_modes(t, slab, thread, circuit->right, 1 / worst);
        EACH(tile, tiles) solver->dots[tile] = solve_lines(t, tile);
        const double energy = sum_in_order(solver->dots, tiles) * worst * worst;
        const double kept = iteration ? energy / last_energy : 0;
        EACH(slab, t->slabs) from_modes(t, slab, thread, solver->direction, kept, worst);
        EACH(plane, planes) solver->sums[plane] = apply_plane(solver, plane);
        const double length = energy / sum_in_order(solver->sums, planes);
        if (!isfinite(length))
            break;
        EACH(plane, planes) solver->sizes[plane] = advance_plane(solver, u->values, plane, length);
        worst = largest(solver->sizes, planes);
        last_energy = energy;
    }
    if (u->is_reported) {
        const double first = u->values[0];
#pragma omp barrier
        EACH(plane, planes) shift_plane(circuit, u->values, plane, first);
    }
    if (thread == 0)
        solver->gave_up = !(worst <= allowed);
}

/* Operands: the solver; the potential. It starts its own threads. */
RD_EXPORT int rd_knp_solve(const rd_task *task)
{
    rd_solver *solver = task->operands[0];
    rd_potential *u = task->operands[1];
    const double level = extrapolated(u, 0)[0];
#pragma omp parallel num_threads((int)solver->threads)
    {
        const denormal_mode before = flush_denormals();
        solve_together(solver, u, level);
        restore_denormals(before);
    }
    u->solves++;
    return solver->gave_up != 0;
}
