/* A progress bar on standard error, which must be a terminal. */
#pragma once

#include <stdint.h>

/* Counts bytes. Cheap enough to call for every block: it draws only when the percentage changes. */
void progress_show(uint64_t done, uint64_t total);

/* Erases the bar, if there is one. */
void progress_clear(void);
