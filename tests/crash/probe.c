#include "tests/crash/probe.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/segment.h"
#include "lib/check.h"
#include "lib/roster.h"
#include "tests/harness/process.h"
#include "tests/harness/test.h"

/* The segment may be several adjacent mappings, and the lease is a small one of the same file. */
struct span segment_span_of(pid_t pid)
{
    struct span largest = {0};
    char line[512];

    snprintf(line, sizeof(line), "/proc/%d/maps", pid);

    FILE *maps = fopen(line, "re");

    REQUIRE(maps);
    while (fgets(line, sizeof(line), maps)) {
        if (!strstr(line, "/memfd:"))
            continue;
        char *rest;
        uintptr_t begin = strtoull(line, &rest, 16);
        uintptr_t end = strtoull(rest + 1, &rest, 16);
        uint64_t offset = strtoull(rest + strlen(" rw-s "), NULL, 16);

        struct span current = {begin - offset, end - begin + offset};
        if (current.length > largest.length)
            largest = current;
    }
    fclose(maps);
    REQUIRE(largest.length > 0);
    return largest;
}

struct span segment_span(void)
{
    return segment_span_of(getpid());
}

void probe_open(struct probe *probe)
{
    struct host host;

    probe->span = segment_span();
    segment_host(&host, daemon_open_segment("default"));
    REQUIRE_EQ(heap_open(&probe->heap, (void *)probe->span.begin, probe->span.length, &host),
               CAUSE_NONE);
}

void probe_close(struct probe *probe)
{
    close(probe->heap.host.fd);
}

uint32_t probe_client(const struct probe *probe, pid_t pid)
{
    for (uint32_t client = 1; client < roster_end(&probe->heap); client++) {
        struct client_info info;

        if (roster_read(&probe->heap, client, &info) != CLIENT_FREE && info.pid == (uint32_t)pid)
            return client;
    }
    return 0;
}

const struct stats *probe_stats(const struct probe *probe)
{
    static struct stats_scan scan;

    stats_begin(&scan, &probe->heap);
    while (!stats_step(&scan))
        continue;
    return &scan.stats;
}

static void damage_fail(void *context, const struct damage *damage)
{
    (void)context;
    FAIL("the check found damage at offset %#" PRIx64 ": %s", damage->offset,
         damage_text(damage->kind));
}

void probe_require_healthy(const struct probe *probe)
{
    static struct check check;

    check_begin(&check, &probe->heap, damage_fail, NULL);
    while (!check_step(&check))
        continue;
}
