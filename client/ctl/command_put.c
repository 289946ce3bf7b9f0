/* A file whose size is known is read straight into its block. Anything else is gathered in private
 * memory first: growing a block as the data came would need room for it twice over whenever it had
 * to move, and would refuse input that fits. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/ctl/attach.h"
#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "common/size.h"

/* Smaller files are gathered too, since those in /proc and /sys misstate their sizes. */
enum {
    CHUNK_SIZE = 1 << 20
};

struct put {
    const struct invocation *invocation;
    const char *name, *source;
    int fd;
    shmheap *heap;
    char *block;
    size_t length;
};

/* Returns less than `size` only at the end of the input, and -1 after printing an error. */
static ssize_t put_read(const struct put *put, char *data, size_t size)
{
    size_t length = 0;
    for (ssize_t count = 1; length < size && count > 0; length += (size_t)count) {
        count = read(put->fd, data + length, size - length);
        if (count < 0)
            return -fail("cannot read %s: %s", put->source, strerror(errno));
    }
    return (ssize_t)length;
}

static bool put_allocate(struct put *put, size_t size)
{
    put->block = shmheap_alloc(put->heap, size);
    if (!put->block)
        fail("cannot put %s (%s): %s", put->source, size_format(size).text, shmheap_last_error());
    return put->block != NULL;
}

static bool put_load_file(struct put *put, size_t size)
{
    ssize_t length = put_allocate(put, size) ? put_read(put, put->block, size) : -1;
    put->length = (size_t)length;
    return length >= 0;
}

/* Returns 0 after printing an error. */
static size_t heap_size_fetch(const struct invocation *invocation)
{
    json_t *reply = control_call_once(invocation, "ListHeaps", json_object()), *heap;
    size_t size = 0, index;
    json_array_foreach (json_object_get(reply, "heaps"), index, heap) {
        if (strcasecmp(json_get_text(heap, "name"), invocation->heap) == 0)
            size = json_get_count(heap, "size_bytes");
    }
    if (reply && size == 0)
        fail("heap \"%s\" is gone", invocation->heap);
    json_decref(reply);
    return size;
}

struct spool {
    char *data;
    size_t capacity;
};

/* Gives up once the input is larger than the whole heap, so that an endless one ends. */
static bool put_gather(struct put *put, struct spool *spool, size_t limit)
{
    for (ssize_t count = CHUNK_SIZE; count == CHUNK_SIZE;) {
        size_t capacity = spool->capacity + CHUNK_SIZE;
        if (put->length == spool->capacity) {
            char *data = mremap(spool->data, spool->capacity, capacity, MREMAP_MAYMOVE);
            *spool = (struct spool){need_memory(data == MAP_FAILED ? NULL : data), capacity};
        }
        count = put_read(put, spool->data + put->length, CHUNK_SIZE);
        if (count < 0)
            return false;
        put->length += (size_t)count;
        if (put->length > limit) {
            fail("cannot put %s: it is larger than the whole heap (%s)", put->source,
                 size_format(limit).text);
            return false;
        }
    }
    return true;
}

static bool put_load_stream(struct put *put)
{
    size_t limit = heap_size_fetch(put->invocation);
    char *data = mmap(NULL, CHUNK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct spool spool = {need_memory(data == MAP_FAILED ? NULL : data), CHUNK_SIZE};
    bool good = limit > 0 && put_gather(put, &spool, limit) && put_allocate(put, put->length);

    /* Each chunk goes back as it is copied, so the data is never in memory twice. */
    for (size_t offset = 0; good && offset < put->length; offset += CHUNK_SIZE) {
        size_t left = put->length - offset;
        memcpy(put->block + offset, spool.data + offset, left < CHUNK_SIZE ? left : CHUNK_SIZE);
        madvise(spool.data + offset, CHUNK_SIZE, MADV_DONTNEED);
    }
    munmap(spool.data, spool.capacity);
    return good;
}

static bool put_load(struct put *put)
{
    struct stat status;
    off_t position = lseek(put->fd, 0, SEEK_CUR);
    if (position >= 0 && fstat(put->fd, &status) == 0 && S_ISREG(status.st_mode) &&
        status.st_size - position > CHUNK_SIZE)
        return put_load_file(put, (size_t)(status.st_size - position));
    return put_load_stream(put);
}

static int put_run(const struct invocation *invocation)
{
    const char *path = invocation->arguments[1];
    struct put put = {invocation, invocation->arguments[0], "standard input", .fd = STDIN_FILENO};

    /* Before any input is consumed. */
    if (!put.name[0] || strlen(put.name) > SHMHEAP_NAME_MAX)
        return fail("a name takes 1 to %d bytes, and this one has %zu", SHMHEAP_NAME_MAX,
                    strlen(put.name));
    if (path && strcmp(path, "-") != 0) {
        put.source = path;
        put.fd = open(path, O_RDONLY | O_CLOEXEC);
        if (put.fd < 0)
            return fail("cannot open %s: %s", path, strerror(errno));
    }

    put.heap = invocation_attach(invocation);
    int status = put.heap && put_load(&put) ? EXIT_SUCCESS : EXIT_FAILURE;
    if (status == EXIT_SUCCESS && shmheap_publish(put.heap, put.name, put.block, put.length) < 0)
        status = fail("cannot publish \"%s\": %s", put.name, shmheap_last_error());
    if (put.heap)
        shmheap_close(put.heap);
    close(put.fd);
    return status;
}

const struct command command_put = {
    .name = "put",
    .arguments = "NAME [FILE]",
    .summary = "publish a file, or standard input, under a name",
    .details =
        "The name changes over in one step, and only once all of the input is in the heap.\n",
    .arguments_min = 1,
    .arguments_max = 2,
    .run = put_run,
};
