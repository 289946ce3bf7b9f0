/* A heap over a range of bytes: formatting one, and opening one that exists. */
#pragma once

#include "lib/cause.h"
#include "lib/space.h"

enum {
    /* Below this size slabs are 16 KiB, so that a few threads' classes do not use up the heap. */
    LARGE_SLAB_HEAP = 32 << 20
};

struct actor;
struct block;

/* What lib/ needs of the operating system. A hook may be NULL. */
struct host {
    /* Runs a full memory barrier in every thread of every process; false if it cannot. */
    bool (*barrier)(void);
    /* The first offset at or after this one that is not in a hole; UINT64_MAX if there is none. */
    uint64_t (*next_data)(const struct host *host, uint64_t offset);
    /* Zeroes a range, and gives back the memory of the system's pages that lie wholly in it. */
    bool (*punch)(const struct host *host, uint64_t offset, uint64_t bytes);
    /* Wakes every thread of every process that sleeps on a word of the segment. */
    void (*wake)(_Atomic uint32_t *word);
    /* Wakes whoever polls one of the heap's doorbells; false if it cannot. */
    bool (*ring)(const struct host *host, uint32_t doorbell);
    /* Nanoseconds. It ends a step of work that forged metadata has made longer than it reckons. */
    int64_t (*clock)(void);
    /* How often to start over on a bucket that writers keep changing; 0 is for ever. */
    uint32_t patience;
    /* Is offered a user's block whose last hold has gone. True if it took it: see hold_salvage().
     */
    bool (*keep)(struct actor *actor, struct block *block, uint64_t ref);
    struct doorbells *doorbells; /* for `ring` alone */
    uint32_t page_size;          /* the system's; set if `punch` is */
    int fd;                      /* of the segment, or -1; for the hooks alone */
};

/* One process's view of a heap. It is not written after heap_format() or heap_open(). */
struct heap {
    struct header *header;
    _Atomic uint64_t *fallbacks; /* for each class, its requests that got a larger block */
    struct client *clients;
    struct seat *seats;
    _Atomic uint64_t *buckets;
    struct record *records;
    struct hintset spare_records[USE_COUNT]; /* groups that have a free record */
    _Atomic uint64_t *node_groups;           /* a bit for each group of USE_NODES */
    _Atomic uint64_t *vacant_groups;         /* a bit for each group that scans may skip */
    struct space spaces[SPACE_COUNT];
    struct shape shape;
    uint64_t id;
    struct host host;
    struct tally *tally; /* set by its one process if it has a cap on blocks */
};

/* The shape of a daemon's heap. A max_size of 0 means that it cannot grow. */
void shape_init(struct shape *shape, uint64_t size, uint64_t max_size);

enum cause heap_measure(const struct shape *shape, uint64_t *segment_bytes);

/* `segment` is aligned to shape->alignment, and is zero up to heap_blocks_offset(). */
enum cause heap_format(struct heap *heap, void *segment, const struct shape *shape, uint64_t id,
                       const struct host *host);
enum cause heap_open(struct heap *heap, void *segment, uint64_t segment_bytes,
                     const struct host *host);

uint64_t heap_checksum(uint64_t id, const struct shape *shape);

/* Whether the header still says what it said when the heap was opened. */
bool heap_header_is_intact(const struct heap *heap);

enum cause heap_grow(struct heap *heap, uint64_t size);

static inline uint64_t heap_size(const struct heap *heap)
{
    return page_bytes(space_page_count(&heap->spaces[SPACE_BLOCKS]));
}

/* The offset in the segment of anything in it. */
static inline uint64_t heap_offset_of(const struct heap *heap, const volatile void *address)
{
    return (uint64_t)((const volatile char *)address - (const char *)heap->header);
}

/* The first index in [from, limit) of an array in the segment whose element is not in a hole, or
 * `limit`. A hole reads as zero, but reading it allocates a page. It costs a system call. */
uint64_t heap_skip_holes(const struct heap *heap, const volatile void *array, size_t element_size,
                         uint64_t from, uint64_t limit);

static inline int64_t heap_clock(const struct heap *heap)
{
    return heap->host.clock ? heap->host.clock() : 0;
}

/* The segment below this offset is metadata. */
static inline uint64_t heap_blocks_offset(const struct heap *heap)
{
    return heap_offset_of(heap, heap->spaces[SPACE_BLOCKS].data);
}
