/* Scenarios for the exit of a thread and for shmheap_close(), which runs the reaper's own sweep. */
#include "tests/crash/explorer.h"

static void offer(struct role *role)
{
    role->props->refs[0] = role_share(role, role_alloc(role, 100));
}

/* Some of each thing that a client can have. */
static void hold_everything(struct role *role)
{
    role_alloc(role, 100);
    role_alloc(role, 20 * KIB);
    role_free(role, role_alloc(role, 1000));
    role->props->refs[1] = role_share(role, role_alloc(role, 100));
    role->props->refs[2] = role_share(role, role_alloc(role, 20 * KIB));
    role_publish(role, "kept", role_alloc(role, 200));
    REQUIRE(role_try_acquire(role, role->props->refs[0]));
}

static void contend(struct role *role)
{
    role_free_since(role, 0);
    role_try_acquire(role, role->props->refs[1]);
    role_try_acquire(role, role->props->refs[2]);
    role_alloc(role, 1000);
    role_squeeze(role);
}

static void require_name_survives(struct role *role)
{
    REQUIRE(role_try_lookup(role, "kept"));
    REQUIRE_EQ(shmheap_unpublish(role->heap, "kept"), 0);
}

SCENARIO(a_thread_exits, .arrange = offer, .prepare = hold_everything, .rival = contend,
         .verify = require_name_survives)

SCENARIO(a_client_closes, .arrange = offer, .prepare = hold_everything, .operate = role_close,
         .rival = contend, .verify = require_name_survives)
