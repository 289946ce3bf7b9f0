/* The copy is made before the fork, while the forking thread can change nothing, and the child
 * moves it over the shared mapping. There it stays for good: inherited blocks are never reused. */
#include "tests/preload/inherit.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    GENERATIONS_MAX = 64
};

/* Written only in a new child, which has one thread. */
static struct region ancestors[GENERATIONS_MAX];
static size_t generations;

/* Per thread, since two may fork at once. */
static _Thread_local char *copy;

static void *map_private(size_t length)
{
    void *memory = mmap(NULL, length, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return memory == MAP_FAILED ? NULL : memory;
}

bool region_init(struct region *region, const void *block)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    char *line = NULL, *dash;
    size_t capacity = 0;
    struct region found = {0};

    if (!maps)
        return false;
    while (!region_contains(&found, block) && getline(&line, &capacity, maps) > 0) {
        found.start = (char *)strtoul(line, &dash, 16);
        found.length = strtoul(dash + 1, NULL, 16) - (uintptr_t)found.start;
    }
    free(line);
    fclose(maps);
    if (!region_contains(&found, block))
        return false;

    found.grains = map_private(found.length / REGION_PAGE * sizeof(*found.grains));
    *region = found;
    return found.grains != NULL;
}

/* Only pages that our blocks may reach are read: reading a hole would make it resident. */
void inherit_prepare(const struct region *region)
{
    size_t copied = 0;

    copy = map_private(region->length);
    for (size_t page = 0; copy && page < region->length / REGION_PAGE; page++) {
        /* Relaxed: the child may use only blocks whose allocation happened before the fork. */
        size_t grains = atomic_load_explicit(&region->grains[page], memory_order_relaxed);
        size_t from = page * REGION_PAGE, to = from + REGION_PAGE + grains * REGION_GRAIN;

        if (grains == 0 || to <= copied)
            continue;
        from = from > copied ? from : copied;
        copied = to < region->length ? to : region->length;
        memcpy(copy + from, region->start + from, copied - from);
    }
}

void inherit_in_parent(const struct region *region)
{
    if (copy)
        munmap(copy, region->length);
}

bool inherit_in_child(const struct region *region)
{
    if (!copy || generations == GENERATIONS_MAX)
        return false;
    ancestors[generations++] = *region;
    return mremap(copy, region->length, region->length, MREMAP_MAYMOVE | MREMAP_FIXED,
                  region->start) != MAP_FAILED;
}

size_t inherited_size(const void *block)
{
    for (size_t i = 0; i < generations; i++)
        if (region_contains(&ancestors[i], block))
            return (size_t)*region_grains(&ancestors[i], block) * REGION_GRAIN;
    return 0;
}
