/* A queue in each direction. Every message is a fresh block, or an object from a pool, which its
 * receiver frees. */
#include "tests/bench/daemon.h"
#include "tests/bench/transports/transport.h"

enum {
    QUEUE_CAPACITY = 256 /* as for iceoryx */
};

static shmheap *heap;
static shmheap_channel *outgoing, *incoming;
static shmheap_pool *pool;
static size_t size;

static void queue_start(size_t message_size)
{
    size = message_size;
    daemon_start("512M");
}

static void queue_open(int side, enum shmheap_channel_wait wait)
{
    static const char *const names[] = {"from 0", "from 1"};
    struct shmheap_channel_opts opts = {
        .size = sizeof(opts), .capacity = QUEUE_CAPACITY, .wait = wait};

    heap = daemon_connect();
    daemon_require(outgoing = shmheap_channel_open(heap, names[side], &opts));
    daemon_require(incoming = shmheap_channel_open(heap, names[!side], &opts));
}

static void default_open(int side)
{
    queue_open(side, SHMHEAP_WAIT_SPIN_THEN_SLEEP);
}

static void polled_open(int side)
{
    queue_open(side, SHMHEAP_WAIT_POLL);
}

static void pooled_open(int side)
{
    struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = size, .initial_count = 1};

    polled_open(side);
    daemon_require(pool = shmheap_pool_open(heap, "messages", &opts));
}

static void sleeping_open(int side)
{
    queue_open(side, SHMHEAP_WAIT_SLEEP);
}

static void queue_send(uint64_t stamp)
{
    uint64_t *message = pool ? shmheap_pool_get(pool) : shmheap_alloc(heap, size);

    daemon_require(message);
    *message = stamp;
    daemon_require(shmheap_send(outgoing, message, size, -1) == 0);
}

static uint64_t queue_receive(void)
{
    const uint64_t *message = shmheap_recv(incoming, NULL, -1);

    daemon_require(message);

    uint64_t stamp = *message;
    daemon_require(shmheap_free(heap, message) == 0);
    return stamp;
}

const struct transport transport_shmheap = {
    queue_start, daemon_stop, default_open, queue_send, queue_receive,
};
const struct transport transport_shmheap_polled = {
    queue_start, daemon_stop, polled_open, queue_send, queue_receive,
};
const struct transport transport_shmheap_pooled = {
    queue_start, daemon_stop, pooled_open, queue_send, queue_receive,
};
const struct transport transport_shmheap_sleeping = {
    queue_start, daemon_stop, sleeping_open, queue_send, queue_receive,
};
