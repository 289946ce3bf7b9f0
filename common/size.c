#include "common/size.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

static const char prefixes[] = "KMGTPE";

/* Digits past the ninth decimal place are read but ignored. */
enum {
    FRACTION_SCALE_MAX = 1000000000
};

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool unit_parse(const char *text, unsigned *shift)
{
    *shift = 0;
    if (!*text || strcasecmp(text, "b") == 0)
        return true;
    for (unsigned i = 0; prefixes[i]; i++) {
        if (strncasecmp(text, &prefixes[i], 1) == 0) {
            *shift = 10 * (i + 1);
            return !text[1] || strcasecmp(text + 1, "b") == 0 || strcasecmp(text + 1, "ib") == 0;
        }
    }
    return false;
}

bool size_parse(const char *text, uint64_t *bytes)
{
    unsigned __int128 whole = 0, fraction = 0, scale = 1;
    if (!is_digit(*text))
        return false;
    for (; is_digit(*text) && whole <= INT64_MAX; text++)
        whole = whole * 10 + (unsigned)(*text - '0');
    if (text[0] == '.' && is_digit(text[1])) {
        for (text++; is_digit(*text); text++) {
            if (scale < FRACTION_SCALE_MAX) {
                fraction = fraction * 10 + (unsigned)(*text - '0');
                scale *= 10;
            }
        }
    }

    unsigned shift;
    if (!unit_parse(text + strspn(text, " \t"), &shift) || (scale > 1 && shift == 0))
        return false;
    unsigned __int128 total = (whole << shift) + (fraction << shift) / scale;
    if (total > INT64_MAX)
        return false;
    *bytes = (uint64_t)total;
    return true;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text size;
    if (bytes < 1024) {
        (void)snprintf(size.text, sizeof size.text, "%u B", (unsigned)bytes);
        return size;
    }

    /* Rounding down keeps a heap with one block in it from looking wholly free. */
    unsigned power = (63 - (unsigned)__builtin_clzll(bytes)) / 10;
    uint16_t tenths = (uint16_t)((unsigned __int128)bytes * 10 >> 10 * power);
    char prefix = prefixes[power - 1];
    if (bytes % (UINT64_C(1) << 10 * power) == 0)
        (void)snprintf(size.text, sizeof size.text, "%d %ciB", tenths / 10, prefix);
    else
        (void)snprintf(size.text, sizeof size.text, "%d.%d %ciB", tenths / 10, tenths % 10, prefix);
    return size;
}
