/* The preconditioner: an exact solve in uniform tissue, by cosine transforms along two axes and
 * tridiagonal solves along the third.
 *
 * A transform is a product with a small matrix, which runs near the processor's peak for any
 * length. Single precision is enough, since the residual is kept in double. */
#ifndef RD_KNP_TRANSFORM_H
#define RD_KNP_TRANSFORM_H

#include "knp.h"

/* This mirrors rdhpc/solvers/electrodiffusion/preconditioner.py. The modes lie in slabs of rows;
 * the tridiagonal solves run across the slabs. */
typedef struct {
    int64_t slabs, rows, length;
    int64_t pitch;          /* of rows: an odd number of cache lines, so that they share no set */
    int64_t strides[3];     /* of a slab, a row and an element in the arrays of the grid */
    const float *across[2]; /* rows x rows: to the modes, and back */
    const float *along[2];  /* length x pitch */
    double coupling;        /* between slabs */
    const float *pivots;    /* their reciprocals, for each mode */
    float *modes;
    float *scratch; /* two slabs for each thread */
} rd_transform;

#define FLOAT_LANES (2 * LANES)
#define TILE_ROWS 4
#define TILE_VECTORS (LANES == 8 ? 4 : 2)
#define LINES_PER_TILE 512

typedef float floats __attribute__((vector_size(8 * LANES), may_alias));
typedef float narrow __attribute__((vector_size(4 * LANES), may_alias));

INLINE floats floats_fma(floats a, floats b, floats c)
{
#if defined(__FMA__) && LANES == 8
    return _mm512_fmadd_ps(a, b, c);
#elif defined(__FMA__) && LANES == 4
    return _mm256_fmadd_ps(a, b, c);
#elif defined(__aarch64__)
    return (floats)vfmaq_f32((float32x4_t)c, (float32x4_t)a, (float32x4_t)b);
#else
    return a * b + c;
#endif
}

INLINE vec widened(const float *from)
{
#if LANES > 2
    return INTRINSIC(cvtps)(*(const narrow *)from);
#else
    return (vec){from[0], from[1]};
#endif
}

INLINE void store_narrowed(float *to, vec value)
{
    *(narrow *)to = __builtin_convertvector(value, narrow);
}

/* `vectors` columns of a product. Past the last row, a tile repeats it. */
INLINE void multiply_columns(float *out, const float *left, int64_t left_pitch, const float *right,
                             int64_t rows, int64_t depth, int64_t pitch, const int vectors)
{
    for (int64_t first = 0; first < rows; first += TILE_ROWS) {
        floats sums[TILE_ROWS][TILE_VECTORS];
        int64_t row[TILE_ROWS];
#pragma GCC unroll 4
        for (int r = 0; r < TILE_ROWS; r++) {
            row[r] = first + r < rows ? first + r : rows - 1;
#pragma GCC unroll 4
            for (int v = 0; v < vectors; v++)
                sums[r][v] = (floats){0};
        }
        for (int64_t k = 0; k < depth; k++)
#pragma GCC unroll 4
            for (int r = 0; r < TILE_ROWS; r++) {
                const floats factor = left[row[r] * left_pitch + k] - (floats){0};
#pragma GCC unroll 4
                for (int v = 0; v < vectors; v++)
                    sums[r][v] =
                        floats_fma(factor, ((const floats *)(right + k * pitch))[v], sums[r][v]);
            }
#pragma GCC unroll 4
        for (int r = 0; r < TILE_ROWS; r++)
#pragma GCC unroll 4
            for (int v = 0; v < vectors; v++)
                ((floats *)(out + row[r] * pitch))[v] = sums[r][v];
    }
}

/* out = left right, where left is rows x depth, and the others are shaped like slabs. */
static void multiply(const rd_transform *t, float *out, const float *left, int64_t left_pitch,
                     const float *right, int64_t depth)
{
    const int64_t rows = t->rows, pitch = t->pitch, length = t->length;
    int64_t at = 0;
    for (; at + (TILE_VECTORS - 1) * FLOAT_LANES < length; at += TILE_VECTORS * FLOAT_LANES)
        multiply_columns(out + at, left, left_pitch, right + at, rows, depth, pitch, TILE_VECTORS);
    for (; at < length; at += FLOAT_LANES)
        multiply_columns(out + at, left, left_pitch, right + at, rows, depth, pitch, 1);
}

INLINE void transform(const rd_transform *t, int back, const float *from, float *half, float *to)
{
    multiply(t, half, from, t->pitch, t->along[back], t->length);
    multiply(t, to, t->across[back], t->rows, half, t->rows);
}

/* One slab of the modes, from `scale` times some values. */
INLINE void to_modes(const rd_transform *t, int64_t slab, int thread, const double *values,
                     double scale)
{
    const int64_t size = t->rows * t->pitch, length = t->length, stride = t->strides[2];
    float *own = t->scratch + 2 * thread * size;
    for (int64_t row = 0; row < t->rows; row++) {
        const double *from = values + slab * t->strides[0] + row * t->strides[1];
        float *to = own + row * t->pitch;
        if (stride == 1)
            for (int64_t i = 0; i < length; i += LANES) {
                fetch_ahead(from + i);
                store_narrowed(to + i, vec_load(from + i) * scale);
            }
        else
            for (int64_t i = 0; i < length; i++)
                to[i] = (float)(from[i * stride] * scale);
    }
    transform(t, 0, own, own + size, t->modes + slab * size);
}

/* values = kept values + scale (one slab, back from the modes). With `kept` 0 they are not read. */
INLINE void from_modes(const rd_transform *t, int64_t slab, int thread, double *values, double kept,
                       double scale)
{
    const int64_t size = t->rows * t->pitch, length = t->length, stride = t->strides[2];
    float *own = t->scratch + 2 * thread * size;
    transform(t, 1, t->modes + slab * size, own + size, own);
    for (int64_t row = 0; row < t->rows; row++) {
        double *to = values + slab * t->strides[0] + row * t->strides[1];
        const float *from = own + row * t->pitch;
        if (stride == 1)
            for (int64_t i = 0; i < length; i += LANES) {
                fetch_ahead(to + i);
                const vec old = kept != 0 ? vec_load(to + i) : vec_all(0);
                vec_store(to + i, widened(from + i) * scale + old * kept);
            }
        else
            for (int64_t i = 0; i < length; i++)
                to[i * stride] = from[i] * scale + (kept != 0 ? to[i * stride] : 0) * kept;
    }
}

INLINE int64_t tile_count(const rd_transform *t)
{
    return (t->rows * t->pitch + LINES_PER_TILE - 1) / LINES_PER_TILE;
}

/* Solves a tile of lines in place. Returns the dot product of right-hand side and solution. */
INLINE double solve_lines(const rd_transform *t, int64_t tile)
{
    const int64_t size = t->rows * t->pitch, first = tile * LINES_PER_TILE;
    const int64_t count = size - first < LINES_PER_TILE ? size - first : LINES_PER_TILE;
    const vec coupling = vec_all(t->coupling);
    vec running[LINES_PER_TILE / LANES] = {{0}};
    rd_sum dot = {{{0}}};
    for (int64_t slab = 0; slab < t->slabs; slab++) {
        float *modes = t->modes + slab * size + first;
        const float *pivots = t->pivots + slab * size + first;
        for (int64_t i = 0; i < count; i += LANES) {
            __builtin_prefetch(modes + size + i);
            __builtin_prefetch(pivots + size + i);
            const vec right = vec_fma(coupling, running[i / LANES], widened(modes + i));
            running[i / LANES] = right * widened(pivots + i);
            sum_add(&dot, i, right * running[i / LANES]);
            store_narrowed(modes + i, running[i / LANES]);
        }
    }
    for (int64_t slab = t->slabs - 2; slab >= 0; slab--) {
        float *modes = t->modes + slab * size + first;
        const float *pivots = t->pivots + slab * size + first;
        for (int64_t i = 0; i < count; i += LANES) {
            running[i / LANES] =
                vec_fma(coupling * widened(pivots + i), running[i / LANES], widened(modes + i));
            store_narrowed(modes + i, running[i / LANES]);
        }
    }
    return sum_total(&dot);
}

#endif
