/* Whoever fences damage off is killed at each of its writes, and the next check has to finish. */
#include <stdio.h>

#include "tests/crash/route.h"
#include "tests/lib/fenced.h"

static void fence_on_cue(void *cue)
{
    gate_wait(cue, 1);
    fence_all();
    trace_mark();
    child_park();
}

static void explore_fencing(void (*damage)(void))
{
    unsigned point = 0;

    trace_require_support();
    for (bool more = true; more; point++) {
        struct gate *cue = shared_new(sizeof(*cue));
        struct trace trace;

        test_context("a kill at point %u", point);
        furnish();
        damage();

        pid_t fencer = child_start(fence_on_cue, cue);

        trace_begin(&trace, fencer,
                    (struct span){(uintptr_t)heap->header, heap_blocks_offset(heap)}, TRACE_WRITES);
        gate_open(cue);
        more = trace_advance(&trace, point) == point;
        trace_kill(&trace, fencer);
        require_contained();
    }
    REQUIRE_GE(point, 3);
    printf("explored %u kill points\n", point);
}

#define FENCING(name, ...)                                                                         \
    static void name##_damage(void)                                                                \
    {                                                                                              \
        __VA_ARGS__;                                                                               \
    }                                                                                              \
    TEST(name)                                                                                     \
    {                                                                                              \
        explore_fencing(name##_damage);                                                            \
    }

FENCING(a_garbled_slot, *blocks[0].slot = UINT32_MAX; *blocks[1].slot = STATE_FREE)
FENCING(a_garbled_slab, space->pages[blocks[0].page] = 1)
FENCING(a_slab_without_its_word, space->pages[blocks[0].page] = 0)
FENCING(a_run_without_its_word, space->pages[blocks[2].page] = 0)
FENCING(a_run_without_its_head, heads_clear(space, blocks[2].page))
FENCING(a_run_past_the_high_water_mark, space->header->high_water = blocks[3].page + 1)
FENCING(a_shared_block_whose_slot_says_free, bare_publish(owner, "name", &blocks[0]);
        *blocks[0].slot = STATE_FREE)
