#include "daemon/parts.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "daemon/config_file.h"
#include "daemon/lease.h"
#include "daemon/log.h"
#include "daemon/memfd.h"
#include "daemon/server.h"

#define PART_SETTINGS "v1.settings."
#define PART_LEASES "v1.leases."
#define PART_SEGMENT "v1.segment."
#define PART_BELLS "v1.bells."

struct part_name {
    char text[STASH_NAME_SIZE];
};

static struct part_name part_name(const char *part, const char *heap_name)
{
    struct part_name name;
    (void)snprintf(name.text, sizeof name.text, "%s%.64s", part, heap_name);
    return name;
}

static const char *part_owner(const char *part, const char *stored_name)
{
    return strncmp(stored_name, part, strlen(part)) == 0 ? stored_name + strlen(part) : NULL;
}

const char *parts_heap_name(const char *stored_name)
{
    return part_owner(PART_SEGMENT, stored_name);
}

static bool part_store(struct served_heap *heap, const char *part, int fd, struct failure *failure)
{
    if (fd < 0)
        return failure_from_errno(failure, "make heap \"%s\"", heap->settings.name);
    return store_put(&heap->server->store, part_name(part, heap->settings.name).text, fd, failure);
}

static int part_find(const struct store *store, const char *part, const char *heap_name)
{
    return stash_find(&store->stash, part_name(part, heap_name).text);
}

static int settings_file_make(const struct heap_settings *settings)
{
    char *text;
    size_t size;
    FILE *output = open_memstream(&text, &size);
    if (!output)
        return -1;
    heap_settings_print(settings, output);

    int fd = fclose(output) == 0 ? memfd_make("shmheap-settings", size) : -1;
    if (fd >= 0 && pwrite(fd, text, size, 0) != (ssize_t)size) {
        close(fd);
        fd = -1;
        errno = ENOMEM;
    }
    free(text);
    return fd;
}

bool parts_store(struct served_heap *heap, struct failure *failure)
{
    if (heap->origin != ORIGIN_CREATED ||
        part_store(heap, PART_SETTINGS, settings_file_make(&heap->settings), failure)) {
        heap->lease_fd = memfd_make("shmheap-leases", LEASE_FILE_SIZE);
        if (part_store(heap, PART_LEASES, heap->lease_fd, failure))
            return part_store(heap, PART_SEGMENT, heap->segment_fd, failure);
    }
    close(heap->segment_fd);
    return false;
}

/* Settings that this daemon cannot read leave the heap undeclared, which admits the fewest. */
static void settings_file_read(struct served_heap *heap, int fd)
{
    struct failure failure = {.text = "they are another heap's"};
    struct config *config = config_new(&failure);
    const struct heap_settings *stored = NULL;

    if (config && lseek(fd, 0, SEEK_SET) == 0 && config_read_fd(config, fd, "settings", &failure))
        stored = config_find_heap(config, heap->settings.name);
    if (stored) {
        heap->settings = *stored;
        heap->origin = ORIGIN_CREATED;
    } else {
        log_error("heap \"%s\": cannot use its stored settings: %s", heap->settings.name,
                  failure.text);
    }
    free(config);
}

bool parts_find(struct served_heap *heap, struct failure *failure)
{
    const struct store *store = &heap->server->store;
    const char *name = heap->settings.name;

    heap->segment_fd = part_find(store, PART_SEGMENT, name);
    heap->lease_fd = part_find(store, PART_LEASES, name);
    if (heap->lease_fd < 0)
        return failure_set(failure, ENOENT,
                           "cannot take over heap \"%s\": its lease file was not kept; check that "
                           "FileDescriptorStoreMax= is %d",
                           name, STASH_MAX);
    int settings = part_find(store, PART_SETTINGS, name);
    if (settings >= 0)
        settings_file_read(heap, settings);
    return true;
}

/* A writer can empty the case. Those who have the old doorbells then miss rings on the new ones. */
bool parts_open_doorbells(struct served_heap *heap, struct failure *failure)
{
    heap->doorbell_fd = part_find(&heap->server->store, PART_BELLS, heap->settings.name);
    if (heap->doorbell_fd >= 0 && doorbells_unpack(&heap->doorbells, heap->doorbell_fd))
        return true;
    if (heap->doorbell_fd < 0 || errno != EMFILE) {
        heap->doorbell_fd = doorbells_make_case();
        if (!part_store(heap, PART_BELLS, heap->doorbell_fd, failure))
            return false;
    }
    return doorbells_unpack(&heap->doorbells, heap->doorbell_fd) ||
           failure_from_errno(failure, "open the doorbells of heap \"%s\"", heap->settings.name);
}

void parts_drop_settings(struct store *store, const char *heap_name)
{
    store_drop(store, part_name(PART_SETTINGS, heap_name).text);
}

void parts_drop(struct store *store, const char *heap_name)
{
    store_drop(store, part_name(PART_SEGMENT, heap_name).text);
    store_drop(store, part_name(PART_LEASES, heap_name).text);
    store_drop(store, part_name(PART_BELLS, heap_name).text);
    parts_drop_settings(store, heap_name);
}

void parts_drop_orphans(struct store *store)
{
    for (size_t i = store->stash.count; i-- > 0;) {
        struct stash_item item = store->stash.items[i];
        const char *owner = part_owner(PART_LEASES, item.name);
        if (!owner)
            owner = part_owner(PART_SETTINGS, item.name);
        if (!owner)
            owner = part_owner(PART_BELLS, item.name);
        if (owner && part_find(store, PART_SEGMENT, owner) < 0)
            store_drop(store, item.name);
    }
}
