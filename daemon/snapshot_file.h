/* The file that a heap's `snapshot` key names. */
#pragma once

#include <limits.h>

#include "daemon/config.h"

/* A relative path starts from systemd's StateDirectory=, if any. */
void snapshot_file_path(const struct heap_settings *settings, char path[PATH_MAX]);

/* Whether both heaps name one file, however they spell it. */
bool snapshot_file_is_shared(const struct heap_settings *one, const struct heap_settings *other);

/* Whether the daemon is ever to save the heap. */
bool snapshot_file_is_written(const struct heap_settings *settings);

/* Fails if the heap is to be saved and a save could not even begin. */
bool snapshot_file_check(const struct heap_settings *settings, struct failure *failure);
