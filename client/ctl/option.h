/* Options that take numbers. A bad value is a usage error. */
#pragma once

#include <stdint.h>

#include "client/ctl/command.h"

/* Decimal, or hexadecimal after "0x". */
bool number_parse(const char *text, uint64_t *number);

/* A whole number from `least` to `most`, or `absent`. */
uint64_t option_number(const struct invocation *invocation, const char *name, uint64_t least,
                       uint64_t most, uint64_t absent);

/* A number of bytes, perhaps with a unit, that is below 2^63; or `absent`. */
uint64_t option_size(const struct invocation *invocation, const char *name, uint64_t absent);
