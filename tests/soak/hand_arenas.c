/* Moves on arenas. Others may unlink and free a linked block at any time, so a hand reads a block
 * only before it links it or after it has unlinked it. */
#include "tests/soak/hand.h"

enum {
    TABLE_SLOTS = 64,
    SCRATCH_BLOCKS = 32,
    REMOVE_ONE_IN = 64, /* closes */
};

struct place {
    enum arena_use use;
    shmheap_arena *arena;
    shmheap_offset *slot; /* NULL for the root */
};

static shmheap_arena *hand_arena(struct hand *hand, enum arena_use use)
{
    if (!hand->arenas[use])
        REQUIRE(hand->arenas[use] =
                    shmheap_arena_open(hand->heap, name_of("arena", use).text, NULL));
    return hand->arenas[use];
}

/* NULL if there is no room for it. */
static shmheap_offset *arena_table(struct hand *hand, shmheap_arena *arena)
{
    shmheap_offset *table = shmheap_arena_root(arena);

    if (table || !(table = shmheap_calloc(hand->heap, TABLE_SLOTS, sizeof(*table))))
        return table;
    if (shmheap_arena_link(arena, NULL, NULL, table) < 0)
        REQUIRE(errno == EAGAIN && shmheap_free(hand->heap, table) == 0);
    return shmheap_arena_root(arena);
}

static bool place_pick(struct hand *hand, enum arena_use use, struct place *place)
{
    *place = (struct place){use, hand_arena(hand, use), NULL};
    if (use == ARENA_VOLATILE)
        return true;
    if (!(place->slot = arena_table(hand, place->arena)))
        return false;
    place->slot += hand_pick(hand, TABLE_SLOTS);
    return true;
}

static bool place_was_reset(const struct place *place)
{
    return place->use == ARENA_VOLATILE && errno == ESTALE;
}

struct stamp *use_link(struct hand *hand, struct stamp *stamp)
{
    struct place place;

    if (!place_pick(hand, hand_pick(hand, ARENAS), &place))
        return stamp;
    if (shmheap_arena_link(place.arena, place.slot, NULL, stamp) == 0) {
        hand_count(hand, DEED_LINK);
        return NULL;
    }
    REQUIRE(errno == EAGAIN || errno == EBUSY || place_was_reset(&place));
    return place_was_reset(&place) ? NULL : stamp;
}

struct stamp *gain_by_unlink(struct hand *hand)
{
    struct place place;

    if (!place_pick(hand, hand_pick(hand, ARENAS), &place))
        return NULL;

    struct stamp *stamp = place.slot ? shmheap_follow(shmheap_base(hand->heap), place.slot)
                                     : shmheap_arena_root(place.arena);

    if (!stamp)
        return NULL;
    if (shmheap_arena_unlink(place.arena, place.slot, stamp, NULL) < 0) {
        /* By now the block may be another's, or none. */
        REQUIRE(errno == EAGAIN || errno == EPERM || errno == EINVAL || place_was_reset(&place));
        return NULL;
    }
    stamp_verify(stamp, stamp->tag);
    hand_count(hand, DEED_UNLINK);
    return stamp;
}

void errand_arena_block(struct hand *hand)
{
    size_t size = hand_size(hand);
    struct place place;

    if (!place_pick(hand, ARENA_TABLE, &place))
        return;

    struct stamp *stamp = hand_stamp(hand, shmheap_arena_alloc(place.arena, size), size);

    if (stamp && shmheap_arena_link(place.arena, place.slot, NULL, stamp) < 0)
        REQUIRE(errno == EAGAIN && shmheap_arena_free(place.arena, stamp) == 0);
}

void errand_reset_arena(struct hand *hand)
{
    shmheap_arena *arena = hand_arena(hand, ARENA_VOLATILE);

    /* These are not written, since another's reset may free them first. */
    for (uint64_t count = hand_pick(hand, 8); count > 0; count--)
        REQUIRE(shmheap_arena_alloc(arena, hand_size(hand)) || errno == ENOMEM);
    if (shmheap_arena_reset(arena) == 0)
        hand_count(hand, DEED_RESET);
    else
        REQUIRE(errno == EBUSY);
}

void errand_leave_arena(struct hand *hand)
{
    enum arena_use use = hand_pick(hand, ARENAS);

    shmheap_arena_close(hand->arenas[use]);
    hand->arenas[use] = NULL;
    if (hand_one_in(hand, REMOVE_ONE_IN))
        REQUIRE(shmheap_arena_remove(hand->heap, name_of("arena", use).text) == 0 ||
                errno == ENOENT);
}

static void scratch_fill(struct hand *hand, shmheap_arena *arena)
{
    struct held blocks[SCRATCH_BLOCKS];
    size_t count = 0;

    for (size_t i = 0; i < SCRATCH_BLOCKS; i++) {
        size_t size = hand_size(hand);
        struct stamp *stamp = hand_stamp(hand, shmheap_arena_alloc(arena, size), size);

        if (stamp && hand_one_in(hand, 4))
            REQUIRE(shmheap_arena_free(arena, stamp) == 0);
        else if (stamp)
            blocks[count++] = (struct held){stamp, stamp->tag};
    }
    while (count-- > 0)
        stamp_verify(blocks[count].stamp, blocks[count].tag);
}

void errand_scratch(struct hand *hand)
{
    shmheap_arena *arena = shmheap_arena_open(hand->heap, NULL, NULL);

    REQUIRE(arena);
    scratch_fill(hand, arena);
    REQUIRE(shmheap_arena_reset(arena) == 0);
    scratch_fill(hand, arena);
    shmheap_arena_close(arena);
    hand_count(hand, DEED_SCRATCH);
}
