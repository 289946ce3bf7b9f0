#include "tests/bench/exchange.h"

#include <inttypes.h>

#include "tests/bench/process.h"

/* Stamps count up from 1. The leader marks those that it wants echoed, and ends with STAMP_LAST. */
#define STAMP_ECHO (UINT64_C(1) << 63)
#define STAMP_LAST UINT64_MAX

enum {
    SAMPLES_MAX = 100000,
    SAMPLING_NS = 150 * 1000 * 1000,
    STREAM_MESSAGES = 16384, /* between echoes, which prove that all of them arrived */
};

struct session {
    const struct transport *transport;
    void (*lead)(struct session *session);
    double *figures;
    uint64_t sent;
};

static void session_echo(struct session *session, uint64_t stamp)
{
    session->transport->send(stamp);
    if (session->transport->receive() != stamp)
        fail("message %" PRIu64 " came back changed", session->sent);
}

static void session_lead(void *context)
{
    struct session *session = context;

    session->transport->open(0);
    session->lead(session);
    session_echo(session, STAMP_LAST);
}

static void session_follow(void *context)
{
    const struct transport *transport = ((struct session *)context)->transport;
    uint64_t stamp;

    measure_pin(1);
    transport->open(1);
    for (uint64_t expected = 1; (stamp = transport->receive()) != STAMP_LAST; expected++) {
        if ((stamp & ~STAMP_ECHO) != expected)
            fail("message %" PRIu64 " was lost or overtaken", expected);
        if (stamp & STAMP_ECHO)
            transport->send(stamp);
    }
    transport->send(stamp);
}

static void session_run(const struct exchange *exchange, void (*lead)(struct session *session),
                        double *figures)
{
    struct session session = {exchange->transport, lead, figures, 0};

    session.transport->start(exchange->message_size);
    pid_t follower = process_fork(session_follow, &session);
    pid_t leader = process_fork(session_lead, &session);
    process_wait(follower, "the following side");
    process_wait(leader, "the leading side");
    if (session.transport->stop)
        session.transport->stop();
}

/* One clock reading per round trip: it ends one sample and starts the next. */
static size_t sample_round_trips(struct session *session, uint32_t *samples, uint64_t duration)
{
    uint64_t start = measure_now(), before = start;
    size_t count = 0;

    while (count < SAMPLES_MAX && before - start < duration) {
        session_echo(session, ++session->sent | STAMP_ECHO);

        uint64_t after = measure_now();
        samples[count++] = after - before;
        before = after;
    }
    return count;
}

static void lead_latency(struct session *session)
{
    uint32_t *samples = process_shared_memory(SAMPLES_MAX * sizeof(*samples));
    uint64_t duration = measure_scaled(SAMPLING_NS);

    session_echo(session, ++session->sent | STAMP_ECHO); /* waits for the other side to open */
    sample_round_trips(session, samples, duration / 5);

    size_t count = sample_round_trips(session, samples, duration);
    session->figures[LATENCY_P50] = measure_percentile(samples, count, 0.5) / 2;
    session->figures[LATENCY_P99] = measure_percentile(samples, count, 0.99) / 2;
}

void exchange_latency(const void *context, double *figures)
{
    session_run(context, lead_latency, figures);
}

static void stream_batch(void *context)
{
    struct session *session = context;

    for (int i = 1; i < STREAM_MESSAGES; i++)
        session->transport->send(++session->sent);
    session_echo(session, ++session->sent | STAMP_ECHO);
}

static void lead_stream(struct session *session)
{
    session->figures[0] = measure_operation(stream_batch, session, STREAM_MESSAGES);
}

void exchange_stream(const void *context, double *figures)
{
    session_run(context, lead_stream, figures);
}
