#include "tests/harness/fill.h"

#include "tests/harness/test.h"

enum {
    SEARCH_STEP = 4096
};

struct fill fill_heap(shmheap *heap, size_t size)
{
    struct fill fill = {0};

    for (void **block; (block = shmheap_alloc(heap, size)); fill.count++) {
        *block = fill.last;
        fill.last = block;
    }
    REQUIRE_EQ(errno, ENOMEM);
    return fill;
}

void fill_free(shmheap *heap, struct fill fill)
{
    for (; fill.last; fill.count--) {
        void **block = fill.last;

        fill.last = *block;
        REQUIRE(shmheap_free(heap, block) == 0);
    }
    REQUIRE_EQ(fill.count, 0);
}

size_t largest_block(shmheap *heap, size_t heap_size)
{
    size_t fits = 0;
    size_t fails = heap_size / SEARCH_STEP + 1;

    while (fails - fits > 1) {
        size_t middle = fits + (fails - fits) / 2;
        void *block = shmheap_alloc(heap, middle * SEARCH_STEP);

        REQUIRE(block || errno == ENOMEM);
        REQUIRE(shmheap_free(heap, block) == 0);
        if (block)
            fits = middle;
        else
            fails = middle;
    }
    return fits * SEARCH_STEP;
}
