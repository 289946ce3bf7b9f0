/* A client that plays a part in a scenario. It remembers what it holds, so that the explorer can
 * verify those blocks and let go of them at the end of every trial. */
#pragma once

#include <shmheap.h>
#include <stdbool.h>

#include "tests/crash/stamp.h"

enum {
    ROLE_HELD_MAX = 4096,
    ROLE_GUESTS_MAX = 32,
    PROPS_MAX = 8,
};

/* Memory shared by the victim and the survivor, outside the heap. */
struct props {
    size_t whole_heap; /* the largest block of the fresh heap */
    shmheap_ref refs[PROPS_MAX];
    uint64_t values[PROPS_MAX];
    bool finished; /* the victim's operation has returned */
    bool rivalled; /* the survivor's rival operation has returned */
};

struct role {
    shmheap *heap;
    struct props *props;
    struct stamp *block; /* the block that the scenario is about, if there is one */
    void *extra;         /* anything else that one step leaves for the next */

    size_t held_count;
    struct {
        shmheap *heap;
        struct stamp *block;
        uint64_t tag;
    } held[ROLE_HELD_MAX];

    size_t guest_count;
    shmheap *guests[ROLE_GUESTS_MAX];
};

/* Each of these returns NULL only where it says so, and otherwise fails the test. */
struct stamp *role_alloc(struct role *role, size_t size);
struct stamp *role_try_alloc(struct role *role, size_t size);       /* NULL: the heap is full */
struct stamp *role_try_acquire(struct role *role, shmheap_ref ref); /* NULL: the ref is stale */
struct stamp *role_try_lookup(struct role *role, const char *name); /* NULL: no such name */
struct stamp *role_try_realloc(struct role *role, struct stamp *block,
                               size_t size); /* NULL: full */
shmheap_ref role_share(struct role *role, struct stamp *block);
void role_publish(struct role *role, const char *name, struct stamp *block);
void role_free(struct role *role, struct stamp *block);

/* Stamps and remembers a block that the scenario allocated itself. */
struct stamp *role_keep(struct role *role, void *block, size_t size);

/* Opens `count` more connections, each of which holds the block. */
void role_invite(struct role *role, shmheap_ref ref, size_t count);

/* Frees the blocks remembered after the first `count`. */
void role_free_since(struct role *role, size_t count);

/* Asks for the whole heap and gives it back if it gets it. Either way that recalls the idle slabs
 * of every other thread. */
void role_squeeze(struct role *role);

/* Runs a step in a new thread, which then exits. */
void role_in_thread(struct role *role, void (*step)(struct role *role));

/* Does a little of everything, as any bystander might, and keeps some blocks. */
void role_work(struct role *role);

void role_close(struct role *role);
