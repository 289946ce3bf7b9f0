#include "common/json_text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/text.h"

static const char replacement[] = "\xef\xbf\xbd";

json_t *json_text(const char *text)
{
    json_t *string = json_string(text);
    if (string)
        return string;

    char *repaired = malloc(strlen(text) * strlen(replacement) + 1);
    if (!repaired)
        return NULL;
    char *end = repaired;
    while (*text) {
        uint32_t character;
        size_t length = text_decode(text, &character);
        end = length ? mempcpy(end, text, length) : stpcpy(end, replacement);
        text += length ? length : 1;
    }
    string = json_stringn(repaired, (size_t)(end - repaired));
    free(repaired);
    return string;
}

json_t *json_set_name(json_t *object, const char *name)
{
    size_t length = strlen(name);
    json_t *string = json_text(name);
    bool exact = json_string_length(string) == length;
    json_object_set_new(object, "name", string);

    char *hex = exact ? NULL : calloc(length + 1, 2);
    if (hex) {
        for (size_t i = 0; i < length; i++)
            (void)snprintf(hex + 2 * i, 3, "%02x", (unsigned char)name[i]);
        json_object_set_new(object, "name_hex", json_string(hex));
        free(hex);
    }
    return object;
}

char *json_get_name(const json_t *object, char *name, size_t size)
{
    const char *hex = json_string_value(json_object_get(object, "name_hex"));
    if (!hex) {
        const char *text = json_string_value(json_object_get(object, "name"));
        (void)snprintf(name, size, "%s", text ? text : "");
        return name;
    }

    size_t length = 0;
    for (; hex[0] && hex[1] && length + 1 < size; hex += 2)
        name[length++] = (char)strtoul((char[]){hex[0], hex[1], '\0'}, NULL, 16);
    name[length] = '\0';
    return name;
}
