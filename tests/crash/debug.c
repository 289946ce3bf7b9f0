/* Scenarios for clients in debug mode. The tracer needs the page protections for itself. */
#include <stdlib.h>

#include "tests/crash/explorer.h"

#define DEBUG_SCENARIO(name, ...)                                                                  \
    TEST(name)                                                                                     \
    {                                                                                              \
        REQUIRE(setenv("SHMHEAP_DEBUG", "protect=0,quarantine=0,depth=0,leaks=0", 1) == 0);        \
        explore(&(struct scenario){__VA_ARGS__});                                                  \
    }

static void offer(struct role *role)
{
    role->block = role_alloc(role, 100);
    role->props->refs[0] = role_share(role, role->block);
}

static void release(struct role *role)
{
    role_free(role, role->block);
}

static void try_acquire(struct role *role)
{
    role_try_acquire(role, role->props->refs[0]);
}

DEBUG_SCENARIO(quarantining_a_shared_block_while_another_acquires_it, .prepare = offer,
               .operate = release, .rival = try_acquire)
