/* Runs a generated NET_RECEIVE kernel for one event after another, in order of time, and keeps the
 * events that it sends to its own synapse. Mirrors rdhpc/solvers/network/receiving.py. */
#include <string.h>

#include "events.h"
#include "task.h"

enum { OF_SYNAPSE, OF_CONNECTION, TIME, FLAG, SENT };
enum { SEND = 1, MOVE };
enum { IN_THE_PAST = 1, NOTHING_TO_MOVE, ENDLESS, NO_ROOM };

/* Within one step, for each event that was due at its start. */
#define MOST_SENT_PER_EVENT 10000

typedef struct {
    rd_kernel kernel;
    int64_t stored; /* the kernel sets its first so many arrays, */
    int64_t sends;  /* and then the action, time and flag of so many events */
    int64_t serial; /* of the last event that was sent */
    int64_t fault, fault_synapse;
} rd_receiver;

typedef struct {
    rd_events *due, *waiting;
    int64_t done; /* how many of those that are due have acted */
    double horizon_ms;
    const int64_t *synapses;
} rd_queue;

/* An event that is due within this step takes its turn among those that have yet to act. */
static int schedule(rd_queue *queue, rd_event event)
{
    rd_events *list = event.time_ms <= queue->horizon_ms ? queue->due : queue->waiting;
    if (rd_append(list, event))
        return NO_ROOM;
    int64_t at = list->length - 1;
    if (list == queue->due)
        for (; at > queue->done && rd_compare_events(list->items + at - 1, &event) > 0; at--)
            list->items[at] = list->items[at - 1];
    list->items[at] = event;
    return 0;
}

/* As in NEURON: the last event with a flag of 1 that the synapse has sent. */
static int move(rd_queue *queue, int64_t synapse, double time_ms)
{
    rd_events *const lists[] = {queue->due, queue->waiting}, *holder = NULL;
    rd_event *found = NULL;
    for (int k = 0; k < 2; k++)
        for (int64_t i = k ? 0 : queue->done; i < lists[k]->length; i++) {
            rd_event *event = lists[k]->items + i;
            const int is_movable = event->flag == 1 && queue->synapses[event->index] == synapse;
            if (is_movable && (!found || event->serial > found->serial)) {
                found = event;
                holder = lists[k];
            }
        }
    if (!found)
        return NOTHING_TO_MOVE;
    rd_event moved = *found;
    moved.time_ms = time_ms;
    holder->length--;
    memmove(found, found + 1, (size_t)(holder->items + holder->length - found) * sizeof moved);
    return schedule(queue, moved);
}

/* `vectors` are the action, time and flag that the kernel has set. */
static int send(rd_queue *queue, rd_receiver *receiver, rd_event cause, const double *vectors)
{
    const double action = vectors[0], time_ms = vectors[RD_PADDING], flag = vectors[2 * RD_PADDING];
    if (!action)
        return 0;
    if (!(time_ms >= cause.time_ms))
        return IN_THE_PAST;
    if (action == MOVE)
        return move(queue, queue->synapses[cause.index], time_ms);
    rd_event event = rd_event_at(time_ms, cause.index);
    event.serial = ++receiver->serial;
    event.flag = flag;
    return schedule(queue, event);
}

static int gather_due(rd_queue *queue)
{
    int64_t kept = 0;
    for (int64_t i = 0; i < queue->waiting->length; i++) {
        const rd_event event = queue->waiting->items[i];
        if (event.time_ms > queue->horizon_ms)
            queue->waiting->items[kept++] = event;
        else if (rd_append(queue->due, event))
            return 1;
    }
    queue->waiting->length = kept;
    rd_sort_events(queue->due);
    return 0;
}

/* Operands: arrivals; events that wait; the receiver; each connection's synapse; the kind of each
 * of the kernel's `count` arrays; a padded vector for each; then the arrays. */
RD_EXPORT int rd_receive_arrivals(const rd_task *task)
{
    rd_queue queue = {task->operands[0], task->operands[1], 0,
                      rd_horizon_ms(task->start_ms, task->dt_ms), task->operands[3]};
    rd_receiver *receiver = task->operands[2];
    const int64_t *kinds = task->operands[4];
    double *vectors = task->operands[5];
    void *const *arrays = task->operands + 6;
    void *operands[task->count + 1];
    for (int64_t k = 0; k < task->count; k++)
        operands[k] = vectors + k * RD_PADDING;
    const rd_task one = {task->start_ms, task->dt_ms, 0, RD_PADDING, operands};
    if (gather_due(&queue))
        return 1;
    const int64_t most = queue.due->length * MOST_SENT_PER_EVENT;
    while (queue.done < queue.due->length) {
        const rd_event event = queue.due->items[queue.done++];
        const int64_t synapse = queue.synapses[event.index];
        const int64_t index[] = {[OF_SYNAPSE] = synapse, [OF_CONNECTION] = event.index};
        const double own[] = {[TIME] = event.time_ms, [FLAG] = event.flag, [SENT] = 0};
        for (int64_t k = 0; k < task->count; k++) {
            const double *array = arrays[k];
            const double value = kinds[k] < TIME ? array[index[kinds[k]]] : own[kinds[k]];
            for (int lane = 0; lane < RD_PADDING; lane++)
                vectors[k * RD_PADDING + lane] = value;
        }
        receiver->kernel(&one);
        for (int64_t k = 0; k < receiver->stored; k++)
            ((double *)arrays[k])[index[kinds[k]]] = vectors[k * RD_PADDING];
        int fault = queue.done > most ? ENDLESS : 0;
        for (int64_t n = 0; n < receiver->sends && !fault; n++)
            fault = send(&queue, receiver, event, operands[receiver->stored + 3 * n]);
        if (fault) {
            receiver->fault = fault;
            receiver->fault_synapse = synapse;
            return 1;
        }
    }
    return 0;
}
