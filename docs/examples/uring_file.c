/* Passes a file to another process. The kernel reads it straight into heap blocks, and nothing
 * copies it after that.
 *
 *   uring-file send FILE    reads a regular file with several reads in flight, and sends the blocks
 *   uring-file receive      waits in an io_uring loop, and writes the blocks to standard output
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <poll.h>
#include <shmheap.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    CHUNK = 256 << 10,
    DEPTH = 8, /* reads in flight, and the capacity of the channel */
    EXIT_NO_IO_URING = 3,
};

struct chunk {
    char *block;
    off_t offset;
    size_t filled;
    bool done; /* it is full, or the file ends in it */
};

static shmheap *heap;
static shmheap_channel *channel;
static struct io_uring ring;

static void require(bool succeeded)
{
    if (!succeeded)
        errx(1, "%s", shmheap_last_error());
}

/* Submits what is queued, and returns the result of the next operation to complete. */
static size_t complete(void **data)
{
    struct io_uring_cqe *completion;
    int result;

    while ((result = io_uring_submit_and_wait(&ring, 1)) == -EINTR ||
           (result >= 0 && io_uring_peek_cqe(&ring, &completion) != 0))
        continue;
    if (result < 0 || (result = completion->res) < 0)
        errx(1, "io_uring: %s", strerror(-result));
    *data = io_uring_cqe_get_data(completion);
    io_uring_cqe_seen(&ring, completion);
    return (size_t)result;
}

static void read_rest(int file, struct chunk *chunk)
{
    struct io_uring_sqe *request = io_uring_get_sqe(&ring);

    io_uring_prep_read(request, file, chunk->block + chunk->filled, CHUNK - chunk->filled,
                       chunk->offset + chunk->filled);
    io_uring_sqe_set_data(request, chunk);
}

static void await_chunk(int file, const struct chunk *wanted)
{
    while (!wanted->done) {
        void *data;
        size_t got = complete(&data);
        struct chunk *chunk = data;

        chunk->filled += got;
        chunk->done = got == 0 || chunk->filled == CHUNK;
        if (!chunk->done)
            read_rest(file, chunk);
    }
}

/* Reads complete in any order, and are sent in the file's. A short message is the last. */
static void send_file(const char *path)
{
    struct chunk chunks[DEPTH];
    struct stat status;
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    bool ended = false;

    if (file < 0 || fstat(file, &status) < 0 || fcntl(file, F_SETFL, 0) < 0)
        err(1, "cannot open the file");
    if (!S_ISREG(status.st_mode))
        errx(1, "that is not a regular file");
    for (off_t begun = 0, finished = 0; !ended || finished < begun; finished++) {
        for (; !ended && begun < finished + DEPTH; begun++) {
            chunks[begun % DEPTH] = (struct chunk){shmheap_alloc(heap, CHUNK), begun * CHUNK, 0, 0};
            require(chunks[begun % DEPTH].block);
            read_rest(file, &chunks[begun % DEPTH]);
        }

        /* Even past the end: a block must not be freed while the kernel may still write to it. */
        struct chunk *chunk = &chunks[finished % DEPTH];

        await_chunk(file, chunk);
        require((ended ? shmheap_free(heap, chunk->block)
                       : shmheap_send(channel, chunk->block, chunk->filled, -1)) == 0);
        ended = ended || chunk->filled < CHUNK;
    }
    close(file);
}

static void receive_file(void)
{
    int ready = shmheap_channel_recv_fd(channel);
    void *block;

    require(ready >= 0);
    for (size_t length = CHUNK; length == CHUNK; shmheap_free(heap, block)) {
        while (!(block = shmheap_recv(channel, &length, 0))) {
            require(errno == EAGAIN);
            io_uring_prep_poll_add(io_uring_get_sqe(&ring), ready, POLLIN);
            complete(&block);
        }
        if (fwrite(block, 1, length, stdout) != length || fflush(stdout) != 0)
            err(1, "cannot write");
    }
}

int main(int argc, char **argv)
{
    struct shmheap_channel_opts opts = {.size = sizeof(opts), .capacity = DEPTH};
    bool sending = argc == 3 && strcmp(argv[1], "send") == 0;

    if (!sending && (argc != 2 || strcmp(argv[1], "receive") != 0))
        errx(2, "usage: uring-file send FILE | uring-file receive");

    int result = io_uring_queue_init(DEPTH, &ring, 0);

    if (result < 0)
        errx(EXIT_NO_IO_URING, "io_uring is not available: %s", strerror(-result));
    heap = shmheap_connect(NULL, NULL);
    require(heap);
    channel = shmheap_channel_open(heap, "file", &opts);
    require(channel);
    if (sending)
        send_file(argv[2]);
    else
        receive_file();
    io_uring_queue_exit(&ring);
    shmheap_channel_close(channel);
    shmheap_close(heap);
    return 0;
}
