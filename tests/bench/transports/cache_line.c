/* The floor for any polled transport: a store to one cache line that the other side spins on. */
#include <stdatomic.h>

#include "tests/bench/process.h"
#include "tests/bench/transports/transport.h"

/* Two lines apart, beyond the reach of the adjacent-line prefetcher. */
struct line {
    _Alignas(128) _Atomic uint64_t stamp;
};

static struct line *lines, *outgoing, *incoming;
static uint64_t last_seen;

static void line_start(size_t message_size)
{
    (void)message_size;
    lines = process_shared_memory(2 * sizeof(*lines));
}

static void line_open(int side)
{
    outgoing = &lines[side];
    incoming = &lines[!side];
}

/* Release, paired with line_receive(): what a transport with a payload would need. */
static void line_send(uint64_t stamp)
{
    atomic_store_explicit(&outgoing->stamp, stamp, memory_order_release);
}

static uint64_t line_receive(void)
{
    uint64_t stamp;

    while ((stamp = atomic_load_explicit(&incoming->stamp, memory_order_acquire)) == last_seen)
        continue;
    return last_seen = stamp;
}

const struct transport transport_cache_line = {line_start, NULL, line_open, line_send,
                                               line_receive};
