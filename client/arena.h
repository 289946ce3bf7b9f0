/* What the rest of the library must tell the arenas that are open. */
#pragma once

#include "client/handle.h"

/* The heap is being closed. Its arenas' handles are then good for closing only. */
void arenas_detach(shmheap *heap);
