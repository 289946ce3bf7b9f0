/* Telling AddressSanitizer and Valgrind about blocks. Each does nothing unless one is running.
 * `pool` is any address that stands for one mapping of a heap. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

bool tools_in_valgrind(void);

void tools_begin(const void *pool);
void tools_end(const void *pool);

void tools_admit(const void *pool, void *block, size_t size, bool fresh);
void tools_dismiss(const void *pool, void *block);

/* Allowed memory also counts as initialised. */
void tools_allow(void *memory, size_t size);
void tools_forbid(void *memory, size_t size);

/* While this is on, Valgrind lets the calling thread read what is forbidden. */
void tools_look_away(bool on);
