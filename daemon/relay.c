/* A daemon that dies in here has written only what the client could have written itself, in the
 * client's name, so the client's own sweep undoes it. */
#include "daemon/relay.h"

#include <errno.h>
#include <string.h>

#include "common/errors.h"
#include "common/message.h"
#include "common/relay.h"
#include "common/text.h"
#include "daemon/lease.h"
#include "daemon/server.h"
#include "lib/name.h"

struct relay {
    struct relay_request request;
    struct relay_reply reply;
};

static enum cause relay_take(struct relay *relay, struct actor *actor)
{
    const struct relay_request *request = &relay->request;
    struct name_info info = {.ref = request->argument};
    struct key key;
    void *address;
    enum cause cause;

    if (request->verb == RELAY_ACQUIRE)
        cause = hold_acquire(actor, info.ref, OBJECT_BLOCK, &address);
    else if (!(cause = key_init(&key, actor->heap, NAMES_BLOCKS, request->name)))
        cause = name_lookup(actor, &key, OBJECT_BLOCK, &address, &info);
    if (cause)
        return cause;
    relay->reply.offset = heap_offset_of(actor->heap, address) - heap_blocks_offset(actor->heap);
    relay->reply.length = info.length;
    relay->reply.ref = info.ref;
    return CAUSE_NONE;
}

static enum cause relay_use(struct relay *relay, struct actor *actor)
{
    struct block block;
    uint64_t ref;
    enum cause cause =
        block_find(&actor->heap->spaces[SPACE_BLOCKS], relay->request.argument, &block);
    if (cause)
        return cause;
    if (relay->request.verb == RELAY_FREE)
        return hold_drop(actor, &block);

    cause = hold_share(actor, &block, OBJECT_BLOCK, &ref);
    if (!cause)
        relay->reply = (struct relay_reply){.length = block.size, .ref = ref};
    return cause;
}

static bool request_is_well_formed(const struct relay_request *request)
{
    return memcmp(request->magic, RELAY_MAGIC, sizeof request->magic) == 0 &&
           request->version == RELAY_VERSION && request->verb >= RELAY_LOOKUP &&
           request->verb <= RELAY_DESCRIBE && request->client <= CLIENT_MAX &&
           memchr(request->heap_name, '\0', sizeof request->heap_name) &&
           memchr(request->name, '\0', sizeof request->name);
}

/* The user must match because ids can be read from the segment, and the secret because ids are
 * used again. */
static struct served_client *relay_find_client(const struct connection *connection,
                                               const struct relay_request *request,
                                               struct failure *failure)
{
    if (connection->refusal.error) {
        *failure = connection->refusal;
        return NULL;
    }
    if (!request_is_well_formed(request)) {
        failure_set(failure, EPROTO, "the daemon does not understand the request");
        return NULL;
    }
    struct served_heap *heap = server_reach_heap(connection->server, request->heap_name,
                                                 &connection->peer, RIGHT_READ, failure);
    if (!heap && failure->error != ENOENT)
        return NULL;

    struct served_client *client = heap ? heap->reaper.clients[request->client] : NULL;
    if (client && client->read_only && !client->dead && client->info.uid == connection->peer.uid &&
        lease_secret(heap, client->id) == request->secret)
        return client;
    failure_set(failure, ECONNRESET,
                "the daemon does not know this client; close the heap and connect again");
    return NULL;
}

/* The reply is the only thing sent on the socket, and therefore has room. */
static bool relay_send(const struct connection *connection, const struct relay_reply *reply)
{
    return message_send(connection->fd, reply, sizeof *reply, NULL, 0) == sizeof *reply;
}

static bool relay_serve(struct connection *connection, struct failure *failure)
{
    struct relay *relay = connection->state;
    struct served_client *client = relay_find_client(connection, &relay->request, failure);
    if (!client)
        return false;

    struct actor actor;
    bool takes = relay->request.verb == RELAY_LOOKUP || relay->request.verb == RELAY_ACQUIRE;
    enum cause cause = actor_open(&actor, &client->heap->heap, client->id);
    if (!cause) {
        cause = takes ? relay_take(relay, &actor) : relay_use(relay, &actor);
        /* A client that has given up waiting would never drop the hold. */
        if (!cause && !relay_send(connection, &relay->reply) && takes)
            hold_release(&actor, relay->reply.ref);
        actor_close(&actor);
    }
    return !cause || failure_set(failure, cause_errno(cause), "%s", cause_text(cause));
}

static size_t relay_receive(struct connection *connection, const char *data, size_t size)
{
    struct relay *relay = connection->state;
    struct failure failure;

    if (size < sizeof relay->request)
        return 0;
    memcpy(&relay->request, data, sizeof relay->request);
    if (!relay_serve(connection, &failure)) {
        struct relay_reply reply = {.error = failure.error};
        text_escape(reply.message, sizeof reply.message, failure.text);
        relay_send(connection, &reply);
    }
    connection_end(connection);
    return size;
}

const struct protocol relay_protocol = {sizeof(struct relay), relay_receive, NULL};
