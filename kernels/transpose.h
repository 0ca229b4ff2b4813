/* Transposes, which put the lines of the grid's contiguous axis across vector lanes. */
#ifndef RD_TRANSPOSE_H
#define RD_TRANSPOSE_H

#include "vector.h"

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (bits){__VA_ARGS__})
#endif

/* Swap the off-diagonal squares of side `size` between rows that lie `size` apart. */
#define SWAP_SQUARES(rows, size, upper, lower)                                                    \
    _Pragma("GCC unroll 8") for (int row = 0; row < LANES; row++) if (!(row & (size)))            \
    {                                                                                             \
        const vec a = rows[row], b = rows[row + (size)];                                          \
        rows[row] = SHUFFLE(a, b, SPREAD upper);                                                  \
        rows[row + (size)] = SHUFFLE(a, b, SPREAD lower);                                         \
    }
#define SPREAD(...) __VA_ARGS__

INLINE void transpose_square(vec rows[LANES])
{
#if LANES == 8
    SWAP_SQUARES(rows, 1, (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15))
    SWAP_SQUARES(rows, 2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
    SWAP_SQUARES(rows, 4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
#elif LANES == 4
    SWAP_SQUARES(rows, 1, (0, 4, 2, 6), (1, 5, 3, 7))
    SWAP_SQUARES(rows, 2, (0, 1, 4, 5), (2, 3, 6, 7))
#else
    SWAP_SQUARES(rows, 1, (0, 2), (1, 3))
#endif
}

/* Load LANES rows, `stride` apart, as LANES columns. Rows past `available` repeat the first. */
INLINE void load_columns(vec columns[LANES], const double *from, int64_t stride, int64_t available)
{
#pragma GCC unroll 8
    for (int row = 0; row < LANES; row++)
        columns[row] = vec_load(from + (row < available ? row : 0) * stride);
    transpose_square(columns);
}

INLINE void store_columns(double *to, int64_t stride, vec columns[LANES])
{
    transpose_square(columns);
#pragma GCC unroll 8
    for (int row = 0; row < LANES; row++)
        vec_store(to + row * stride, columns[row]);
}

#endif
