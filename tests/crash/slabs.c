/* Scenarios for small blocks: taking and freeing slots, and the life of a slab. */
#include "lib/cache.h"
#include "tests/crash/explorer.h"

/* A class with few blocks to a slab, so that slow paths come soon. */
#define SIZE (4 * KIB)
#define OTHER_SIZE 100

/* In a heap as small as a scenario's. */
enum {
    PER_SLAB = 4
};

static void alloc(struct role *role)
{
    role->block = role_alloc(role, SIZE);
}

static void try_alloc(struct role *role)
{
    role_try_alloc(role, SIZE);
}

static void alloc_other_size(struct role *role)
{
    role_alloc(role, OTHER_SIZE);
}

static void free_last(struct role *role)
{
    role_free(role, role->block);
}

static void free_all(struct role *role)
{
    role_free_since(role, 0);
}

static void alloc_and_free(struct role *role)
{
    alloc(role);
    free_last(role);
}

static void fill_slabs(struct role *role, size_t slabs)
{
    for (size_t i = 0; i < slabs * PER_SLAB; i++)
        alloc(role);
}

static void fill_slab(struct role *role)
{
    fill_slabs(role, 1);
}

static void fill_shelf(struct role *role)
{
    fill_slabs(role, BIN_SLABS);
}

static void fill_slab_and_have_one_freed(struct role *role)
{
    fill_slab(role);
    role_in_thread(role, free_last);
}

static void leave_a_slab_behind(struct role *role)
{
    role_in_thread(role, alloc);
    alloc_other_size(role);
}

static void leave_a_full_slab_behind(struct role *role)
{
    role_in_thread(role, fill_slab);
    alloc_other_size(role);
}

static void leave_an_emptied_slab_behind(struct role *role)
{
    role_in_thread(role, fill_slab);
    free_all(role);
}

static void squeeze_and_refill(struct role *role)
{
    role_squeeze(role);
    role_try_alloc(role, 5 * SIZE);
    try_alloc(role);
}

static void free_all_and_squeeze(struct role *role)
{
    free_all(role);
    squeeze_and_refill(role);
}

static void alloc_a_run(struct role *role)
{
    role_alloc(role, 5 * SIZE);
}

static void keep_idle_slabs(struct role *role)
{
    alloc(role);
    alloc_other_size(role);
    free_all(role);
}

/* Leaves room only in the survivor's own slab. */
static void fill_the_rest_of_the_heap(struct role *role)
{
    alloc(role);
    role_keep(role, shmheap_alloc(role->heap, role->props->whole_heap - PER_SLAB * SIZE), SIZE);
}

SCENARIO(the_first_allocation_of_a_thread, .operate = alloc, .rival = alloc)

SCENARIO(allocating_while_the_slab_is_recalled, .prepare = alloc_and_free, .operate = alloc,
         .rival = squeeze_and_refill, .races_on_reads = true)

SCENARIO(allocating_in_a_new_slab, .prepare = alloc_other_size, .operate = alloc, .rival = alloc)

SCENARIO(allocating_in_a_new_slab_while_it_is_recalled, .prepare = alloc_other_size,
         .operate = alloc, .rival = squeeze_and_refill)

SCENARIO(allocating_after_the_slab_was_recalled, .prepare = alloc_and_free, .meet = role_squeeze,
         .operate = alloc, .rival = alloc)

SCENARIO(allocating_a_slot_that_another_thread_freed, .prepare = fill_slab_and_have_one_freed,
         .operate = fill_slab, .rival = squeeze_and_refill)

SCENARIO(giving_up_the_oldest_slab_for_a_new_one, .prepare = fill_shelf, .operate = alloc,
         .rival = squeeze_and_refill)

SCENARIO(adopting_a_slab_while_another_adopts_it, .arrange = leave_a_slab_behind,
         .prepare = alloc_other_size, .operate = alloc, .rival = alloc)

SCENARIO(adopting_a_slab_while_it_is_emptied_and_released, .arrange = leave_a_slab_behind,
         .prepare = alloc_other_size, .operate = alloc, .rival = free_all_and_squeeze,
         .races_on_reads = true)

SCENARIO(freeing_into_an_own_slab, .prepare = alloc, .operate = free_last,
         .rival = squeeze_and_refill, .races_on_reads = true)

SCENARIO(freeing_into_an_ownerless_slab, .prepare = leave_a_full_slab_behind, .operate = free_last,
         .rival = alloc, .races_on_reads = true)

SCENARIO(freeing_the_last_block_of_an_ownerless_slab, .prepare = leave_a_slab_behind,
         .operate = free_last, .rival = squeeze_and_refill, .races_on_reads = true)

SCENARIO(releasing_an_empty_slab_while_another_adopts_it, .arrange = leave_an_emptied_slab_behind,
         .operate = alloc_a_run, .rival = alloc)

SCENARIO(recalling_slabs_while_their_owner_allocates, .arrange = keep_idle_slabs,
         .operate = role_squeeze, .rival = try_alloc)

SCENARIO(recalling_slabs_while_another_recalls_them, .arrange = keep_idle_slabs,
         .operate = role_squeeze, .rival = squeeze_and_refill)

SCENARIO(recalling_a_slab_for_its_free_slots, .arrange = fill_the_rest_of_the_heap,
         .operate = try_alloc, .rival = try_alloc)
