#include "client/ctl/trace/tracer.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unistd.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "client/ctl/trace/loader.h"
#include "client/ctl/trace/watch.h"

enum {
    TICK_MS = 10, /* how soon a new client or image is noticed */
    BATCH_ENTRIES = 4096,
};

/* The clock of bpf_ktime_get_ns(). */
static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

/* Advice given for a part of the segment splits its mapping. */
static bool segment_extend(const struct mapping *mapping, void *context)
{
    struct mapping *segment = context;
    if (mapping->is_segment && segment->start == 0)
        *segment = *mapping;
    else if (mapping->is_segment && mapping->start == segment->end)
        segment->end = mapping->end;
    return true;
}

static bool tracer_connect(struct tracer *tracer)
{
    const struct invocation *invocation = tracer->request->invocation;
    struct shmheap_connect_opts opts = {.size = sizeof opts,
                                        .flags = SHMHEAP_CONNECT_READ_ONLY,
                                        .socket_path = invocation->socket_path};
    tracer->connection = shmheap_connect(invocation->heap, &opts);
    if (!tracer->connection) {
        fail("%s", shmheap_last_error());
        return false;
    }

    struct mapping *segment = &tracer->segment;
    mappings_each(getpid(), segment_extend, segment);
    if (heap_open(&tracer->heap, (void *)segment->start, segment->end - segment->start,
                  &(struct host){.fd = -1}) == CAUSE_NONE)
        return true;
    fail("cannot find the heap in /proc/self/maps: tracing needs /proc, and a libshmheap of this "
         "shmheapctl's release");
    return false;
}

/* Each thread, probe site and image takes a descriptor. */
static void descriptors_raise_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static void tracer_record(struct tracer *tracer)
{
    const struct trace_request *request = tracer->request;
    uint64_t limit_ns = request->seconds ? request->seconds * UINT64_C(1000000000) : UINT64_MAX;
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigprocmask(SIG_BLOCK, &signals, NULL);

    struct pollfd ends[] = {{signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK), POLLIN, 0},
                            {request->pid ? pidfd_open(request->pid, 0) : -1, POLLIN, 0}};
    bool gone = request->pid && ends[1].fd < 0;

    tracer->began_ns = now_ns();
    tracer->programs->bss->recording = true;
    fprintf(stderr, "Tracing. Press Ctrl-C for the report.\n");
    while (!gone && now_ns() - tracer->began_ns < limit_ns && poll(ends, 2, TICK_MS) <= 0) {
        images_take_notices(&tracer->images);
        watch_update(tracer->watch);
    }
    /* The daemon reaps the dead before it answers, so their blocks are not taken for leaks. */
    if (tracer->kind == TRACE_LEAKS)
        json_decref(control_call_once(request->invocation, "GetStats", NULL));
    tracer->programs->bss->recording = false;
    tracer->ended_ns = now_ns();
    images_take_notices(&tracer->images);

    /* A further signal ends the report. */
    while (sigtimedwait(&signals, NULL, &(struct timespec){0}) > 0)
        continue;
    sigprocmask(SIG_UNBLOCK, &signals, NULL);
    close(ends[0].fd);
    close(ends[1].fd);
}

bool tracer_run(const struct trace_request *request, enum trace_kind kind,
                bool (*report)(struct tracer *tracer, void *context), void *context)
{
    struct tracer tracer = {.request = request, .kind = kind};

    descriptors_raise_limit();
    bool good = loader_check(kind) && tracer_connect(&tracer) && loader_load(&tracer) &&
                images_open(&tracer.images, tracer.programs, kind != TRACE_SIZE_RECORD) &&
                watch_open(&tracer);
    if (good) {
        tracer_record(&tracer);
        good = report(&tracer, context);
        fflush(stdout); /* detaching takes a while */
    }
    watch_close(tracer.watch);
    images_close(&tracer.images);
    programs__destroy(tracer.programs);
    shmheap_close(tracer.connection);
    return good;
}

bool tracer_read_map(const struct bpf_map *map,
                     void (*visit)(const void *key, const void *value, void *context),
                     void *context)
{
    size_t key_size = bpf_map__key_size(map), value_size = bpf_map__value_size(map);
    char *keys = need_memory(calloc(BATCH_ENTRIES, key_size));
    char *values = need_memory(calloc(BATCH_ENTRIES, value_size));
    uint64_t cursor = 0;
    int status = 0;

    for (void *from = NULL; status == 0; from = &cursor) {
        uint32_t count = BATCH_ENTRIES;
        status = bpf_map_lookup_batch(bpf_map__fd(map), from, &cursor, keys, values, &count, NULL);
        for (size_t i = 0; (status == 0 || status == -ENOENT) && i < count; i++)
            visit(keys + i * key_size, values + i * value_size, context);
    }
    free(keys);
    free(values);
    if (status != -ENOENT)
        fail("cannot read the kernel's map of %s: %s", bpf_map__name(map), strerror(-status));
    return status == -ENOENT;
}

json_t *tracer_describe(const struct tracer *tracer)
{
    const struct trace_counts *counts = &tracer->programs->bss->counts;
    return need_memory(json_pack("{sf sI sI sI}", "seconds", tracer_seconds(tracer), "dropped",
                                 (json_int_t)(counts->dropped + counts->unfollowed),
                                 "incomplete_stacks",
                                 (json_int_t)(counts->stacks_cut + counts->stacks_lost),
                                 "missed_clients", (json_int_t)tracer->missed_clients));
}

static void loss_print(uint64_t count, const char *noun, const char *what)
{
    if (count > 0)
        fprintf(stderr, "shmheapctl: %s %s%s %s\n", count_format(count).text, noun, plural(count),
                what);
}

void tracer_print_losses(const struct tracer *tracer)
{
    const struct trace_counts *counts = &tracer->programs->bss->counts;
    bool sizes = tracer->kind == TRACE_SIZE_RECORD;

    fflush(stdout);
    loss_print(counts->dropped, "event",
               sizes ? "dropped: the table of sizes was full"
                     : "dropped: the table of faults was full, or the process was changing its "
                       "mappings");
    loss_print(counts->unfollowed, "allocation",
               sizes ? "left out of the peaks: the table of blocks was full; raise --max-blocks"
                     : "dropped: the table of blocks was full; raise --max-blocks");
    loss_print(counts->stacks_lost, "stack", "lost: the table of stacks was full");
    loss_print(counts->stacks_cut, "stack",
               "cut short: too deep, or the process was changing its mappings");
    loss_print(tracer->images.without_rules, "file",
               "walked by frame pointers alone: the table of unwinding rules was full");
    loss_print(tracer->missed_clients, "client", "not traced");
}
