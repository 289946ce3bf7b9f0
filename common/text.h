/* Showing users' bytes without letting them act on a terminal or a log. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The room that text_escape() needs for `length` bytes of any kind. */
#define TEXT_ESCAPED_SIZE(length) (4 * (length) + 1)

/* Decodes one UTF-8 character of a NUL-terminated string and returns its length in bytes, or 0 if
 * the bytes are not well formed. */
size_t text_decode(const char *text, uint32_t *character);

/* Copies `text`, writing a backslash as two, and as \xHH each byte of malformed UTF-8, of a control
 * character, or of one that hides or reorders its neighbours. Stops at a character that does not
 * fit. Returns `buffer`. */
char *text_escape(char *buffer, size_t size, const char *text);
