/* Spikes from outside the model, and the random numbers that wire a network. The structures
 * mirror rdhpc/solvers/network/sources.py. */
#include <math.h>

#include "events.h"
#include "random.h"
#include "task.h"

/* Two uniform numbers for each of `count` counters (a[i], b[i], c). */
RD_EXPORT void rd_draw_uniforms(const uint64_t *key, int64_t count, const uint64_t *a,
                                const uint64_t *b, uint64_t c, double *first, double *second)
{
    for (int64_t i = 0; i < count; i++) {
        const rd_random drawn = rd_philox(key, a[i], b[i], c);
        first[i] = rd_uniform(drawn.words[0]);
        second[i] = rd_uniform(drawn.words[1]);
    }
}

/* Each stream is the sum of `size` Poisson trains. It fires when the integral of its rate has used
 * up an exponential draw, and gives the spike to any one of its trains. */
typedef struct {
    uint64_t key[2];
    int64_t first_stream, size, first_index;
    double start_ms, stop_ms, highest_rate;
    int64_t refused_a_rate;
} rd_poisson;

/* Operands: the streams; the list to add to; and for each of `count` streams, the rate of one of
 * its trains, what is left of its draw, and how many draws it has made. */
RD_EXPORT int rd_fire_poisson(const rd_task *task)
{
    rd_poisson *poisson = task->operands[0];
    const double *rates = task->operands[2];
    double *left = task->operands[3];
    int64_t *draws = task->operands[4];
    const double end_ms = fmin(rd_horizon_ms(task->start_ms, task->dt_ms), poisson->stop_ms);
    const double span_ms = end_ms - fmax(task->start_ms - 0.5 * task->dt_ms, poisson->start_ms);
    if (span_ms <= 0)
        return 0;
    for (int64_t i = 0; i < task->count; i++) {
        if (!(rates[i] >= 0 && rates[i] <= poisson->highest_rate)) {
            poisson->refused_a_rate = 1;
            return 1;
        }
        const double rate = rates[i] * (double)poisson->size;
        left[i] -= rate * span_ms;
        while (left[i] < 0) {
            const uint64_t stream = (uint64_t)(poisson->first_stream + i);
            const rd_random drawn = rd_philox(poisson->key, stream, (uint64_t)draws[i]++, 0);
            const __uint128_t scaled = (__uint128_t)drawn.words[1] * (uint64_t)poisson->size;
            const int64_t train = (int64_t)(scaled >> 64);
            const int64_t index = poisson->first_index + i * poisson->size + train;
            if (rd_append(task->operands[1], rd_event_at(end_ms + left[i] / rate, index)))
                return 1;
            left[i] -= log(rd_uniform(drawn.words[0]));
        }
    }
    return 0;
}

/* Operands: the list to add to; `count` sorted times; the train of each; how many have fired. */
RD_EXPORT int rd_fire_listed(const rd_task *task)
{
    const double *times_ms = task->operands[1];
    const int64_t *trains = task->operands[2];
    int64_t *fired = task->operands[3];
    const double horizon_ms = rd_horizon_ms(task->start_ms, task->dt_ms);
    for (; *fired < task->count && times_ms[*fired] <= horizon_ms; ++*fired)
        if (rd_append(task->operands[0], rd_event_at(times_ms[*fired], trains[*fired])))
            return 1;
    return 0;
}
