/* One handle's debug state, for the files of client/debug/ alone. */
#pragma once

#include <pthread.h>

#include "client/debug/debug.h"
#include "client/debug/settings.h"
#include "client/debug/stack.h"
#include "client/thread.h"

enum {
    REPORT_SIZE = 4096 /* what a pipe takes in one piece */
};

struct quarantine {
    uint32_t oldest, youngest; /* numbers of notes */
    uint64_t blocks, bytes;
};

/* The fault handler walks the list of these with no lock, so one is reused but never freed. */
struct debug {
    struct debug *next;
    _Atomic(shmheap *) handle; /* NULL while it is unused */
    char *metadata, *blocks, *end;
    const struct space *space;
    struct debug_settings settings;
    bool single_threaded;
    bool is_private;        /* a forked child has a copy of the heap, with every hold */
    _Atomic uint64_t epoch; /* of the process that the rest belongs to */

    /* Recursive, because a fault or a last hold's going can lead back here. It comes after
     * LOCK_ROSTER, and no other process ever waits for it. */
    pthread_mutex_t mutex;

    /* The rest is under the mutex. */
    uint32_t session; /* 0 until the client has joined the ledger */
    uint32_t seals;
    struct ledger ledger;
    struct quarantine quarantine;

    /* From here on, zero again in a forked child. */
    uint32_t calls;          /* in progress, in all threads */
    uint32_t intruder;       /* the last thread to be reported */
    struct stack owner;      /* the first call, if the handle is single-threaded */
    const char *unexplained; /* the address of the last fault, if it was on no sealed page */
    uint32_t unexplained_thread;
    struct shmheap_debug_stats counts;
    size_t report_length;
    char report[REPORT_SIZE];
};

static inline struct debug *debug_of(const struct actor *actor)
{
    return ((const shmheap *)((const char *)actor->heap - offsetof(shmheap, heap)))->debug;
}

/* The one whose segment has this address, or NULL. Safe in a signal handler. */
struct debug *debug_find(const void *address);

/* In a forked child, drops what it has of its parent's state, once. */
void debug_renew(struct debug *debug);

/* Locks the state of an actor's handle, and joins the ledger if this process has not. NULL, with
 * the error set, if that fails or the actor is NULL. */
struct debug *debug_lock(struct actor *actor);
void debug_unlock(struct debug *debug);

/* A block that the client holds, or has in quarantine. */
struct holding {
    struct block block;
    struct note *note; /* NULL if it has none */
};

/* CAUSE_NOT_ALLOCATED, with a note, for a block in quarantine. */
enum cause holding_find(struct debug *debug, const struct actor *actor, const void *address,
                        struct holding *holding);

/* A DRAFT for a block that the client holds, with its size as far as that is known, or NULL. */
struct note *holding_note(struct debug *debug, const struct block *block, uint64_t ref);

/* Copies the note of the allocation of the shared block at `offset`, if there is one. */
bool origin_find(const struct ledger *ledger, uint64_t offset, uint64_t ref, struct note *origin);

/* The calling thread, its stack and the time. */
struct moment moment_now(struct debug *debug);
