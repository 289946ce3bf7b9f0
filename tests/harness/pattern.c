#include "tests/harness/pattern.h"

#include <string.h>

#include "tests/harness/random.h"

/* Odd, so that no word repeats within a block. */
#define PATTERN_STEP 0x0101010101010103

static uint64_t pattern_first_word(uint64_t tag)
{
    return random_next(&(struct random){tag});
}

void pattern_fill(void *block, size_t size, uint64_t tag)
{
    uint64_t word = pattern_first_word(tag);
    char *at = block;

    for (; size >= sizeof(word); size -= sizeof(word), at += sizeof(word), word += PATTERN_STEP)
        memcpy(at, &word, sizeof(word));
    memcpy(at, &word, size);
}

bool pattern_matches(const void *block, size_t size, uint64_t tag)
{
    uint64_t word = pattern_first_word(tag);
    const char *at = block;

    if (!block)
        return false;
    for (; size >= sizeof(word); size -= sizeof(word), at += sizeof(word), word += PATTERN_STEP) {
        uint64_t found;

        memcpy(&found, at, sizeof(found));
        if (found != word)
            return false;
    }
    return memcmp(at, &word, size) == 0;
}

void *pattern_alloc(shmheap *heap, size_t size, uint64_t tag)
{
    void *block = shmheap_alloc(heap, size);

    if (!block)
        FAIL("cannot allocate %zu bytes: %s", size, shmheap_last_error());
    pattern_fill(block, size, tag);
    return block;
}

void pattern_free(shmheap *heap, const void *block, size_t size, uint64_t tag)
{
    if (!pattern_matches(block, size, tag))
        FAIL("a block of %zu bytes was overwritten", size);
    if (shmheap_free(heap, block) != 0)
        FAIL("cannot free a block of %zu bytes: %s", size, shmheap_last_error());
}
