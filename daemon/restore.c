#include "daemon/restore.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "daemon/server.h"
#include "daemon/snapshot_file.h"

/* The heap may have been grown before it was saved. */
static bool make_room(const struct server *server, struct heap_settings *settings, uint64_t size,
                      struct failure *failure)
{
    if (!settings->is_sized)
        settings->max_size = max64(settings->max_size, size);
    size = min64(size, settings->max_size);
    if (size <= settings->size)
        return true;
    settings->size = size;
    return heap_settings_fit(settings, size, server_promised(server, NULL), failure);
}

static struct served_heap *restore(struct server *server, struct heap_settings settings,
                                   const char *path, struct failure *failure)
{
    struct served_heap *heap = NULL;
    struct snapshot_input input;
    FILE *stream = fopen(path, "rbe");

    if (!stream)
        failure_set(failure, errno, "%s", strerror(errno));
    else if (snapshot_open(&input, stream, failure) &&
             make_room(server, &settings, input.header.heap_bytes, failure))
        heap = served_restore(server, &settings, ORIGIN_CONFIG, &input, failure);
    if (stream)
        (void)fclose(stream);
    if (!heap)
        failure_set(failure, failure->error, "cannot restore heap \"%s\" from %s: %s",
                    settings.name, path, failure->text);
    return heap;
}

struct served_heap *restore_or_create(struct server *server, const struct heap_settings *settings,
                                      const char *requested, struct failure *failure)
{
    char path[PATH_MAX];

    if (!snapshot_file_check(settings, failure))
        return NULL;
    if (!requested && settings->snapshot[0] && settings->restore_on_start) {
        snapshot_file_path(settings, path);
        if (access(path, F_OK) == 0 || errno != ENOENT)
            requested = path;
    }
    return requested ? restore(server, *settings, requested, failure)
                     : served_create(server, settings, ORIGIN_CONFIG, failure);
}
