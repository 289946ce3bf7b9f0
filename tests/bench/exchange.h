/* Two pinned processes exchanging messages over a transport. Every stamp is checked on arrival. */
#pragma once

#include "tests/bench/measure.h"
#include "tests/bench/transports/transport.h"

struct exchange {
    const struct transport *transport;
    size_t message_size;
};

enum {
    LATENCY_P50,
    LATENCY_P99
};

/* These are the `run` of a trial whose context is a struct exchange. */

/* Ping-pong. The figures are percentiles of half a round trip, in nanoseconds. */
void exchange_latency(const void *context, double *figures);

/* One side sends as fast as the other takes. The figure is nanoseconds per message. */
void exchange_stream(const void *context, double *figures);
