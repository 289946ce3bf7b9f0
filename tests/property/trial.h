/* One trial: a heap, its clients and its model, under a plan that is drawn from the seed. */
#pragma once

#include "tests/property/model.h"

struct plan {
    size_t heap_size;
    size_t size_max;      /* of a request */
    size_t alignment_max; /* of a request */
    size_t alignment_min; /* of every block */
    unsigned clients;
    unsigned items; /* that may be live at once */
    struct shmheap_channel_opts channel;
    struct shmheap_pool_opts pool;
    const char *arena_name;

    /* The ways to fail, beside a full heap. Zero is none. */
    uint64_t quota;
    size_t max_blocks;
    unsigned fail_percent; /* in debug mode */
    bool kills;            /* of a client that the model does not know */
};

struct client {
    shmheap *heap;
    shmheap_channel *channel;
    shmheap_pool *pool;
    shmheap_arena *arena;
    uint64_t injected_failures;
};

struct trial {
    struct plan plan;
    struct random random;
    struct model model;
    struct client clients[CLIENTS_MAX];
    uint64_t refusals; /* of allocations, each of which the model agreed with */
};

/* Opens the plan's channel, pool and arena for a client whose `heap` is set, or closes them. */
void trial_enter(struct trial *trial, unsigned client);
void trial_leave(struct trial *trial, unsigned client);

/* Runs random operations, in a mix that is itself random, and compares each with the model. */
void trial_run(struct trial *trial, unsigned steps);

/* Compares the usage, the names, the channel, the pool and every held block with the model. */
void trial_compare(struct trial *trial);

/* Has every client leave, frees everything, and requires an empty heap. */
void trial_clear(struct trial *trial);
