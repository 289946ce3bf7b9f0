/* The public calls of heaps with no daemon. lib/buffer.c does the work. */
#include "client/local.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <time.h>

#include "client/belfry.h"
#include "client/debug/debug.h"
#include "client/options.h"
#include "client/process.h"
#include "client/recorder.h"
#include "client/thread.h"
#include "common/segment.h"
#include "lib/buffer.h"
#include "lib/tally.h"

_Static_assert(SHMHEAP_BUFFER_MIN == BUFFER_BYTES_MIN, "the header states the limit");

struct local {
    struct tally tally;
    uintptr_t buffer; /* 0 unless it is on the list */
    LIST_ENTRY(local) link;
};

/* The buffers that this process has open. Under LOCK_ROSTER. */
static LIST_HEAD(, local) buffers;

void local_free(struct local *local)
{
    if (local && local->buffer != 0) {
        process_lock(LOCK_ROSTER);
        LIST_REMOVE(local, link);
        process_unlock(LOCK_ROSTER);
    }
    free(local);
}

/* A second handle would take the first one's threads for dead. A buffer inside another is no
 * conflict, since it may be one of that heap's blocks. */
static int claim_buffer(struct local *local, void *memory, size_t bytes)
{
    uintptr_t begin = (uintptr_t)memory;
    struct local *other;

    process_lock(LOCK_ROSTER);
    for (other = LIST_FIRST(&buffers); other; other = LIST_NEXT(other, link))
        if (other->buffer - begin < bytes)
            break;
    if (!other && memory) {
        local->buffer = begin;
        LIST_INSERT_HEAD(&buffers, local, link);
    }
    process_unlock(LOCK_ROSTER);
    return other ? error_format(EBUSY, "a heap in this memory is open already; close it first") : 0;
}

/* It keeps one heap's refs from meaning anything in another, and need not be secret. */
static uint64_t fresh_id(const shmheap *handle)
{
    struct timespec now;
    uint64_t id;

    if (getrandom(&id, sizeof(id), GRND_NONBLOCK) == sizeof(id))
        return id;
    clock_gettime(CLOCK_REALTIME, &now);
    return hash_mix(hash_mix((uintptr_t)handle, (uint64_t)now.tv_sec), (uint64_t)now.tv_nsec);
}

static int settings_read(struct buffer_settings *settings, const struct shmheap_local_opts *given)
{
    struct shmheap_local_opts opts;
    int status = options_read(&opts, sizeof(opts), given);

    if (status < 0)
        return status;
    if (opts.max_blocks > UINT32_MAX)
        return error_format(EINVAL, "max_blocks is at most %" PRIu32 "; 0 is no cap", UINT32_MAX);
    *settings = (struct buffer_settings){opts.min_alignment, (uint32_t)opts.max_blocks};
    return 0;
}

static int damage_status(struct damage damage)
{
    if (damage.kind == DAMAGE_NONE)
        return 0;
    return error_format(EUCLEAN, "the heap is damaged at offset %#" PRIx64 ": %s", damage.offset,
                        damage_text(damage.kind));
}

static shmheap *local_new(struct host *host)
{
    shmheap *handle = handle_new();

    if (handle && !(handle->local = calloc(1, sizeof(*handle->local))))
        return handle_abandon(handle, error_out_of_memory());
    segment_host(host, -1);
    return handle;
}

static void start_tally(shmheap *handle)
{
    handle->local->tally = (struct tally){.room = 0};
    handle->heap.tally = handle->heap.shape.max_blocks != 0 ? &handle->local->tally : NULL;
}

/* Makes the handle ready for use if `status` says that its heap is. */
static shmheap *local_finish(shmheap *handle, int status)
{
    if (status == 0)
        status = recorder_open(handle);
    if (status < 0)
        return handle_abandon(handle, status);
    handle->epoch = process_epoch();
    handle->attachment.client = BUFFER_CLIENT;
    handle->heap.host.doorbells = belfry_new_local();
    start_tally(handle);
    return debug_open(handle);
}

static int map_private(shmheap *handle, size_t size, const struct buffer_settings *settings,
                       const struct host *host)
{
    struct shape shape;

    shape_init(&shape, size, 0);

    enum cause cause = buffer_shape(&shape, settings);

    if (cause || (cause = heap_measure(&shape, &handle->segment_bytes)))
        return cause == CAUSE_BAD_SIZE ? error_format(EINVAL, "a heap has from 1 byte to 1 TiB")
                                       : error_set(cause);

    int status = handle_map(handle, -1);

    if (status < 0)
        return status;
    return error_status(
        buffer_found(&handle->heap, handle->segment, &shape, fresh_id(handle), host));
}

shmheap *shmheap_private(size_t size, const struct shmheap_local_opts *opts)
{
    struct buffer_settings settings;
    struct host host;
    shmheap *handle = settings_read(&settings, opts) == 0 ? local_new(&host) : NULL;

    return handle ? local_finish(handle, map_private(handle, size, &settings, &host)) : NULL;
}

shmheap *shmheap_format(void *memory, size_t bytes, const struct shmheap_local_opts *opts)
{
    struct buffer_settings settings;
    struct host host;
    shmheap *handle = settings_read(&settings, opts) == 0 ? local_new(&host) : NULL;

    if (!handle)
        return NULL;

    int status = claim_buffer(handle->local, memory, bytes);

    if (status == 0)
        status = error_status(
            buffer_format(&handle->heap, memory, bytes, &settings, fresh_id(handle), &host));
    return local_finish(handle, status);
}

static int take_up(shmheap *handle, void *memory, size_t bytes, const struct host *host)
{
    struct sweep *sweep = aligned_alloc(_Alignof(struct sweep), sizeof(*sweep));
    struct damage damage;

    if (!sweep)
        return error_out_of_memory();

    enum cause cause = buffer_attach(&handle->heap, memory, bytes, host, sweep, &damage);

    free(sweep);
    return cause == CAUSE_DAMAGED ? damage_status(damage) : error_status(cause);
}

shmheap *shmheap_attach(void *memory, size_t bytes)
{
    struct host host;
    shmheap *handle = local_new(&host);

    if (!handle)
        return NULL;

    int status = claim_buffer(handle->local, memory, bytes);

    return local_finish(handle, status < 0 ? status : take_up(handle, memory, bytes, &host));
}

static int require_local(const shmheap *heap, const char *command)
{
    if (!heap)
        return error_null_heap();
    if (!heap->local)
        return error_format(ENOTSUP, "the heap is a daemon's; run shmheapctl %s", command);
    return 0;
}

int shmheap_reset(shmheap *heap)
{
    int status = require_local(heap, "reset");

    if (status < 0)
        return status;
    if (buffer_has_open_objects(&heap->heap))
        return error_format(EBUSY, "close the heap's arenas, channels and pools before a reset");

    DEBUG_CALL(heap);
    if (heap->debug)
        debug_reset(heap->debug);
    if (heap->epoch == process_epoch())
        thread_detach_all(heap);

    struct shape shape = heap->heap.shape;
    struct host host = heap->heap.host;
    void *segment = heap->heap.header;

    if (!heap->segment || madvise(segment, heap->segment_bytes, MADV_DONTNEED) < 0)
        memset(segment, 0, heap_blocks_offset(&heap->heap));
    buffer_found(&heap->heap, segment, &shape, fresh_id(heap), &host);
    start_tally(heap);
    return 0;
}

int shmheap_check(shmheap *heap)
{
    int status = require_local(heap, "check");

    return status < 0 ? status : damage_status(buffer_check(&heap->heap));
}
