/* The io_uring poller. Each watch is a one-shot poll request, which tests readiness when it is
 * armed and so behaves as level-triggered. Changes queue up and enter the kernel with the wait. */
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>

#include "daemon/poller.h"

enum {
    RING_ENTRIES = 256,
    TOKEN_IGNORED = 0,
    /* Completions are never lost (Linux 5.5), and a wait takes its timeout directly (5.11). */
    FEATURES_NEEDED = IORING_FEAT_NODROP | IORING_FEAT_EXT_ARG,
};

struct poller {
    struct io_uring ring;
};

static void uring_poller_close(struct poller *poller)
{
    io_uring_queue_exit(&poller->ring);
    free(poller);
}

static int uring_poller_open(struct poller **opened)
{
    struct poller *poller = calloc(1, sizeof *poller);
    if (!poller)
        return -ENOMEM;
    int result = io_uring_queue_init(RING_ENTRIES, &poller->ring, 0);
    if (result < 0) {
        free(poller);
        return result;
    }
    if ((poller->ring.features & FEATURES_NEEDED) != FEATURES_NEEDED) {
        uring_poller_close(poller);
        return -EOPNOTSUPP;
    }
    *opened = poller;
    return 0;
}

static struct io_uring_sqe *request_new(struct poller *poller)
{
    if (io_uring_sq_space_left(&poller->ring) == 0)
        io_uring_submit(&poller->ring);
    return io_uring_get_sqe(&poller->ring);
}

static int uring_poller_add(struct poller *poller, int fd, uint32_t events, uint64_t token)
{
    struct io_uring_sqe *request = request_new(poller);
    if (!request)
        return -EBUSY;
    io_uring_prep_poll_add(request, fd, events);
    io_uring_sqe_set_data64(request, token);
    return 0;
}

/* A pending poll keeps its file open, so a peer sees a close only once this has been submitted. */
static void uring_poller_remove(struct poller *poller, int fd, uint64_t token)
{
    (void)fd;
    struct io_uring_sqe *request = request_new(poller);
    if (!request)
        return;
    io_uring_prep_cancel64(request, token, 0);
    io_uring_sqe_set_data64(request, TOKEN_IGNORED);
}

static int uring_poller_wait(struct poller *poller, int64_t timeout_ns,
                             struct poller_event ready[POLLER_BATCH])
{
    struct __kernel_timespec timeout = {timeout_ns / 1000000000, timeout_ns % 1000000000};
    struct io_uring_cqe *completion;
    int result = timeout_ns == 0
                     ? io_uring_submit(&poller->ring)
                     : io_uring_submit_and_wait_timeout(&poller->ring, &completion, 1,
                                                        timeout_ns < 0 ? NULL : &timeout, NULL);
    /* EBUSY and EAGAIN ask for completions to be collected before more is submitted. */
    if (result < 0 && result != -ETIME && result != -EINTR && result != -EBUSY && result != -EAGAIN)
        return result;

    int count = 0;
    while (count < POLLER_BATCH && io_uring_peek_cqe(&poller->ring, &completion) == 0) {
        if (completion->user_data != TOKEN_IGNORED) {
            uint32_t events = completion->res < 0 ? POLLERR : (uint32_t)completion->res;
            ready[count++] = (struct poller_event){completion->user_data, events};
        }
        io_uring_cqe_seen(&poller->ring, completion);
    }
    return count;
}

const struct poller_type poller_uring = {
    .name = "io_uring",
    .open = uring_poller_open,
    .close = uring_poller_close,
    .add = uring_poller_add,
    .remove = uring_poller_remove,
    .rearm = uring_poller_add,
    .wait = uring_poller_wait,
};
