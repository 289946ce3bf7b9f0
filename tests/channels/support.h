/* What the tests of channels share. A message is a block that begins with a number. */
#pragma once

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>

#include "tests/harness/harness.h"

#define CHANNEL_OPTS(...)                                                                          \
    (&(struct shmheap_channel_opts){.size = sizeof(struct shmheap_channel_opts), __VA_ARGS__})
#define BROADCAST_OPTS(...) CHANNEL_OPTS(.kind = SHMHEAP_CHANNEL_BROADCAST, __VA_ARGS__)

#define PATIENCE_MS (TEST_PATIENCE_S * 1000)

struct end {
    shmheap *heap;
    shmheap_channel *channel;
};

/* Connects afresh and opens the channel "test". */
static inline struct end end_open(const struct shmheap_channel_opts *opts)
{
    struct end end = {client_connect(), NULL};

    REQUIRE(end.channel = shmheap_channel_open(end.heap, "test", opts));
    return end;
}

/* The same, after starting a daemon. */
static inline struct end end_start(const struct shmheap_channel_opts *opts)
{
    daemon_start("64M");
    return end_open(opts);
}

static inline void end_close(struct end end)
{
    shmheap_channel_close(end.channel);
    shmheap_close(end.heap);
}

/* Requires that no block is left, even while this end is still open, and closes it. */
static inline void end_finish(struct end end)
{
    wait_for_usage(USAGE_EMPTY);
    end_close(end);
}

static inline uint64_t *number_new(struct end end, uint64_t number)
{
    uint64_t *block = shmheap_alloc(end.heap, sizeof(*block));

    REQUIRE(block);
    *block = number;
    return block;
}

static inline void number_send(struct end end, uint64_t number)
{
    REQUIRE_EQ(shmheap_send(end.channel, number_new(end, number), sizeof(number), PATIENCE_MS), 0);
}

/* False if there is no message in time. */
static inline bool number_try(struct end end, int timeout_ms, uint64_t *number)
{
    size_t length;
    uint64_t *block = shmheap_recv(end.channel, &length, timeout_ms);

    if (!block) {
        REQUIRE_EQ(errno, timeout_ms == 0 ? EAGAIN : ETIMEDOUT);
        return false;
    }
    REQUIRE_EQ(length, sizeof(*block));
    *number = *block;
    REQUIRE_EQ(shmheap_free(end.heap, block), 0);
    return true;
}

static inline uint64_t number_recv(struct end end)
{
    uint64_t number;

    REQUIRE(number_try(end, PATIENCE_MS, &number));
    return number;
}

static inline struct shmheap_channel_stats end_stats(struct end end)
{
    struct shmheap_channel_stats stats = {.size = sizeof(stats)};

    REQUIRE_EQ(shmheap_channel_stat(end.channel, &stats), 0);
    return stats;
}

static inline bool is_readable(int fd, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, timeout_ms) == 1;
}

/* Under an emulator, /proc shows the number that the call has on the real processor. */
#ifndef TEST_KERNEL_FUTEX
#define TEST_KERNEL_FUTEX SYS_futex
#endif

static inline bool sleeps_on_futex(pid_t pid)
{
    char path[64], now[32] = "", wanted[32];

    snprintf(path, sizeof(path), "/proc/%d/syscall", pid);
    snprintf(wanted, sizeof(wanted), "%d ", TEST_KERNEL_FUTEX);

    FILE *file = fopen(path, "re");

    REQUIRE(file && fgets(now, sizeof(now), file) && fclose(file) == 0);
    return strncmp(now, wanted, strlen(wanted)) == 0;
}
