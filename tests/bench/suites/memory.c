#include <errno.h>
#include <math.h>
#include <string.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"

static const struct fill {
    const char *name;
    size_t size;
    double percent; /* the target */
} fills[] = {
    {"16", 16, 60},     {"100", 100, 80},       {"1000", 1000, 85},
    {"5000", 5000, 85}, {"100000", 100000, 85}, {"8000000", 8000000, 95},
};

/* Payload over the larger of the heap's size and what it keeps resident, metadata included. */
static void measure_fill(const struct fill *fill)
{
    double payload = 0;

    daemon_start(measure_is_quick() ? "16M" : "256M");
    shmheap *heap = daemon_connect();
    for (void *block; (block = shmheap_alloc(heap, fill->size));) {
        memset(block, 1, fill->size);
        payload += (double)fill->size;
    }
    daemon_require(errno == ENOMEM);

    double cost = fmax(daemon_stat("size_bytes"), daemon_stat("resident_bytes"));
    report_row((struct row){"%", 100 * payload / cost, .at_least = fill->percent},
               "payload in a heap full of %zu B blocks", fill->size);
    shmheap_close(heap);
    daemon_stop();
}

static void report_resident(const char *state)
{
    report_row((struct row){"MiB", daemon_stat("resident_bytes") / (1 << 20), .at_most = 4},
               "resident in a 64 GiB heap, %s", state);
}

static void measure_idle(void)
{
    daemon_start("64G");
    report_resident("unused");

    shmheap *heap = daemon_connect();
    void *block = shmheap_calloc(heap, 1, 64);
    daemon_require(block);
    daemon_time_ctl("check");
    report_resident("with one block, after a check");
    shmheap_close(heap);
    daemon_stop();
}

static void run(void)
{
    for (size_t i = 0; i < COUNT_OF(fills); i++)
        if (bench_wants(fills[i].name))
            measure_fill(&fills[i]);
    if (bench_wants("idle"))
        measure_idle();
}

const struct suite suite_memory = {"memory", "what a heap costs beyond its payload", run};
