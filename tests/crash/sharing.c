/* Scenarios for share, acquire and release. The block in question has the ref props->refs[0]. */
#include "lib/format.h"
#include "tests/crash/explorer.h"

#define SMALL 100
#define LARGE (20 * KIB)

static void own_small(struct role *role)
{
    role->block = role_alloc(role, SMALL);
}

static void own_large(struct role *role)
{
    role->block = role_alloc(role, LARGE);
}

static void share(struct role *role)
{
    role->props->refs[0] = role_share(role, role->block);
}

static void offer_small(struct role *role)
{
    own_small(role);
    share(role);
}

static void offer_large(struct role *role)
{
    own_large(role);
    share(role);
}

static void offer_to_a_full_record(struct role *role)
{
    offer_small(role);
    role_invite(role, role->props->refs[0], RECORD_CELLS - 1);
}

static void offer_to_a_crowd(struct role *role)
{
    offer_small(role);
    role_invite(role, role->props->refs[0], 2 * RECORD_CELLS);
}

static void offer_and_drop_another_first(struct role *role)
{
    offer_small(role);
    role_free(role, role->block);
    own_small(role);
}

static void try_acquire(struct role *role)
{
    role->block = role->props->refs[0] ? role_try_acquire(role, role->props->refs[0]) : NULL;
}

static void acquire(struct role *role)
{
    try_acquire(role);
    REQUIRE(role->block);
}

static void offer_and_nest(struct role *role)
{
    offer_small(role);
    acquire(role);
}

static void release(struct role *role)
{
    role_free(role, role->block);
}

/* If that frees the block, its memory and its record go to a new one at once. */
static void release_all_and_reuse(struct role *role)
{
    role_free_since(role, 0);
    role_share(role, role_alloc(role, SMALL));
}

static void acquire_and_release(struct role *role)
{
    try_acquire(role);
    if (role->block)
        release(role);
    role_share(role, role_alloc(role, SMALL));
}

static void crowd_then_leave(struct role *role)
{
    acquire(role);
    role_invite(role, role->props->refs[0], RECORD_CELLS);
    role_free_since(role, 0);
}

static void require_ref_goes_stale(struct role *role)
{
    role_free_since(role, 0);
    try_acquire(role);
    REQUIRE(!role->block);
}

/* A victim that got the block must have got the right one, which only its tag can show. */
static void note_tag(struct role *role)
{
    role->props->values[0] = role->block->tag;
}

static void require_same_block(struct role *role)
{
    REQUIRE(!role->block || role->block->tag == role->props->values[0]);
}

SCENARIO(sharing_a_small_block, .prepare = own_small, .operate = share, .rival = try_acquire,
         .verify = require_ref_goes_stale)

SCENARIO(sharing_a_large_block, .prepare = own_large, .operate = share, .rival = try_acquire,
         .verify = require_ref_goes_stale)

SCENARIO(sharing_with_a_recycled_record, .prepare = offer_and_drop_another_first, .operate = share,
         .rival = try_acquire, .verify = require_ref_goes_stale)

SCENARIO(acquiring_while_another_acquires, .arrange = offer_small, .operate = acquire,
         .rival = acquire, .verify = require_ref_goes_stale)

SCENARIO(acquiring_while_the_last_holder_releases, .arrange = offer_small, .meet = note_tag,
         .operate = try_acquire, .rival = release_all_and_reuse, .resume = require_same_block,
         .verify = require_ref_goes_stale, .races_on_reads = true)

SCENARIO(acquiring_a_second_time, .prepare = offer_small, .operate = acquire,
         .rival = acquire_and_release, .verify = require_ref_goes_stale)

SCENARIO(acquiring_a_full_record_while_its_holders_release, .arrange = offer_to_a_full_record,
         .meet = note_tag, .operate = try_acquire, .rival = release_all_and_reuse,
         .resume = require_same_block, .verify = require_ref_goes_stale, .races_on_reads = true)

SCENARIO(acquiring_a_full_record_while_another_does, .arrange = offer_to_a_full_record,
         .operate = acquire, .rival = acquire, .verify = require_ref_goes_stale)

SCENARIO(acquiring_a_crowded_record_while_its_holders_release, .arrange = offer_to_a_crowd,
         .meet = note_tag, .operate = try_acquire, .rival = release_all_and_reuse,
         .resume = require_same_block, .verify = require_ref_goes_stale)

SCENARIO(releasing_a_nested_hold, .prepare = offer_and_nest, .operate = release,
         .rival = acquire_and_release, .verify = require_ref_goes_stale)

SCENARIO(releasing_while_the_only_other_holder_releases, .arrange = offer_small, .prepare = acquire,
         .operate = release, .rival = release_all_and_reuse, .verify = require_ref_goes_stale,
         .races_on_reads = true)

SCENARIO(releasing_last_while_another_acquires, .prepare = offer_small, .operate = release,
         .rival = try_acquire, .verify = require_ref_goes_stale, .races_on_reads = true)

SCENARIO(releasing_last_while_another_acquires_and_releases, .prepare = offer_small,
         .operate = release, .rival = acquire_and_release, .verify = require_ref_goes_stale)

SCENARIO(releasing_last_a_large_block, .prepare = offer_large, .operate = release,
         .rival = acquire_and_release, .verify = require_ref_goes_stale)

SCENARIO(releasing_last_a_block_of_another_client, .arrange = offer_small, .prepare = acquire,
         .meet = release, .operate = release, .rival = acquire_and_release,
         .verify = require_ref_goes_stale)

SCENARIO(releasing_last_a_record_that_was_crowded, .prepare = offer_small, .meet = crowd_then_leave,
         .operate = release, .rival = try_acquire, .verify = require_ref_goes_stale)

SCENARIO(releasing_from_a_crowd_while_the_crowd_releases, .arrange = offer_to_a_crowd,
         .prepare = acquire, .operate = release, .rival = release_all_and_reuse,
         .verify = require_ref_goes_stale)
