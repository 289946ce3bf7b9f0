/* Users' bytes in JSON, which can carry only UTF-8. For the programs; the library has no JSON. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stddef.h>

/* A JSON string of `text`, with U+FFFD in place of each byte that is not UTF-8. */
json_t *json_text(const char *text);

/* Sets the member "name" and, if that had to lose bytes, "name_hex" with all of them. Returns
 * `object`, which may be NULL. */
json_t *json_set_name(json_t *object, const char *name);

/* The bytes that json_set_name() was given, cut to fit. Returns `name`. */
char *json_get_name(const json_t *object, char *name, size_t size);
