/* Source lines for the stacks of debug mode. It is here because only a build with tracing has
 * libdw.
 */
#pragma once

#include <jansson.h>

/* Adds `file` and `line` to those of an array of frames whose `path` and `address` lead to one.
 * Reorders the array. */
void lines_add(json_t *frames);
