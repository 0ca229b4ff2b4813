/* What the kernels of electrodiffusion share: the tissue as a circuit of conductances.
 *
 * Axis 0 counts planes, axis 1 rows, and axis 2 is contiguous. An array of faces holds the one
 * above each voxel, and zero at the end of an axis and in padding. */
#ifndef RD_KNP_H
#define RD_KNP_H

#include "task.h"
#include "vector.h"

/* This mirrors rdhpc/solvers/electrodiffusion/circuit.py. */
typedef struct {
    int64_t planes, rows, length;
    int64_t width;           /* the length with its padding */
    const double *is_voxel;  /* along a row: 1, or 0 in padding */
    const double *moves[3];  /* along each axis: 1, or 0 in a held wall and in padding */
    double *conductances[3]; /* of faces: the sum of z^2 c d alpha area / (lambda^2 dx), amol/ms */
    double *right;           /* the right-hand side of a solve, and then its residual */
} rd_circuit;

/* A row, and the offsets to its neighbours. Beyond a wall it is its own, so nothing flows. */
typedef struct {
    int64_t origin;
    int64_t below[3], above[3];
    double moves;
} rd_row;

INLINE rd_row row_at(const rd_circuit *circuit, int64_t plane, int64_t row)
{
    const int64_t width = circuit->width, plane_size = circuit->rows * width;
    return (rd_row){
        plane * plane_size + row * width,
        {plane > 0 ? -plane_size : 0, row > 0 ? -width : 0, -1},
        {plane + 1 < circuit->planes ? plane_size : 0, row + 1 < circuit->rows ? width : 0, 1},
        circuit->moves[0][plane] * circuit->moves[1][row],
    };
}

/* These kernels stream many arrays at once, and the processor's own prefetching stops at each
 * page. This asks for the next page, into the second-level cache. */
INLINE void fetch_ahead(const double *at)
{
    __builtin_prefetch((const void *)((uintptr_t)at + 4096), 0, 2);
}

/* What flows into a voxel along one axis. Not fused: both sides of a face must round alike. */
INLINE vec flow_in(const double *u, const double *faces, int64_t face_below, int64_t below,
                   int64_t above)
{
    const vec here = vec_load(u);
    return vec_load(faces + face_below) * (vec_load(u + below) - here) +
           vec_load(faces) * (vec_load(u + above) - here);
}

/* A sum in RD_PADDING parts, so that it has the same bits at any vector width. */
typedef struct {
    vec parts[RD_PADDING / LANES];
} rd_sum;

INLINE void sum_add(rd_sum *sum, int64_t index, vec value)
{
    sum->parts[(uint64_t)index % RD_PADDING / LANES] += value;
}

INLINE double sum_total(const rd_sum *sum)
{
    double total = 0;
    for (int i = 0; i < RD_PADDING; i++)
        total += sum->parts[i / LANES][i % LANES];
    return total;
}

#endif
