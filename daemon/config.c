#include "daemon/config.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/size.h"
#include "daemon/config_file.h"
#include "daemon/log.h"
#include "daemon/memory_limit.h"
#include "daemon/snapshot_file.h"
#include "lib/reserve.h"

#define MEBIBYTE (UINT64_C(1) << 20)
#define SIZE_DEFAULT (256 * MEBIBYTE)

#define DAEMON_FIELD(field) offsetof(struct daemon_settings, field)
#define HEAP_FIELD(field) offsetof(struct heap_settings, field)

const struct setting daemon_keys[] = {
    {"admin_users", &setting_users, DAEMON_FIELD(admins.users), NULL},
    {"admin_groups", &setting_groups, DAEMON_FIELD(admins.groups), NULL},
    {"connections_per_user", &setting_count, DAEMON_FIELD(connections_per_user), "2048"},
    {"metrics_listen", &setting_endpoint, DAEMON_FIELD(metrics_listen), NULL},
    {0},
};

static bool heap_size_parse(const char *text, void *field, struct failure *failure)
{
    const uint64_t *size = field;
    if (!setting_size.parse(text, field, failure))
        return false;
    if (*size < MEBIBYTE || *size > HEAP_SIZE_MAX)
        return failure_set(failure, EINVAL, "%s is outside the limits of a heap, 1 MiB to %s",
                           size_format(*size).text, size_format(HEAP_SIZE_MAX).text);
    return true;
}

static void heap_size_print(FILE *output, const char *key, const void *field)
{
    setting_size.print(output, key, field);
}

const struct setting_type setting_heap_size = {heap_size_parse, heap_size_print, false};

const struct setting heap_keys[] = {
    {"size", &setting_heap_size, HEAP_FIELD(size), NULL},
    {"max_size", &setting_heap_size, HEAP_FIELD(max_size), NULL},
    {"quota", &setting_size, HEAP_FIELD(quota), NULL},
    {"prefault", &setting_boolean, HEAP_FIELD(prefault), "no"},
    {"overcommit", &setting_boolean, HEAP_FIELD(overcommit), "no"},
    {"metrics", &setting_boolean, HEAP_FIELD(metrics), "yes"},
    {"compact", &setting_boolean, HEAP_FIELD(compact), "yes"},
    {"compact_threshold", &setting_size, HEAP_FIELD(compact_threshold), "16M"},
    {"check_interval", &setting_period, HEAP_FIELD(check_interval), "5"},
    {"warn_use", &setting_percent, HEAP_FIELD(warn_use), "90%"},
    {"warn_fragmentation", &setting_percent, HEAP_FIELD(warn_fragmentation), "80%"},
    {"warn_stuck", &setting_period, HEAP_FIELD(warn_stuck), "30"},
    {"classes", &setting_classes, HEAP_FIELD(tuning.classes), NULL},
    {"pivots", &setting_pivots, HEAP_FIELD(tuning.pivots), NULL},
    {"reserve", &setting_blocks, HEAP_FIELD(tuning.reserve), NULL},
    {"reserve_growth", &setting_growth, HEAP_FIELD(tuning.growth), "flat"},
    {"strict", &setting_boolean, HEAP_FIELD(tuning.strict), "no"},
    {"coalesce", &setting_boolean, HEAP_FIELD(tuning.coalesce), "yes"},
    {"min_split", &setting_size, HEAP_FIELD(tuning.min_split), NULL},
    {"snapshot", &setting_path, HEAP_FIELD(snapshot), NULL},
    {"snapshot_interval", &setting_seconds, HEAP_FIELD(snapshot_interval), "0"},
    {"snapshot_on_stop", &setting_boolean, HEAP_FIELD(snapshot_on_stop), "yes"},
    {"restore_on_start", &setting_boolean, HEAP_FIELD(restore_on_start), "yes"},
    {"read_users", &setting_users, HEAP_FIELD(readers.users), NULL},
    {"read_groups", &setting_groups, HEAP_FIELD(readers.groups), NULL},
    {"write_users", &setting_users, HEAP_FIELD(writers.users), NULL},
    {"write_groups", &setting_groups, HEAP_FIELD(writers.groups), NULL},
    {0},
};

bool heap_settings_init(struct heap_settings *settings, const char *name, struct failure *failure)
{
    *settings = (struct heap_settings){0};
    size_t length = 0;
    for (; length < sizeof settings->name - 1; length++) {
        unsigned char c = (unsigned char)name[length];
        if (!isalnum(c) && (length == 0 || (c != '-' && c != '_' && c != '.')))
            break;
        settings->name[length] = (char)tolower(c);
    }
    if (length == 0 || name[length])
        return failure_set(failure, EINVAL,
                           "\"%.80s\" cannot name a heap; use up to %zu of a-z, 0-9, \"-\", \"_\" "
                           "and \".\", beginning with a letter or digit",
                           name, sizeof settings->name - 1);
    settings_init(heap_keys, settings);
    return true;
}

/* Half of the memory is left for the clients themselves. */
static uint64_t size_default(void)
{
    struct memory_limit limit;
    memory_limit_find(&limit);
    uint64_t half = limit.bytes / 2 / MEBIBYTE * MEBIBYTE;
    return half > SIZE_DEFAULT ? SIZE_DEFAULT : half > MEBIBYTE ? half : MEBIBYTE;
}

bool heap_settings_shape(const struct heap_settings *settings, struct shape *shape,
                         struct failure *failure)
{
    shape_init(shape, settings->size, settings->max_size);
    return tuning_apply(&settings->tuning, shape, failure) ||
           failure_set(failure, EINVAL, "heap \"%s\": %s", settings->name, failure->text);
}

bool heap_settings_complete(struct heap_settings *settings, struct failure *failure)
{
    if (settings->snapshot_interval != 0 && !settings->snapshot[0])
        return failure_set(failure, EINVAL, "heap \"%s\": snapshot_interval needs snapshot = FILE",
                           settings->name);
    settings->is_sized = settings->size != 0 || settings->max_size != 0;
    if (settings->size == 0) {
        settings->size = size_default();
        if (settings->max_size && settings->size > settings->max_size)
            settings->size = settings->max_size;
    }
    if (settings->max_size == 0)
        settings->max_size = settings->size;
    if (settings->size > settings->max_size)
        return failure_set(failure, EINVAL, "heap \"%s\": size (%s) is above max_size (%s)",
                           settings->name, size_format(settings->size).text,
                           size_format(settings->max_size).text);

    struct shape shape;
    if (!heap_settings_shape(settings, &shape, failure))
        return false;
    settings->reserved_bytes = reserve_bytes(&shape);
    return true;
}

uint64_t heap_settings_promise(const struct heap_settings *settings, uint64_t size)
{
    return settings->overcommit && !settings->prefault ? settings->reserved_bytes : size;
}

bool heap_settings_fit(const struct heap_settings *settings, uint64_t size, uint64_t promised,
                       struct failure *failure)
{
    struct memory_limit limit;
    memory_limit_find(&limit);
    uint64_t needed = heap_settings_promise(settings, size);
    if (needed < size && size > limit.bytes)
        log_warning("heap \"%s\": %s is more than %s (%s); filling it will run out of memory",
                    settings->name, size_format(size).text, limit.source,
                    size_format(limit.bytes).text);
    if (needed == 0 || needed + promised <= limit.bytes)
        return true;

    char others[64] = "";
    if (promised > 0)
        (void)snprintf(others, sizeof others, " beside %s of other heaps",
                       size_format(promised).text);
    return failure_set(
        failure, ENOMEM, "heap \"%s\": %s%s%s does not fit in %s (%s); %s", settings->name,
        needed < size ? "its reserve of " : "", size_format(needed).text, others, limit.source,
        size_format(limit.bytes).text,
        settings->prefault || settings->overcommit ? "make it smaller"
                                                   : "make it smaller or set overcommit");
}

void heap_settings_print(const struct heap_settings *settings, FILE *output)
{
    fprintf(output, "[heap %s]\n", settings->name);
    settings_print(heap_keys, settings, output);
}

struct config *config_new(struct failure *failure)
{
    struct config *config = calloc(1, sizeof *config);
    if (config)
        settings_init(daemon_keys, &config->daemon);
    else
        failure_from_errno(failure, "read the configuration");
    return config;
}

struct heap_settings *config_find_heap(struct config *config, const char *name)
{
    for (unsigned i = 0; i < config->heap_count; i++) {
        if (strcasecmp(config->heaps[i].name, name) == 0)
            return &config->heaps[i];
    }
    return NULL;
}

struct heap_settings *config_add_heap(struct config *config, const char *name,
                                      struct failure *failure)
{
    if (config->heap_count == HEAPS_MAX) {
        failure_set(failure, ENOSPC, "a daemon serves at most %d heaps", HEAPS_MAX);
        return NULL;
    }
    struct heap_settings *settings = &config->heaps[config->heap_count];
    if (!heap_settings_init(settings, name, failure))
        return NULL;
    config->heap_count++;
    return settings;
}

/* Whoever types a size gets it, with a warning if need be: a sparse heap larger than memory is a
 * fair thing to ask for. */
static bool config_add_default(struct config *config, uint64_t size, struct failure *failure)
{
    if (config->heap_count > 0 && size == 0)
        return true;
    struct heap_settings *settings = config_find_heap(config, HEAP_NAME_DEFAULT);
    if (!settings)
        settings = config_add_heap(config, HEAP_NAME_DEFAULT, failure);
    if (settings && size > 0) {
        settings->size = size;
        settings->overcommit = true;
    }
    return settings != NULL;
}

static bool has_own_snapshot(const struct config *config, const struct heap_settings *heap,
                             struct failure *failure)
{
    for (const struct heap_settings *other = config->heaps; other < heap; other++) {
        if (snapshot_file_is_shared(heap, other))
            return failure_set(failure, EINVAL, "heap \"%s\" has the same snapshot as heap \"%s\"",
                               heap->name, other->name);
    }
    return true;
}

static bool config_complete(struct config *config, const char *path, struct failure *failure)
{
    uint64_t promised = 0;
    for (unsigned i = 0; i < config->heap_count; i++) {
        struct heap_settings *heap = &config->heaps[i];
        if (!heap_settings_complete(heap, failure) || !has_own_snapshot(config, heap, failure) ||
            !heap_settings_fit(heap, heap->size, promised, failure)) {
            if (heap->line > 0)
                failure_set(failure, failure->error, "%s:%u: %s", path, heap->line, failure->text);
            return false;
        }
        promised += heap_settings_promise(heap, heap->size);
    }
    return true;
}

struct config *config_load(const char *path, uint64_t size, struct failure *failure)
{
    struct config *config = config_new(failure);
    if (config && (!path || config_read_file(config, path, failure)) &&
        config_add_default(config, size, failure) && config_complete(config, path, failure))
        return config;
    free(config);
    return NULL;
}

void config_print(const struct config *config, FILE *output)
{
    fputs("[daemon]\n", output);
    settings_print(daemon_keys, &config->daemon, output);
    for (unsigned i = 0; i < config->heap_count; i++) {
        fputc('\n', output);
        heap_settings_print(&config->heaps[i], output);
    }
}
