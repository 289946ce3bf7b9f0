/* Scenarios for publish, lookup and unpublish, all on one name. */
#include "lib/record.h"
#include "tests/crash/explorer.h"
#include "tests/crash/probe.h"

#define NAME "subject"

/* Who published a block is told by its size. */
enum author {
    NOBODY = 0,
    FIRST = 100,
    VICTIM = 101,
    RIVAL = 102,
};

static void publish_as(struct role *role, enum author author)
{
    struct stamp *block = role_alloc(role, author);

    role_publish(role, NAME, block);
    role_free(role, block);
}

static void publish_first(struct role *role)
{
    publish_as(role, FIRST);
}

static void publish_rival(struct role *role)
{
    publish_as(role, RIVAL);
}

static void own_block(struct role *role)
{
    role->block = role_alloc(role, VICTIM);
}

static void publish_own(struct role *role)
{
    role_publish(role, NAME, role->block);
}

static void own_and_publish(struct role *role)
{
    own_block(role);
    publish_own(role);
}

static enum author look_up(struct role *role)
{
    role->block = role_try_lookup(role, NAME);
    if (!role->block)
        return NOBODY;
    REQUIRE(role->block->size >= FIRST && role->block->size <= RIVAL);
    return role->block->size;
}

static void look_up_if_present(struct role *role)
{
    look_up(role);
}

static void look_up_present(struct role *role)
{
    REQUIRE(look_up(role) != NOBODY);
}

/* Counts the successes, in the victim's slot or the survivor's. */
static void unpublish(struct role *role, size_t slot)
{
    int result = shmheap_unpublish(role->heap, NAME);

    REQUIRE(result == 0 || result == -ENOENT);
    role->props->values[slot] = result == 0;
}

static void victim_unpublishes(struct role *role)
{
    unpublish(role, 0);
}

static void rival_unpublishes(struct role *role)
{
    unpublish(role, 1);
}

/* The freed entry, record and block all go to another name at once. */
static void rival_unpublishes_and_reuses(struct role *role)
{
    struct stamp *block;

    rival_unpublishes(role);
    block = role_alloc(role, RIVAL + 1);
    role_publish(role, "other", block);
    role_free(role, block);
}

/* With every name gone, a node can only be one that lists a dead entry. */
static void require_no_node(void)
{
    struct probe probe;

    probe_open(&probe);
    for (uint32_t i = 1; i < records_end(&probe.heap); i++) {
        const struct record *record = &probe.heap.records[i];

        if (header_is_open(record->header) && place_object(record->place) == OBJECT_NODE)
            FAIL("leaked: a bucket's node");
    }
    probe_close(&probe);
}

/* Removing the name once must be enough: a twin left by a race would show through. */
static enum author settle(struct role *role)
{
    enum author author = look_up(role);

    REQUIRE_EQ(shmheap_unpublish(role->heap, NAME), author == NOBODY ? -ENOENT : 0);
    REQUIRE_EQ(look_up(role), NOBODY);
    shmheap_unpublish(role->heap, "other");
    require_no_node();
    return author;
}

static void require_any_outcome(struct role *role)
{
    settle(role);
}

static void require_victims_if_finished(struct role *role)
{
    REQUIRE(settle(role) == VICTIM || !role->props->finished);
}

static void require_never_absent(struct role *role)
{
    enum author author = settle(role);

    REQUIRE(author == VICTIM || (author == FIRST && !role->props->finished));
}

static void require_victims_or_rivals(struct role *role)
{
    enum author author = settle(role);

    REQUIRE(author == VICTIM || author == RIVAL);
}

static void require_rivals(struct role *role)
{
    REQUIRE_EQ(settle(role), RIVAL);
}

static void require_not_the_first(struct role *role)
{
    REQUIRE(settle(role) != FIRST);
}

static void require_absent_if_finished(struct role *role)
{
    REQUIRE(settle(role) == NOBODY || !role->props->finished);
}

static void require_removed_once(struct role *role)
{
    REQUIRE_EQ(settle(role), NOBODY);
    if (role->props->finished)
        REQUIRE_EQ(role->props->values[0] + role->props->values[1], 1);
}

SCENARIO(publishing_a_new_name_while_another_looks_it_up, .prepare = own_block,
         .operate = publish_own, .rival = look_up_if_present, .verify = require_victims_if_finished)

SCENARIO(publishing_a_new_name_while_another_publishes_it, .prepare = own_block,
         .operate = publish_own, .rival = publish_rival, .verify = require_victims_or_rivals)

SCENARIO(publishing_a_new_name_while_another_removes_it, .prepare = own_block,
         .operate = publish_own, .rival = rival_unpublishes_and_reuses,
         .verify = require_any_outcome)

SCENARIO(replacing_while_another_looks_up, .arrange = publish_first, .prepare = own_block,
         .operate = publish_own, .rival = look_up_present, .verify = require_never_absent)

SCENARIO(replacing_while_another_replaces, .arrange = publish_first, .prepare = own_block,
         .operate = publish_own, .rival = publish_rival, .verify = require_victims_or_rivals)

SCENARIO(replacing_while_another_removes, .arrange = publish_first, .prepare = own_block,
         .operate = publish_own, .rival = rival_unpublishes_and_reuses,
         .verify = require_not_the_first)

SCENARIO(publishing_the_same_block_again, .prepare = own_and_publish, .operate = publish_own,
         .rival = look_up_present, .verify = require_never_absent)

SCENARIO(removing_while_another_looks_up, .arrange = publish_first, .operate = victim_unpublishes,
         .rival = look_up_if_present, .verify = require_absent_if_finished)

SCENARIO(removing_while_another_removes, .arrange = publish_first, .operate = victim_unpublishes,
         .rival = rival_unpublishes_and_reuses, .verify = require_removed_once,
         .races_on_reads = true)

SCENARIO(removing_while_another_replaces, .arrange = publish_first, .operate = victim_unpublishes,
         .rival = publish_rival, .verify = require_not_the_first)

SCENARIO(looking_up_while_another_replaces, .arrange = publish_first, .operate = look_up_present,
         .rival = publish_rival, .verify = require_rivals, .races_on_reads = true)

SCENARIO(looking_up_while_another_removes, .arrange = publish_first, .operate = look_up_if_present,
         .rival = rival_unpublishes_and_reuses, .verify = require_not_the_first,
         .races_on_reads = true)
