#include "common/segment.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/doorbells.h"

static size_t size_with_guard(uint64_t bytes)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);

    return round_up(bytes, page) + page;
}

void *segment_map(int fd, uint64_t bytes, bool writable)
{
    size_t size = size_with_guard(bytes);
    char *room = mmap(NULL, size + BLOCK_ALIGNMENT_MAX, PROT_NONE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (room == MAP_FAILED)
        return NULL;

    size_t lead = round_up((uintptr_t)room, BLOCK_ALIGNMENT_MAX) - (uintptr_t)room;
    char *segment = room + lead;

    if (lead != 0)
        munmap(room, lead);
    munmap(segment + size, BLOCK_ALIGNMENT_MAX - lead);
    if (mmap(segment, bytes, PROT_READ | (writable ? PROT_WRITE : 0),
             (fd >= 0 ? MAP_SHARED : MAP_PRIVATE | MAP_ANONYMOUS) | MAP_FIXED | MAP_NORESERVE, fd,
             0) == MAP_FAILED) {
        int error = errno;

        munmap(segment, size);
        errno = error;
        return NULL;
    }
    /* Writing a core dump would read, and so allocate, every hole of a file. */
    if (fd >= 0)
        madvise(segment, bytes, MADV_DONTDUMP);
    return segment;
}

void segment_unmap(void *segment, uint64_t bytes)
{
    munmap(segment, size_with_guard(bytes));
}

void segment_keep_sparse(const struct heap *heap)
{
    int saved = errno;

    madvise(heap->header, heap_blocks_offset(heap), MADV_NOHUGEPAGE);
    errno = saved;
}

/* Waits for a grace period, in which a stopped thread takes no part. A nohz_full kernel refuses. */
static bool barrier_everywhere(void)
{
    int saved = errno;
    bool done = syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0) == 0;

    errno = saved;
    return done;
}

static uint64_t next_data(const struct host *host, uint64_t offset)
{
    off_t found = lseek(host->fd, (off_t)offset, SEEK_DATA);

    if (found >= 0)
        return (uint64_t)found;
    return errno == ENXIO ? UINT64_MAX : offset;
}

static bool punch(const struct host *host, uint64_t offset, uint64_t bytes)
{
    return fallocate(host->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                     (off_t)bytes) == 0;
}

static void wake(_Atomic uint32_t *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void segment_host(struct host *host, int fd)
{
    *host = (struct host){
        .barrier = barrier_everywhere, .wake = wake, .ring = doorbells_ring, .fd = fd};
    if (fd >= 0) {
        host->next_data = next_data;
        host->punch = punch;
        host->page_size = (uint32_t)sysconf(_SC_PAGESIZE);
    }
}
