#include "daemon/prefault.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

#include "daemon/log.h"
#include "daemon/server.h"

enum {
    STEP_BYTES = 1 << 20
};

/* Neither way writes to a page that exists, so both are safe beside clients. fallocate() is for
 * kernels before 5.14; it leaves the zeroing of each page to its first use. */
static bool range_commit(const struct served_heap *heap, uint64_t offset, uint64_t length)
{
    char *start = (char *)heap->segment + offset;
    if (madvise(start, length, MADV_POPULATE_WRITE) < 0)
        return errno == EINVAL && fallocate(heap->segment_fd, 0, (off_t)offset, (off_t)length) == 0;
    madvise(start, length, MADV_DONTNEED); /* unmaps the pages from the daemon; they stay */
    return true;
}

/* How much of the blocks is to be resident. The reserve is at their start. */
static uint64_t prefault_extent(const struct served_heap *heap)
{
    return heap->settings.prefault ? heap->settings.size : heap->settings.reserved_bytes;
}

static void prefault_step(struct task *task)
{
    struct served_heap *heap = container_of(task, struct served_heap, prefault);
    if (heap->prefaulted >= prefault_extent(heap)) {
        task_stop(task);
        return;
    }

    uint64_t left = prefault_extent(heap) - heap->prefaulted;
    uint64_t length = left < STEP_BYTES ? left : STEP_BYTES;
    if (range_commit(heap, heap_blocks_offset(&heap->heap) + heap->prefaulted, length)) {
        heap->prefaulted += length;
    } else {
        log_error("heap \"%s\": cannot prefault: %s", heap->settings.name, strerror(errno));
        task_stop(task);
    }
}

void prefault_start(struct served_heap *heap)
{
    if (heap->prefaulted >= prefault_extent(heap))
        heap->prefaulted = prefault_extent(heap);
    else if (heap->fault == CAUSE_NONE)
        task_start(&heap->prefault, heap->server->loop, prefault_step);
}

void prefault_finish(struct served_heap *heap)
{
    while (heap->prefault.loop)
        prefault_step(&heap->prefault);
}
