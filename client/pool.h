/* What the rest of the library must tell the pools that are open. */
#pragma once

#include "client/handle.h"
#include "lib/actor.h"

/* A thread is leaving its seat. Under LOCK_ROSTER. */
void pools_leave_seat(shmheap *heap, const struct actor *actor);

/* The heap is being closed. Its pools' handles are then good for closing only. */
void pools_detach(shmheap *heap);

/* In a forked child, before it takes a seat: wipes the caches, in case an emulator has ignored
 * MADV_WIPEONFORK. Under LOCK_ROSTER. */
void pools_forget_parent(shmheap *heap);
