/* Scenarios for tuned layouts: no kill costs the reserve a block. */
#include "tests/crash/explorer.h"

#define SMALL (2 * KIB)
#define LARGE (4 * KIB)
#define RESERVE "'classes':'2K reserve 8, 4K reserve 4'"

static void alloc(struct role *role)
{
    role->block = role_alloc(role, SMALL);
}

static void try_alloc(struct role *role)
{
    role_try_alloc(role, SMALL);
}

static void exhaust_small(struct role *role)
{
    for (int i = 0; i < 8; i++)
        alloc(role);
}

static void alloc_and_free(struct role *role)
{
    alloc(role);
    role_free(role, role->block);
}

static void free_all(struct role *role)
{
    role_free_since(role, 0);
}

static void require_reserve_is_whole(struct role *survivor)
{
    free_all(survivor);

    struct fill fill = fill_heap(survivor->heap, SMALL);

    REQUIRE_EQ(fill.count, 12);
    fill_free(survivor->heap, fill);
}

SCENARIO(taking_a_reserved_slab_and_leaving_it, .settings = RESERVE ",'strict':'yes'",
         .operate = alloc_and_free, .rival = try_alloc, .resume = free_all,
         .verify = require_reserve_is_whole)

SCENARIO(falling_to_a_larger_class, .settings = RESERVE ",'strict':'yes'", .prepare = exhaust_small,
         .operate = alloc, .resume = free_all, .verify = require_reserve_is_whole)

static void require_no_fallback(struct role *survivor)
{
    free_all(survivor);
    for (int i = 0; i < 8; i++) {
        alloc(survivor);
        REQUIRE_EQ(shmheap_usable_size(survivor->heap, survivor->block), SMALL);
    }
}

/* Only a strict heap would scan for a slab that has gone missing from the hints. */
SCENARIO(taking_a_reserved_slab_in_a_heap_that_may_grow, .settings = RESERVE,
         .operate = alloc_and_free, .resume = role_close, .verify = require_no_fallback)

static void leave_a_gap(struct role *role)
{
    struct stamp *gap = role_alloc(role, 6 * LARGE);

    role_alloc(role, 2 * LARGE);
    role_free(role, gap);
}

static void alloc_most_of_the_gap(struct role *role)
{
    role_alloc(role, 4 * LARGE);
}

static void alloc_the_remainder(struct role *role)
{
    role_alloc(role, 2 * LARGE);
}

SCENARIO(taking_a_remainder_along, .settings = "'min_split':'16K'", .arrange = leave_a_gap,
         .operate = alloc_most_of_the_gap, .rival = alloc_the_remainder)
