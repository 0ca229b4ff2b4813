/* Vectors of doubles that are stored in single precision. */
#ifndef RD_FLOATS_H
#define RD_FLOATS_H

#include "vector.h"

typedef float short_vec __attribute__((vector_size(4 * LANES)));
typedef short_vec unaligned_short_vec __attribute__((aligned(4)));

INLINE vec widen(short_vec values)
{
#if LANES > 2 /* GCC would convert each half by itself */
    return INTRINSIC(cvtps)(values);
#else
    return __builtin_convertvector(values, vec);
#endif
}

INLINE vec load_floats(const float *from)
{
    return widen(*(const unaligned_short_vec *)from);
}

INLINE void store_floats(float *to, vec values)
{
    *(unaligned_short_vec *)to = __builtin_convertvector(values, short_vec);
}

#endif
