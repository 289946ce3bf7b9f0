#include "daemon/residency.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    WINDOW_PAGES = 1024
};

uint64_t residency_total(const struct served_heap *heap)
{
    struct stat status;
    return fstat(heap->segment_fd, &status) == 0 ? (uint64_t)status.st_blocks * S_BLKSIZE : 0;
}

/* SEEK_DATA skips a hole of any size at once, but SEEK_HOLE walks every page up to the next hole,
 * however far off; so mincore() measures the data, a window at a time. */
bool residency_step_metadata(struct residency *residency, const struct served_heap *heap)
{
    uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE), end = heap_blocks_offset(&heap->heap);
    off_t data = lseek(heap->segment_fd, (off_t)residency->offset, SEEK_DATA);
    if (data < 0 || (uint64_t)data >= end)
        return true;

    unsigned char resident[WINDOW_PAGES];
    uint64_t pages = (end - (uint64_t)data + page - 1) / page;
    pages = pages < WINDOW_PAGES ? pages : WINDOW_PAGES;
    if (mincore((char *)heap->segment + data, pages * page, resident) < 0)
        return true;
    for (uint64_t i = 0; i < pages; i++)
        residency->bytes += resident[i] & 1 ? page : 0;
    residency->offset = (uint64_t)data + pages * page;
    return false;
}
