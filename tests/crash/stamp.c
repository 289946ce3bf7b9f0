#include "tests/crash/stamp.h"

#include "tests/harness/pattern.h"

enum {
    STAMP_STRIDE = 4096,
    STAMP_PATTERN_SIZE = 64,
};

static size_t stamp_pattern_size(const struct stamp *stamp, size_t at)
{
    return stamp->size - at < STAMP_PATTERN_SIZE ? stamp->size - at : STAMP_PATTERN_SIZE;
}

void stamp_write(struct stamp *stamp, size_t size, uint64_t tag)
{
    *stamp = (struct stamp){tag, size};
    for (size_t at = sizeof(*stamp); at < size; at += STAMP_STRIDE)
        pattern_fill((char *)stamp + at, stamp_pattern_size(stamp, at), tag);
}

void stamp_verify(const struct stamp *stamp, uint64_t tag)
{
    bool intact = stamp->tag == tag && stamp->size >= sizeof(*stamp);

    for (size_t at = sizeof(*stamp); intact && at < stamp->size; at += STAMP_STRIDE)
        intact = pattern_matches((const char *)stamp + at, stamp_pattern_size(stamp, at), tag);
    if (!intact)
        FAIL("a held block was overwritten");
}
