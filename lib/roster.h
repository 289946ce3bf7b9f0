/* The table of clients. Only the daemon gives out ids and takes them back. */
#pragma once

#include "lib/heap.h"

enum cause roster_admit(struct heap *heap, const struct client_info *info, uint32_t *client);

/* `info` may be NULL. Its name comes back NUL-terminated, whatever the segment holds. */
enum client_state roster_read(const struct heap *heap, uint32_t client, struct client_info *info);

/* Every id in use is below this. */
uint32_t roster_end(const struct heap *heap);

/* For the client itself, once it has swept itself: spares the reaper a second sweep. */
void roster_close(struct heap *heap, uint32_t client);

/* Only once the client is proven gone and its sweep has ended. */
void roster_release(struct heap *heap, uint32_t client);
