/* Contents that show whether a block was overwritten, shifted or mistaken for another. */
#pragma once

#include <shmheap.h>
#include <stdbool.h>
#include <stdint.h>

#include "tests/harness/test.h"

/* A shorter fill with the same tag is a prefix of a longer one. */
void pattern_fill(void *block, size_t size, uint64_t tag);
bool pattern_matches(const void *block, size_t size, uint64_t tag);

/* Allocates and fills a block, and requires success. */
void *pattern_alloc(shmheap *heap, size_t size, uint64_t tag);

/* Verifies and frees a block, and requires success. */
void pattern_free(shmheap *heap, const void *block, size_t size, uint64_t tag);

#define REQUIRE_PATTERN(block, size, tag) REQUIRE(pattern_matches(block, size, tag))
