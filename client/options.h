#pragma once

#include <stddef.h>

/* Copies a caller's option struct, which begins with its own size and may be NULL, into one of this
 * release. Fields that the caller lacks are zero; fields that we lack must be. 0 or -errno. */
int options_read(void *ours, size_t our_size, const void *theirs);

/* The other way, for a struct that the library fills: the caller gets the fields that it has room
 * for, and those that we lack stay as they were. 0 or -errno. */
int options_write_stats(void *theirs, const void *ours, size_t our_size);
