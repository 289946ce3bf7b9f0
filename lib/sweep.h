/* Recovery: taking back everything that a client had. */
#pragma once

#include "lib/actor.h"

struct sweep {
    bool keeps_blocks; /* set after sweep_begin(): the client lives on, with its holds on blocks */
    uint32_t phase;
    uint32_t cursor;
    uint64_t blocks; /* what has come back so far */
    uint64_t bytes;
    struct actor actor;
};

/* The client will never write again, and nobody else is sweeping it. */
void sweep_begin(struct sweep *sweep, struct heap *heap, uint32_t client);

/* Works for about a millisecond; true when nothing is left. A sweep may be abandoned anywhere, by
 * a kill too, and begun again. */
bool sweep_step(struct sweep *sweep);
