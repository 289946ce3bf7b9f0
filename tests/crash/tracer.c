/* The tracer itself, on memory whose accesses are known. */
#include <sys/mman.h>

#include "tests/crash/trace.h"
#include "tests/harness/harness.h"

#define PAGE (4 * KIB)

enum {
    COUNTS = 100
};

struct bench {
    volatile uint64_t *watched;
    struct gate go;
};

static void count_then_punch(void *context)
{
    struct bench *bench = context;

    gate_wait(&bench->go, 1);
    for (int i = 0; i < COUNTS; i++) {
        uint64_t count = *bench->watched;

        *bench->watched = count + 1;
    }
    REQUIRE(madvise((void *)bench->watched, PAGE, MADV_REMOVE) == 0);
    trace_mark();
    *bench->watched = 1;
}

static struct bench *bench_begin(struct trace *trace, enum trace_watch watch)
{
    struct bench *bench = shared_new(sizeof(*bench));

    trace_require_support();
    bench->watched = shared_new(PAGE);
    trace_begin(trace, child_start(count_then_punch, bench),
                (struct span){(uintptr_t)bench->watched, PAGE}, watch);
    gate_open(&bench->go);
    return bench;
}

TEST(a_thread_halts_before_each_write_and_each_punch)
{
    struct trace trace;
    const struct bench *bench = bench_begin(&trace, TRACE_WRITES);

    for (int i = 0; i <= COUNTS; i++) {
        REQUIRE(trace_next(&trace));
        REQUIRE_EQ(*bench->watched, i);
    }
    REQUIRE(!trace_next(&trace));
    REQUIRE_EQ(*bench->watched, 0);
    trace_end(&trace);
    child_join(trace.thread);
    REQUIRE_EQ(*bench->watched, 1);
}

TEST(a_thread_can_halt_before_each_read_too)
{
    struct trace trace;
    const struct bench *bench = bench_begin(&trace, TRACE_READS_TOO);

    for (int i = 0; i < 2 * COUNTS; i++) {
        REQUIRE(trace_next(&trace));
        REQUIRE_EQ(*bench->watched, i / 2);
    }
    trace_kill(&trace, trace.thread);
    REQUIRE_EQ(*bench->watched, COUNTS - 1);
}

TEST(a_thread_resumes_from_before_a_punch)
{
    struct trace trace;
    const struct bench *bench = bench_begin(&trace, TRACE_WRITES);

    for (int i = 0; i <= COUNTS; i++)
        REQUIRE(trace_next(&trace));
    bench->watched[1] = 1;
    trace_end(&trace);
    child_join(trace.thread);
    REQUIRE(bench->watched[0] == 1 && bench->watched[1] == 0);
}

TEST(a_thread_can_skip_to_an_instruction)
{
    struct trace trace;

    bench_begin(&trace, TRACE_WRITES);
    for (int i = 0; i <= COUNTS; i++)
        REQUIRE(trace_next(&trace));
    uintptr_t punch = trace.pc;
    trace_kill(&trace, trace.thread);

    const struct bench *bench = bench_begin(&trace, TRACE_WRITES);
    REQUIRE(trace_skip_to(&trace, punch) && trace_next(&trace) && trace.pc == punch);
    REQUIRE_EQ(*bench->watched, COUNTS);
    trace_end(&trace);
    child_join(trace.thread);
}
