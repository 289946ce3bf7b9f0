/* The poller for hosts that refuse io_uring. Linux gives EPOLLIN and POLLIN, and so on, the same
 * values. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "daemon/poller.h"

struct poller {
    int fd;
};

static int epoll_poller_open(struct poller **poller)
{
    int fd = epoll_create1(EPOLL_CLOEXEC);
    if (fd < 0)
        return -errno;
    *poller = malloc(sizeof **poller);
    if (!*poller) {
        close(fd);
        return -ENOMEM;
    }
    (*poller)->fd = fd;
    return 0;
}

static void epoll_poller_close(struct poller *poller)
{
    close(poller->fd);
    free(poller);
}

static int epoll_poller_add(struct poller *poller, int fd, uint32_t events, uint64_t token)
{
    struct epoll_event event = {.events = events, .data.u64 = token};
    return epoll_ctl(poller->fd, EPOLL_CTL_ADD, fd, &event) < 0 ? -errno : 0;
}

static void epoll_poller_remove(struct poller *poller, int fd, uint64_t token)
{
    (void)token;
    epoll_ctl(poller->fd, EPOLL_CTL_DEL, fd, NULL);
}

static int epoll_poller_rearm(struct poller *poller, int fd, uint32_t events, uint64_t token)
{
    (void)poller, (void)fd, (void)events, (void)token;
    return 0; /* epoll stays armed */
}

static int epoll_poller_wait(struct poller *poller, int64_t timeout_ns,
                             struct poller_event ready[POLLER_BATCH])
{
    struct epoll_event events[POLLER_BATCH];
    int64_t timeout_ms = timeout_ns < 0 ? -1 : (timeout_ns + 999999) / 1000000;
    int count =
        epoll_wait(poller->fd, events, POLLER_BATCH, timeout_ms > INT_MAX ? INT_MAX : timeout_ms);
    if (count < 0)
        return errno == EINTR ? 0 : -errno;
    for (int i = 0; i < count; i++)
        ready[i] = (struct poller_event){events[i].data.u64, events[i].events};
    return count;
}

const struct poller_type poller_epoll = {
    .name = "epoll",
    .open = epoll_poller_open,
    .close = epoll_poller_close,
    .add = epoll_poller_add,
    .remove = epoll_poller_remove,
    .rearm = epoll_poller_rearm,
    .wait = epoll_poller_wait,
};
