/* Between groups of voxels and single values: segments, joins to cables, sources and records.
 * A block is a cell, and `count` counts groups. */
#include <math.h>

#include "task.h"

/* Sums of so many terms are summed in turn, which keeps the rounding of a million small. */
#define SHORT_SUM 256

/* Mirrors rdhpc/solvers/voxels/groups.py. */
typedef struct {
    const int64_t *starts;
    const int32_t *voxels;
    const double *weights;
} rd_groups;

static double weighted_sum(const rd_groups *groups, int64_t group, const double *values)
{
    const int64_t end = groups->starts[group + 1];
    double total = 0;
    for (int64_t i = groups->starts[group]; i < end;) {
        const int64_t stop = i + SHORT_SUM < end ? i + SHORT_SUM : end;
        double parts[4] = {0};
        for (; i + 4 <= stop; i += 4)
            for (int k = 0; k < 4; k++)
                parts[k] += groups->weights[i + k] * values[groups->voxels[i + k]];
        for (; i < stop; i++)
            parts[0] += groups->weights[i] * values[groups->voxels[i]];
        total += (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
    return total;
}

/* Operands: the groups; a value for each voxel; the sums, out. */
RD_EXPORT int rd_sum_groups(const rd_task *task)
{
    double *sums = task->operands[2];
    for (int64_t group = 0; group < task->count; group++)
        sums[group] = weighted_sum(task->operands[0], group, task->operands[1]);
    return 0;
}

/* Operands: the groups; the voxels' values; a value for each group, which they gain by weight;
 * the size at which a value has run away. */
RD_EXPORT int rd_spread_groups(const rd_task *task)
{
    const rd_groups *groups = task->operands[0];
    double *values = task->operands[1];
    const double *gains = task->operands[2], limit = *(const double *)task->operands[3];
    int fault = 0;
    for (int64_t group = 0; group < task->count; group++)
        for (int64_t i = groups->starts[group]; i < groups->starts[group + 1]; i++) {
            double *value = values + groups->voxels[i];
            *value += groups->weights[i] * gains[group];
            fault |= !(fabs(*value) < limit);
        }
    return fault;
}

/* Mirrors rdhpc/solvers/voxels/joins.py. */
typedef struct {
    double per_segment_volume, per_group_volume;
    double amount_per_drop; /* what a backward Euler step moves for each mM of difference */
} rd_join;

/* The operands of both kernels: the groups, weighted by volume; the voxels' concentrations; those
 * of all cables; each join's index in them; the joins; the amounts that entered the voxels in the
 * last step. They take part in the sweeps of voxel_sweeps.c like one more axis. */
static void cross(const rd_task *task, int64_t join, double amount)
{
    const rd_groups *groups = task->operands[0];
    double *voxels = task->operands[1], *cables = task->operands[2];
    const int32_t *segments = task->operands[3];
    const rd_join *joins = task->operands[4];
    cables[segments[join]] -= amount * joins[join].per_segment_volume;
    for (int64_t i = groups->starts[join]; i < groups->starts[join + 1]; i++)
        voxels[groups->voxels[i]] += amount * joins[join].per_group_volume;
}

RD_EXPORT int rd_repeat_joins(const rd_task *task)
{
    const double *moved = task->operands[5];
    for (int64_t join = 0; join < task->count; join++)
        cross(task, join, moved[join]);
    return 0;
}

RD_EXPORT int rd_solve_joins(const rd_task *task)
{
    const double *cables = task->operands[2];
    const int32_t *segments = task->operands[3];
    const rd_join *joins = task->operands[4];
    double *moved = task->operands[5];
    for (int64_t join = 0; join < task->count; join++) {
        cross(task, join, -moved[join]);
        const double mean = weighted_sum(task->operands[0], join, task->operands[1]);
        moved[join] = joins[join].amount_per_drop * (cables[segments[join]] - mean);
        cross(task, join, moved[join]);
    }
    return 0;
}
