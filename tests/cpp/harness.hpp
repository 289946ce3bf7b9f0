/* The C harness, and what C++ tests need besides. */
#pragma once

#include <shmheap.hpp>

#include <atomic>
#include <sys/mman.h>
#include <unistd.h>

extern "C" {
#include "tests/harness/harness.h"
}

#define REQUIRE_THROWS(Exception, part, ...)                                                       \
    do {                                                                                           \
        try {                                                                                      \
            __VA_ARGS__;                                                                           \
        } catch (const Exception &thrown) {                                                        \
            REQUIRE_CONTAINS(thrown.what(), part);                                                 \
            break;                                                                                 \
        }                                                                                          \
        FAIL("%s did not throw", #__VA_ARGS__);                                                    \
    } while (0)

/* Defines a case that gets a heap, and must leave nothing in it while it is still connected. */
#define TEST_WITH_HEAP(name)                                                                       \
    static void name##_use(shm::heap &heap);                                                       \
    TEST(name)                                                                                     \
    {                                                                                              \
        daemon_start("16M");                                                                       \
        shm::heap heap;                                                                            \
        name##_use(heap);                                                                          \
        wait_for_usage({0, 0});                                                                    \
    }                                                                                              \
    static void name##_use(shm::heap &heap)

/* Runs `body` in a child, on a connection of its own, which maps the heap at a new address. The
 * parent's blocks are made unusable there, so a stray raw pointer faults. */
template <class Body> void in_another_process(shm::heap &parents, Body body)
{
    size_t bytes = ctl_stat("size_bytes");
    size_t room = SIZE_MAX / 2;
    void *blocks = shmheap_base(parents.get());

    REQUIRE(std::align(sysconf(_SC_PAGESIZE), bytes, blocks, room));
    auto run = [&] {
        REQUIRE_EQ(mprotect(blocks, bytes, PROT_NONE), 0);
        shm::heap heap;

        body(heap);
    };

    child_run([](void *context) { (*static_cast<decltype(run) *>(context))(); }, &run);
}
