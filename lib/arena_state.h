/* The words of arenas.
 *
 *   owner      id:21 | life:6                     id: where the arena lies in the tables
 *   state      ARENA | vacant:1 | owner:27        vacant: a free slot that any writer may take
 *   slab word  doomed:1 | solo:1 | owner:27 | ARENA_SLAB | seat:16 | class:8
 *   control    life:6 | root:41
 *   status     serial:24 | flags:13 | owner:27    of a seat's arena_intent
 *
 * A life is the time from one reset to the next. A solo arena has no name, and one user.
 */
#pragma once

#include "lib/space.h"

enum {
    ARENA_SIZE = 2048,
    ARENA_LIVES = 64,
    ARENA_MAP_BITS = 4096,
    ARENA_OWNER_BITS = 27,
    ARENA_ROOT_BITS = 41,
    /* Users' offsets count from this far before the first block, which leaves 0 to mean none. */
    ARENA_OFFSET_BIAS = HEAP_PAGE_SIZE,
};

/* Where in the blocks an arena may have something: bit n stands for the places of slabs n,
 * n + ARENA_MAP_BITS and so on. A bit is set before the word that needs it is written. */
enum arena_map {
    MAP_OWN,    /* its slabs, and the first pages of its runs */
    MAP_LODGED, /* blocks that were handed to it, in whatever slab they lie */
    MAP_COUNT,
};

/* Hints for allocating in one class. */
struct arena_lane {
    _Atomic uint32_t slab; /* the one in use */
    _Atomic uint32_t slot; /* the next to try in it */
    _Atomic uint32_t look; /* the page at which the search for a slab with room goes on */
};

struct arena {
    _Atomic uint64_t control;
    _Atomic uint64_t writers; /* bit n: a seat whose index is n modulo 64 has entered the arena */
    uint64_t rest_of_line[6];
    struct arena_lane lanes[CLASS_MAX];
    _Atomic uint64_t maps[MAP_COUNT][ARENA_MAP_BITS / 64];
};

_Static_assert(sizeof(struct arena) == 1856 && sizeof(struct arena) <= ARENA_SIZE, "format");
_Static_assert(TABLES_SIZE_MAX / ARENA_SIZE * ARENA_LIVES == 1 << ARENA_OWNER_BITS, "format");

static inline uint32_t owner_make(uint32_t id, uint32_t life)
{
    return id * ARENA_LIVES + life;
}

static inline uint32_t owner_id(uint32_t owner)
{
    return owner / ARENA_LIVES;
}

static inline uint32_t owner_life(uint32_t owner)
{
    return owner % ARENA_LIVES;
}

static inline uint32_t arena_state(uint32_t owner)
{
    return state_make(TAG_ARENA, owner);
}

static inline uint32_t arena_vacant(uint32_t owner)
{
    return STATE_VACANT | owner;
}

/* The same for an arena's block and for its vacant slot. */
static inline uint32_t state_vacated(uint32_t state)
{
    return state | STATE_VACANT_BIT;
}

/* Of a state or a status. */
static inline uint32_t owner_of(uint64_t word)
{
    return (uint32_t)bit_field(word, 0, ARENA_OWNER_BITS);
}

#define ARENA_SLAB_SOLO (UINT64_C(1) << 59)
#define ARENA_SLAB_DOOMED (UINT64_C(1) << 60)

static inline uint64_t arena_slab_word(uint32_t owner, uint32_t class_id, bool solo)
{
    return page_make(state_make(TAG_ARENA_SLAB, class_id), owner) | (solo ? ARENA_SLAB_SOLO : 0);
}

static inline uint32_t arena_slab_owner(uint64_t word)
{
    return owner_of(page_extra(word));
}

/* The same slab in the hands of `seat`, or of nobody. */
static inline uint64_t arena_slab_with_seat(uint64_t word, uint32_t seat)
{
    return (word & ~(uint64_t)0xffff00) | seat << 8;
}

static inline bool arena_slab_is_of(uint64_t word, uint32_t owner)
{
    return page_tag(word) == TAG_ARENA_SLAB && arena_slab_owner(word) == owner;
}

static inline uint64_t control_make(uint32_t life, uint64_t root)
{
    return (uint64_t)life << ARENA_ROOT_BITS | root;
}

static inline uint32_t control_life(uint64_t control)
{
    return (uint32_t)(control >> ARENA_ROOT_BITS) % ARENA_LIVES;
}

static inline uint64_t control_root(uint64_t control)
{
    return bit_field(control, 0, ARENA_ROOT_BITS);
}

#define STATUS_FLAG(n) (UINT64_C(1) << (ARENA_OWNER_BITS + (n)))
#define STATUS_ANNOUNCED STATUS_FLAG(0) /* no reset may begin this life anew */
#define STATUS_ENTERED STATUS_FLAG(1)   /* and it was the current one after that */
#define STATUS_NOTED STATUS_FLAG(2)     /* the rest are a link's: see arena_link.c */
#define STATUS_GIVES STATUS_FLAG(3)
#define STATUS_TAKES STATUS_FLAG(4)
#define STATUS_ARMED STATUS_FLAG(5)
#define STATUS_SEEN STATUS_FLAG(6)
#define STATUS_BEATEN STATUS_FLAG(7)
#define STATUS_OVERRULED STATUS_FLAG(8)
#define STATUS_WON STATUS_FLAG(9)

static inline uint64_t status_serial(uint64_t status)
{
    return status >> 40;
}

/* The status of a seat that has ended this operation and begun no other. */
static inline uint64_t status_after(uint64_t status)
{
    return (status_serial(status) + 1) << 40;
}
