#include "tests/bench/bench.h"
#include "tests/bench/exchange.h"
#include "tests/bench/report.h"

enum {
    SMALL = 64,
    LARGE = 4 << 20,
    HUGE = 64 << 20
};

struct entrant {
    const char *name;
    struct exchange exchange;
};

/* Measures the entrants side by side, and reports what each did alone. */
static void race(const struct entrant *entrants, size_t count,
                 void (*pattern)(const void *exchange, double *figures), struct trial *results)
{
    for (size_t i = 0; i < count; i++)
        results[i] = (struct trial){.run = pattern, .context = &entrants[i].exchange};
    measure_trials(results, count);

    for (size_t i = 0; i < count; i++) {
        const double *best = results[i].best;
        const char *name = entrants[i].name;

        if (pattern == exchange_stream) {
            report_row((struct row){.unit = "M/s", .figure = 1e3 / best[0]}, "%s", name);
        } else {
            report_row((struct row){.unit = "ns", .figure = best[LATENCY_P50]}, "%s: p50", name);
            report_row((struct row){.unit = "ns", .figure = best[LATENCY_P99]}, "%s: p99", name);
        }
    }
}

static void measure_polled(void)
{
    static const struct entrant entrants[] = {
        {"cache line, polled", {&transport_cache_line, sizeof(uint64_t)}},
        {"iceoryx, polled, 64 B", {&transport_iceoryx, SMALL}},
        {"iceoryx, polled, 64 MiB", {&transport_iceoryx, HUGE}},
    };
    struct trial results[COUNT_OF(entrants)];

    race(entrants, COUNT_OF(entrants), exchange_latency, results);
}

static void measure_sleeping(void)
{
    static const struct entrant entrants[] = {
        {"socket, sleeping, 64 B", {&transport_socket, SMALL}},
        {"socket, sleeping, 4 MiB", {&transport_socket, LARGE}},
    };
    struct trial results[COUNT_OF(entrants)];

    race(entrants, COUNT_OF(entrants), exchange_latency, results);
}

static void measure_stream(void)
{
    static const struct entrant entrants[] = {
        {"iceoryx, streaming 64 B", {&transport_iceoryx, SMALL}},
        {"socket, streaming 64 B", {&transport_socket, SMALL}},
    };
    struct trial results[COUNT_OF(entrants)];

    race(entrants, COUNT_OF(entrants), exchange_stream, results);
}

static void run(void)
{
    if (bench_wants("polled"))
        measure_polled();
    if (bench_wants("sleeping"))
        measure_sleeping();
    if (bench_wants("stream"))
        measure_stream();
}

const struct suite suite_channels = {"channels", "one-way latency and rate of messages", run};
