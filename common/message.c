#include "common/message.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

union control {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(MESSAGE_FDS_MAX * sizeof(int))];
};

ssize_t message_send(int socket, const void *data, size_t size, const int *fds, size_t fd_count)
{
    union control control = {.bytes = {0}};
    struct iovec part = {(void *)data, size};
    struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};

    if (fd_count > MESSAGE_FDS_MAX)
        return -EINVAL;
    if (fd_count > 0) {
        message.msg_control = &control;
        message.msg_controllen = CMSG_SPACE(fd_count * sizeof(int));
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        control.header.cmsg_len = CMSG_LEN(fd_count * sizeof(int));
        memcpy(control.bytes + CMSG_LEN(0), fds, fd_count * sizeof(int));
    }
    ssize_t sent = sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
    return sent < 0 ? -errno : sent;
}

ssize_t message_receive_many(int socket, void *data, size_t size, int *fds, size_t fd_count)
{
    union control control = {.bytes = {0}};
    struct iovec part = {data, size};
    /* Room for exactly so many descriptors: the kernel closes any more. */
    struct msghdr message = {
        .msg_iov = &part,
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = CMSG_LEN(fd_count * sizeof(int)),
    };

    for (size_t i = 0; i < fd_count; i++)
        fds[i] = -1;
    ssize_t received = recvmsg(socket, &message, MSG_CMSG_CLOEXEC);
    if (received < 0)
        return -errno;
    if (control.header.cmsg_type == SCM_RIGHTS && control.header.cmsg_len > CMSG_LEN(0))
        memcpy(fds, control.bytes + CMSG_LEN(0), control.header.cmsg_len - CMSG_LEN(0));
    return fds[fd_count - 1] < 0 && (message.msg_flags & MSG_CTRUNC) ? -EMFILE : received;
}

ssize_t message_receive(int socket, void *data, size_t size, int *fd)
{
    return message_receive_many(socket, data, size, fd, 1);
}
