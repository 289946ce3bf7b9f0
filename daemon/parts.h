/* A heap in the store is up to four files, named v1.PART.HEAP:
 *
 *   settings  its section of the configuration, if CreateHeap made it
 *   leases    see lease.h
 *   segment   the heap itself
 *   bells     the case of its doorbells, made whenever it is missing
 *
 * The segment follows the first two and is dropped first, so a heap exists exactly when it does.
 * Names of another form belong to another version of the daemon, and are left alone. */
#pragma once

#include "daemon/served.h"
#include "daemon/store.h"

/* Takes heap->segment_fd, makes the other parts and stores them all. */
bool parts_store(struct served_heap *heap, struct failure *failure);

/* Sets a stored heap's descriptors and, if it has stored settings, those and its origin. */
bool parts_find(struct served_heap *heap, struct failure *failure);

/* Sets heap->doorbell_fd and heap->doorbells. */
bool parts_open_doorbells(struct served_heap *heap, struct failure *failure);

/* The heap whose segment has this name in the store, or NULL. */
const char *parts_heap_name(const char *stored_name);

void parts_drop(struct store *store, const char *heap_name);
void parts_drop_settings(struct store *store, const char *heap_name);

/* Drops what a daemon left when it died in the middle of making or removing a heap. */
void parts_drop_orphans(struct store *store);
