/* Becoming a client of the heap, for the commands that need its blocks. */
#pragma once

#include <shmheap.h>

#include "client/ctl/command.h"

/* Returns NULL after printing the cause. */
shmheap *invocation_attach(const struct invocation *invocation);
