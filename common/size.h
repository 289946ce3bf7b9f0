/* Byte counts as people write and read them. Every unit is a power of 1024. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define SIZE_EXAMPLES "4096, 64K, 256MiB or 1.5G"

struct size_text {
    char text[16];
};

/* Reads a number and an optional unit from B to EiB; "1G", "1GiB" and "1 gb" are the same. A
 * fraction needs a unit and rounds down. Fails on anything else, and on 8 EiB or more. */
bool size_parse(const char *text, uint64_t *bytes);

/* "512 B", "1.5 KiB", "256 MiB". Returned by value, to be used as size_format(n).text. */
struct size_text size_format(uint64_t bytes);
