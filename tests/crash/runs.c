/* Scenarios for large blocks: claiming, freeing and resizing page runs. */
#include "tests/crash/explorer.h"

#define SIZE (32 * KIB)

static void alloc(struct role *role)
{
    role->block = role_alloc(role, SIZE);
}

static void try_alloc(struct role *role)
{
    role_try_alloc(role, SIZE);
}

/* Long enough to reach into the next group of pages. Only its start is stamped. */
static void alloc_long(struct role *role)
{
    role->block = role_keep(role, shmheap_alloc(role->heap, 2 * MIB + SIZE), SIZE);
}

static void alloc_aligned(struct role *role)
{
    role_keep(role, shmheap_aligned_alloc(role->heap, 2 * SIZE, SIZE), SIZE);
}

static void alloc_short(struct role *role)
{
    role_alloc(role, SIZE / 2);
}

static void free_last(struct role *role)
{
    role_free(role, role->block);
}

static void alloc_with_neighbours(struct role *role)
{
    role_alloc(role, SIZE);
    alloc(role);
    role_alloc(role, SIZE);
}

static void leave_a_gap(struct role *role)
{
    alloc_with_neighbours(role);
    free_last(role);
}

/* Makes one gap of the victim's run and those around it, and claims across all three. */
static void free_all_and_span(struct role *role)
{
    role_free_since(role, 0);
    role_alloc(role, 3 * SIZE);
}

/* From now on the victim leaves this run standing when it frees it. */
static void alloc_again(struct role *role)
{
    alloc(role);
    free_last(role);
    alloc(role);
}

static void leave_a_spare(struct role *role)
{
    alloc_again(role);
    free_last(role);
}

static void alloc_longer(struct role *role)
{
    role_alloc(role, 2 * SIZE);
}

static void alloc_before_a_spare(struct role *role)
{
    alloc(role);

    struct stamp *first = role->block;

    leave_a_spare(role);
    role->block = first;
}

static void resize(struct role *role, size_t size)
{
    struct stamp *resized = role_try_realloc(role, role->block, size);

    REQUIRE(resized);
    role->props->values[0] = resized == role->block;
}

static void grow(struct role *role)
{
    resize(role, 3 * SIZE);
}

static void shrink(struct role *role)
{
    resize(role, SIZE / 2);
}

static void shrink_to_a_slot(struct role *role)
{
    resize(role, 100);
}

static void note_rival_and_alloc(struct role *role)
{
    role->props->values[1] = !role->props->finished;
    alloc(role);
}

static void require_in_place_unless_rivalled(struct role *role)
{
    REQUIRE(role->props->values[0] || role->props->values[1]);
}

static void require_moved(struct role *role)
{
    REQUIRE(!role->props->values[0]);
}

SCENARIO(claiming_a_run_while_another_claims_the_same, .operate = alloc, .rival = alloc)

SCENARIO(claiming_a_run_while_another_claims_inside_it, .arrange = alloc_short,
         .operate = alloc_long, .rival = alloc_aligned, .heap_size = "8M")

SCENARIO(claiming_a_run_while_another_claims_across_it, .arrange = leave_a_gap, .operate = alloc,
         .rival = free_all_and_span, .races_on_reads = true)

SCENARIO(claiming_an_aligned_run, .arrange = alloc_short, .operate = alloc_aligned,
         .rival = alloc_long)

SCENARIO(freeing_a_run_while_another_claims_it, .prepare = alloc, .operate = free_last,
         .rival = alloc)

SCENARIO(freeing_a_long_run, .prepare = alloc_long, .operate = free_last, .rival = try_alloc)

SCENARIO(freeing_a_run_while_its_neighbours_coalesce, .arrange = alloc, .prepare = alloc,
         .meet = alloc, .operate = free_last, .rival = free_all_and_span)

SCENARIO(growing_in_place_while_another_claims_the_room, .prepare = alloc, .operate = grow,
         .rival = note_rival_and_alloc, .resume = require_in_place_unless_rivalled,
         .races_on_reads = true)

SCENARIO(shrinking_in_place_while_another_claims_the_rest, .prepare = alloc, .operate = shrink,
         .rival = alloc_short, .resume = require_in_place_unless_rivalled)

SCENARIO(leaving_a_spare_while_another_claims_it, .prepare = alloc_again, .operate = free_last,
         .rival = alloc)

SCENARIO(taking_a_spare_while_another_dissolves_it, .prepare = leave_a_spare, .operate = alloc,
         .rival = alloc_longer, .races_on_reads = true)

SCENARIO(dissolving_a_spare_while_another_does, .prepare = leave_a_spare, .operate = alloc_longer,
         .rival = alloc_longer, .races_on_reads = true)

SCENARIO(growing_over_a_spare_while_another_claims_it, .prepare = alloc_before_a_spare,
         .operate = grow, .rival = note_rival_and_alloc, .resume = require_in_place_unless_rivalled)

SCENARIO(growing_by_moving, .prepare = alloc_with_neighbours, .operate = grow, .rival = alloc,
         .resume = require_moved)

SCENARIO(shrinking_into_a_slab, .prepare = alloc, .operate = shrink_to_a_slot, .rival = alloc,
         .resume = require_moved)
