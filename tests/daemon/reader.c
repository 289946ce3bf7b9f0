/* Read-only clients. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/message.h"
#include "common/relay.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

enum {
    READER = 4002,
    LENGTH = 1000,
    TAG = 7,
};

static const char *const arguments[] = {"--config", "conf", NULL};
static shmheap *writer;
static shmheap_ref published;

/* Leaves one block, which only the name "data" holds. */
static void start(void)
{
    file_write("conf", "[heap default]\nsize = 4M\nread_users = *\n");
    daemon_start_with(arguments);
    writer = client_connect();
    void *block = pattern_alloc(writer, LENGTH, TAG);
    published = shmheap_share(writer, block);
    REQUIRE_EQ(shmheap_publish(writer, "data", block, LENGTH), 0);
    REQUIRE_EQ(shmheap_free(writer, block), 0);
}

static shmheap *reader_connect(int timeout_ms)
{
    struct shmheap_connect_opts opts = {
        .size = sizeof opts, .timeout_ms = timeout_ms, .flags = SHMHEAP_CONNECT_READ_ONLY};
    shmheap *heap;
    WAIT_FOR(heap = shmheap_connect(NULL, &opts));
    return heap;
}

static int name_count(void *count, const char *name, size_t length)
{
    *(int *)count += strcmp(name, "data") == 0 && length == LENGTH;
    return 0;
}

TEST_ON_BOTH_LOOPS(a_readers_holds_nest_and_keep_the_block)
{
    size_t length;
    int names = 0;
    start();
    shmheap *reader = reader_connect(0);
    char *block = shmheap_lookup(reader, "data", &length);
    REQUIRE(block);
    REQUIRE_EQ(length, LENGTH);
    REQUIRE(shmheap_acquire(reader, published) == block);
    REQUIRE(shmheap_share(reader, block) == published);
    REQUIRE_GE(shmheap_usable_size(reader, block), LENGTH);
    REQUIRE_EQ(shmheap_list(reader, name_count, &names), 0);
    REQUIRE_EQ(names, 1);

    REQUIRE_EQ(shmheap_unpublish(writer, "data"), 0);
    REQUIRE_EQ(shmheap_free(reader, block), 0);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    pattern_free(reader, block, LENGTH, TAG);
    require_usage(USAGE_EMPTY);
    REQUIRE_REFUSED(shmheap_acquire(reader, published), ESTALE);
    shmheap_close(reader);
}

TEST(a_readers_mistakes_get_the_usual_errors_and_its_writes_erofs)
{
    start();
    shmheap *reader = reader_connect(0);
    char *block = shmheap_lookup(reader, "data", NULL);

    REQUIRE_REFUSED(shmheap_alloc(reader, 1), EROFS);
    REQUIRE_REFUSED(shmheap_realloc(reader, block, 1), EROFS);
    REQUIRE_ERROR(shmheap_publish(reader, "other", block, 1), EROFS);
    REQUIRE_ERROR(shmheap_unpublish(reader, "data"), EROFS);
    REQUIRE_REFUSED(shmheap_lookup(reader, "absent", NULL), ENOENT);
    REQUIRE_EQ(shmheap_is_read_only(reader), 1);
    REQUIRE_REFUSED(shmheap_lookup(reader, "", NULL), EINVAL);
    REQUIRE_ERROR(shmheap_free(reader, block + 16), EINVAL);
    REQUIRE_ERROR(shmheap_free(reader, &block), EINVAL);
    REQUIRE_EQ(shmheap_free(reader, block), 0);
    REQUIRE_ERROR(shmheap_free(reader, block), EPERM);
    REQUIRE_REFUSED(shmheap_share(reader, block), EPERM);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    shmheap_close(reader);
}

static struct gate *ready;

static void hold_through_inherited_handle(void *reader)
{
    REQUIRE(shmheap_lookup(reader, "data", NULL));
    gate_open(ready);
    child_park();
}

TEST_ON_BOTH_LOOPS(a_readers_holds_outlive_the_daemon_but_not_the_reader)
{
    ready = shared_new(sizeof *ready);
    start();
    shmheap *reader = reader_connect(0);
    void *block = shmheap_lookup(reader, "data", NULL);
    pid_t child = child_start(hold_through_inherited_handle, reader);
    gate_wait(ready, 1);
    REQUIRE_EQ(shmheap_unpublish(writer, "data"), 0);

    daemon_kill();
    REQUIRE_PATTERN(block, LENGTH, TAG);
    daemon_start_with(arguments);
    pattern_free(reader, block, LENGTH, TAG);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    child_kill(child);
    require_usage(USAGE_EMPTY);
    shmheap_close(reader);
}

TEST(a_lookup_that_times_out_leaves_no_hold)
{
    start();
    shmheap *reader = reader_connect(100);
    child_stop(daemon_pid());
    REQUIRE_REFUSED(shmheap_lookup(reader, "data", NULL), ETIMEDOUT);
    child_continue(daemon_pid());
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    REQUIRE_EQ(shmheap_unpublish(writer, "data"), 0);
    wait_for_usage(USAGE_EMPTY);
    shmheap_close(reader);
}

/* Attaches without the library, and returns the segment's descriptor. */
static int segment_receive(void)
{
    struct hello_request request = hello_request_new();
    struct hello_reply reply;
    int fd = daemon_dial(), segment;
    socket_send(fd, &request, sizeof request);
    REQUIRE_EQ(message_receive(fd, &reply, sizeof reply, &segment), sizeof reply);
    REQUIRE_EQ(reply.flags, HELLO_READ_ONLY);
    return segment;
}

static void try_every_way_to_write(void *context)
{
    char path[64];
    (void)context;
    user_become(READER, 0);

    int segment = segment_receive();
    snprintf(path, sizeof path, "/proc/self/fd/%d", segment);
    REQUIRE(open(path, O_RDWR) < 0 && errno == EACCES);
    REQUIRE(fchmod(segment, 0666) < 0);
    REQUIRE(pwrite(segment, "x", 1, 0) < 0);
    REQUIRE(fallocate(segment, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 4096) < 0);
    REQUIRE(mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, segment, 0) == MAP_FAILED);

    shmheap *reader = client_connect();
    char *block = shmheap_lookup(reader, "data", NULL);
    char *page = block - (uintptr_t)block % (uintptr_t)getpagesize();
    REQUIRE(mprotect(page, 1, PROT_READ | PROT_WRITE) < 0);
    REQUIRE(madvise(page, 1, MADV_REMOVE) < 0);
    REQUIRE(pwrite(open("/proc/self/mem", O_RDWR), "x", 1, (off_t)(uintptr_t)block) < 0);
    pattern_free(reader, block, LENGTH, TAG);
}

TEST(a_reader_of_another_user_cannot_write_by_any_route)
{
    users_require();
    start();
    shmheap_close(writer); /* a child would inherit its writable mapping */
    child_run(try_every_way_to_write, NULL);
    require_check_passes();
}

static void lock_the_whole_segment(void *context)
{
    (void)context;
    user_become(READER, 0);
    struct flock everything = {.l_type = F_RDLCK};
    REQUIRE(fcntl(segment_receive(), F_OFD_SETLK, &everything) == 0);
    gate_open(ready);
    child_park();
}

static void allocate_and_die(void *context)
{
    (void)context;
    pattern_alloc(client_connect(), LENGTH, TAG);
}

TEST(a_readers_locks_neither_keep_writers_out_nor_keep_them_alive)
{
    ready = shared_new(sizeof *ready);
    users_require();
    start();
    pid_t locker = child_start(lock_the_whole_segment, NULL);
    gate_wait(ready, 1);
    child_run(allocate_and_die, NULL);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    child_kill(locker);
}

TEST(the_daemon_acts_for_no_client_without_its_secret)
{
    struct relay_request request = {
        .version = RELAY_VERSION, .verb = RELAY_LOOKUP, .heap_name = "default", .name = "data"};
    memcpy(request.magic, RELAY_MAGIC, sizeof request.magic);
    start();
    shmheap *reader = reader_connect(0);

    /* Nobody, the daemon, the writer, the reader, and nobody again. */
    for (request.client = 0; request.client <= 4; request.client++) {
        struct relay_reply reply;
        int fd = daemon_dial();
        socket_send(fd, &request, sizeof request);
        REQUIRE_EQ(read(fd, &reply, sizeof reply), sizeof reply);
        REQUIRE_EQ(reply.error, ECONNRESET);
        socket_require_end(fd);
    }
    shmheap_close(reader);
}
