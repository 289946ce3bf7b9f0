/* What the scenarios for arenas share. */
#pragma once

#include "tests/crash/explorer.h"
#include "tests/crash/probe.h"

#define ARENA_NAME "subject"

enum {
    SMALL = 4000, /* four to a slab, which keeps the points few */
    LARGE = 20000,
};

/* The victim and the survivor are two processes, so each has its own. */
static shmheap_arena *arena;

static inline void arena_role_open(struct role *role)
{
    REQUIRE((arena = shmheap_arena_open(role->heap, ARENA_NAME, NULL)));
}

/* The blocks that no client holds, in scenarios that publish nothing. */
static inline uint64_t arena_role_blocks(struct role *role)
{
    struct probe probe;

    (void)role;
    probe_open(&probe);

    const struct stats *stats = probe_stats(&probe);
    uint64_t blocks = stats->used_blocks;

    for (size_t i = 0; i < COUNT_OF(stats->clients); i++)
        blocks -= stats->clients[i].used_blocks;
    probe_close(&probe);
    return blocks;
}

/* A victim that was only stopped still has the arena open, hence the reset. */
static inline void arena_role_discard(struct role *role)
{
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    REQUIRE_EQ(shmheap_arena_remove(role->heap, ARENA_NAME), 0);
    shmheap_arena_close(arena);
}
