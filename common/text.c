#include "common/text.h"

#include <stdbool.h>
#include <stdio.h>
#include <string.h>

size_t text_decode(const char *text, uint32_t *character)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;

    if (bytes[0] < 0x80) {
        *character = bytes[0];
        return 1;
    }
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;

    size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    uint32_t value = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        value = value << 6 | (bytes[i] & 0x3f);
    }
    bool surrogate = value >= 0xd800 && value <= 0xdfff;
    if (value < smallest[length] || value > 0x10ffff || surrogate)
        return 0;
    *character = value;
    return length;
}

static bool character_is_harmless(uint32_t character)
{
    static const struct {
        uint32_t first, last;
    } harmful[] = {
        {0x0000, 0x001f}, /* C0 controls */
        {0x007f, 0x009f}, /* DEL and C1 controls */
        {0x061c, 0x061c}, /* Arabic letter mark */
        {0x200b, 0x200b}, /* zero-width space */
        {0x200e, 0x200f}, /* direction marks */
        {0x2028, 0x202e}, /* line separators and direction overrides */
        {0x2066, 0x2069}, /* direction isolates */
        {0xfeff, 0xfeff}, /* byte-order mark */
    };
    for (size_t i = 0; i < sizeof harmful / sizeof *harmful && character >= harmful[i].first; i++) {
        if (character <= harmful[i].last)
            return false;
    }
    return true;
}

char *text_escape(char *buffer, size_t size, const char *text)
{
    size_t used = 0;
    while (*text) {
        uint32_t character = 0;
        size_t taken = text_decode(text, &character);
        char escape[sizeof "\\xff"] = "\\\\";
        const char *piece = escape;
        size_t length = 2;

        if (taken == 0 || !character_is_harmless(character)) {
            length = (size_t)snprintf(escape, sizeof escape, "\\x%02x", (unsigned char)*text);
            taken = 1;
        } else if (character != '\\') {
            piece = text;
            length = taken;
        }
        if (used + length >= size)
            break;
        memcpy(buffer + used, piece, length);
        used += length;
        text += taken;
    }
    buffer[used] = '\0';
    return buffer;
}
