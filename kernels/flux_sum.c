/* Sums of what segments release into voxels, as scaled integers. Integer addition has no order,
 * so the sums have the same bits however cells are dealt to ranks and threads.
 *
 * The scale follows the largest release of the step, so no range has to be guessed. */
#include <math.h>

#include "floats.h"
#include "task.h"

/* The exponent that lifts `largest` to just under 2^`precision`. */
static int scale_exponent(double largest, int64_t precision)
{
    int exponent;
    frexp(largest, &exponent);
    return (int)precision - (exponent < -900 ? -900 : exponent);
}

/* Operands: `count` amounts; for each, 1, or 0 if it is padding; this thread's largest size. */
RD_EXPORT int rd_flux_measure(const rd_task *task)
{
    const double *amounts = task->operands[0];
    const float *is_real = task->operands[1];
    double *largest = task->operands[2];
    vec most = {0};
    for (int64_t i = 0; i < task->count; i += LANES) {
        const vec size = vec_abs(vec_load(amounts + i));
        const bits counts = (bits)(load_floats(is_real + i) > 0);
        most = vec_greatest(most, vec_select(counts, size, vec_all(0)));
    }
    for (int lane = 0; lane < LANES; lane++)
        *largest = most[lane] > *largest ? most[lane] : *largest;
    return 0;
}

/* Operands: the largest sizes of `count` threads, a cache line apart, which are reset; out. */
RD_EXPORT int rd_flux_merge_threads(const rd_task *task)
{
    double *of_threads = task->operands[0], most = 0;
    for (double *at = of_threads; at < of_threads + task->count * RD_PADDING; at += RD_PADDING) {
        most = *at > most ? *at : most;
        *at = 0;
    }
    *(double *)task->operands[1] = most;
    return 0;
}

/* Mirrors rdhpc/solvers/exchange.py. */
typedef struct {
    int32_t amount, sum; /* indices */
} rd_addend;

/* Operands: the amounts, which are reset; the sums; the addends; where those of each block of
 * sums begin; the largest size on any rank; the precision in bits. */
RD_EXPORT int rd_flux_add(const rd_task *task)
{
    double *amounts = task->operands[0];
    int64_t *sums = task->operands[1];
    const rd_addend *addends = task->operands[2];
    const int64_t *starts = task->operands[3];
    const double scale =
        ldexp(1, scale_exponent(*(double *)task->operands[4], *(int64_t *)task->operands[5]));
    for (int64_t i = starts[task->block], end = starts[task->block + 1]; i < end; i++) {
        sums[addends[i].sum] += __builtin_llrint(amounts[addends[i].amount] * scale);
        amounts[addends[i].amount] = 0;
    }
    return 0;
}

/* Adds the sums of `count` ranks to a block of slots. Operands: the block; the ranks' sums, one
 * after another, which are reset; the place of each in its block; for each rank, where its sums
 * for this block begin and end. */
RD_EXPORT int rd_flux_collect(const rd_task *task)
{
    int64_t *restrict block = task->operands[0], *restrict sums = task->operands[1];
    const uint16_t *places = task->operands[2];
    const int64_t(*spans)[2] = task->operands[3];
    for (int64_t rank = 0; rank < task->count; rank++) {
        const int64_t first = spans[rank][0], end = spans[rank][1];
        for (int64_t i = first; i < end; i++)
            block[places[i]] += sums[i];
        memset(sums + first, 0, (size_t)(end - first) * sizeof *sums);
    }
    return 0;
}

/* Signed integers, rounded once. Only AVX-512 has an instruction for it, so each half is put in the
 * low bits of a double. */
INLINE vec to_doubles(bits whole)
{
    const vec high = (vec)((whole >> 32) ^ (bits)vec_all(0x1p84 + 0x1p63));
    const vec low = (vec)((whole & UINT32_MAX) | (bits)vec_all(0x1p52));
    return (high - (0x1p84 + 0x1p63 + 0x1p52)) + low;
}

/* Operands: `count` amounts, out; the sums, which are reset; the largest size; the precision. */
RD_EXPORT int rd_flux_finish(const rd_task *task)
{
    double *restrict amounts = task->operands[0];
    int64_t *sums = task->operands[1];
    const int64_t count = task->count;
    const double quantum =
        ldexp(1, -scale_exponent(*(double *)task->operands[2], *(int64_t *)task->operands[3]));
    for (int64_t i = 0; i < count; i += LANES)
        vec_store(amounts + i, to_doubles((bits)vec_load((double *)sums + i)) * quantum);
    memset(sums, 0, (size_t)count * sizeof *sums);
    return 0;
}

/* Operands: a running total; one amount to add to it. */
RD_EXPORT int rd_flux_book(const rd_task *task)
{
    *(double *)task->operands[0] += *(const double *)task->operands[1];
    return 0;
}
