/* The reference model: what a heap should contain, kept in plain arrays. It knows who holds each
 * block, and nothing of slabs, runs or records. */
#pragma once

#include "tests/harness/harness.h"

enum {
    CLIENTS_MAX = 3,
    ITEMS_MAX = 400,
    NAMES = 24,
    BACKLOG_MAX = 8,
};

/* A block. It is live while anything below holds it. */
struct item {
    unsigned holds[CLIENTS_MAX];
    unsigned names;
    unsigned messages;
    bool in_arena;

    bool pooled;
    bool shared;
    bool sent;
    shmheap_ref ref;       /* 0 until someone asks; it is kept when the block goes */
    shmheap_offset offset; /* 0 while names alone hold it, since it may then move */
    size_t size;
    size_t usable;
    uint64_t tag; /* of its pattern */
};

/* What a name or a message holds. */
struct entry {
    struct item *item;
    size_t length;
};

/* The messages that wait in a queue, or for one subscriber, oldest first. */
struct backlog {
    struct entry entries[BACKLOG_MAX];
    unsigned count;
};

struct model {
    struct item items[ITEMS_MAX];
    struct entry names[NAMES];
    struct backlog backlogs[CLIENTS_MAX];
    struct item *root; /* of the arena */
};

bool item_is_live(const struct item *item);

/* Whether it must stay where it is. */
bool item_is_pinned(const struct item *item);

/* These three take a hold away from a client, a name and a channel. */
void model_drop(struct item *item, unsigned client);
void model_unname(struct entry *name);
struct entry model_dequeue(struct backlog *backlog);

/* Notes where an item is, and requires that no other lies there. */
void model_place(const struct model *model, struct item *item, shmheap_offset offset);

/* Of the live blocks that are not a pool's. */
struct usage model_usage(const struct model *model);

/* The bytes that count towards a client's quota. */
uint64_t model_charge(const struct model *model, unsigned client);

/* The objects that are out of the pool. */
size_t model_objects(const struct model *model);
