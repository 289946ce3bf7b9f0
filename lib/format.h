/* The format of a segment: everything that is shared between processes.
 *
 *   header | fallbacks | clients | seats | buckets | record hints | records
 *          | metadata of the tables | metadata of the blocks | tables | blocks
 *
 * A space is a range of pages with an allocator over it, and there are two: the blocks, which users
 * allocate, and the tables, where the heap keeps its own objects of varying size. The blocks come
 * last, so that a write past the end of one cannot reach allocator state. A space's metadata is
 *
 *   zones   a bit for each zone whose part of `heads` has ever been written, so scans skip holes
 *   heads   a bit for each page at which a run begins                                     heads.c
 *   pages   a word for each page, which describes the run that begins there               run.c
 *   links   a word for each page, written only where a chunk of a pool begins      pool_chunk.c
 *   spills  for each group, the run that last reached into it from before (a hint)        heads.c
 *   gaps    a tree of the longest free gap under each node (hints)                        gaps.c
 *   dirty   at a slab's first page: a slot was freed that its owner has not seen (a hint) slab.c
 *   spare   for each class, the set of ownerless slabs with free slots (hints)            hintset.c
 *   slots   a state word for each block of each slab                                      slab.c
 *
 * Every offset follows from struct shape (layout.c), and all-zero is the empty state of every part,
 * so a fresh segment is one large hole. state.h and cell.h pack and unpack the words.
 *
 * Cache lines are kept apart by padding and not by _Alignas, because a heap in a caller's buffer
 * may lie at any multiple of BLOCK_ALIGNMENT.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FORMAT_MAGIC UINT64_C(0x007061656d686873) /* tells byte order as well */
#define HEAP_SIZE_MAX (UINT64_C(1) << 40)
#define TABLES_SIZE_MAX (UINT64_C(1) << 32) /* a bucket has 28 bits for an aligned offset */

enum {
    FORMAT_VERSION = 1,

    CACHE_LINE = 64,
    BLOCK_ALIGNMENT = 16,
    BLOCK_ALIGNMENT_MAX = 1 << 21,
    HEAP_PAGE_SHIFT = 12,
    HEAP_PAGE_SIZE = 1 << HEAP_PAGE_SHIFT,
    GROUP_PAGES = 512,    /* one cache line of `heads` */
    ZONE_PAGES = 1 << 14, /* half a page of `heads` */

    SLAB_SHIFT_MAX = 16,
    CLASS_MAX = 64,
    CLASS_SIZE_MAX = 1 << 14, /* a slab has at least four blocks */
    SLOT_TIERS = 5,

    CLIENT_MAX = (1 << 12) - 1,
    CLIENT_NAME_SIZE = 32,
    SEAT_LIMIT = 1 << 16,
    RECORD_LIMIT = 1 << 28,
    RECORD_GROUP = 64, /* one page of records */
    RECORD_CELLS = 3,
    BUCKET_LIMIT = 1 << 18,
    BUCKETS_PER_PAGE = HEAP_PAGE_SIZE / 8,
    NAME_BYTES_MAX = 255,

    CHANNEL_CAPACITY_MAX = 1 << 16, /* the daemon may have to free this many in one step */
    CHANNEL_SUBSCRIBERS_MAX = 1 << 10,
    DOORBELL_COUNT = 8,
};

enum space_index {
    SPACE_BLOCKS,
    SPACE_TABLES,
    SPACE_COUNT,
};

enum tuning_flag {
    TUNING_STRICT = 1,     /* blocks come from the reserve alone */
    TUNING_KEEP_SLABS = 2, /* an empty slab keeps its class */
    TUNING_ALL = TUNING_STRICT | TUNING_KEEP_SLABS,
};

/* What is fixed when a heap is formatted. */
struct shape {
    uint64_t size;        /* room for blocks at first */
    uint64_t max_size;    /* what it may grow to */
    uint64_t tables_size; /* room for the tables */
    uint32_t alignment;   /* of the first block, within the segment */
    uint32_t clients;     /* the highest client id */
    uint32_t seats;       /* the first clients + 1 are the clients' own; the rest are for threads */
    uint32_t records;     /* a multiple of RECORD_GROUP */
    uint32_t buckets;     /* a power of two */
    uint32_t slab_shift;
    uint32_t class_count;   /* of the blocks; 0 for the standard classes, which the tables use */
    uint32_t min_alignment; /* of every block */
    uint32_t max_blocks;    /* 0 for no cap; only a heap of one process has one: see tally.c */
    uint32_t tuning;        /* enum tuning_flag */
    uint32_t split_pages;   /* a run takes along a remainder of fewer pages than this */
    uint32_t reserved;
    uint32_t class_sizes[CLASS_MAX];
    uint32_t class_reserves[CLASS_MAX]; /* blocks: see reserve.h */
};

struct space_header {
    _Atomic uint32_t page_count; /* only grows */
    _Atomic uint32_t high_water; /* the end of the highest run there has been, in pages */
};

struct header {
    uint64_t magic;
    uint32_t version;
    uint32_t reserved;
    uint64_t id;       /* random; also seeds the hash of names */
    uint64_t checksum; /* of id and shape */
    struct shape shape;
    uint64_t rest_of_shape_line[3];

    /* Nothing at or past these ends has been used. */
    _Atomic uint32_t client_end;
    _Atomic uint32_t seat_end;
    _Atomic uint32_t record_end;
    struct space_header spaces[SPACE_COUNT];
    uint32_t rest_of_ends_line[9];

    _Atomic uint64_t generation; /* the next to hand out */
    uint64_t rest_of_generation_line[7];

    /* A bit for each page of buckets that has been written. */
    _Atomic uint64_t bucket_pages[BUCKET_LIMIT / BUCKETS_PER_PAGE / 64];
};

enum client_state {
    CLIENT_FREE,
    CLIENT_LIVE,
    CLIENT_CLOSED, /* it has swept itself; only its id is left to take back */
};

/* A client's footprints bound the pages and records that it may have marked as its own. */
enum footprint {
    FOOTPRINT_BLOCKS = SPACE_BLOCKS,
    FOOTPRINT_TABLES = SPACE_TABLES,
    FOOTPRINT_RECORDS,
    FOOTPRINT_COUNT,
};

struct client_info {
    uint32_t pid; /* for display only */
    uint32_t uid;
    uint64_t quota_bytes; /* 0 for none */
    uint64_t attached_at; /* seconds since the epoch */
    char name[CLIENT_NAME_SIZE];
};

/* The two copies of a block that a client is moving: see move.c. */
struct move_intent {
    _Atomic uint64_t ref; /* 0 for none */
    _Atomic uint64_t offsets[2];
};

struct client {
    _Atomic uint32_t state;
    uint32_t reserved;
    struct client_info info;
    _Atomic uint64_t footprints[FOOTPRINT_COUNT];
    _Atomic uint64_t charged_bytes; /* kept only under a quota */
    struct move_intent move;
    _Atomic uint64_t allocations; /* by its threads that have left their seats */
};

/* A name's hold that an operation is about to make or to drop. */
struct pin_intent {
    _Atomic uint64_t ref;
    _Atomic uint64_t cell_value;
};

enum {
    SEAT_PINS = 4
};

/* What a thread is doing in an arena. Others may set flags in its status: see arena_link.c. */
struct arena_intent {
    _Atomic uint64_t status;
    _Atomic uint64_t slot;
    _Atomic uint64_t expected;
    _Atomic uint64_t desired;
};

/* Where one thread says what it is in the middle of. Only that thread writes it, permits aside. */
struct seat {
    _Atomic uint32_t client;               /* 0 while vacant */
    _Atomic uint32_t record;               /* the one it is taking or giving back: see record.c */
    _Atomic uint64_t hazard;               /* the slab it is taking a slot from: see cache.c */
    _Atomic uint64_t claim;                /* the page it last claimed or gave up: see run.c */
    _Atomic uint64_t allocations;          /* how many blocks it has allocated, for rates */
    _Atomic uint64_t sending;              /* the ref of the block it is sending: see message.c */
    _Atomic uint64_t allocations_before;   /* how many of those were by its earlier occupants */
    _Atomic uint64_t pool_chunk;           /* the one it is adding: see pool_chunk.c */
    _Atomic uint32_t permits[SPACE_COUNT]; /* to take slots; others may clear them: see slab.c */
    struct pin_intent pins[SEAT_PINS];     /* see name.c */
    struct arena_intent arena;
    _Atomic uint64_t bucket; /* plus 1: the one it is taking a name out of: see name.c */
    uint64_t rest_of_arena_line[3];
};

/* Names have a chain of their own, so that a million of them do not slow down a process's holds. */
enum chain {
    CHAIN_HOLDERS,
    CHAIN_NAMES,
    CHAIN_COUNT,
};

/* What a group of records is preferred for: see record.c. */
enum record_use {
    USE_BLOCKS,
    USE_NODES,
    USE_COUNT,
};

/* Says who holds a shared block. When its cells run out, more records are chained to it. */
struct record {
    _Atomic uint64_t header;
    _Atomic uint64_t place;              /* where the block is; in an extension, the base's ref */
    _Atomic uint64_t links[CHAIN_COUNT]; /* first extensions; in an extension, [0] is the next */
    _Atomic uint64_t note;               /* free for the kind of hold to use */
    _Atomic uint64_t cells[RECORD_CELLS];
};

/* One name. Its key follows, NUL-padded to whole words. */
struct entry {
    _Atomic uint64_t identity; /* hash:32 | unused:16 | name space:8 | key bytes:8 */
    _Atomic uint64_t length;
    _Atomic uint64_t ref;
    _Atomic uint64_t cell;
    _Atomic uint64_t cell_value;
    _Atomic uint64_t key[];
};

/* All the names of one bucket: a block in the tables, never changed once the bucket points to it.
 */
struct node {
    _Atomic uint64_t entry_words;
    _Atomic uint64_t ref; /* the bucket's hold on this node */
    _Atomic uint64_t cell;
    _Atomic uint64_t cell_value;
    _Atomic uint64_t entries[];
};

enum pool_hook {
    POOL_CONSTRUCTS = 1,
    POOL_RESETS = 2,
};

/* What is fixed when a pool is made. */
struct pool_settings {
    uint64_t object_size;
    uint32_t alignment;
    uint32_t initial_count;
    uint32_t max_count; /* 0 for none */
    uint32_t grow_percent;
    uint32_t low_percent;
    uint32_t hooks; /* those that every user must have */
};

enum pool_recall {
    RECALL_NONE,
    RECALL_BEGUN,
    RECALL_DONE,
};

/* A pool: an object in the tables. Its objects are in the blocks. */
struct pool_header {
    struct pool_settings settings;
    _Atomic uint32_t goal;   /* how many objects it is to have; only rises */
    _Atomic uint32_t recall; /* see pool_cache.c */
    _Atomic uint64_t first;  /* the link to its first chunk */
    _Atomic uint64_t tail;
    _Atomic uint64_t doomed; /* how far its destructor has got */

    /* Hints that getters write, on a line of their own. */
    _Atomic uint64_t stamp;
    _Atomic uint32_t countdown;
    uint32_t rest_of_hints_line[13];
};

enum channel_kind {
    CHANNEL_QUEUE,
    CHANNEL_BROADCAST,
};

enum channel_policy {
    POLICY_WAIT = 1,
    POLICY_FAIL,
    POLICY_DROP_OLDEST,
};

struct channel_settings {
    uint32_t kind;
    uint32_t policy;
    uint32_t capacity;
    uint32_t max_subscribers; /* 0 in a queue */
    uint32_t keeps_latest;
};

/* Those who wait for one event of a channel: see waiters.c. */
struct waiters {
    _Atomic uint32_t sleepers; /* a futex */
    _Atomic uint32_t pollers;  /* they wait for a doorbell */
};

struct ring_slot {
    _Atomic uint64_t word;
    _Atomic uint64_t hint;
};

struct subscriber {
    _Atomic uint64_t cursor;
    _Atomic uint64_t missed;
    uint64_t rest_of_line[6];
};

/* A block in the tables. Senders and receivers each write a cache line of their own, and the first
 * stays unwritten while nobody sleeps. A power of two of slots follows, then the subscribers. */
struct channel {
    struct channel_settings settings;
    _Atomic uint32_t removed;
    _Atomic uint32_t subscriber_end;
    uint32_t reserved;
    struct waiters waiters[2]; /* for a message, and for room */
    uint64_t rest_of_first_line[2];

    _Atomic uint64_t tail;
    _Atomic uint64_t head_seen; /* some value that the head has had */
    _Atomic uint64_t dropped;
    uint64_t rest_of_tail_line[5];

    _Atomic uint64_t head;
    uint64_t rest_of_head_line[7];

    struct ring_slot slots[];
};

_Static_assert(offsetof(struct pool_header, stamp) == 64 && sizeof(struct pool_header) == 128,
               "format");
_Static_assert(offsetof(struct channel, tail) == 64 && offsetof(struct channel, head) == 128,
               "format");
_Static_assert(offsetof(struct channel, waiters) == 32 && sizeof(struct channel) == 192, "format");
_Static_assert(sizeof(struct ring_slot) == 16 && sizeof(struct subscriber) == 64, "format");
_Static_assert(sizeof(struct shape) == 584, "format");
_Static_assert(offsetof(struct header, shape) == 32, "format");
_Static_assert(offsetof(struct header, client_end) == 640, "format");
_Static_assert(offsetof(struct header, generation) == 704, "format");
_Static_assert(offsetof(struct header, bucket_pages) == 768, "format");
_Static_assert(sizeof(struct header) <= 1024, "layout.c sets this much aside");
_Static_assert(offsetof(struct client, footprints) == CACHE_LINE, "format");
_Static_assert(sizeof(struct client) == 128, "format");
_Static_assert(sizeof(struct seat) == 192, "format");
_Static_assert(sizeof(struct record) == CACHE_LINE, "format");
_Static_assert(sizeof(struct entry) == 40 && sizeof(struct node) == 32, "format");
