#include "tests/bench/bench.h"
#include "tests/bench/exchange.h"
#include "tests/bench/report.h"

enum {
    SMALL = 64,
    PAGE = 4 << 10,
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

/* A row that compares the medians of two latency trials. */
static void compare(const char *label, const struct trial *ours, const char *peer,
                    const struct trial *theirs, double at_most)
{
    report_row((struct row){.unit = "ns",
                            .figure = ours->best[LATENCY_P50],
                            .peer = peer,
                            .peer_figure = theirs->best[LATENCY_P50],
                            .at_most = at_most},
               "%s", label);
}

static void measure_polled(void)
{
    enum {
        LINE,
        THEIR_SMALL,
        THEIR_HUGE,
        OUR_SMALL,
        OUR_PAGE,
        OUR_LARGE,
        OUR_HUGE,
        POOLED_SMALL,
        POOLED_HUGE
    };
    static const struct entrant entrants[] = {
        [LINE] = {"cache line, polled", {&transport_cache_line, sizeof(uint64_t)}},
        [THEIR_SMALL] = {"iceoryx, polled, 64 B", {&transport_iceoryx, SMALL}},
        [THEIR_HUGE] = {"iceoryx, polled, 64 MiB", {&transport_iceoryx, HUGE}},
        [OUR_SMALL] = {"shmheap, polled, 64 B", {&transport_shmheap_polled, SMALL}},
        [OUR_PAGE] = {"shmheap, polled, 4 KiB", {&transport_shmheap_polled, PAGE}},
        [OUR_LARGE] = {"shmheap, polled, 4 MiB", {&transport_shmheap_polled, LARGE}},
        [OUR_HUGE] = {"shmheap, polled, 64 MiB", {&transport_shmheap_polled, HUGE}},
        [POOLED_SMALL] = {"shmheap, polled, from a pool, 64 B", {&transport_shmheap_pooled, SMALL}},
        [POOLED_HUGE] = {"shmheap, polled, from a pool, 64 MiB", {&transport_shmheap_pooled, HUGE}},
    };
    struct trial results[COUNT_OF(entrants)];
    const struct trial *small = &results[OUR_SMALL], *huge = &results[OUR_HUGE];
    const struct trial *fastest = small, *slowest = small;

    race(entrants, COUNT_OF(entrants), exchange_latency, results);
    for (const struct trial *each = small; each <= huge; each++) {
        fastest = each->best[LATENCY_P50] < fastest->best[LATENCY_P50] ? each : fastest;
        slowest = each->best[LATENCY_P50] > slowest->best[LATENCY_P50] ? each : slowest;
    }
    compare("polled, 64 B", small, "iceoryx", &results[THEIR_SMALL], 0.5);
    compare("polled, 64 MiB", huge, "iceoryx", &results[THEIR_HUGE], 0.5);
    compare("polled, 64 B", small, "cache line", &results[LINE], 4);
    compare("polled, 64 MiB", huge, "cache line", &results[LINE], 4);
    compare("polled, slowest size", slowest, "fastest size", fastest, 1.2);
    compare("polled, from a pool, 64 MiB", &results[POOLED_HUGE], "64 B", &results[POOLED_SMALL],
            1.2);
}

static void measure_sleeping(void)
{
    enum {
        THEIR_SMALL,
        THEIR_LARGE,
        OUR_SMALL,
        OUR_LARGE,
        OUR_LARGE_SPINNING
    };
    static const struct entrant entrants[] = {
        [THEIR_SMALL] = {"socket, sleeping, 64 B", {&transport_socket, SMALL}},
        [THEIR_LARGE] = {"socket, sleeping, 4 MiB", {&transport_socket, LARGE}},
        [OUR_SMALL] = {"shmheap, sleeping, 64 B", {&transport_shmheap_sleeping, SMALL}},
        [OUR_LARGE] = {"shmheap, sleeping, 4 MiB", {&transport_shmheap_sleeping, LARGE}},
        [OUR_LARGE_SPINNING] = {"shmheap, default waiting, 4 MiB", {&transport_shmheap, LARGE}},
    };
    struct trial results[COUNT_OF(entrants)];

    race(entrants, COUNT_OF(entrants), exchange_latency, results);
    compare("sleeping, 64 B", &results[OUR_SMALL], "socket", &results[THEIR_SMALL], 1);
    compare("sleeping, 4 MiB", &results[OUR_LARGE], "socket", &results[THEIR_LARGE], 0.01);
    compare("default waiting, 4 MiB", &results[OUR_LARGE_SPINNING], "socket", &results[THEIR_LARGE],
            0.01);
}

static void measure_stream(void)
{
    static const struct entrant entrants[] = {
        {"shmheap, streaming 64 B", {&transport_shmheap_polled, SMALL}},
        {"iceoryx, streaming 64 B", {&transport_iceoryx, SMALL}},
        {"socket, streaming 64 B", {&transport_socket, SMALL}},
    };
    struct trial results[COUNT_OF(entrants)];

    race(entrants, COUNT_OF(entrants), exchange_stream, results);
    report_row((struct row){.unit = "M/s",
                            .figure = 1e3 / results[0].best[0],
                            .peer = "iceoryx",
                            .peer_figure = 1e3 / results[1].best[0],
                            .at_least = 3},
               "streaming 64 B");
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
