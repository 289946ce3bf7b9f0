/* iceoryx, polled, with a publisher and a subscriber on each side and no message dropped. */
#include <errno.h>
#include <iceoryx_binding_c/log.h>
#include <iceoryx_binding_c/publisher.h>
#include <iceoryx_binding_c/runtime.h>
#include <iceoryx_binding_c/subscriber.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "tests/bench/bench.h"
#include "tests/bench/process.h"
#include "tests/bench/transports/transport.h"

enum {
    QUEUE_CAPACITY = 256, /* the most that iceoryx allows */
    STREAMED_SIZE_MAX = 4096,
};

static pid_t roudi;
static iox_pub_t publisher;
static iox_sub_t subscriber;
static uint32_t size;

/* One pool, of the message's size. Ping-pong needs few chunks; a stream, a queue's worth. */
static void write_config(const char *path)
{
    FILE *config = fopen(path, "w");

    if (!config)
        fail("cannot write %s: %s", path, strerror(errno));
    fprintf(config,
            "[general]\nversion = 1\n[[segment]]\n[[segment.mempool]]\nsize = %u\ncount = %d\n",
            size, size <= STREAMED_SIZE_MAX ? 4 * QUEUE_CAPACITY : 6);
    fclose(config);
}

/* A machine has one RouDi, at fixed paths. If another is running, ours exits on its lock file
 * without the line awaited here, and so the benchmark never joins somebody else's. */
static void iceoryx_start(size_t message_size)
{
    char path[PATH_MAX], line[256] = "";

    size = message_size;
    snprintf(path, sizeof(path), "%s/roudi.toml", bench_scratch());
    write_config(path);

    const char *command = "exec iox-roudi --log-level error --config-file \"$0\" 2>&1";
    FILE *output = process_open((const char *[]){"sh", "-c", command, path, NULL}, &roudi);
    while (fgets(line, sizeof(line), output))
        if (strstr(line, "RouDi is ready for clients"))
            return;
    fail("iox-roudi did not start; stop any other, and allow it 500 MiB of /dev/shm. It said: %s",
         line);
}

static void iceoryx_stop(void)
{
    process_end(roudi, SIGTERM);
}

static void iceoryx_open(int side)
{
    static const char *const sides[] = {"shmheap-bench-0", "shmheap-bench-1"};
    static iox_pub_storage_t publisher_storage;
    static iox_sub_storage_t subscriber_storage;
    iox_pub_options_t publishing;
    iox_sub_options_t subscribing;

    iox_set_loglevel(Iceoryx_LogLevel_Error);
    iox_runtime_init(sides[side]);

    iox_pub_options_init(&publishing);
    publishing.subscriberTooSlowPolicy = ConsumerTooSlowPolicy_WAIT_FOR_CONSUMER;
    publisher = iox_pub_init(&publisher_storage, "bench", "from", sides[side], &publishing);

    iox_sub_options_init(&subscribing);
    subscribing.queueCapacity = QUEUE_CAPACITY;
    subscribing.queueFullPolicy = QueueFullPolicy_BLOCK_PRODUCER;
    subscriber = iox_sub_init(&subscriber_storage, "bench", "from", sides[!side], &subscribing);

    while (!iox_pub_has_subscribers(publisher))
        usleep(1000);
}

static void iceoryx_send(uint64_t stamp)
{
    void *message;

    if (iox_pub_loan_chunk(publisher, &message, size) != AllocationResult_SUCCESS)
        fail("iceoryx has no chunk of %u bytes", size);
    *(uint64_t *)message = stamp;
    iox_pub_publish_chunk(publisher, message);
}

static uint64_t iceoryx_receive(void)
{
    const void *message;

    while (iox_sub_take_chunk(subscriber, &message) != ChunkReceiveResult_SUCCESS)
        continue;

    uint64_t stamp = *(const uint64_t *)message;
    iox_sub_release_chunk(subscriber, message);
    return stamp;
}

const struct transport transport_iceoryx = {
    iceoryx_start, iceoryx_stop, iceoryx_open, iceoryx_send, iceoryx_receive,
};
