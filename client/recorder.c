/* The counters are in a sparse private mapping, so recording takes no lock and no malloc(). The
 * kernel wipes it in a forked child, whose record is then of its own allocations alone. */
#include "client/recorder.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/queue.h>
#include <unistd.h>

#include "client/error.h"
#include "client/process.h"
#include "common/size_row.h"
#include "lib/block.h"

enum {
    TALLY_BITS = 16,
    TALLY_COUNT = 1 << TALLY_BITS, /* the first is not used, so that 0 can mean none */
    PROBES_MAX = 64,
};

struct tally {
    _Atomic uint64_t key; /* the size plus one; 0 while vacant */
    _Atomic uint64_t count, fallbacks, occupied_bytes, live, peak;
};

struct counters {
    _Atomic bool used;
    _Atomic uint64_t dropped;
    struct tally tallies[TALLY_COUNT];
    _Atomic uint16_t tally_at[]; /* for each place where a block can begin */
};

struct recorder {
    LIST_ENTRY(recorder) link;
    const struct space *space;
    struct counters *counters;
    size_t mapped_bytes;
    char path[PATH_MAX];
};

/* Under LOCK_ROSTER. */
static LIST_HEAD(, recorder) recorders;
static _Atomic bool ever_opened;

static int file_open(const char *path)
{
    return open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0666);
}

/* The file is tried now, while there is a caller to tell, and is then found by its whole path: the
 * process may change its directory, or close descriptors that it does not know. */
static int recorder_init(struct recorder *recorder, const char *path)
{
    int fd = file_open(path);

    if (fd < 0 || close(fd) < 0 || !realpath(path, recorder->path))
        return error_format(errno, "cannot write %.200s, which SHMHEAP_SIZES names: %s", path,
                            strerror(errno));

    uint64_t places = page_bytes(recorder->space->page_limit) / BLOCK_ALIGNMENT;

    recorder->mapped_bytes = sizeof(struct counters) + (size_t)places * sizeof(uint16_t);
    recorder->counters = mmap(NULL, recorder->mapped_bytes, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (recorder->counters == MAP_FAILED)
        return error_format(errno, "cannot map %zu MiB of address space for SHMHEAP_SIZES: %s",
                            recorder->mapped_bytes >> 20, strerror(errno));
    /* process_init() has shown that the kernel can do this. */
    madvise(recorder->counters, recorder->mapped_bytes, MADV_WIPEONFORK);
    madvise(recorder->counters, recorder->mapped_bytes, MADV_NOHUGEPAGE);
    return 0;
}

int recorder_open(shmheap *handle)
{
    const char *path = secure_getenv("SHMHEAP_SIZES");

    if (!path || path[0] == '\0' || handle->read_only)
        return 0;

    struct recorder *recorder = malloc(sizeof(*recorder));

    if (!recorder)
        return error_format(ENOMEM, "cannot allocate a size record: the process is out of memory");
    recorder->space = &handle->heap.spaces[SPACE_BLOCKS];

    int status = recorder_init(recorder, path);

    if (status < 0) {
        free(recorder);
        return status;
    }
    process_lock(LOCK_ROSTER);
    LIST_INSERT_HEAD(&recorders, recorder, link);
    process_unlock(LOCK_ROSTER);
    atomic_store(&ever_opened, true);
    handle->recorder = recorder;
    return 0;
}

/* 0 if there is no room for another size. */
static uint16_t tally_find(struct counters *counters, uint64_t size)
{
    uint16_t index = (uint16_t)(size * UINT64_C(0x9e3779b97f4a7c15) >> (64 - TALLY_BITS));

    for (int probes = 0; probes < PROBES_MAX; probes++, index++) {
        _Atomic uint64_t *key = &counters->tallies[index].key;

        if (index == 0)
            continue;
        if (atomic_load(key) == 0)
            cas64(key, 0, size + 1);
        if (atomic_load(key) == size + 1)
            return index;
    }
    return 0;
}

static void place_assign(struct counters *counters, uint64_t offset, uint16_t index)
{
    uint16_t old = atomic_exchange(&counters->tally_at[offset / BLOCK_ALIGNMENT], index);

    if (old != 0)
        atomic_fetch_sub(&counters->tallies[old].live, 1);
}

void recorder_add(struct recorder *recorder, const void *block, size_t size)
{
    struct counters *counters = recorder->counters;
    uint16_t index = tally_find(counters, size);
    struct tally *tally = &counters->tallies[index];
    struct block found;

    if (!atomic_load(&counters->used))
        atomic_store(&counters->used, true);
    if (index == 0 || block_find_address(recorder->space, block, &found)) {
        atomic_fetch_add(&counters->dropped, 1);
        return;
    }
    place_assign(counters, found.offset, index);
    /* Before the count, so that a record written meanwhile never has too few bytes. */
    atomic_fetch_add(&tally->occupied_bytes, found.size);
    atomic_fetch_add(&tally->count, 1);
    if (found.size != size_usual_block(recorder->space, size))
        atomic_fetch_add(&tally->fallbacks, 1);

    uint64_t live = atomic_fetch_add(&tally->live, 1) + 1;
    uint64_t peak = atomic_load(&tally->peak);

    while (peak < live && !atomic_compare_exchange_weak(&tally->peak, &peak, live))
        continue;
}

void recorder_drop(struct recorder *recorder, const void *block)
{
    uint64_t offset = (uintptr_t)block - (uintptr_t)recorder->space->data;

    if (offset < page_bytes(recorder->space->page_limit) && offset % BLOCK_ALIGNMENT == 0)
        place_assign(recorder->counters, offset, 0);
}

/* Whole lines in each write, so that processes can share a file. */
struct lines {
    int fd;
    size_t length;
    char text[PIPE_BUF];
};

static void lines_flush(struct lines *lines)
{
    /* A write that fails ends the record: there is nobody to tell. */
    if (write(lines->fd, lines->text, lines->length) != (ssize_t)lines->length)
        lines->fd = -1;
    lines->length = 0;
}

static char *lines_room(struct lines *lines)
{
    if (lines->length + SIZE_ROW_TEXT_MAX > sizeof(lines->text))
        lines_flush(lines);
    return lines->text + lines->length;
}

static void tally_write(const struct tally *tally, const struct space *space, struct lines *lines)
{
    struct size_row row = {.count = atomic_load(&tally->count)};

    if (row.count == 0)
        return;
    row.size = atomic_load(&tally->key) - 1;
    row.class_size = size_class_for(space, row.size);
    row.fallbacks = atomic_load(&tally->fallbacks);
    row.requested_bytes = row.count * row.size;
    row.occupied_bytes = atomic_load(&tally->occupied_bytes);
    row.peak_blocks = atomic_load(&tally->peak);

    int length = size_row_format(lines_room(lines), &row);

    lines->length += (size_t)length;
}

static void recorder_write(const struct recorder *recorder)
{
    struct counters *counters = recorder->counters;
    int fd = atomic_exchange(&counters->used, false) ? file_open(recorder->path) : -1;
    struct lines lines = {.fd = fd, .text = SIZE_ROW_HEADER};

    if (fd < 0)
        return;
    if (lseek(fd, 0, SEEK_END) <= 0)
        lines.length = strlen(SIZE_ROW_HEADER);
    for (size_t i = 1; i < TALLY_COUNT; i++)
        tally_write(&counters->tallies[i], recorder->space, &lines);
    if (atomic_load(&counters->dropped) != 0) {
        int length = size_row_format_dropped(lines_room(&lines), atomic_load(&counters->dropped));

        lines.length += (size_t)length;
    }
    lines_flush(&lines);
    close(fd);
}

void recorder_close(struct recorder *recorder)
{
    if (!recorder)
        return;
    process_lock(LOCK_ROSTER);
    LIST_REMOVE(recorder, link);
    if (recorder->path[0] != '\0')
        recorder_write(recorder);
    process_unlock(LOCK_ROSTER);
    munmap(recorder->counters, recorder->mapped_bytes);
    free(recorder);
}

/* Other threads may still be allocating, so the counters stay. */
__attribute__((destructor)) static void recorders_write_at_exit(void)
{
    struct recorder *recorder;

    if (!atomic_load(&ever_opened))
        return;
    process_lock(LOCK_ROSTER);
    LIST_FOREACH(recorder, &recorders, link)
    {
        recorder_write(recorder);
        recorder->path[0] = '\0'; /* a later destructor may yet close the handle */
    }
    process_unlock(LOCK_ROSTER);
}
