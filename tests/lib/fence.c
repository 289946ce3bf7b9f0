/* After a fence, what was damaged is never handed out again, and the rest of the heap serves on. */
#include "tests/lib/fenced.h"

static enum cause release(const struct block *block)
{
    struct block found;
    enum cause cause = block_find(space, block->offset, &found);

    return cause ? cause : hold_drop(owner, &found);
}

TEST(a_sound_heap_gets_no_fence)
{
    furnish();
    REQUIRE_EQ(fence_all(), 0);
}

TEST(a_damaged_slot_closes_its_slab)
{
    furnish();
    *blocks[0].slot = UINT32_MAX;
    *blocks[1].slot = STATE_FREE; /* which no check can see */
    require_contained();
    REQUIRE_EQ(release(&blocks[0]), CAUSE_DAMAGED);
    REQUIRE(bare_alloc(owner, 100).page != blocks[0].page);
}

TEST(the_sound_blocks_of_a_fenced_slab_can_be_freed)
{
    furnish();
    *blocks[0].slot = UINT32_MAX;
    require_contained();
    REQUIRE_EQ(release(&blocks[1]), CAUSE_NONE);
    REQUIRE(bare_alloc(owner, 100).page != blocks[0].page);
}

TEST(a_slab_whose_word_is_garbled_is_fenced_as_a_run)
{
    furnish();
    space->pages[blocks[0].page] = 1;
    require_contained();
    REQUIRE_EQ(release(&blocks[1]), CAUSE_DAMAGED);
    REQUIRE_EQ(release(&blocks[2]), CAUSE_NONE);
}

TEST(a_run_that_has_lost_its_word_is_fenced_up_to_the_next)
{
    furnish();
    space->pages[blocks[2].page] = 0;
    require_contained();
    REQUIRE_EQ(release(&blocks[2]), CAUSE_DAMAGED);
    REQUIRE_EQ(release(&blocks[3]), CAUSE_NONE);
}

TEST(a_run_that_overlaps_the_next_is_cut_short)
{
    furnish();
    space->pages[blocks[2].page] = page_make(blocks[2].state, blocks[3].page - blocks[2].page + 1);
    require_contained();
    REQUIRE_EQ(release(&blocks[3]), CAUSE_NONE);
}

TEST(a_run_that_reaches_past_the_high_water_mark_is_fenced_whole)
{
    furnish();
    space->header->high_water = blocks[3].page + 1;
    require_contained();
}

TEST(a_run_that_has_lost_its_head_is_not_handed_out)
{
    furnish();
    heads_clear(space, blocks[2].page);
    require_contained();
}

TEST(a_record_that_points_elsewhere_gives_no_pointer)
{
    void *address;

    furnish();

    uint64_t ref = bare_share(owner, &blocks[2]);

    record_of(heap, ref)->place = blocks[3].offset;
    require_contained();
    REQUIRE_EQ(hold_acquire(bare_actor(heap), ref, OBJECT_BLOCK, &address), CAUSE_STALE_REF);
    REQUIRE_EQ(release(&blocks[3]), CAUSE_NONE);
}

TEST(a_shared_block_whose_slot_says_free_is_not_handed_out)
{
    furnish();
    bare_publish(owner, "name", &blocks[0]);
    *blocks[0].slot = STATE_FREE;
    require_contained();
}

TEST(a_named_block_in_a_fenced_slot_can_still_be_read)
{
    struct name_info info;
    void *address;

    furnish();

    struct key key = bare_publish(owner, "name", &blocks[0]);

    *blocks[0].slot = UINT32_MAX;
    require_contained();
    REQUIRE_EQ(name_lookup(bare_actor(heap), &key, OBJECT_BLOCK, &address, &info), CAUSE_NONE);
    REQUIRE_PATTERN(address, blocks[0].size, 0);
}

TEST(random_bytes_neither_crash_it_nor_make_it_loop)
{
    struct random random = random_new();

    for (uint64_t one_in = 1; one_in <= 1024; one_in *= 4) {
        unsigned fences = 0;

        furnish();
        bare_publish(owner, "name", &blocks[0]);
        bare_scribble(heap, &random, one_in);
        bare_check(heap, fence, &fences);
        REQUIRE(bare_check(heap, NULL, NULL).damage_count != 0 || fences == 0);
    }
}
