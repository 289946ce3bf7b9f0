/* The attach handshake of common/hello.h, and the connection that stays open after it. */
#pragma once

#include "daemon/connection.h"

extern const struct protocol attach_protocol;
