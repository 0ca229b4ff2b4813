/* Reduces one plane of a record's frame while it is in cache. */
#include <string.h>

#include "task.h"

/* These mirror rdhpc/simulation/recorders/reductions.py. */
enum { ADD, MINIMUM, MAXIMUM };

typedef struct {
    int64_t operation;
    int64_t rows, length, padded_length;
    int64_t kept_rows, kept_length; /* 1 along an axis that is reduced */
} rd_reduction;

/* As in numpy, the least or greatest of some values is NaN if any of them is. */
static inline void combine(int64_t operation, double *restrict into, const double *restrict from,
                           int64_t count)
{
    if (operation == ADD)
        for (int64_t i = 0; i < count; i++)
            into[i] += from[i];
    else if (operation == MINIMUM)
        for (int64_t i = 0; i < count; i++)
            into[i] = (from[i] < into[i]) | __builtin_isnan(from[i]) ? from[i] : into[i];
    else
        for (int64_t i = 0; i < count; i++)
            into[i] = (from[i] > into[i]) | __builtin_isnan(from[i]) ? from[i] : into[i];
}

/* Combines `count` items of `size` values into the first, the upper half into the lower until one
 * is left. So a sum rounds little, and the same way at any vector width. */
static inline void fold(int64_t operation, double *items, int64_t count, int64_t size)
{
    while (count > 1) {
        const int64_t half = count / 2;
        count -= half;
        combine(operation, items, items + count * size, half * size);
    }
}

/* Operands: out, which gets what is kept, without padding; the plane, which is spoilt; an
 * rd_reduction. */
RD_EXPORT int rd_reduce_plane(const rd_task *task)
{
    double *out = task->operands[0], *plane = task->operands[1];
    const rd_reduction how = *(const rd_reduction *)task->operands[2];
    if (how.kept_rows < how.rows)
        fold(how.operation, plane, how.rows, how.padded_length);
    for (int64_t row = 0; row < how.kept_rows; row++) {
        double *values = plane + row * how.padded_length;
        if (how.kept_length < how.length)
            fold(how.operation, values, how.length, 1);
        memcpy(out + row * how.kept_length, values, (size_t)how.kept_length * sizeof *out);
    }
    return 0;
}
