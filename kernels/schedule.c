/* The time loop: each step runs a list of passes, and a pass runs a list of kernels on every
 * block of some data. Threads, and the ranks of a team, share out the blocks, so no result depends
 * on their number. */
#define _POSIX_C_SOURCE 200809L
#include <omp.h>
#include <sched.h>
#include <stddef.h>

#include "denormals.h"
#include "task.h"

/* These mirror the structures in rdhpc/native/schedule.py. Strides are in bytes. */
typedef struct {
    char *base;
    int64_t block_stride, thread_stride, run_stride;
} rd_operand;

typedef struct {
    rd_kernel kernel;
    int64_t count, operand_count;
    const rd_operand *operands;
} rd_call;

/* The next block of a rank's or a thread's share, alone in its cache line. */
typedef struct {
    int64_t next, apart[RD_PADDING - 1];
} rd_queue;

/* In memory that a team shares, with a cache line for each use. */
typedef struct {
    int64_t arrived, apart[RD_PADDING - 1];
    int64_t round, stopped, further_apart[RD_PADDING - 2];
    rd_queue queues[];
} rd_barrier;

typedef struct {
    rd_barrier *barrier;
    int64_t rank, size;
    double waited_seconds;
} rd_team;

typedef struct {
    int64_t blocks, threads;
    int64_t every; /* runs at the end of each stretch of this many steps, and spans it */
    int64_t call_count;
    const rd_call *calls;
    int64_t runs; /* counts up; a record's frames lie one run_stride apart */
    double seconds;
    rd_team *team; /* if the blocks lie in memory that its ranks share */
} rd_pass;

/* After so many looks, the rank that is waited for may need this core. */
#define SPINS_BEFORE_YIELDING 2000

/* Wait for the whole team. Returns 1 if one of its ranks has stopped and will never come. */
static int meet(rd_team *team)
{
    rd_barrier *barrier = team->barrier;
    const int64_t round = __atomic_load_n(&barrier->round, __ATOMIC_ACQUIRE);
    if (__atomic_add_fetch(&barrier->arrived, 1, __ATOMIC_ACQ_REL) == team->size) {
        __atomic_store_n(&barrier->arrived, 0, __ATOMIC_RELAXED);
        __atomic_store_n(&barrier->round, round + 1, __ATOMIC_RELEASE);
        return 0;
    }
    const double began = omp_get_wtime();
    for (int64_t spins = 0;; spins++) {
        /* In this order: a rank may have left this very barrier and stopped after it. */
        const int64_t stopped = __atomic_load_n(&barrier->stopped, __ATOMIC_ACQUIRE);
        const int is_open = __atomic_load_n(&barrier->round, __ATOMIC_ACQUIRE) != round;
        if (is_open || stopped) {
            team->waited_seconds += omp_get_wtime() - began;
            return !is_open;
        }
        if (spins > SPINS_BEFORE_YIELDING)
            sched_yield();
    }
}

static void stop(rd_team *team)
{
    if (team)
        __atomic_store_n(&team->barrier->stopped, 1, __ATOMIC_RELEASE);
}

/* Where share `part` of `count` blocks begins. A lone block goes to the first. */
static int64_t share_start(int64_t count, int64_t part, int64_t parts)
{
    return (count * part + parts - 1) / parts;
}

static int run_block(const rd_pass *pass, rd_task task, int64_t block, int64_t thread)
{
    task.block = block;
    for (const rd_call *call = pass->calls; call < pass->calls + pass->call_count; call++) {
        void *operands[call->operand_count + 1];
        for (int64_t i = 0; i < call->operand_count; i++) {
            const rd_operand *operand = call->operands + i;
            operands[i] = operand->base + block * operand->block_stride +
                          thread * operand->thread_stride + pass->runs * operand->run_stride;
        }
        task.count = call->count;
        task.operands = operands;
        if (call->kernel(&task))
            return 1; /* before later kernels spread the value and hide where it arose */
    }
    return 0;
}

/* Ranks of one thread leave their blocks open to each other. A lone block stays with the first. */
static int is_open_to_team(const rd_pass *pass)
{
    return pass->team && pass->threads == 1 && pass->blocks > 1;
}

/* Some blocks, in a share for each of some workers. */
typedef struct {
    int64_t first, count, workers;
    rd_queue *queues;
} shares;

/* A worker's own share, then what is left of the others', so that none waits for a slow core. */
static int run_shares(const rd_pass *pass, rd_task task, shares all, int64_t worker, int64_t thread)
{
    const denormal_mode before = flush_denormals();
    int fault = 0;
    for (int64_t turn = 0; turn < all.workers; turn++) {
        const int64_t owner = (worker + turn) % all.workers;
        const int64_t end = share_start(all.count, owner + 1, all.workers);
        int64_t *next = &all.queues[owner].next, block;
        while (__atomic_load_n(next, __ATOMIC_RELAXED) < end &&
               (block = __atomic_fetch_add(next, 1, __ATOMIC_RELAXED)) < end)
            fault |= run_block(pass, task, all.first + block, thread);
    }
    restore_denormals(before);
    return fault;
}

static int run_blocks(const rd_pass *pass, rd_task task)
{
    const rd_team *team = pass->team;
    if (is_open_to_team(pass))
        return run_shares(pass, task, (shares){0, pass->blocks, team->size, team->barrier->queues},
                          team->rank, 0);
    const int64_t rank = team ? team->rank : 0, ranks = team ? team->size : 1;
    const int64_t first = share_start(pass->blocks, rank, ranks);
    _Alignas(sizeof(rd_queue)) rd_queue queues[pass->threads];
    const shares own = {first, share_start(pass->blocks, rank + 1, ranks) - first, pass->threads,
                        queues};
    for (int64_t thread = 0; thread < pass->threads; thread++)
        queues[thread].next = share_start(own.count, thread, pass->threads);
    if (pass->threads == 1)
        return run_shares(pass, task, own, 0, 0);
    int fault = 0;
#pragma omp parallel num_threads((int)pass->threads) reduction(| : fault)
    fault |= run_shares(pass, task, own, omp_get_thread_num(), omp_get_thread_num());
    return fault;
}

/* Others may still read what the pass will change, so it begins with a meeting. */
static int begin_together(const rd_pass *pass)
{
    rd_team *team = pass->team;
    const int64_t first = share_start(pass->blocks, team->rank, team->size);
    __atomic_store_n(&team->barrier->queues[team->rank].next,
                     is_open_to_team(pass) ? first : pass->blocks, __ATOMIC_RELAXED);
    return meet(team);
}

RD_EXPORT int rd_run_pass(rd_pass *pass, double start_ms, double dt_ms)
{
    const rd_task task = {.start_ms = start_ms, .dt_ms = dt_ms};
    if (pass->team && begin_together(pass))
        return 1;
    const double began = omp_get_wtime();
    const int fault = run_blocks(pass, task);
    pass->runs++;
    pass->seconds += omp_get_wtime() - began;
    if (fault)
        stop(pass->team);
    return fault || (pass->team && meet(pass->team));
}

/* Take the steps from `first` up to `end`. Returns `end`, or the step that a kernel stopped. */
RD_EXPORT int64_t rd_run_steps(rd_pass *const *passes, int64_t pass_count, int64_t first,
                               int64_t end, double dt_ms)
{
    for (int64_t step = first; step < end; step++)
        for (int64_t i = 0; i < pass_count; i++) {
            const int64_t every = passes[i]->every;
            if ((every == 1 || (step + 1) % every == 0) &&
                rd_run_pass(passes[i], (double)(step + 1 - every) * dt_ms, (double)every * dt_ms)) {
                for (int64_t other = 0; other < pass_count; other++)
                    stop(passes[other]->team);
                return step;
            }
        }
    return end;
}
