#include "common/doorbells.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/message.h"

static void close_all(const int *fds, size_t count)
{
    int saved = errno;

    for (size_t i = 0; i < count; i++)
        close(fds[i]);
    errno = saved;
}

/* Keeps the first `count` descriptors if they are a whole set, and closes them if not. */
static bool accept_set(struct doorbells *doorbells, size_t count)
{
    struct stat status;

    if (count < DOORBELL_COUNT || fstat(doorbells->fds[0], &status) < 0) {
        close_all(doorbells->fds, count);
        return false;
    }
    doorbells->inode = status.st_ino;
    doorbells->unpacked = true;
    return true;
}

bool doorbells_make(struct doorbells *doorbells)
{
    size_t count = 0;

    while (count < DOORBELL_COUNT &&
           (doorbells->fds[count] = eventfd(1, EFD_CLOEXEC | EFD_NONBLOCK)) >= 0)
        count++;
    return accept_set(doorbells, count);
}

int doorbells_make_case(void)
{
    struct doorbells made;
    int ends[2];
    ssize_t sent = -1;

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;
    if (doorbells_make(&made)) {
        if ((sent = message_send(ends[0], "", 1, made.fds, DOORBELL_COUNT)) < 0)
            errno = (int)-sent;
        close_all(made.fds, DOORBELL_COUNT);
    }
    close_all(ends, sent < 0 ? 2 : 1);
    return sent < 0 ? -1 : ends[1];
}

bool doorbells_unpack(struct doorbells *doorbells, int case_fd)
{
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(doorbells->fds))];
    } control = {.bytes = {0}};
    char byte;
    struct iovec part = {&byte, 1};
    struct msghdr message = {.msg_iov = &part,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = CMSG_LEN(sizeof(doorbells->fds))};
    size_t count = 0;

    if (recvmsg(case_fd, &message, MSG_PEEK | MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0)
        return false;
    if (control.header.cmsg_type == SCM_RIGHTS)
        count = (control.header.cmsg_len - CMSG_LEN(0)) / sizeof(int);
    memcpy(doorbells->fds, control.bytes + CMSG_LEN(0), count * sizeof(int));
    if (accept_set(doorbells, count))
        return true;
    errno = (message.msg_flags & MSG_CTRUNC) != 0 ? EMFILE : EBADMSG;
    return false;
}

void doorbells_close(struct doorbells *doorbells)
{
    for (uint32_t i = 0; i < DOORBELL_COUNT; i++)
        if (doorbells_find(doorbells, i) >= 0)
            close(doorbells->fds[i]);
    doorbells->unpacked = false;
}

/* A program may close every descriptor, and the number may be a file's or a socket's by now. */
int doorbells_find(const struct doorbells *doorbells, uint32_t doorbell)
{
    struct stat status;

    return doorbells && doorbells->unpacked && fstat(doorbells->fds[doorbell], &status) == 0 &&
                   (status.st_mode & S_IFMT) == 0 && status.st_ino == doorbells->inode
               ? doorbells->fds[doorbell]
               : -1;
}

/* Adding 0 wakes pollers like any other write, but cannot fill the counter and so never blocks.
 * Not write(), at which a thread could be cancelled with its message sent and nobody woken. */
bool doorbells_ring(const struct host *host, uint32_t doorbell)
{
    int saved = errno;
    int fd = doorbells_find(host->doorbells, doorbell);
    bool rung = fd >= 0 && syscall(SYS_write, fd, &(eventfd_t){0}, sizeof(eventfd_t)) > 0;

    errno = saved;
    return rung;
}
