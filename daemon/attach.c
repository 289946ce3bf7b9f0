#include "daemon/attach.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "common/hello.h"
#include "common/message.h"
#include "common/text.h"
#include "daemon/lease.h"
#include "daemon/memfd.h"
#include "daemon/server.h"

struct attachment {
    struct connection *connection;
    struct hello_request request;
    struct served_client *client; /* once attached */
    struct settling settling;
    struct task task;
};

static struct hello_reply reply_new(void)
{
    struct hello_reply reply = {.version = HELLO_VERSION};
    memcpy(reply.magic, HELLO_MAGIC, sizeof reply.magic);
    return reply;
}

static void attach_refuse(struct attachment *attachment, const struct failure *failure)
{
    struct hello_reply reply = reply_new();
    reply.error = failure->error;
    text_escape(reply.message, sizeof reply.message, failure->text);
    connection_send(attachment->connection, &reply, sizeof reply);
    connection_end(attachment->connection);
}

/* A client that closes its socket stays attached, so the door's count is not enough. */
static bool attach_check_user_limit(const struct served_heap *heap, const struct peer *peer,
                                    struct failure *failure)
{
    if (server_is_admin(heap->server, peer))
        return true;
    uint32_t count = 0;
    for (const struct served_client *client = NULL; (client = reaper_next_client(heap, client));)
        count += client->info.uid == peer->uid;
    return server_check_user_limit(heap->server, peer, count, failure);
}

/* Each client gets a description of its own, so that it can change nobody else's flags. The reply
 * is the first thing sent on the socket, and therefore has room. */
static bool attach_send_grant(struct attachment *attachment, int lease, struct failure *failure)
{
    const struct served_client *client = attachment->client;
    struct hello_reply reply = reply_new();
    reply.client = client->id;
    reply.flags = client->read_only ? HELLO_READ_ONLY : 0;
    reply.secret = lease_secret(client->heap, client->id);
    reply.segment_bytes = client->heap->segment_bytes;

    int fds[HELLO_FD_COUNT] = {
        [HELLO_FD_SEGMENT] =
            memfd_reopen(client->heap->segment_fd, client->read_only ? O_RDONLY : O_RDWR),
        [HELLO_FD_LEASE] = lease,
        [HELLO_FD_DOORBELLS] = client->heap->doorbell_fd,
    };
    if (fds[HELLO_FD_SEGMENT] < 0)
        return failure_from_errno(failure, "open the heap for the client");
    /* Whoever has the doorbells can silence them, and a reader has no use for them. */
    size_t count = client->read_only ? HELLO_FD_DOORBELLS : HELLO_FD_COUNT;
    ssize_t sent = message_send(attachment->connection->fd, &reply, sizeof reply, fds, count);
    close(fds[HELLO_FD_SEGMENT]);
    errno = sent < 0 ? (int)-sent : EIO;
    return sent == sizeof reply || failure_from_errno(failure, "pass the heap to the client");
}

static bool attach_admit(struct attachment *attachment, struct served_heap *heap,
                         struct failure *failure)
{
    const struct peer *peer = &attachment->connection->peer;
    struct client_info info = {
        .pid = (uint32_t)peer->pid,
        .uid = peer->uid,
        .quota_bytes = heap->settings.quota,
        .attached_at = (uint64_t)time(NULL),
    };
    (void)snprintf(info.name, sizeof info.name, "%s", attachment->request.client_name);

    uint32_t secret = 0;
    bool read_only =
        (attachment->request.flags & HELLO_READ_ONLY) || served_right(heap, peer) < RIGHT_WRITE;
    while (read_only && secret == 0)
        secret = arc4random();

    int lease;
    if (!attach_check_user_limit(heap, peer, failure) ||
        !(attachment->client = reaper_admit(heap, &info, secret, &lease, failure)))
        return false;
    attachment->client->connection = attachment->connection;
    events_note_attach(attachment->client);
    bool sent = attach_send_grant(attachment, lease, failure);
    close(lease);
    return sent;
}

/* The heap is found afresh each time, since it may be removed between two steps. */
static struct served_heap *attach_reach_heap(const struct attachment *attachment,
                                             struct failure *failure)
{
    const struct connection *connection = attachment->connection;
    const char *name = attachment->request.heap_name;
    enum right right = attachment->request.flags & HELLO_READ_WRITE ? RIGHT_WRITE : RIGHT_READ;
    struct served_heap *heap = server_reach_heap(
        connection->server, *name ? name : HEAP_NAME_DEFAULT, &connection->peer, right, failure);
    return heap && served_is_usable(heap, failure) ? heap : NULL;
}

/* Some of the ids in use may be those of clients whose deaths we have not yet heard of. */
static void attach_retry_step(struct task *task)
{
    struct attachment *attachment = container_of(task, struct attachment, task);
    struct failure failure;
    struct served_heap *heap = attach_reach_heap(attachment, &failure);

    if (heap && !reaper_settle(heap, &attachment->settling))
        return;
    task_stop(task);
    connection_set_busy(attachment->connection, false);
    if (!heap || !attach_admit(attachment, heap, &failure))
        attach_refuse(attachment, &failure);
}

static bool request_check(const struct hello_request *request, struct failure *failure)
{
    if (request->layout != FORMAT_VERSION)
        return failure_set(failure, EPROTO,
                           "the library uses layout version %u and the daemon version %u; use a "
                           "library and a daemon of the same release",
                           request->layout, (unsigned)FORMAT_VERSION);
    if (request->flags != 0 && request->flags != HELLO_READ_ONLY &&
        request->flags != HELLO_READ_WRITE)
        return failure_set(failure, EINVAL, "the daemon does not know the attach flags %#x",
                           request->flags);
    if (!memchr(request->heap_name, '\0', sizeof request->heap_name) ||
        !memchr(request->client_name, '\0', sizeof request->client_name))
        return failure_set(failure, EINVAL, "a name in the attach request has no end");
    return true;
}

static bool attach_begin(struct attachment *attachment, struct failure *failure)
{
    struct connection *connection = attachment->connection;
    if (connection->refusal.error) {
        *failure = connection->refusal;
        return false;
    }
    struct served_heap *heap = request_check(&attachment->request, failure)
                                   ? attach_reach_heap(attachment, failure)
                                   : NULL;
    if (!heap)
        return false;
    if (attach_admit(attachment, heap, failure))
        return true;
    if (failure->error != EUSERS)
        return false;
    connection_set_busy(connection, true);
    task_start(&attachment->task, connection->server->loop, attach_retry_step);
    return true;
}

/* Judges the magic and the version as soon as they are there: another version's request may be
 * shorter than ours. */
static bool request_check_start(const struct hello_request *request, size_t size,
                                struct failure *failure)
{
    if (memcmp(request->magic, HELLO_MAGIC, size < HELLO_MAGIC_SIZE ? size : HELLO_MAGIC_SIZE) != 0)
        return failure_set(failure, EPROTO, "that is neither an attach request nor a Varlink call");
    if (size >= offsetof(struct hello_request, layout) && request->version != HELLO_VERSION)
        return failure_set(failure, EPROTO,
                           "the library uses handshake version %u and the daemon version %d; use a "
                           "library and a daemon of the same release",
                           request->version, HELLO_VERSION);
    return true;
}

static size_t attach_receive(struct connection *connection, const char *data, size_t size)
{
    struct attachment *attachment = connection->state;
    struct hello_request *request = &attachment->request;
    struct failure failure;

    if (attachment->client) {
        attachment->client->said_farewell = data[0] == HELLO_FAREWELL;
        connection_end(connection); /* a client has nothing more to say */
        return size;
    }

    size = size < sizeof *request ? size : sizeof *request;
    attachment->connection = connection;
    memcpy(request, data, size);
    bool good = request_check_start(request, size, &failure);
    if (good && size < sizeof *request)
        return 0;
    if (!good || !attach_begin(attachment, &failure))
        attach_refuse(attachment, &failure);
    return size;
}

static void attach_release(struct connection *connection)
{
    struct attachment *attachment = connection->state;
    task_stop(&attachment->task);
    if (attachment->client) {
        attachment->client->connection = NULL;
        reaper_suspect(attachment->client);
    }
}

const struct protocol attach_protocol = {sizeof(struct attachment), attach_receive, attach_release};
