/* What one core can do at best: the bounds that the kernels are held against. */
#include "task.h"
#include "vector.h"

#define CHAINS 14 /* independent, so that latency hides nothing */

/* Reads two values and writes one for each element. */
RD_EXPORT void stream(double *restrict sum, const double *restrict term, int64_t count)
{
    for (int64_t i = 0; i < count; i += LANES)
        vec_store(sum + i, vec_load(sum + i) + vec_load(term + i));
}

/* Each works out `count` single values, a vector at a time. */
#define DEFINE_PEAK(name, operation)                                                              \
    RD_EXPORT void name(double *values, int64_t count)                                            \
    {                                                                                             \
        const vec c = vec_load(values + CHAINS * LANES);                                          \
        vec x[CHAINS];                                                                            \
        memcpy(x, values, sizeof x);                                                              \
        for (int64_t done = 0; done < count; done += CHAINS * LANES)                              \
            _Pragma("GCC unroll 14") for (int i = 0; i < CHAINS; i++) x[i] = operation;           \
        memcpy(values, x, sizeof x);                                                              \
    }

/* Two operations, as some processors have units that only add beside those that multiply. */
DEFINE_PEAK(add_and_multiply, vec_fma(x[i] + c, c, c))
DEFINE_PEAK(divide, c / x[i])
