/* What the soak's processes share outside the heap. */
#pragma once

#include <stdio.h>

#include "tests/crash/stamp.h"
#include "tests/harness/harness.h"

#define HEAP_SIZE (256 * MIB)
#define CONFIG_FILE "shmheapd.conf"

enum {
    CLIENTS = 64,
    THREADS = 2, /* in each client */

    /* A block's tag says which box it belongs in. It is published, offered and sent only through
     * that box's name, mailbox and channel, so a block that arrives in another's place is caught.
     */
    BOXES = 256,
    CHANNELS = 4,
    POOLS = 3,
    NAME_SIZE = 24,
};

enum arena_use {
    ARENA_TABLE,    /* its root is a table of slots, so it is never reset */
    ARENA_VOLATILE, /* anyone resets it at any time */
    ARENAS,
};

/* What the clients count: only calls that succeeded. */
enum deed {
    DEED_ALLOC,
    DEED_REALLOC,
    DEED_ACQUIRE,
    DEED_PUBLISH,
    DEED_LOOKUP,
    DEED_QUEUE,
    DEED_BROADCAST,
    DEED_POOL,
    DEED_SCRATCH,
    DEED_LINK,
    DEED_UNLINK,
    DEED_RESET,
    DEED_REMOVE,
    DEED_FULL,
    DEED_THREAD,
    DEED_FORK,
    DEED_CONNECT,
    DEED_READ_ONLY,
    DEEDS,
};

/* The place of one client, and of those that succeed it. */
struct berth {
    uint64_t seed;
    atomic_bool has_begun; /* stopped any sooner, a client would not die with its parent */
    atomic_ulong steps[THREADS];
    atomic_ulong deeds[DEEDS];
};

struct board {
    atomic_uint daemon_epoch; /* odd while the daemon is down */
    atomic_bool chores_end;
    atomic_ulong chores;
    atomic_ulong compactions;
    atomic_ulong restores;
    _Atomic shmheap_ref mailboxes[BOXES];
    struct berth berths[CLIENTS];
};

extern struct board *board;

/* Whether the daemon has been down at any time since `epoch` was read. */
static inline bool daemon_was_down(unsigned epoch)
{
    return epoch % 2 != 0 || atomic_load(&board->daemon_epoch) != epoch;
}

struct name {
    char text[NAME_SIZE];
};

static inline struct name name_of(const char *kind, size_t number)
{
    struct name name;

    snprintf(name.text, sizeof(name.text), "%s-%u", kind, (unsigned)number);
    return name;
}

static inline size_t stamp_box(const struct stamp *stamp)
{
    return stamp->tag % BOXES;
}

/* Verifies a block that came through box `number`, or through channel `number` of `count`. */
static inline void require_delivery(const struct stamp *stamp, size_t length, size_t number,
                                    size_t count)
{
    if (stamp->size != length || stamp_box(stamp) % count != number)
        FAIL("a block is corrupt, or arrived in another's place");
    stamp_verify(stamp, stamp->tag);
}

/* Looks a box up and verifies its block. Returns NULL, with errno, if the lookup fails. */
static inline struct stamp *box_lookup(shmheap *heap, size_t box)
{
    size_t length;
    struct stamp *stamp = shmheap_lookup(heap, name_of("box", box).text, &length);

    if (stamp)
        require_delivery(stamp, length, box, BOXES);
    return stamp;
}
