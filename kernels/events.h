/* A list of spikes or events that grows as needed. Mirrors rdhpc/solvers/network/events.py. */
#ifndef RD_EVENTS_H
#define RD_EVENTS_H

#include <stdint.h>
#include <stdlib.h>

typedef struct {
    double time_ms;
    int64_t index; /* of the cell or train that fired, or of the connection that delivers */
    union {
        struct {           /* a spike in flight */
            int64_t next;  /* the first of its connections that has yet to deliver, */
            double due_ms; /* and when that one does */
        };
        struct { /* an event that a synapse has sent itself; else zeros */
            int64_t serial;
            double flag;
        };
    };
} rd_event;

typedef struct {
    int64_t length, capacity, is_out_of_memory;
    rd_event *items;
} rd_events;

static inline rd_event rd_event_at(double time_ms, int64_t index)
{
    return (rd_event){.time_ms = time_ms, .index = index};
}

/* Returns nonzero if there is no room. */
static inline int rd_append(rd_events *list, rd_event event)
{
    if (list->length == list->capacity) {
        const int64_t capacity = 2 * list->capacity + 64;
        rd_event *items = realloc(list->items, (size_t)capacity * sizeof(rd_event));
        if (!items) {
            list->is_out_of_memory = 1;
            return 1;
        }
        list->items = items;
        list->capacity = capacity;
    }
    list->items[list->length++] = event;
    return 0;
}

static inline int rd_compare_events(const void *first, const void *second)
{
    const rd_event *a = first, *b = second;
    if (a->time_ms != b->time_ms)
        return a->time_ms < b->time_ms ? -1 : 1;
    if (a->index != b->index)
        return a->index < b->index ? -1 : 1;
    return (a->serial > b->serial) - (a->serial < b->serial);
}

static inline void rd_sort_events(rd_events *list)
{
    if (list->length > 1)
        qsort(list->items, (size_t)list->length, sizeof(rd_event), rd_compare_events);
}

/* As in NEURON, an event acts at the start of the step that is nearest to it. */
static inline double rd_horizon_ms(double start_ms, double dt_ms)
{
    return start_ms + 0.5 * dt_ms;
}

#endif
