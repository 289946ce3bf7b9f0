#pragma once

#include "snapshot/output.h"

/* Begins the output afresh with the named arenas, and adds them to its total. */
void save_arenas(struct output *output, struct actor *actor);
