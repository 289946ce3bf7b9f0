#include "tests/soak/settle.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "lib/record.h"
#include "tests/harness/process.h"
#include "tests/soak/board.h"

enum {
    READINGS = 15, /* together they outlast the half second between the daemon's trims */
    READING_GAP_US = 50 * 1000,
};

static void remove_all(shmheap *heap, const char *kind, size_t count,
                       int (*remove)(shmheap *heap, const char *name))
{
    for (size_t i = 0; i < count; i++)
        REQUIRE(remove(heap, name_of(kind, i).text) == 0 || errno == ENOENT);
}

static void clear_heap(void)
{
    shmheap *heap = client_connect();

    for (size_t box = 0; box < BOXES; box++)
        REQUIRE(box_lookup(heap, box) || errno == ENOENT);
    remove_all(heap, "box", BOXES, shmheap_unpublish);
    remove_all(heap, "channel", CHANNELS, shmheap_channel_remove);
    remove_all(heap, "pool", POOLS, shmheap_pool_remove);
    remove_all(heap, "arena", ARENAS, shmheap_arena_remove);
    shmheap_close(heap);
}

/* Every object in the tables has a record, so this also finds what `stats` does not count. The
 * daemon may be building with a few. */
static size_t records_in_use(void)
{
    struct heap heap;
    size_t size, count = 0;
    void *segment = daemon_map_segment("default", &size);

    REQUIRE_EQ(heap_open(&heap, segment, size, &(struct host){.fd = -1}), CAUSE_NONE);
    for (uint32_t end = records_end(&heap), i = 1; (i = records_next(&heap, i, end)) < end; i++)
        count += header_kind(atomic_load(&heap.records[i].header)) > RECORD_BUILDING;
    munmap(segment, size);
    return count;
}

static bool block_fits(size_t size)
{
    shmheap *heap = client_connect();
    bool fits = shmheap_alloc(heap, size) != NULL;

    shmheap_close(heap);
    return fits;
}

/* The daemon's own saver comes and goes, and holds blocks while it runs. */
static bool is_quiet(void)
{
    return ctl_stat("clients") == 0;
}

void settle_heap(size_t largest)
{
    WAIT_FOR(is_quiet());
    require_check_passes();
    clear_heap();
    WAIT_FOR(is_quiet());

    struct usage usage = usage_read();

    if (usage.used_blocks != 0 || usage.used_bytes != 0)
        FAIL("%zu bytes have leaked, in %zu blocks", usage.used_bytes, usage.used_blocks);
    WAIT_FOR(records_in_use() == 0);
    WAIT_FOR(block_fits(largest));
    require_check_passes();
}

static size_t private_bytes(pid_t pid)
{
    char line[256];
    size_t kib = 0;

    snprintf(line, sizeof(line), "/proc/%d/status", pid);

    FILE *status = fopen(line, "re");

    REQUIRE(status);
    while (fgets(line, sizeof(line), status))
        if (strncmp(line, "RssAnon:", 8) == 0 || strncmp(line, "VmSwap:", 7) == 0)
            kib += strtoul(strchr(line, ':') + 1, NULL, 10);
    fclose(status);
    REQUIRE(kib > 0);
    return kib * KIB;
}

struct footing footing_read(void)
{
    struct footing least = {SIZE_MAX, SIZE_MAX};

    for (int i = 0; i < READINGS; i++) {
        struct footing now = {private_bytes(daemon_pid()), descriptor_count(daemon_pid())};

        if (now.private_bytes < least.private_bytes)
            least.private_bytes = now.private_bytes;
        if (now.descriptors < least.descriptors)
            least.descriptors = now.descriptors;
        usleep(READING_GAP_US);
    }
    return least;
}
