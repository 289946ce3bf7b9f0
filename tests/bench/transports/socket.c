/* A Unix stream socket: every byte is copied in and out, and the receiver sleeps. */
#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "tests/bench/process.h"
#include "tests/bench/transports/transport.h"

static int ends[2], own_end;
static uint64_t *message;
static size_t size;

static void socket_start(size_t message_size)
{
    size = message_size;
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) < 0)
        fail("cannot make a socket pair: %s", strerror(errno));
}

static void socket_open(int side)
{
    own_end = ends[side];
    message = process_shared_memory(size);
}

static void socket_send(uint64_t stamp)
{
    *message = stamp;
    if (send(own_end, message, size, 0) != (ssize_t)size)
        fail("cannot send a whole message: %s", strerror(errno));
}

static uint64_t socket_receive(void)
{
    if (recv(own_end, message, size, MSG_WAITALL) != (ssize_t)size)
        fail("cannot receive a whole message: %s", strerror(errno));
    return *message;
}

const struct transport transport_socket = {
    socket_start, NULL, socket_open, socket_send, socket_receive,
};
