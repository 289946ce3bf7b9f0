/* Making a heap that the configuration declares, from its snapshot if it has one. */
#pragma once

#include "daemon/served.h"

/* `requested` is the file of --restore if that is meant for this heap, or NULL. */
struct served_heap *restore_or_create(struct server *server, const struct heap_settings *settings,
                                      const char *requested, struct failure *failure);
