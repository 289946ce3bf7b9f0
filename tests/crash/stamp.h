/* Block contents that describe themselves, so that whoever comes to hold a block can verify it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The start of a block. A short pattern made from the tag follows in each of its pages. */
struct stamp {
    uint64_t tag;
    size_t size; /* at least sizeof(struct stamp) */
};

void stamp_write(struct stamp *stamp, size_t size, uint64_t tag);
void stamp_verify(const struct stamp *stamp, uint64_t tag);
