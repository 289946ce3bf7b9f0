#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"

#define MIB ((double)(1 << 20))

enum {
    NAMES = 200000,
    SIZE = 1000,
    IDLE_SECONDS = 20,
};

struct scene {
    size_t total;
    size_t kept; /* the first in `numbers` */
    uint32_t numbers[NAMES];
    atomic_bool stop;
    atomic_ulong lookups;
};

struct name {
    char text[32];
};

static struct name name_of(uint32_t number)
{
    struct name name;

    snprintf(name.text, sizeof(name.text), "block-%u", number);
    return name;
}

static void fill(uint32_t *words, uint32_t number)
{
    for (uint32_t i = 0; i < SIZE / sizeof(*words); i++)
        words[i] = number * SIZE + i;
}

static struct scene *publish_all(shmheap *heap)
{
    struct scene *scene = process_shared_memory(sizeof(*scene));

    scene->total = scene->kept = measure_scaled(NAMES);
    for (uint32_t i = 0; i < scene->total; i++) {
        void *block = shmheap_alloc(heap, SIZE);

        daemon_require(block);
        fill(block, scene->numbers[i] = i);
        daemon_require(shmheap_publish(heap, name_of(i).text, block, SIZE) == 0);
        daemon_require(shmheap_free(heap, block) == 0);
    }
    return scene;
}

static void remove_at_random(shmheap *heap, struct scene *scene, size_t kept)
{
    for (uint64_t state = 1; scene->kept > kept;) {
        uint32_t *number = &scene->numbers[random_below(&state, (uint32_t)scene->kept)];

        daemon_require(shmheap_unpublish(heap, name_of(*number).text) == 0);
        *number = scene->numbers[--scene->kept];
    }
}

static void verify_until_stopped(void *context)
{
    struct scene *scene = context;
    shmheap *heap = daemon_connect();
    uint32_t expected[SIZE / sizeof(uint32_t)];

    for (uint64_t state = (uint64_t)getpid(); !scene->stop; scene->lookups++) {
        uint32_t number = scene->numbers[random_below(&state, (uint32_t)scene->kept)];
        void *block = shmheap_lookup(heap, name_of(number).text, NULL);

        daemon_require(block);
        fill(expected, number);
        if (memcmp(block, expected, SIZE) != 0)
            fail("%s changed during compaction", name_of(number).text);
        daemon_require(shmheap_free(heap, block) == 0);
    }
    shmheap_close(heap);
}

static double compact_beside_readers(struct scene *scene)
{
    pid_t readers[2];

    for (size_t i = 0; i < COUNT_OF(readers); i++)
        readers[i] = process_fork(verify_until_stopped, scene);
    while (scene->lookups < scene->kept)
        usleep(1000);

    double ms = daemon_time_ctl("compact");

    scene->stop = true;
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        process_wait(readers[i], "a reader");
    return ms;
}

static void measure_resident(const char *size)
{
    daemon_start(size);

    shmheap *heap = daemon_connect();
    struct scene *scene = publish_all(heap);

    remove_at_random(heap, scene, scene->total / 10);
    report_row((struct row){.unit = "MiB", daemon_stat("resident_bytes") / MIB},
               "%s heap: resident after removing 90%% of the names", size);
    report_row((struct row){.unit = "ms", compact_beside_readers(scene)},
               "%s heap: compacting beside two readers", size);
    report_row((struct row){"MiB", daemon_stat("resident_bytes") / MIB,
                            .at_most = 1.5 * (double)scene->kept * SIZE / MIB + 8},
               "%s heap: resident after that", size);
    remove_at_random(heap, scene, 0);
    daemon_time_ctl("compact");
    shmheap_close(heap);
    report_row((struct row){"MiB", daemon_stat("resident_bytes") / MIB, .at_most = 8},
               "%s heap: resident with everything freed", size);
    daemon_stop();
}

/* With enough in the heap that the check never finishes a pass, and so never has a break. */
static void measure_idle(void)
{
    unsigned seconds = measure_is_quick() ? 1 : IDLE_SECONDS;

    daemon_start("256M");

    shmheap *heap = daemon_connect();

    publish_all(heap);

    double before = daemon_processor_seconds();

    sleep(seconds);
    report_row(
        (struct row){"%", 100 * (daemon_processor_seconds() - before) / seconds, .at_most = 0.1},
        "share of a core that an idle daemon takes, with a full heap");
    shmheap_close(heap);
    daemon_stop();
}

static void run(void)
{
    static const char *const sizes[] = {"256M", "1G", "4G"};

    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        if (bench_wants(sizes[i]))
            measure_resident(sizes[i]);
    if (bench_wants("idle"))
        measure_idle();
}

const struct suite suite_compaction = {
    "compaction", "what compaction gives back, and what watching a heap costs", run};
