/* Each request has a connection of its own. That costs some microseconds, and leaves nothing for
 * threads to share, for a fork to copy, or for a restart of the daemon to break. */
#include "client/reader.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>

#include "client/error.h"
#include "client/process.h"
#include "common/relay.h"

struct exchange {
    struct relay_request request;
    struct relay_reply reply;
    bool unanswered; /* it was sent, so the daemon may have acted on it or may yet */
};

static int exchange_address(struct exchange *exchange, shmheap *handle)
{
    struct relay_request *request = &exchange->request;

    process_lock(LOCK_ROSTER);
    int status = handle_rejoin(handle);
    request->client = handle->attachment.client;
    request->secret = handle->attachment.secret;
    process_unlock(LOCK_ROSTER);

    memcpy(request->magic, RELAY_MAGIC, sizeof(request->magic));
    request->version = RELAY_VERSION;
    memcpy(request->heap_name, handle->target.request.heap_name, sizeof(request->heap_name));
    return status;
}

static int exchange_run(struct exchange *exchange, shmheap *handle)
{
    struct relay_reply *reply = &exchange->reply;
    int cancel_state;
    int status = exchange_address(exchange, handle);

    if (status < 0)
        return status;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    status = attach_ask(&handle->target, &exchange->request, sizeof(exchange->request), reply,
                        sizeof(*reply), &exchange->unanswered);
    pthread_setcancelstate(cancel_state, NULL);
    if (status < 0 || reply->error == 0)
        return status;
    return error_format(reply->error > 0 ? reply->error : EPROTO, "%.*s",
                        (int)sizeof(reply->message), reply->message);
}

int shmheap_is_read_only(shmheap *heap)
{
    return handle_is_reader(heap);
}

static void *reader_take(struct exchange *exchange, shmheap *handle)
{
    const struct space *blocks = &handle->heap.spaces[SPACE_BLOCKS];

    if (exchange_run(exchange, handle) < 0)
        return NULL;
    if (exchange->reply.offset >= page_bytes(blocks->page_limit))
        return error_pointer(CAUSE_DAMAGED, NULL);
    return blocks->data + exchange->reply.offset;
}

void *reader_lookup(shmheap *handle, const char *name, size_t *length)
{
    struct exchange exchange = {.request.verb = RELAY_LOOKUP};
    size_t size = name ? strnlen(name, RELAY_NAME_SIZE) : 0;

    if (size == 0 || size == RELAY_NAME_SIZE)
        return error_pointer(CAUSE_BAD_NAME, NULL);
    memcpy(exchange.request.name, name, size);

    void *block = reader_take(&exchange, handle);

    if (block && length)
        *length = (size_t)exchange.reply.length;
    return block;
}

void *reader_acquire(shmheap *handle, shmheap_ref ref)
{
    struct exchange exchange = {.request = {.verb = RELAY_ACQUIRE, .argument = ref}};

    return reader_take(&exchange, handle);
}

static int reader_use(struct exchange *exchange, shmheap *handle, enum relay_verb verb,
                      const void *block)
{
    uint64_t offset = (uintptr_t)block - (uintptr_t)handle->heap.spaces[SPACE_BLOCKS].data;

    *exchange = (struct exchange){.request = {.verb = verb, .argument = offset}};
    return exchange_run(exchange, handle);
}

/* An unanswered free counts as done. Were the caller to repeat it, a hold that it still relies on
 * could go too; this way one can at worst stay until the heap is closed. */
int reader_free(shmheap *handle, const void *block)
{
    struct exchange exchange;
    int status = reader_use(&exchange, handle, RELAY_FREE, block);

    return exchange.unanswered ? 0 : status;
}

size_t reader_usable_size(shmheap *handle, const void *block)
{
    struct exchange exchange;

    return reader_use(&exchange, handle, RELAY_DESCRIBE, block) < 0 ? 0 : exchange.reply.length;
}

shmheap_ref reader_share(shmheap *handle, const void *block)
{
    struct exchange exchange;

    return reader_use(&exchange, handle, RELAY_DESCRIBE, block) < 0 ? 0 : exchange.reply.ref;
}
