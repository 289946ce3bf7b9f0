/* Going through everything that a session holds: its statistics and its leaks. */
#pragma once

#include "client/debug/session.h"

/* Checks the red zones, prints what the settings ask for, and ends the session's notes. */
void census_close(struct debug *debug, const struct actor *actor);
