/* What a build needs, and what this processor and its operating system can run. */
#include <string.h>

#include "task.h"
#include "vector.h"

RD_EXPORT int rd_lanes(void)
{
    return LANES;
}

/* Asked of the baseline build. */
RD_EXPORT int rd_supports(const char *instruction_set)
{
#if defined(__x86_64__)
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (!strcmp(instruction_set, "avx2"))
        return avx2;
    if (!strcmp(instruction_set, "avx512"))
        return avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
#endif
    return !strcmp(instruction_set, "baseline");
}
