#include "daemon/snapshot_file.h"

#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "snapshot/replacement.h"

void snapshot_file_path(const struct heap_settings *settings, char path[PATH_MAX])
{
    const char *state = getenv("STATE_DIRECTORY");
    if (state && settings->snapshot[0] != '/')
        (void)snprintf(path, PATH_MAX, "%.*s/%s", (int)strcspn(state, ":"), state,
                       settings->snapshot);
    else
        (void)snprintf(path, PATH_MAX, "%s", settings->snapshot);
}

static const char *file_name(const struct heap_settings *settings)
{
    const char *slash = strrchr(settings->snapshot, '/');
    return slash ? slash + 1 : settings->snapshot;
}

static bool directory_stat(const struct heap_settings *settings, struct stat *status)
{
    char path[PATH_MAX];
    snapshot_file_path(settings, path);
    return stat(dirname(path), status) == 0;
}

bool snapshot_file_is_shared(const struct heap_settings *one, const struct heap_settings *other)
{
    struct stat first, second;

    if (!one->snapshot[0] || !other->snapshot[0] || strcmp(file_name(one), file_name(other)) != 0)
        return false;
    if (!directory_stat(one, &first) || !directory_stat(other, &second))
        return strcmp(one->snapshot, other->snapshot) == 0;
    return first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

bool snapshot_file_is_written(const struct heap_settings *settings)
{
    return settings->snapshot[0] &&
           (settings->snapshot_on_stop || settings->snapshot_interval != 0);
}

/* Better to learn of a mistyped path now than when the data has nowhere to go. */
bool snapshot_file_check(const struct heap_settings *settings, struct failure *failure)
{
    struct replacement trial;
    char path[PATH_MAX];

    if (!snapshot_file_is_written(settings))
        return true;
    snapshot_file_path(settings, path);
    bool good = replacement_open(&trial, path, failure);
    replacement_close(&trial);
    return good || failure_set(failure, failure->error, "heap \"%s\" could not be saved: %s",
                               settings->name, failure->text);
}
