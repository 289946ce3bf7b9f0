/* Scenarios for opening, allocating, freeing, resetting and removing arenas. */
#include "tests/crash/arena_role.h"

static void *alloc(size_t size)
{
    void *block = shmheap_arena_alloc(arena, size);

    REQUIRE(block);
    return block;
}

static void alloc_small(struct role *role)
{
    (void)role;
    alloc(SMALL);
}

static void alloc_large(struct role *role)
{
    (void)role;
    alloc(LARGE);
}

static void reset(struct role *role)
{
    (void)role;
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
}

static void close_arena(struct role *role)
{
    (void)role;
    shmheap_arena_close(arena);
}

/* Two slabs, a run, a block in a common slab, and one that has been unlinked. */
static void populate(struct role *role)
{
    struct stamp *unlinked = alloc(SMALL);

    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, unlinked), 0);
    REQUIRE_EQ(shmheap_arena_unlink(arena, NULL, unlinked, shmheap_alloc(role->heap, SMALL)), 0);
    role_keep(role, unlinked, SMALL);
    for (int i = 0; i < 4; i++)
        alloc(SMALL);
    alloc(LARGE);
}

static void open_populated(struct role *role)
{
    arena_role_open(role);
    populate(role);
}

static void open_unnamed(struct role *role)
{
    REQUIRE((arena = shmheap_arena_open(role->heap, NULL, NULL)));
}

static void open_unnamed_populated(struct role *role)
{
    open_unnamed(role);
    populate(role);
}

static void open_with_a_block(struct role *role)
{
    arena_role_open(role);
    role->extra = alloc(SMALL);
}

static void open_with_a_run(struct role *role)
{
    arena_role_open(role);
    role->extra = alloc(LARGE);
}

static void open_with_a_linked_block(struct role *role)
{
    arena_role_open(role);
    REQUIRE_EQ(
        shmheap_arena_link(arena, NULL, NULL, role->extra = shmheap_alloc(role->heap, SMALL)), 0);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, role->extra, NULL), 0);
}

static void free_own(struct role *role)
{
    REQUIRE_EQ(shmheap_arena_free(arena, role->extra), 0);
}

/* The block that it keeps stops a squeeze from getting the whole heap. */
static void open_with_an_empty_slab(struct role *role)
{
    role_alloc(role, SMALL);
    open_with_a_block(role);
    free_own(role);
}

/* The slab is full but for a slot that an unlinked block has left closed. */
static void open_with_a_closed_slot(struct role *role)
{
    open_with_a_block(role);
    for (int i = 0; i < 3; i++)
        alloc(SMALL);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, role->extra), 0);
    REQUIRE_EQ(shmheap_arena_unlink(arena, NULL, role->extra, NULL), 0);
    REQUIRE_EQ(shmheap_free(role->heap, role->extra), 0);
}

static void open_last_and_remove(struct role *role)
{
    open_populated(role);
    REQUIRE_EQ(shmheap_arena_remove(role->heap, ARENA_NAME), 0);
}

static void leave_populated(struct role *role)
{
    open_populated(role);
    close_arena(role);
}

static void remove_arena(struct role *role)
{
    int result = shmheap_arena_remove(role->heap, ARENA_NAME);

    REQUIRE(result == 0 || result == -ENOENT);
}

static struct stamp *kept[6];

static void rival_allocates(struct role *role)
{
    (void)role;
    for (size_t i = 0; i < COUNT_OF(kept); i++) {
        size_t size = i == 0 ? LARGE : SMALL;

        stamp_write(kept[i] = alloc(size), size, i);
    }
}

static void rival_opens_and_allocates(struct role *role)
{
    arena_role_open(role);
    rival_allocates(role);
}

/* More resets than an arena has lives, so that a late write meets its own marks again. */
static void rival_resets_and_allocates(struct role *role)
{
    for (int i = 0; i < 64; i++)
        reset(role);
    rival_allocates(role);
}

/* A victim's reset that has yet to commit would rightly free what the rival allocates. */
static void rival_allocates_if_reset(struct role *role)
{
    kept[0] = NULL;
    if (!shmheap_arena_root(arena))
        rival_resets_and_allocates(role);
}

static void require_rivals_blocks(struct role *role)
{
    for (size_t i = 0; i < COUNT_OF(kept); i++) {
        stamp_verify(kept[i], i);
        REQUIRE_EQ(shmheap_arena_free(arena, kept[i]), 0);
    }
    REQUIRE_LE(arena_role_blocks(role), 1);
    arena_role_discard(role);
}

static void require_all_or_nothing(struct role *role)
{
    if (kept[0]) {
        REQUIRE_EQ(arena_role_blocks(role), COUNT_OF(kept));
        require_rivals_blocks(role);
        return;
    }
    REQUIRE(!role->props->finished || !shmheap_arena_root(arena));
    REQUIRE_EQ(arena_role_blocks(role), shmheap_arena_root(arena) ? 6 : 0);
    arena_role_discard(role);
}

SCENARIO(making_an_arena_while_another_makes_it, .operate = arena_role_open,
         .rival = rival_opens_and_allocates, .verify = require_rivals_blocks)

SCENARIO(making_a_slab_while_another_allocates, .arrange = arena_role_open,
         .prepare = arena_role_open, .operate = alloc_small, .rival = rival_allocates,
         .verify = require_rivals_blocks)

SCENARIO(making_a_slab_while_another_resets, .arrange = arena_role_open, .prepare = arena_role_open,
         .operate = alloc_small, .rival = rival_resets_and_allocates,
         .verify = require_rivals_blocks)

SCENARIO(taking_a_slot_while_another_resets, .arrange = open_with_a_block,
         .prepare = arena_role_open, .operate = alloc_small, .rival = rival_resets_and_allocates,
         .verify = require_rivals_blocks, .races_on_reads = true)

SCENARIO(opening_closed_slots_while_another_resets, .arrange = open_with_a_closed_slot,
         .prepare = arena_role_open, .operate = alloc_small, .rival = rival_resets_and_allocates,
         .verify = require_rivals_blocks)

SCENARIO(allocating_a_run_while_another_resets, .arrange = arena_role_open,
         .prepare = arena_role_open, .operate = alloc_large, .rival = rival_resets_and_allocates,
         .verify = require_rivals_blocks)

SCENARIO(freeing_a_slot_while_another_allocates, .arrange = arena_role_open,
         .prepare = open_with_a_block, .operate = free_own, .rival = rival_allocates,
         .verify = require_rivals_blocks)

SCENARIO(freeing_a_run_while_another_allocates, .arrange = arena_role_open,
         .prepare = open_with_a_run, .operate = free_own, .rival = rival_allocates,
         .verify = require_rivals_blocks)

SCENARIO(freeing_a_linked_block_while_another_allocates, .arrange = arena_role_open,
         .prepare = open_with_a_linked_block, .operate = free_own, .rival = rival_allocates,
         .verify = require_rivals_blocks)

SCENARIO(trimming_a_slab_while_another_allocates, .arrange = open_with_an_empty_slab,
         .operate = role_squeeze, .rival = rival_allocates, .verify = require_rivals_blocks)

SCENARIO(trimming_a_slab_while_another_resets, .arrange = open_with_an_empty_slab,
         .operate = role_squeeze, .rival = rival_resets_and_allocates,
         .verify = require_rivals_blocks)

SCENARIO(resetting_while_another_goes_on, .arrange = open_populated, .prepare = arena_role_open,
         .operate = reset, .rival = rival_allocates_if_reset, .verify = require_all_or_nothing)

SCENARIO(removing_an_arena_that_nobody_has_open, .arrange = leave_populated,
         .operate = remove_arena, .verify = remove_arena)

SCENARIO(closing_a_removed_arena_while_another_makes_one, .prepare = open_last_and_remove,
         .operate = close_arena, .rival = rival_opens_and_allocates,
         .verify = require_rivals_blocks)

SCENARIO(allocating_in_an_unnamed_arena, .prepare = open_unnamed, .operate = alloc_small,
         .rival = role_squeeze, .resume = close_arena)

SCENARIO(linking_and_unlinking_in_an_unnamed_arena, .prepare = open_unnamed, .operate = populate,
         .rival = role_squeeze, .resume = close_arena)

SCENARIO(resetting_an_unnamed_arena, .prepare = open_unnamed_populated, .operate = reset,
         .rival = role_squeeze, .resume = close_arena)

SCENARIO(closing_an_unnamed_arena, .prepare = open_unnamed_populated, .operate = close_arena,
         .rival = role_squeeze)
