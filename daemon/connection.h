/* One peer on the daemon's socket. It is served one request at a time, and is not read again until
 * it has taken the reply, so no peer can make the daemon wait or hoard memory. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

#include "common/failure.h"
#include "daemon/access.h"
#include "daemon/loop.h"

enum {
    REQUEST_SIZE_MAX = 64 * 1024
};

struct connection;
struct server;

/* A connection's first byte chooses its protocol. */
struct protocol {
    size_t state_size; /* of connection->state, which starts zeroed */

    /* Takes the first request from `data` and returns its size, or 0 if it is not all there. Of
     * REQUEST_SIZE_MAX bytes it must take some. */
    size_t (*receive)(struct connection *connection, const char *data, size_t size);

    /* Optional. The connection is closing: abandon whatever is under way. */
    void (*release)(struct connection *connection);
};

struct buffer {
    char *data;
    size_t size, capacity;
};

struct connection {
    struct server *server;
    TAILQ_ENTRY(connection) link;
    int fd;
    struct peer peer;
    struct failure refusal; /* if it has an error, that is the answer to the first request */
    const struct protocol *protocol;
    void *state;
    struct buffer input, output;
    bool busy;        /* a request is being served */
    bool established; /* it has made a whole request, and may now be idle */
    bool ending;      /* close once the output has gone */
    struct watch watch;
    struct timer deadline, turn;
};

/* Takes `fd`. Returns NULL if the connection could not be set up. */
struct connection *connection_new(struct server *server, int fd);

/* Closes and frees it now. Not for use inside its protocol's callbacks; they call _end(). */
void connection_free(struct connection *connection);

/* Closes it after sending what is queued. */
void connection_end(struct connection *connection);

void connection_send(struct connection *connection, const void *data, size_t size);

/* While it is busy, further requests wait. */
void connection_set_busy(struct connection *connection, bool busy);
