/* The crash explorer: halts a real client before each write that an operation makes to the segment,
 * and there kills it, or keeps it stopped, while another client carries on. docs/testing.md says
 * what every trial checks and how to add a scenario. */
#pragma once

#include "tests/crash/role.h"
#include "tests/harness/harness.h"

/* The steps run in this order, and any may be left out. Each trial has a fresh heap. */
struct scenario {
    void (*arrange)(struct role *survivor);
    void (*prepare)(struct role *victim);
    void (*meet)(struct role *survivor);   /* for set-up that needs the victim's */
    void (*operate)(struct role *victim);  /* traced; if left out, the exit of its thread is */
    void (*rival)(struct role *survivor);  /* while the victim is stopped, dead or recovered */
    void (*resume)(struct role *victim);   /* only where the victim was not killed */
    void (*verify)(struct role *survivor); /* after recovery; must remove any name that was made */

    const char *heap_size;  /* default: "4M" */
    const char *settings;   /* of the heap, as for daemon_renew_heap_with() */
    bool races_on_reads;    /* also stop it before each read */
    bool watches_blocks;    /* writes to blocks are points too, not only those to metadata */
    bool tries_every_point; /* even in a sanitized build */
    unsigned patience_ms;   /* how long the survivor may take; default: TEST_PATIENCE_S */
};

void explore(const struct scenario *scenario);

/* Defines a test case from a name and the fields of a scenario. */
#define SCENARIO(name, ...)                                                                        \
    TEST(name)                                                                                     \
    {                                                                                              \
        explore(&(struct scenario){__VA_ARGS__});                                                  \
    }
