#pragma once

#include <stddef.h>

/* Copies a caller's option struct, which begins with its own size and may be NULL, into one of this
 * release. Fields that the caller lacks are zero; fields that we lack must be. 0 or -errno. */
int options_read(void *ours, size_t our_size, const void *theirs);
