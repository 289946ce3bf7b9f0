#include "daemon/setting.h"

#include <ctype.h>
#include <errno.h>
#include <grp.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/size.h"
#include "daemon/access.h"

static bool size_setting_parse(const char *text, void *field, struct failure *failure)
{
    return size_parse(text, field) ||
           failure_set(failure, EINVAL, "\"%.64s\" is not a size; write one such as " SIZE_EXAMPLES,
                       text);
}

static void size_setting_print(FILE *output, const char *key, const void *field)
{
    uint64_t bytes = *(const uint64_t *)field, shown;
    struct size_text size = size_format(bytes);
    if (size_parse(size.text, &shown) && shown == bytes)
        fprintf(output, "%s = %s\n", key, size.text);
    else
        fprintf(output, "%s = %" PRIu64 "\n", key, bytes);
}

const struct setting_type setting_size = {size_setting_parse, size_setting_print, false};

/* UINT32_MAX is left out: as a uid or gid it means none. */
static bool number_parse(const char *text, uint32_t *number)
{
    char *end;
    unsigned long long value = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || value >= UINT32_MAX)
        return false;
    *number = (uint32_t)value;
    return true;
}

static bool count_parse(const char *text, void *field, struct failure *failure)
{
    return (number_parse(text, field) && *(uint32_t *)field > 0) ||
           failure_set(failure, EINVAL, "\"%.64s\" is not a whole number from 1 to %u", text,
                       UINT32_MAX - 1);
}

static void count_print(FILE *output, const char *key, const void *field)
{
    fprintf(output, "%s = %" PRIu32 "\n", key, *(const uint32_t *)field);
}

const struct setting_type setting_count = {count_parse, count_print, false};

static bool percent_parse(const char *text, void *field, struct failure *failure)
{
    char *end;
    unsigned long value = strtoul(text, &end, 10);
    end += strspn(end, " \t");
    if (!isdigit((unsigned char)*text) || value > 100 || (*end && strcmp(end, "%") != 0))
        return failure_set(failure, EINVAL, "\"%.64s\" is not a whole percentage from 0%% to 100%%",
                           text);
    *(uint32_t *)field = (uint32_t)value;
    return true;
}

static void percent_print(FILE *output, const char *key, const void *field)
{
    fprintf(output, "%s = %" PRIu32 "%%\n", key, *(const uint32_t *)field);
}

const struct setting_type setting_percent = {percent_parse, percent_print, false};

/* A word may be in the plural. "ms" is not minutes. */
static bool unit_matches(const char *unit, const char *written)
{
    size_t length = strlen(unit);
    return strncasecmp(written, unit, length) == 0 &&
           (!written[length] || (length > 1 && strcasecmp(written + length, "s") == 0));
}

static bool seconds_parse(const char *text, void *field, struct failure *failure)
{
    static const struct {
        const char *name;
        uint32_t seconds;
    } units[] = {{"", 1},      {"s", 1},       {"sec", 1},     {"second", 1},
                 {"m", 60},    {"min", 60},    {"minute", 60}, {"h", 3600},
                 {"hr", 3600}, {"hour", 3600}, {"d", 86400},   {"day", 86400}};
    char *end;
    unsigned long long value = strtoull(text, &end, 10);

    end += strspn(end, " \t");
    for (size_t i = 0; isdigit((unsigned char)*text) && i < sizeof units / sizeof *units; i++) {
        if (unit_matches(units[i].name, end) && value <= UINT32_MAX / units[i].seconds) {
            *(uint32_t *)field = (uint32_t)value * units[i].seconds;
            return true;
        }
    }
    return failure_set(failure, EINVAL,
                       "\"%.64s\" is not a time; write one such as 30s, 5min, 2h or 1d", text);
}

const struct setting_type setting_seconds = {seconds_parse, count_print, false};

static bool period_parse(const char *text, void *field, struct failure *failure)
{
    return seconds_parse(text, field, failure) &&
           (*(uint32_t *)field > 0 || failure_set(failure, EINVAL, "the least time is 1s"));
}

const struct setting_type setting_period = {period_parse, count_print, false};

static bool boolean_parse(const char *text, void *field, struct failure *failure)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    for (size_t i = 0; i < sizeof words / sizeof *words; i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *(bool *)field = i % 2;
            return true;
        }
    }
    return failure_set(failure, EINVAL, "\"%.64s\" is neither yes nor no", text);
}

static void boolean_print(FILE *output, const char *key, const void *field)
{
    fprintf(output, "%s = %s\n", key, *(const bool *)field ? "yes" : "no");
}

const struct setting_type setting_boolean = {boolean_parse, boolean_print, false};

/* Nearly any text is a path, so what was probably meant otherwise must not pass for one. */
static bool path_parse(const char *text, void *field, struct failure *failure)
{
    struct failure unused;
    bool yes = false;

    if (strcasecmp(text, "none") == 0 || boolean_parse(text, &yes, &unused)) {
        *(char *)field = '\0';
        return !yes || failure_set(failure, EINVAL,
                                   "\"%s\" is not a file; write one such as heap.snapshot", text);
    }
    if (*text == '\'' || strchr(text, '"'))
        return failure_set(failure, EINVAL,
                           "%.64s has a stray quote; close it, and keep \" ;\" out of a path",
                           text);
    return snprintf(field, SETTING_PATH_SIZE, "%s", text) < SETTING_PATH_SIZE ||
           failure_set(failure, EINVAL, "a path has at most %d bytes", SETTING_PATH_SIZE - 1);
}

static void path_print(FILE *output, const char *key, const void *field)
{
    const char *path = field;
    const char *quote = strpbrk(path, "#;'") ? "\"" : "";
    if (*path)
        fprintf(output, "%s = %s%s%s\n", key, quote, path, quote);
}

const struct setting_type setting_path = {path_parse, path_print, false};

static bool user_find(const char *name, uint32_t *id)
{
    const struct passwd *user = getpwnam(name);
    if (user)
        *id = user->pw_uid;
    return user != NULL;
}

static bool group_find(const char *name, uint32_t *id)
{
    const struct group *group = getgrnam(name);
    if (group)
        *id = group->gr_gid;
    return group != NULL;
}

static char *lower_case(char *text)
{
    for (char *c = text; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    return text;
}

static bool id_set_parse(const char *text, struct id_set *set, const char *kind,
                         bool (*find)(const char *name, uint32_t *id), struct failure *failure)
{
    static const char separators[] = ", \t\"'";

    while (*(text += strspn(text, separators))) {
        int length = (int)strcspn(text, separators);
        char name[256];
        uint32_t id;

        (void)snprintf(name, sizeof name, "%.*s", length, text);
        if (strcmp(name, "*") == 0)
            set->everyone = true;
        else if (!number_parse(name, &id) && !find(name, &id) && !find(lower_case(name), &id))
            return failure_set(failure, EINVAL, "there is no %s \"%.*s\"", kind, length, text);
        else if (set->count == ID_SET_MAX)
            return failure_set(failure, EINVAL, "a list takes at most %d %ss", ID_SET_MAX, kind);
        else
            set->ids[set->count++] = id;
        text += length;
    }
    return true;
}

static bool users_parse(const char *text, void *field, struct failure *failure)
{
    return id_set_parse(text, field, "user", user_find, failure);
}

static bool groups_parse(const char *text, void *field, struct failure *failure)
{
    return id_set_parse(text, field, "group", group_find, failure);
}

/* One line each keeps a long list within the limit on lines. */
static void id_set_print(FILE *output, const char *key, const void *field)
{
    const struct id_set *set = field;
    if (set->everyone)
        fprintf(output, "%s = *\n", key);
    for (uint32_t i = 0; i < set->count; i++)
        fprintf(output, "%s = %" PRIu32 "\n", key, set->ids[i]);
}

const struct setting_type setting_users = {users_parse, id_set_print, true};
const struct setting_type setting_groups = {groups_parse, id_set_print, true};

void settings_init(const struct setting *table, void *section)
{
    struct failure unused;
    for (; table->key; table++) {
        if (table->initial)
            setting_assign(table, section, table->initial, &unused);
    }
}

static bool key_matches(const char *key, const char *written)
{
    for (; *key; key++, written++) {
        bool separator = *key == '_' && (*written == '-' || *written == ' ');
        if (!separator && *key != tolower((unsigned char)*written))
            return false;
    }
    return !*written;
}

const struct setting *settings_find(const struct setting *table, const char *key,
                                    struct failure *failure)
{
    for (const struct setting *setting = table; setting->key; setting++) {
        if (key_matches(setting->key, key))
            return setting;
    }
    failure_set(failure, EINVAL, "unknown key \"%.64s\"; the keys here are %s", key, table->key);
    while ((++table)->key)
        failure_set(failure, EINVAL, "%s, %s", failure->text, table->key);
    return NULL;
}

bool setting_assign(const struct setting *setting, void *section, const char *text,
                    struct failure *failure)
{
    return setting->type->parse(text, (char *)section + setting->offset, failure) ||
           failure_set(failure, EINVAL, "%s: %s", setting->key, failure->text);
}

void settings_print(const struct setting *table, const void *section, FILE *output)
{
    for (; table->key; table++)
        table->type->print(output, table->key, (const char *)section + table->offset);
}
