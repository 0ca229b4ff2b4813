/* Copies between dense arrays and scattered places. Each kernel moves `count` values. */
#include "task.h"

/* Operands: out; source; indices. */
RD_EXPORT int rd_gather(const rd_task *task)
{
    double *restrict out = task->operands[0];
    const double *source = task->operands[1];
    const int32_t *indices = task->operands[2];
    for (int64_t i = 0; i < task->count; i++)
        out[i] = source[indices[i]];
    return 0;
}

/* Operands: out; source; indices; the values to take where an index is negative. */
RD_EXPORT int rd_gather_or_default(const rd_task *task)
{
    double *restrict out = task->operands[0];
    const double *source = task->operands[1], *defaults = task->operands[3];
    const int32_t *indices = task->operands[2];
    for (int64_t i = 0; i < task->count; i++)
        out[i] = *(indices[i] >= 0 ? source + indices[i] : defaults + i);
    return 0;
}

static int assign(const rd_task *task, int64_t first, int64_t end)
{
    double *restrict target = task->operands[0];
    const int32_t *indices = task->operands[1];
    const double *values = task->operands[2];
    int fault = 0;
    for (int64_t i = first; i < end; i++) {
        target[indices[i]] = values[i];
        fault |= !__builtin_isfinite(values[i]);
    }
    return fault;
}

/* Operands: target; indices; values. One that is not finite stops the run. */
RD_EXPORT int rd_assign(const rd_task *task)
{
    return assign(task, 0, task->count);
}

/* The same, and then where each block's indices begin, in place of a `count`. */
RD_EXPORT int rd_assign_by_block(const rd_task *task)
{
    const int64_t *starts = task->operands[3];
    return assign(task, starts[task->block], starts[task->block + 1]);
}

/* Operands: concentration; indices; amounts; volumes; the size at which a value has run away. */
RD_EXPORT int rd_deposit(const rd_task *task)
{
    double *restrict concentration = task->operands[0];
    const int32_t *indices = task->operands[1];
    const double *amounts = task->operands[2], *volumes = task->operands[3];
    const double limit = *(const double *)task->operands[4];
    int fault = 0;
    for (int64_t i = 0; i < task->count; i++) {
        concentration[indices[i]] += amounts[i] / volumes[i];
        fault |= !(__builtin_fabs(concentration[indices[i]]) < limit);
    }
    return fault;
}

/* Operands: out. Run on a new array, this puts each page near the thread that will use it. */
RD_EXPORT int rd_clear(const rd_task *task)
{
    double *out = task->operands[0];
    for (int64_t i = 0; i < task->count; i++)
        out[i] = 0;
    return 0;
}
