/* Windows that the crash explorer cannot reach, because two parties must be halted at once or the
 * heap must be full. What a halted party has done is written by hand. */
#include "lib/arena_life.h"
#include "lib/arena_link.h"
#include "lib/reclaim.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"

static enum cause try_alloc(struct actor *actor, uint64_t size)
{
    void *address;

    return block_alloc(actor, SPACE_BLOCKS, size, BLOCK_ALIGNMENT, &address);
}

/* Fills the heap, and frees its last block as a thread would that read the slab's word just before
 * it lost the slab. Returns how often an allocation is then refused, up to `most`. */
static unsigned refusals_after_a_silent_free(uint64_t heap_size, uint64_t size, unsigned most)
{
    struct heap *heap = bare_heap(heap_size);
    struct actor *freer = bare_actor(heap), *other = bare_actor(heap);
    struct block last;
    unsigned refusals = 0;

    for (uint64_t count = heap_size / size; count != 0; count--)
        last = bare_alloc(freer, size);
    REQUIRE_EQ(try_alloc(freer, size), CAUSE_HEAP_FULL);
    *last.slot = STATE_FREE;
    while (refusals < most && try_alloc(other, size) == CAUSE_HEAP_FULL)
        refusals++;
    return refusals;
}

TEST(a_free_that_no_flag_reports_is_found_before_the_heap_is_called_full)
{
    REQUIRE_EQ(refusals_after_a_silent_free(4 * MIB, 64, 1), 0);
}

TEST(among_millions_of_blocks_it_is_found_after_a_few_refusals)
{
    REQUIRE_LE(refusals_after_a_silent_free(32 * MIB, 16, 100), 4);
}

/* The larger block fits only once the thread has given up its slabs, the old block's among them. */
TEST(a_block_that_realloc_leaves_in_a_slab_it_gave_up_is_handed_out_once)
{
    daemon_start("4M");

    shmheap *mover = client_connect(), *other = client_connect();
    void *block = pattern_alloc(mover, 100, 1);

    fill_free(mover, fill_heap(mover, 4 * KIB));
    block = shmheap_realloc(mover, block, 4 * MIB - 32 * KIB);
    REQUIRE(block);
    REQUIRE_PATTERN(block, 100, 1);

    void *theirs = pattern_alloc(other, 100, 2);

    REQUIRE(pattern_alloc(mover, 100, 3) != theirs);
    REQUIRE_PATTERN(theirs, 100, 2);
}

/* The steps of a realloc, with a recall after the first. The second then renews the permit. */
TEST(a_block_that_was_found_before_its_slab_was_recalled_is_handed_out_once)
{
    struct heap *heap = bare_heap(4 * MIB);
    struct actor *mover = bare_actor(heap), *other = bare_actor(heap);
    struct block old = bare_alloc(mover, 100);

    reclaim_all(&other->caches[SPACE_BLOCKS], 0);
    bare_alloc(mover, 1000);
    block_release(mover, &old);

    uint64_t theirs = bare_alloc(other, 100).offset;

    REQUIRE(bare_alloc(mover, 100).offset != theirs);
}

static struct arena_view open_arena(struct actor *actor)
{
    struct arena_view view;
    struct key key;

    REQUIRE_EQ(key_init(&key, actor->heap, NAMES_ARENAS, "subject"), CAUSE_NONE);
    REQUIRE_EQ(arena_open(actor, &key, true, &view), CAUSE_NONE);
    return view;
}

/* Two writers unlink one block, and the loser is dead. Its sweep sees the winner's swap, bids for
 * the block, and is cut short. By the next sweep the winner has linked the block again. */
TEST(a_sweep_that_has_bid_for_an_unlinked_block_yields_to_the_live_winner)
{
    struct heap *heap = bare_heap(4 * MIB);
    struct actor *dead = bare_actor(heap), *winner = bare_actor(heap);
    struct arena_view view = open_arena(winner);
    struct block block = bare_alloc(winner, 100);
    uint64_t offset = block.offset + ARENA_OFFSET_BIAS;
    struct link link = {.desired = offset}, unlink = {.expected = offset, .takes = true};

    REQUIRE_EQ(arena_link(winner, &view, &link), CAUSE_NONE);
    arena_enter(dead, open_arena(dead).arena);
    dead->seat->arena.expected = offset;
    /* The sweep's flags come after the winner's swap, but nothing before it depends on them. */
    dead->seat->arena.status |=
        STATUS_NOTED | STATUS_TAKES | STATUS_ARMED | STATUS_SEEN | STATUS_WON;

    REQUIRE_EQ(arena_link(winner, &view, &unlink), CAUSE_NONE);
    REQUIRE_EQ(arena_link(winner, &view, &link), CAUSE_NONE);
    bare_reap(dead);
    REQUIRE_EQ(block_find(block.space, block.offset, &block), CAUSE_NONE);
    REQUIRE_EQ(block.state, view.state);
}
