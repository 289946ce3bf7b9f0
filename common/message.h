/* Sending and receiving bytes together with descriptors on a Unix socket. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

enum {
    MESSAGE_FDS_MAX = 8
};

/* One sendmsg() that never blocks or raises SIGPIPE. Returns the bytes sent, or -errno. */
ssize_t message_send(int socket, const void *data, size_t size, const int *fds, size_t fd_count);

/* One recvmsg(). Sets `fd` to the descriptor that came, close-on-exec, or to -1. Returns the bytes
 * received, or -errno; -EMFILE if a descriptor was sent but could not be taken. */
ssize_t message_receive(int socket, void *data, size_t size, int *fd);

/* The same for 1 to MESSAGE_FDS_MAX descriptors. Some may be set even if it fails. */
ssize_t message_receive_many(int socket, void *data, size_t size, int *fds, size_t fd_count);
