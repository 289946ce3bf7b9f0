#include "client/debug/settings.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "client/error.h"
#include "common/size.h"
#include "lib/ledger.h"

enum {
    WORD_MAX = 48,
    REDZONE_MAX = 1 << 20,
};

struct option {
    const char *name;
    size_t field;
    enum {
        SWITCH,
        COUNT,
        BYTES
    } kind;
    uint64_t most;
    const char *range;
};

#define FIELD(name) #name, offsetof(struct debug_settings, name)

static const struct option options[] = {
    {FIELD(depth), COUNT, LEDGER_FRAMES_MAX, "a number from 0 to 64"},
    {FIELD(redzone), BYTES, REDZONE_MAX, "a size from 0 to 1M"},
    {FIELD(guard), SWITCH, 1, "0 or 1"},
    {FIELD(quarantine), BYTES, HEAP_SIZE_MAX, "a size from 0 to 1T"},
    {FIELD(protect), SWITCH, 1, "0 or 1"},
    {FIELD(leaks), SWITCH, 1, "0 or 1"},
    {FIELD(stats), SWITCH, 1, "0 or 1"},
    {FIELD(fail_at), COUNT, INT64_MAX, "a number"},
    {FIELD(fail_after), COUNT, INT64_MAX, "a number"},
    {FIELD(fail_percent), COUNT, 100, "a number from 0 to 100"},
    {FIELD(seed), COUNT, INT64_MAX, "a number"},
};

enum {
    OPTION_COUNT = sizeof(options) / sizeof(options[0])
};

static int refuse_unknown(const char *word)
{
    char names[OPTION_COUNT * 16];
    int length = 0;

    for (int i = 0; i < OPTION_COUNT; i++)
        length += snprintf(names + length, sizeof(names) - (size_t)length, ", %s", options[i].name);
    return error_format(EINVAL,
                        "SHMHEAP_DEBUG has the unknown option \"%s\"; set it to 1, or to a list "
                        "of abort, continue%s",
                        word, names);
}

static int set_option(struct debug_settings *settings, const struct option *option,
                      const char *word, const char *text)
{
    uint64_t value = 1;
    bool valid = option->kind == SWITCH;

    if (text)
        valid = (option->kind == BYTES || text[strspn(text, "0123456789")] == '\0') &&
                size_parse(text, &value) && value <= option->most;
    if (!valid)
        return error_format(EINVAL, "SHMHEAP_DEBUG has \"%s\", but %s takes %s", word, option->name,
                            option->range);
    memcpy((char *)settings + option->field, &value, sizeof(value));
    return 0;
}

static int parse_word(struct debug_settings *settings, const char *word)
{
    size_t length = strcspn(word, "=");

    if (strcmp(word, "1") == 0)
        return 0;
    if (strcmp(word, "abort") == 0 || strcmp(word, "continue") == 0) {
        settings->aborts = word[0] == 'a';
        return 0;
    }
    for (const struct option *option = options; option < options + OPTION_COUNT; option++)
        if (strlen(option->name) == length && memcmp(option->name, word, length) == 0)
            return set_option(settings, option, word, word[length] ? word + length + 1 : NULL);
    return refuse_unknown(word);
}

int settings_parse(struct debug_settings *settings, const char *text)
{
    text = text ? text : "";
    *settings = (struct debug_settings){
        .on = text[0] != '\0' && strcmp(text, "0") != 0,
        .aborts = 1,
        .depth = 16,
        .redzone = 16,
        .quarantine = QUARANTINE_DEFAULT,
        .protect = 1,
        .leaks = 1,
        .fail_after = UINT64_MAX,
    };
    while (settings->on && *(text += strspn(text, ",")) != '\0') {
        size_t length = strcspn(text, ",");
        char word[WORD_MAX + 1];

        if (length > WORD_MAX)
            return error_format(EINVAL,
                                "SHMHEAP_DEBUG has an overlong option, \"%.20s...\"; "
                                "separate options with commas",
                                text);
        memcpy(word, text, length);
        word[length] = '\0';

        int status = parse_word(settings, word);

        if (status < 0)
            return status;
        text += length;
    }
    return 0;
}
