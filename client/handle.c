#include "client/handle.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/arena.h"
#include "client/belfry.h"
#include "client/channel.h"
#include "client/debug/debug.h"
#include "client/local.h"
#include "client/options.h"
#include "client/pool.h"
#include "client/process.h"
#include "client/recorder.h"
#include "client/thread.h"
#include "common/segment.h"
#include "common/socket_path.h"
#include "lib/roster.h"
#include "lib/sweep.h"

enum {
    DEFAULT_TIMEOUT_MS = 3000
};

const char *shmheap_version(void)
{
    return SHMHEAP_VERSION;
}

/* A forked child may have changed its directory by the time it attaches. */
static void make_absolute(struct sockaddr_un *address)
{
    char path[sizeof(address->sun_path)];
    size_t given = strlen(address->sun_path);

    if (address->sun_path[0] == '/' || !getcwd(path, sizeof(path)))
        return;

    size_t directory = strlen(path);

    if (directory + 1 + given < sizeof(path)) {
        path[directory] = '/';
        memcpy(path + directory + 1, address->sun_path, given + 1);
        memcpy(address->sun_path, path, directory + given + 2);
    }
}

static int target_init(struct target *target, const char *heap_name,
                       const struct shmheap_connect_opts *given)
{
    struct hello_request *request = &target->request;
    struct shmheap_connect_opts opts;
    int status = options_read(&opts, sizeof(opts), given);

    if (status < 0)
        return status;
    if ((opts.flags & ~(SHMHEAP_CONNECT_READ_ONLY | SHMHEAP_CONNECT_SINGLE_THREADED)) != 0 ||
        opts.timeout_ms < 0)
        return error_format(EINVAL, "the options have an unknown flag or a negative timeout");
    if (!heap_name)
        heap_name = "default";
    if (heap_name[0] == '\0' || strnlen(heap_name, HELLO_HEAP_NAME_SIZE) == HELLO_HEAP_NAME_SIZE)
        return error_format(EINVAL, "a heap's name has 1 to %d bytes", HELLO_HEAP_NAME_SIZE - 1);
    status = socket_path_find(opts.socket_path, false, &target->address);
    if (status < 0)
        return error_format(-status, "the socket path %.40s... is too long; the limit is %zu bytes",
                            target->address.sun_path, sizeof(target->address.sun_path) - 1);
    make_absolute(&target->address);

    target->flags = opts.flags;
    target->timeout_ms = opts.timeout_ms != 0 ? opts.timeout_ms : DEFAULT_TIMEOUT_MS;
    memcpy(request->magic, HELLO_MAGIC, HELLO_MAGIC_SIZE);
    request->version = HELLO_VERSION;
    request->layout = FORMAT_VERSION;
    request->flags = opts.flags & SHMHEAP_CONNECT_READ_ONLY ? HELLO_READ_ONLY : 0;
    snprintf(request->heap_name, sizeof(request->heap_name), "%s", heap_name);
    snprintf(request->client_name, sizeof(request->client_name), "%s",
             opts.client_name ? opts.client_name : program_invocation_short_name);
    return 0;
}

static bool has_valid_id(const shmheap *handle)
{
    return roster_read(&handle->heap, handle->attachment.client, NULL) == CLIENT_LIVE;
}

int handle_map(shmheap *handle, int fd)
{
    handle->segment = segment_map(fd, handle->segment_bytes, !handle->read_only);
    if (!handle->segment)
        return error_format(errno, "cannot map the heap's %zu MiB of address space: %s",
                            (size_t)(handle->segment_bytes >> 20), strerror(errno));
    return 0;
}

/* Spares a real-time client a page fault at its first touch of each block. */
static void map_strict_reserve(const shmheap *handle)
{
    const struct space *blocks = &handle->heap.spaces[SPACE_BLOCKS];

    if (space_is_strict(blocks) && !handle->read_only)
        madvise(blocks->data, page_bytes(blocks->reserved_end), MADV_POPULATE_WRITE);
}

static int map_heap(shmheap *handle, int fd)
{
    struct host host;

    handle->segment_bytes = handle->attachment.segment_bytes;
    if (handle_map(handle, fd) < 0)
        return -errno;
    segment_host(&host, -1);

    enum cause cause = heap_open(&handle->heap, handle->segment, handle->segment_bytes, &host);

    if (!cause) {
        segment_keep_sparse(&handle->heap);
        map_strict_reserve(handle);
    }
    return error_status(cause || has_valid_id(handle) ? cause : CAUSE_DAMAGED);
}

static void handle_free(shmheap *handle)
{
    recorder_close(handle->recorder);
    arenas_detach(handle);
    channel_detach_all(handle);
    belfry_leave(handle->heap.host.doorbells);
    if (handle->segment)
        segment_unmap(handle->segment, handle->segment_bytes);
    local_free(handle->local);
    free(handle);
}

shmheap *handle_new(void)
{
    if (process_init() < 0)
        return NULL;

    shmheap *handle = calloc(1, sizeof(*handle));

    if (!handle)
        error_out_of_memory();
    return handle;
}

shmheap *handle_abandon(shmheap *handle, int status)
{
    handle_free(handle);
    errno = -status;
    return NULL;
}

static int handle_open(shmheap *handle)
{
    int fd;
    int status = attach_open(&handle->attachment, &handle->target, &fd);

    if (status < 0)
        return status;
    handle->epoch = process_epoch();
    handle->read_only = (handle->attachment.flags & HELLO_READ_ONLY) != 0;
    /* A forked child inherits the mapping, so it must get the same access. */
    handle->target.request.flags = handle->read_only ? HELLO_READ_ONLY : HELLO_READ_WRITE;
    status = map_heap(handle, fd);
    close(fd);
    if (status == 0)
        status = recorder_open(handle);
    if (status < 0) {
        attach_close(&handle->attachment);
        return status;
    }
    handle->heap.host.doorbells = belfry_join(handle->attachment.doorbells);
    handle->attachment.doorbells = -1;
    return 0;
}

shmheap *shmheap_connect(const char *heap_name, const struct shmheap_connect_opts *opts)
{
    shmheap *handle = handle_new();

    if (!handle)
        return NULL;

    int status = target_init(&handle->target, heap_name, opts);

    if (status == 0)
        status = handle_open(handle);
    return status == 0 ? debug_open(handle) : handle_abandon(handle, status);
}

int handle_rejoin(shmheap *handle)
{
    uint64_t id = 0;
    int fd;

    if (handle->epoch == process_epoch())
        return 0;
    handle->threads = NULL;
    pools_forget_parent(handle);
    if (handle->local) {
        handle->epoch = process_epoch();
        return 0;
    }
    attach_forget(&handle->attachment);

    int status = attach_open(&handle->attachment, &handle->target, &fd);

    if (status < 0)
        return status;

    bool same = pread(fd, &id, sizeof(id), offsetof(struct header, id)) == sizeof(id) &&
                id == handle->heap.id && has_valid_id(handle);

    close(fd);
    attach_drop_doorbells(&handle->attachment); /* it has its parent's */
    if (!same) {
        attach_close(&handle->attachment);
        return error_format(ESTALE,
                            "the daemon no longer serves the heap that this process inherited; "
                            "close it and connect again");
    }
    handle->epoch = process_epoch();
    return 0;
}

/* What the reaper would do, but done by the time shmheap_close() returns. If there is no memory for
 * it, the reaper does it after all. */
static void sweep_self(shmheap *handle)
{
    struct sweep *sweep =
        mmap(NULL, sizeof(*sweep), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (sweep == MAP_FAILED)
        return;
    sweep_begin(sweep, &handle->heap, handle->attachment.client);
    while (!sweep_step(sweep))
        continue;
    roster_close(&handle->heap, handle->attachment.client);
    munmap(sweep, sizeof(*sweep));
}

static void leave_daemon(shmheap *handle)
{
    if (handle->epoch != process_epoch()) {
        attach_forget(&handle->attachment);
        return;
    }
    if (!handle->read_only)
        sweep_self(handle);
    attach_close(&handle->attachment);
}

void shmheap_close(shmheap *heap)
{
    int saved = errno;

    if (!heap)
        return;
    if (heap->debug)
        debug_close(heap);
    pools_detach(heap);
    if (heap->epoch == process_epoch())
        thread_detach_all(heap);
    if (!heap->local)
        leave_daemon(heap);
    handle_free(heap);
    errno = saved;
}
