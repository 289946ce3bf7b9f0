/* Operations that are right when left alone but have a planted window. The explorer must find it.
 */
#include <unistd.h>

#include "lib/actor.h"
#include "lib/run.h"
#include "tests/crash/explorer.h"
#include "tests/crash/probe.h"

static struct probe probe;
static struct actor actor;

static void explore_planted(void *scenario)
{
    explore(scenario);
}

static void require_caught(struct scenario scenario, const char *symptom)
{
    trace_require_support();
    scenario.tries_every_point = true;

    const char *failure = test_failure_of(explore_planted, &scenario);
    REQUIRE_CONTAINS(failure, symptom);
    REQUIRE_CONTAINS(failure, "at point");
}

static void open_actor(struct role *role)
{
    role->block = role_alloc(role, 64 * KIB);
    probe_open(&probe);
    REQUIRE_EQ(actor_open(&actor, &probe.heap, probe_client(&probe, getpid())), CAUSE_NONE);
}

static void claim_without_telling_the_reaper(struct role *role)
{
    const struct space *space = &probe.heap.spaces[SPACE_BLOCKS];
    uint32_t page;

    (void)role;
    REQUIRE(run_claim(&actor, space, 1, 1, space->page_limit, &page));
    atomic_store(&actor.seat->claim, 0);
    run_withdraw(space, page);
}

TEST(a_claim_that_recovery_cannot_find_is_caught)
{
    require_caught(
        (struct scenario){.prepare = open_actor, .operate = claim_without_telling_the_reaper},
        "kill");
}

static void rewrite_a_page_word_in_two_steps(struct role *role)
{
    const struct space *space = &probe.heap.spaces[SPACE_BLOCKS];
    _Atomic uint64_t *word = &space->pages[page_of((char *)role->block - space->data)];

    atomic_store(word, atomic_exchange(word, 0));
}

TEST(a_commit_in_two_steps_is_caught)
{
    require_caught(
        (struct scenario){.prepare = open_actor, .operate = rewrite_a_page_word_in_two_steps},
        "point 1");
}

static void publish(struct role *role)
{
    role->block = role_alloc(role, 100);
    role_publish(role, "name", role->block);
}

static void unpublish(struct role *role)
{
    REQUIRE_EQ(shmheap_unpublish(role->heap, "name"), 0);
}

static void hold_by_a_temporary_name(struct role *role)
{
    publish(role);
    unpublish(role);
}

TEST(a_leak_is_caught)
{
    require_caught((struct scenario){.operate = hold_by_a_temporary_name}, "leaked");
}

/* The lock lies past the stamp, in a block that both roles hold. */
static atomic_bool *lock_of(const struct role *role)
{
    return (atomic_bool *)(role->block + 1);
}

static void offer_lock(struct role *role)
{
    role->block = role_keep(role, shmheap_calloc(role->heap, 1, 64), sizeof(struct stamp));
    role->props->refs[0] = role_share(role, role->block);
}

static void acquire_lock_block(struct role *role)
{
    role->block = role_try_acquire(role, role->props->refs[0]);
}

static void lock_and_unlock(struct role *role)
{
    while (atomic_exchange(lock_of(role), true))
        continue;
    atomic_store(lock_of(role), false);
}

TEST(a_lock_is_caught)
{
    require_caught((struct scenario){.arrange = offer_lock,
                                     .prepare = acquire_lock_block,
                                     .operate = lock_and_unlock,
                                     .rival = lock_and_unlock,
                                     .watches_blocks = true,
                                     .patience_ms = 500},
                   "blocked");
}

static void scribble_and_mend(struct role *role)
{
    atomic_fetch_add((_Atomic uint64_t *)&role->block->tag, 1);
    atomic_fetch_sub((_Atomic uint64_t *)&role->block->tag, 1);
}

TEST(harm_to_a_survivors_data_is_caught)
{
    require_caught((struct scenario){.arrange = offer_lock,
                                     .prepare = acquire_lock_block,
                                     .operate = scribble_and_mend,
                                     .watches_blocks = true},
                   "overwritten");
}
