/* The daemon's side of common/relay.h: holding blocks for read-only clients. */
#pragma once

#include "daemon/connection.h"

extern const struct protocol relay_protocol;
