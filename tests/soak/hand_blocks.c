/* Moves on plain blocks, refs and names. */
#include <string.h>

#include "tests/soak/hand.h"

enum {
    HOARD_BLOCKS = 512
};

struct stamp *gain_by_alloc(struct hand *hand)
{
    size_t size = hand_size(hand);
    size_t alignment = (size_t)16 << hand_pick(hand, 14);
    char *block;

    switch (hand_pick(hand, 16)) {
    case 0:
        block = shmheap_calloc(hand->heap, 1, size);
        for (size_t at = 0; block && at < size; at += 4 * KIB)
            REQUIRE_EQ(block[at], 0);
        break;
    case 1:
        block = shmheap_aligned_alloc(hand->heap, alignment, size);
        REQUIRE_EQ((uintptr_t)block % alignment, 0);
        break;
    default:
        block = shmheap_alloc(hand->heap, size);
    }
    hand_count(hand, block ? DEED_ALLOC : DEED_FULL);
    return hand_stamp(hand, block, size);
}

struct stamp *gain_by_acquire(struct hand *hand)
{
    size_t box = hand_pick(hand, BOXES);
    shmheap_ref ref = atomic_load(&board->mailboxes[box]);
    struct stamp *stamp = ref ? shmheap_acquire(hand->heap, ref) : NULL;

    REQUIRE(stamp || !ref || errno == ESTALE);
    if (stamp) {
        REQUIRE_GE(shmheap_usable_size(hand->heap, stamp), stamp->size);
        require_delivery(stamp, stamp->size, box, BOXES);
        hand_count(hand, DEED_ACQUIRE);
    }
    return stamp;
}

struct stamp *gain_by_lookup(struct hand *hand)
{
    struct stamp *stamp = box_lookup(hand->heap, hand_pick(hand, BOXES));

    REQUIRE(stamp || errno == ENOENT);
    if (stamp)
        hand_count(hand, DEED_LOOKUP);
    return stamp;
}

struct stamp *use_free(struct hand *hand, struct stamp *stamp)
{
    REQUIRE(shmheap_free(hand->heap, stamp) == 0);
    return NULL;
}

struct stamp *use_realloc(struct hand *hand, struct stamp *stamp)
{
    struct stamp before = *stamp;
    size_t size = hand_size(hand);
    struct stamp *moved = shmheap_realloc(hand->heap, stamp, size);

    REQUIRE(moved || errno == EBUSY || errno == ENOMEM);
    if (!moved)
        return stamp;
    REQUIRE_EQ(moved->size, before.size);
    moved->size = size < before.size ? size : before.size;
    stamp_verify(moved, before.tag);
    stamp_write(moved, size, before.tag);
    hand_count(hand, DEED_REALLOC);
    return moved;
}

struct stamp *use_share(struct hand *hand, struct stamp *stamp)
{
    shmheap_ref ref = shmheap_share(hand->heap, stamp);

    REQUIRE(ref);
    atomic_store(&board->mailboxes[stamp_box(stamp)], ref);
    return stamp;
}

/* The later a box, the more rarely it changes, which gives compaction blocks to move. */
static bool box_may_change(struct hand *hand, size_t box)
{
    return hand_one_in(hand, UINT64_C(1) << box * 12 / BOXES);
}

struct stamp *use_publish(struct hand *hand, struct stamp *stamp)
{
    size_t box = stamp_box(stamp);

    if (box_may_change(hand, box)) {
        REQUIRE(shmheap_publish(hand->heap, name_of("box", box).text, stamp, stamp->size) == 0);
        hand_count(hand, DEED_PUBLISH);
    }
    return stamp;
}

void errand_unpublish(struct hand *hand)
{
    size_t box = hand_pick(hand, BOXES);

    if (box_may_change(hand, box))
        REQUIRE(shmheap_unpublish(hand->heap, name_of("box", box).text) == 0 || errno == ENOENT);
}

static int count_name(void *count, const char *name, size_t length)
{
    (void)length;
    *(size_t *)count += strncmp(name, "box-", 4) == 0;
    return 0;
}

void errand_survey(struct hand *hand)
{
    struct shmheap_stats stats = {.size = sizeof(stats)};
    size_t names = 0;

    REQUIRE(shmheap_list(hand->heap, count_name, &names) == 0);
    REQUIRE_LE(names, BOXES);
    REQUIRE(shmheap_stat(hand->heap, &stats) == 0);
    REQUIRE_EQ(stats.used_bytes + stats.free_bytes, HEAP_SIZE);
}

/* Fills the heap, so that slabs are recalled and others run short. It touches little of it. */
void errand_hoard(struct hand *hand)
{
    void *blocks[HOARD_BLOCKS];
    uint64_t tag = random_next(&hand->random);
    size_t count = 0;

    for (size_t size = 16 * MIB; size >= 4 * KIB && count < HOARD_BLOCKS;) {
        if (hand_stamp(hand, blocks[count] = shmheap_alloc(hand->heap, size), KIB)) {
            stamp_write(blocks[count], KIB, tag + count);
            count++;
        } else {
            hand_count(hand, DEED_FULL);
            size /= 8;
        }
    }
    while (count-- > 0) {
        stamp_verify(blocks[count], tag + count);
        use_free(hand, blocks[count]);
    }
}
