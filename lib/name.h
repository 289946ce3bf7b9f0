/* Names: a lock-free hash table whose entries hold blocks. */
#pragma once

#include "lib/node.h"

struct name_info {
    const char *name;
    uint64_t ref;
    uint64_t length;
};

typedef void (*name_visitor)(void *context, const struct name_info *info);

enum name_mode {
    NAME_REPLACE,
    NAME_IF_ABSENT, /* CAUSE_NAME_TAKEN if it exists */
};

/* Makes the name hold the block behind `ref`, which the client holds. */
enum cause name_publish(struct actor *actor, const struct key *key, uint64_t ref, uint64_t length,
                        enum name_mode mode);

/* Takes a hold for the client on what the name holds. info->name points into `key`. */
enum cause name_lookup(struct actor *actor, const struct key *key, enum object_kind object,
                       void **address, struct name_info *info);

/* Works even when the tables are full. */
enum cause name_unpublish(struct actor *actor, const struct key *key);

/* Gives a bucket a new node with the same names, which is how a node moves. */
enum cause name_rebuild(struct actor *actor, uint32_t bucket);

/* The same, but only if the name holds the block behind `ref`, or that is 0. */
enum cause name_unpublish_ref(struct actor *actor, const struct key *key, uint64_t ref);

/* Where a listing ends that has run out of the host's patience, and is incomplete. */
#define NAME_LIST_CONTENDED UINT32_MAX

/* Visits the names of the next bucket; false when there are no more. *cursor starts at 0. A name
 * that exists throughout is visited exactly once, and the visitor may change the table. */
bool name_list(const struct heap *heap, enum name_space space, uint32_t *cursor, name_visitor visit,
               void *context);

/* Whether the bucket that a NAMED cell belongs to refers to it at this moment. True, which
 * leaves the pin alone, if the host runs out of patience. */
bool name_refers_to(const struct heap *heap, uint64_t ref, uint64_t cell_value);

/* Drops the pins that a seat of the actor's dead client had made in vain or had cut loose. */
void name_recover(struct actor *actor, struct seat *seat);
