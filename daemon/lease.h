/* Leases: the proof that a client lives.
 *
 * A lease is an open file description with an OFD lock on the byte whose offset is the client's id.
 * The client keeps it through a mapping alone, so the lock goes exactly when its address space
 * does.
 *
 * A writer's lease is on the heap's lease file, not on the segment. A read-only client can lock any
 * byte of a file that it has open, and would otherwise keep dead writers from being reaped and new
 * ones from attaching. It never sees the lease file, and its own lease is on the segment.
 *
 * The lease file holds one 32-bit word per id: 0 for a writer, and for a read-only client the
 * secret with which it can prove itself to this daemon and the next. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "lib/format.h"

#define LEASE_FILE_SIZE ((CLIENT_MAX + 1) * sizeof(uint32_t))

struct served_heap;

/* Returns the lease's descriptor, or -1 with errno. `secret` is 0 for a writer. */
int lease_grant(const struct served_heap *heap, uint32_t client, uint32_t secret);

uint32_t lease_secret(const struct served_heap *heap, uint32_t client);

/* In doubt, it is held. */
bool lease_is_held(const struct served_heap *heap, uint32_t client, bool read_only);
