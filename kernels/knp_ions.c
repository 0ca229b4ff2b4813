/* The Nernst-Planck fluxes on finite volumes (Halnes et al. 2016, equations 4, 5 and 9 to 11).
 * A face takes the mean of the concentrations on its two sides. */
#include "knp.h"

/* These mirror rdhpc/solvers/electrodiffusion/ions.py. */
typedef struct {
    double *concentration;
    double charge;
    int64_t varies;         /* 1 if the arrays below span the grid; 0 if one row serves all */
    const double *volumes;  /* free, in um^3; 0 in padding */
    const double *per_volume;
    const double *faces[3]; /* times the weight: d alpha area / (lambda^2 dx), in um^3/ms */
    double weights[3];
} rd_ion;

typedef struct {
    const rd_circuit *circuit;
    int64_t count;
    int64_t mobile; /* the first so many */
    const rd_ion *ions;
    double limit; /* a concentration of this size has run away */
} rd_ions;

/* Sets the conductances of the faces above a row. True if one is negative or NaN. */
INLINE int conduct_row(const rd_ions *all, const rd_row *row)
{
    const rd_circuit *circuit = all->circuit;
    const rd_ion *ions = all->ions, *end = ions + all->mobile;
    bits fault = {0};
    for (int64_t i = 0; i < circuit->width; i += LANES) {
        vec sums[3] = {{0}};
        for (const rd_ion *ion = ions; ion < end; ion++) {
            const double *c = ion->concentration + row->origin + i;
            const int64_t face = ion->varies * row->origin + i;
            const double half_squared = ion->charge * ion->charge / 2;
            const vec here = vec_load(c);
            fetch_ahead(c + row->above[0]);
#pragma GCC unroll 3
            for (int a = 0; a < 3; a++)
                sums[a] = vec_fma(vec_load(ion->faces[a] + face) * (ion->weights[a] * half_squared),
                                  here + vec_load(c + row->above[a]), sums[a]);
        }
#pragma GCC unroll 3
        for (int a = 0; a < 3; a++) {
            const vec conductance = row->above[a] ? sums[a] : vec_all(0);
            fetch_ahead(circuit->conductances[a] + row->origin + i);
            vec_store(circuit->conductances[a] + row->origin + i, conductance);
            fault |= ~(bits)(conductance >= 0);
        }
    }
    return vec_any(fault);
}

/* The charge that diffuses into some voxels of a row, in amol/ms. */
INLINE vec diffusing_in(const rd_ions *all, const rd_row *row, int64_t i)
{
    vec sum = {0};
    for (const rd_ion *ion = all->ions; ion < all->ions + all->mobile; ion++)
#pragma GCC unroll 3
        for (int a = 0; a < 3; a++) {
            const double *faces = ion->faces[a] + ion->varies * row->origin + i;
            const int64_t face_below = a == 2 || ion->varies ? row->below[a] : 0;
            sum += flow_in(ion->concentration + row->origin + i, faces, face_below, row->below[a],
                           row->above[a]) *
                   (ion->charge * ion->weights[a]);
        }
    return sum * vec_load(all->circuit->is_voxel + i);
}

/* Sets the conductances, and the right-hand side to the charge that the field must remove from
 * each voxel. A held wall has kept none, so there it is what diffused in during the step.
 *
 * Operands: the ions. The block is the plane. `count` is 1 if they diffuse. */
RD_EXPORT int rd_knp_excess_charge(const rd_task *task)
{
    const rd_ions *all = task->operands[0];
    const rd_circuit *circuit = all->circuit;
    int fault = 0;
    for (int64_t index = 0; index < circuit->rows; index++) {
        const rd_row row = row_at(circuit, task->block, index);
        fault |= conduct_row(all, &row);
        for (int64_t i = 0; i < circuit->width; i += LANES) {
            vec charge = {0};
            for (const rd_ion *ion = all->ions; ion < all->ions + all->count; ion++)
                charge = vec_fma(vec_load(ion->concentration + row.origin + i) * ion->charge,
                                 vec_load(ion->volumes + ion->varies * row.origin + i), charge);
            const int is_inner = row.moves != 0 && i > 0 && i + LANES < circuit->length;
            if (!is_inner) {
                const vec moves = vec_load(circuit->moves[2] + i) * row.moves;
                const bits held = (bits)(moves < vec_load(circuit->is_voxel + i));
                if (vec_any(held))
                    charge = vec_select(
                        held, task->count ? diffusing_in(all, &row, i) * task->dt_ms : vec_all(0),
                        charge);
            }
            fetch_ahead(circuit->right + row.origin + i);
            vec_store(circuit->right + row.origin + i, charge);
        }
    }
    return fault;
}

/* Sets the conductances, and the right-hand side to a multiple of the charge that diffuses in.
 *
 * Operands: the ions; the multiple. The block is the plane. */
RD_EXPORT int rd_knp_diffusing_charge(const rd_task *task)
{
    const rd_ions *all = task->operands[0];
    const rd_circuit *circuit = all->circuit;
    const double multiple = *(const double *)task->operands[1];
    int fault = 0;
    for (int64_t index = 0; index < circuit->rows; index++) {
        const rd_row row = row_at(circuit, task->block, index);
        fault |= conduct_row(all, &row);
        for (int64_t i = 0; i < circuit->width; i += LANES)
            vec_store(circuit->right + row.origin + i,
                      multiple != 0 ? diffusing_in(all, &row, i) * multiple : vec_all(0));
    }
    return fault;
}

/* Drift changes the concentrations in place, in `count` slabs of planes. For each ion a slab has
 * three planes of scratch, with old values: two take turns, and one is the plane past its end. */
typedef struct {
    int64_t first, end, plane_size, pitch;
    double *scratch;
} slab;

INLINE slab slab_of(const rd_task *task, const rd_circuit *circuit)
{
    const int64_t plane_size = circuit->rows * circuit->width;
    return (slab){circuit->planes * task->block / task->count,
                  circuit->planes * (task->block + 1) / task->count, plane_size,
                  plane_size + RD_PADDING, task->operands[1]};
}

INLINE double *old_plane(const slab *own, int64_t ion, int64_t plane)
{
    return own->scratch + (3 * ion + (plane == own->end ? 2 : plane & 1)) * own->pitch;
}

INLINE void keep_plane(const slab *own, const rd_ions *all, int64_t ion, int64_t plane)
{
    memcpy(old_plane(own, ion, plane), all->ions[ion].concentration + plane * own->plane_size,
           (size_t)own->plane_size * sizeof(double));
}

/* Operands: the ions; the slab's scratch. The block is the slab. */
RD_EXPORT int rd_knp_keep_neighbours(const rd_task *task)
{
    const rd_ions *all = task->operands[0];
    const slab own = slab_of(task, all->circuit);
    for (int64_t k = 0; k < all->mobile; k++) {
        if (own.first > 0)
            keep_plane(&own, all, k, own.first - 1);
        if (own.end < all->circuit->planes)
            keep_plane(&own, all, k, own.end);
    }
    return 0;
}

/* `below`, `old` and `above` are this row's old values in three planes. */
INLINE bits drift_row(const rd_ions *all, const rd_ion *ion, const rd_row *row, const double *u,
                      const double *below, const double *old, const double *above)
{
    const int64_t width = all->circuit->width, tissue = ion->varies * row->origin;
    const double *lower[3] = {below, old + row->below[1], old - 1};
    const double *upper[3] = {above, old + row->above[1], old + 1};
    const double *moves = all->circuit->moves[2], *per_volume = ion->per_volume + tissue;
    const double limit = all->limit;
    const double *faces[3], *faces_below[3];
    double weights[3], *out = ion->concentration + row->origin;
    for (int a = 0; a < 3; a++) {
        faces[a] = ion->faces[a] + tissue;
        faces_below[a] = faces[a] + (a == 2 || ion->varies ? row->below[a] : 0);
        weights[a] = ion->weights[a] * ion->charge / 2;
    }
    bits fault = {0};
    for (int64_t i = 0; i < width; i += LANES) {
        const vec c = vec_load(old + i), here = vec_load(u + i);
        vec amount = {0};
        fetch_ahead(above + i);
        fetch_ahead(u + i + row->above[0]);
#pragma GCC unroll 3
        for (int a = 0; a < 3; a++) {
            const vec up = vec_load(faces[a] + i) * (c + vec_load(upper[a] + i)) *
                           (vec_load(u + i + row->above[a]) - here);
            const vec down = vec_load(faces_below[a] + i) * (c + vec_load(lower[a] + i)) *
                             (vec_load(u + i + row->below[a]) - here);
            amount = vec_fma(up + down, vec_all(weights[a]), amount);
        }
        const vec next = vec_fma(amount, vec_load(per_volume + i) * vec_load(moves + i), c);
        vec_store(out + i, next);
        fault |= ~(bits)(vec_abs(next) < limit);
    }
    return fault;
}

/* Operands: the ions; the slab's scratch; the potential over RT/F, times the step's length.
 * The block is the slab. */
RD_EXPORT int rd_knp_drift(const rd_task *task)
{
    const rd_ions *all = task->operands[0];
    const rd_circuit *circuit = all->circuit;
    const double *u = task->operands[2];
    const slab own = slab_of(task, circuit);
    bits fault = {0};
    for (int64_t plane = own.first; plane < own.end; plane++)
        for (int64_t k = 0; k < all->mobile; k++) {
            keep_plane(&own, all, k, plane);
            const double *old = old_plane(&own, k, plane);
            const double *below = plane > 0 ? old_plane(&own, k, plane - 1) : old;
            const double *next = all->ions[k].concentration + (plane + 1) * own.plane_size;
            const double *above = plane + 1 == circuit->planes ? old
                                  : plane + 1 == own.end   ? old_plane(&own, k, own.end)
                                                           : next;
            for (int64_t index = 0, at = 0; index < circuit->rows; index++, at += circuit->width) {
                const rd_row row = row_at(circuit, plane, index);
                if (row.moves != 0)
                    fault |= drift_row(all, all->ions + k, &row, u + row.origin, below + at,
                                       old + at, above + at);
            }
        }
    return vec_any(fault);
}

/* A multiple of the charge that leaves each voxel through its upper face on the axis `count`.
 *
 * Operands: the ions; the plane of the result; the multiple; and for the field, the potential.
 * The block is the plane. */
INLINE int face_currents(const rd_task *task, const double *potential)
{
    const rd_ions *all = task->operands[0];
    const rd_circuit *circuit = all->circuit;
    const int64_t a = task->count;
    double *out = task->operands[1];
    for (int64_t index = 0; index < circuit->rows; index++) {
        const rd_row row = row_at(circuit, task->block, index);
        for (int64_t i = 0, at = row.origin; i < circuit->width; i += LANES, at += LANES) {
            vec sum = {0};
            if (potential)
                sum = vec_load(circuit->conductances[a] + at) *
                      (vec_load(potential + at) - vec_load(potential + at + row.above[a]));
            else
                for (const rd_ion *ion = all->ions; ion < all->ions + all->mobile; ion++)
                    sum += vec_load(ion->faces[a] + ion->varies * row.origin + i) *
                           (vec_load(ion->concentration + at) -
                            vec_load(ion->concentration + at + row.above[a])) *
                           (ion->charge * ion->weights[a]);
            vec_store(out + index * circuit->width + i, sum * *(const double *)task->operands[2]);
        }
    }
    return 0;
}

RD_EXPORT int rd_knp_field_current(const rd_task *task)
{
    return face_currents(task, task->operands[3]);
}

RD_EXPORT int rd_knp_diffusive_current(const rd_task *task)
{
    return face_currents(task, NULL);
}
