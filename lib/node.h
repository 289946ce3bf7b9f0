/* Keys, and the nodes that buckets point to.
 *
 *   bucket  version:36 | node:28     the node's offset in the tables, in 16-byte units, plus 1
 *
 * A node's entries are in the order of key_precedes().
 *
 * A reader takes no hold on a node, which may be freed and reused under it. So every read is
 * bounded, and nothing read counts until node_view_is_current() has said that the bucket is as it
 * was.
 */
#pragma once

#include "lib/hold.h"

enum name_space {
    NAMES_BLOCKS,
    NAMES_CHANNELS,
    NAMES_ARENAS,
    NAMES_POOLS,
    NAMES_DEBUG,
};

enum {
    KEY_WORDS = (NAME_BYTES_MAX + 1) / sizeof(uint64_t)
};

struct key {
    uint64_t identity; /* as in struct entry */
    union {
        uint64_t words[KEY_WORDS];
        char text[NAME_BYTES_MAX + 1];
    };
};

enum cause key_init(struct key *key, const struct heap *heap, enum name_space space,
                    const char *name);
/* A key that no name has, in a given bucket. */
void key_init_bucket(struct key *key, uint32_t bucket);

uint32_t key_bucket(const struct key *key, const struct heap *heap);
enum name_space key_space(const struct key *key);

/* An order with no meaning but that it is total. */
bool key_precedes(const struct key *a, const struct key *b);

struct node_view {
    _Atomic uint64_t *bucket;
    uint64_t word;
    struct node *node; /* NULL if the bucket is empty */
    _Atomic uint64_t *next;
    _Atomic uint64_t *end;
};

void node_view_open(struct node_view *view, const struct heap *heap, uint32_t bucket);
bool node_view_is_current(const struct node_view *view);
bool node_view_is_empty(const struct node_view *view);
uint64_t node_view_version(const struct node_view *view);

/* Returns each entry in turn, then NULL. */
struct entry *node_view_next(struct node_view *view);

/* Goes on to the entry with this key, or returns NULL. */
struct entry *node_view_find(struct node_view *view, const struct key *key);

/* The bucket's hold on the node; its ref is 0 if there is no node. */
struct pin node_view_pin(const struct node_view *view);

/* Points the bucket at `node`, which may be NULL, if it has not changed since the view was opened.
 */
bool node_view_commit(const struct node_view *view, struct heap *heap, const struct node *node);

/* Whether a bucket may ever have been written. Reading one that has not could fault in a page. */
bool bucket_is_used(const struct heap *heap, uint32_t bucket);

struct pin entry_pin(const struct entry *entry);
uint64_t entry_length(const struct entry *entry);

/* Only for the entry that the view last returned. */
void entry_key(const struct entry *entry, const struct node_view *view, struct key *key);

/* The most words of entries that a node may have. Chance fills the tables long before that. */
uint64_t node_words_max(const struct heap *heap);

/* Building a node: the size to allocate, then its entries one by one, then its own pin. */
uint64_t node_size(uint64_t entry_words);
uint64_t node_entry_words(const struct key *key);
void node_append(struct node *node, uint64_t *used_words, const struct key *key, uint64_t length,
                 const struct pin *pin);
void node_finish(struct node *node, uint64_t used_words, const struct pin *pin);
