#include "daemon/connection.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/hello.h"
#include "common/relay.h"
#include "daemon/attach.h"
#include "daemon/call.h"
#include "daemon/relay.h"
#include "daemon/server.h"

/* How long a peer has to send its first request, to finish one it has begun, or to take a reply. */
#define PATIENCE (10 * SECOND)

enum {
    READ_SIZE = 4096
};

static bool buffer_append(struct buffer *buffer, const void *data, size_t size)
{
    if (!buffer->data || buffer->size + size > buffer->capacity) {
        size_t capacity = 2 * buffer->size + size;
        char *grown = realloc(buffer->data, capacity);
        if (!grown)
            return false;
        buffer->data = grown;
        buffer->capacity = capacity;
    }
    memcpy(buffer->data + buffer->size, data, size);
    buffer->size += size;
    return true;
}

/* An empty buffer owns no memory, which keeps thousands of idle connections cheap. */
static void buffer_consume(struct buffer *buffer, size_t size)
{
    if (size < buffer->size) {
        buffer->size -= size;
        memmove(buffer->data, buffer->data + size, buffer->size);
    } else {
        free(buffer->data);
        *buffer = (struct buffer){0};
    }
}

/* Returns false at the end of the stream or on an error. */
static bool connection_read(struct connection *connection)
{
    char data[READ_SIZE];
    size_t room = REQUEST_SIZE_MAX - connection->input.size;
    ssize_t count = read(connection->fd, data, room < sizeof data ? room : sizeof data);
    if (count < 0)
        return errno == EAGAIN;
    return count > 0 && buffer_append(&connection->input, data, (size_t)count);
}

static bool connection_flush(struct connection *connection)
{
    struct buffer *output = &connection->output;
    if (output->size == 0)
        return true;
    ssize_t count = send(connection->fd, output->data, output->size, MSG_NOSIGNAL);
    if (count < 0)
        return errno == EAGAIN;
    buffer_consume(output, (size_t)count);
    if (output->size == 0)
        timer_stop(&connection->deadline);
    return true;
}

static bool connection_wants_request(const struct connection *connection)
{
    return !connection->busy && !connection->ending && connection->output.size == 0;
}

static bool connection_choose_protocol(struct connection *connection)
{
    char first = connection->input.data[0];
    const struct protocol *protocol = first == HELLO_MAGIC[0]   ? &attach_protocol
                                      : first == RELAY_MAGIC[0] ? &relay_protocol
                                                                : &varlink_protocol;
    connection->state = calloc(1, protocol->state_size);
    if (connection->state)
        connection->protocol = protocol;
    return connection->state != NULL;
}

/* Returns whether there was a whole request. */
static bool connection_take_request(struct connection *connection)
{
    struct buffer *input = &connection->input;
    if (input->size == 0 || !connection_wants_request(connection))
        return false;
    if (!connection->protocol && !connection_choose_protocol(connection)) {
        connection->ending = true;
        return false;
    }

    size_t taken = connection->protocol->receive(connection, input->data, input->size);
    if (taken == 0)
        return false;
    buffer_consume(input, taken);
    connection->established = true;
    timer_stop(&connection->deadline);
    return true;
}

static void connection_expire(struct timer *deadline)
{
    connection_free(container_of(deadline, struct connection, deadline));
}

static void connection_ready(struct watch *watch, uint32_t events);

static bool connection_wait(struct connection *connection)
{
    struct loop *loop = connection->server->loop;
    bool reading = connection_wants_request(connection), writing = connection->output.size > 0;

    if (!writing && !(reading && (connection->input.size > 0 || !connection->established)))
        timer_stop(&connection->deadline);
    else if (!connection->deadline.loop)
        timer_start(&connection->deadline, loop, PATIENCE, connection_expire);

    uint32_t events = writing ? POLLOUT : reading ? POLLIN : 0;
    return watch_start(&connection->watch, loop, connection->fd, events, connection_ready) == 0;
}

static void connection_take_turn(struct timer *turn);

static void connection_schedule(struct connection *connection)
{
    if (!connection->turn.loop)
        timer_start(&connection->turn, connection->server->loop, 0, connection_take_turn);
}

/* Serves one request at most, so that a peer who sends many at once still takes turns. */
static void connection_take_turn(struct timer *turn)
{
    struct connection *connection = container_of(turn, struct connection, turn);
    timer_stop(turn);

    bool good = connection_flush(connection);
    if (good && connection_take_request(connection))
        connection_schedule(connection);
    if (!good || (connection->ending && connection->output.size == 0) ||
        !connection_wait(connection))
        connection_free(connection);
}

static void connection_ready(struct watch *watch, uint32_t events)
{
    struct connection *connection = container_of(watch, struct connection, watch);

    /* Requests already read come first: the end of the stream must not overtake them. */
    if (connection->turn.loop)
        return;
    if (events & POLLIN ? connection_read(connection) : events == POLLOUT)
        connection_take_turn(&connection->turn);
    else
        connection_free(connection);
}

struct connection *connection_new(struct server *server, int fd)
{
    struct connection *connection = calloc(1, sizeof *connection);
    if (!connection) {
        close(fd);
        return NULL;
    }
    connection->server = server;
    connection->fd = fd;
    TAILQ_INSERT_TAIL(&server->connections, connection, link);
    if (peer_identify(&connection->peer, fd) == 0 && connection_wait(connection))
        return connection;
    connection_free(connection);
    return NULL;
}

void connection_free(struct connection *connection)
{
    if (connection->protocol && connection->protocol->release)
        connection->protocol->release(connection);
    TAILQ_REMOVE(&connection->server->connections, connection, link);
    connection->server->has_freed = true;
    watch_stop(&connection->watch);
    timer_stop(&connection->deadline);
    timer_stop(&connection->turn);
    close(connection->fd);
    peer_clear(&connection->peer);
    free(connection->input.data);
    free(connection->output.data);
    free(connection->state);
    free(connection);
}

void connection_end(struct connection *connection)
{
    connection->ending = true;
    connection_schedule(connection);
}

void connection_send(struct connection *connection, const void *data, size_t size)
{
    if (!connection->ending && !buffer_append(&connection->output, data, size))
        connection->ending = true;
    connection_schedule(connection);
}

void connection_set_busy(struct connection *connection, bool busy)
{
    connection->busy = busy;
    connection_schedule(connection);
}
