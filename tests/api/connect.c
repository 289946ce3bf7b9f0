/* Connecting: options, several connections, and each way in which it can fail. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/hello.h"
#include "tests/harness/harness.h"

static shmheap *connect_to(const char *path, int timeout_ms)
{
    struct shmheap_connect_opts opts = {
        .size = sizeof(opts),
        .socket_path = path,
        .timeout_ms = timeout_ms,
    };

    return shmheap_connect(NULL, &opts);
}

static int listen_at(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    REQUIRE(fd >= 0 && bind(fd, (const struct sockaddr *)&address, sizeof(address)) == 0);
    REQUIRE(listen(fd, 1) == 0);
    return fd;
}

TEST(a_missing_daemon_is_named_as_the_cause)
{
    REQUIRE_REFUSED(connect_to("./absent", 0), ECONNREFUSED);
    REQUIRE_CONTAINS(shmheap_last_error(), "./absent");
    REQUIRE_CONTAINS(shmheap_last_error(), "shmheapd");

    close(listen_at("./stale"));
    REQUIRE_REFUSED(connect_to("./stale", 0), ECONNREFUSED);
    REQUIRE_CONTAINS(shmheap_last_error(), "./stale");
    REQUIRE_CONTAINS(shmheap_last_error(), "shmheapd");
}

TEST(a_socket_path_that_is_too_long_is_refused)
{
    char path[4096] = "";

    memset(path, 'p', sizeof(path) - 1);
    REQUIRE_REFUSED(connect_to(path, 0), ENAMETOOLONG);
    REQUIRE_CONTAINS(shmheap_last_error(), "long");
    REQUIRE(setenv("SHMHEAP_SOCKET", path, 1) == 0);
    REQUIRE_REFUSED(shmheap_connect(NULL, NULL), ENAMETOOLONG);
}

/* The later attempts find the listener's queue full, where a plain connect() would block. */
TEST(connect_gives_up_on_a_listener_that_never_answers)
{
    listen_at("./silent");
    size_t descriptors = descriptor_count(getpid());

    for (int i = 0; i < 5; i++)
        REQUIRE_REFUSED(connect_to("./silent", 20), ETIMEDOUT);
    REQUIRE_EQ(descriptor_count(getpid()), descriptors);
}

TEST(connect_gives_up_on_a_stopped_daemon_while_clients_carry_on)
{
    daemon_start("4M");
    shmheap *heap = client_connect();
    child_stop(daemon_pid());

    REQUIRE_REFUSED(connect_to(NULL, 20), ETIMEDOUT);
    void *block = pattern_alloc(heap, 100, 1);
    REQUIRE_EQ(shmheap_publish(heap, "name", block, 100), 0);
    REQUIRE(shmheap_lookup(heap, "name", NULL) == block);
    REQUIRE_EQ(shmheap_unpublish(heap, "name"), 0);
    shmheap_close(heap);

    child_continue(daemon_pid());
    WAIT_FOR(ctl_stat("clients") == 0);
    require_usage(USAGE_EMPTY);
}

struct impostor {
    int listener;
    const void *reply;
    size_t reply_size;
};

static void impostor_serve(void *context)
{
    const struct impostor *impostor = context;
    struct hello_request request;
    int fd = accept(impostor->listener, NULL, NULL);

    REQUIRE_EQ(recv(fd, &request, sizeof(request), MSG_WAITALL), sizeof(request));
    REQUIRE_EQ(send(fd, impostor->reply, impostor->reply_size, 0), impostor->reply_size);
}

TEST(a_listener_that_is_no_daemon_is_refused)
{
    struct hello_reply without_descriptors = {HELLO_MAGIC, HELLO_VERSION, .client = 1};
    char noise[sizeof(struct hello_reply)];
    int listener = listen_at("./impostor");

    pattern_fill(noise, sizeof(noise), 1);
    struct impostor impostors[] = {
        {listener, noise, 0},
        {listener, noise, 10},
        {listener, noise, sizeof(noise)},
        {listener, &without_descriptors, sizeof(without_descriptors)},
    };
    for (size_t i = 0; i < COUNT_OF(impostors); i++) {
        pid_t child = child_start(impostor_serve, &impostors[i]);

        REQUIRE(!connect_to("./impostor", 0) && (errno == EPROTO || errno == ECONNRESET));
        REQUIRE_CONTAINS(shmheap_last_error(), "./impostor");
        child_join(child);
    }
}

/* Passes a real library's request to the real daemon as if it came from a later release. */
static void relay_with_another_layout(void *listener)
{
    struct hello_request request;
    struct hello_reply reply;
    int client = accept(*(int *)listener, NULL, NULL);
    int daemon = daemon_dial();

    REQUIRE_EQ(recv(client, &request, sizeof(request), MSG_WAITALL), sizeof(request));
    request.layout++;
    REQUIRE_EQ(send(daemon, &request, sizeof(request), 0), sizeof(request));
    REQUIRE_EQ(recv(daemon, &reply, sizeof(reply), MSG_WAITALL), sizeof(reply));
    REQUIRE_EQ(send(client, &reply, sizeof(reply), 0), sizeof(reply));
}

TEST(another_layout_version_is_named_as_the_cause)
{
    daemon_start("1M");
    int listener = listen_at("./relay");
    pid_t relay = child_start(relay_with_another_layout, &listener);

    REQUIRE(!connect_to("./relay", 0));
    REQUIRE_CONTAINS(shmheap_last_error(), "layout");
    child_join(relay);
    REQUIRE_EQ(ctl_stat("clients"), 0);
}

TEST(only_a_heap_that_exists_can_be_connected_to)
{
    char too_long[300] = "";

    daemon_start("1M");
    REQUIRE(shmheap_connect("default", NULL));
    REQUIRE_REFUSED(shmheap_connect("elsewhere", NULL), ENOENT);
    REQUIRE_CONTAINS(shmheap_last_error(), "elsewhere");

    memset(too_long, 'h', sizeof(too_long) - 1);
    REQUIRE(!shmheap_connect(too_long, NULL) && (errno == EINVAL || errno == ENAMETOOLONG));
}

TEST(options_of_an_earlier_or_later_release_are_understood)
{
    struct {
        struct shmheap_connect_opts known;
        uint64_t unknown;
    } later = {.known.size = sizeof(later)};
    struct shmheap_connect_opts earlier = {
        .size = offsetof(struct shmheap_connect_opts, client_name),
        .client_name = (const char *)1,
        .flags = ~0U,
    };

    daemon_start("1M");
    REQUIRE(shmheap_connect(NULL, &earlier));
    REQUIRE(shmheap_connect(NULL, &later.known));
    later.unknown = 1;
    REQUIRE_REFUSED(shmheap_connect(NULL, &later.known), EINVAL);
    earlier.client_name = NULL;
    earlier.size = sizeof(earlier);
    REQUIRE_REFUSED(shmheap_connect(NULL, &earlier), EINVAL);
}

TEST(a_client_is_listed_with_its_name_pid_and_blocks)
{
    struct shmheap_connect_opts opts = {.size = sizeof(opts), .client_name = "camera"};

    daemon_start("1M");
    shmheap *heap = shmheap_connect(NULL, &opts);
    void *block = pattern_alloc(heap, 1000, 1);
    json_t *clients = ctl_json("clients");
    const json_t *client = json_array_get(clients, 0);

    REQUIRE_EQ(json_array_size(clients), 1);
    REQUIRE_CONTAINS(json_string_value(json_object_get(client, "name")), "camera");
    REQUIRE_EQ(json_field(client, "pid"), getpid());
    REQUIRE_EQ(json_field(client, "used_blocks"), 1);
    REQUIRE_EQ(json_field(client, "used_bytes"), shmheap_usable_size(heap, block));
    json_decref(clients);
}

static void serve_a_second_heap(void *path)
{
    execl(DAEMON_PROGRAM, "shmheapd", "--socket", path, "--size", "4M", NULL);
    FAIL("cannot run shmheapd: %m");
}

TEST(one_thread_alternates_between_the_heaps_of_two_daemons)
{
    enum {
        BLOCKS = 1000
    };
    static void *blocks[2][BLOCKS];
    shmheap *heaps[2];

    daemon_start("4M");
    pid_t second = child_start(serve_a_second_heap, (char[]){"./second"});
    heaps[0] = client_connect();
    WAIT_FOR((heaps[1] = connect_to("./second", 0)));

    for (size_t i = 0; i < 2 * BLOCKS; i++)
        blocks[i % 2][i / 2] = pattern_alloc(heaps[i % 2], 100, i);
    REQUIRE_EQ(ctl_stat("used_blocks"), BLOCKS);
    REQUIRE_ERROR(shmheap_free(heaps[0], blocks[1][0]), EINVAL);
    REQUIRE_EQ(shmheap_publish(heaps[1], "name", blocks[1][0], 100), 0);
    REQUIRE_REFUSED(shmheap_lookup(heaps[0], "name", NULL), ENOENT);

    for (size_t i = 0; i < 2 * BLOCKS; i++)
        pattern_free(heaps[i % 2], blocks[i % 2][i / 2], 100, i);
    require_usage(USAGE_EMPTY);
    child_kill(second);
}

static size_t mapping_count(void)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    char line[512];
    size_t count = 0;

    REQUIRE(maps);
    while (fgets(line, sizeof(line), maps))
        count += strstr(line, "memfd:") != NULL;
    fclose(maps);
    return count;
}

TEST(connecting_and_closing_again_and_again_leaves_nothing_behind)
{
    daemon_start("1M");
    size_t descriptors = descriptor_count(getpid());

    /* More rounds than a process has thread-specific keys. */
    for (uint64_t i = 0; i < TEST_SCALED(1200); i++) {
        shmheap *heap = client_connect();

        pattern_alloc(heap, 100, i);
        shmheap_close(heap);
    }
    REQUIRE_EQ(descriptor_count(getpid()), descriptors);
    REQUIRE_EQ(mapping_count(), 0);
    WAIT_FOR(ctl_stat("clients") == 0);
    require_usage(USAGE_EMPTY);
}

TEST(descriptors_and_mappings_do_not_grow_with_blocks)
{
    daemon_start("256M");
    shmheap *heap = client_connect();
    size_t own = descriptor_count(getpid());
    size_t daemons = descriptor_count(daemon_pid());
    size_t mappings = mapping_count();

    for (size_t i = 0; i < 5000; i++)
        REQUIRE(shmheap_share(heap, shmheap_alloc(heap, i % 100 ? i : MIB)));
    REQUIRE_EQ(descriptor_count(getpid()), own);
    REQUIRE_EQ(mapping_count(), mappings);
    REQUIRE_LE(descriptor_count(daemon_pid()), daemons);
}

static bool stalls_once;

/* Takes the place of libc's, to hold the library up just as a SIGSTOP after the call would. */
__attribute__((visibility("default"))) int connect(int fd, const struct sockaddr *addr,
                                                   socklen_t len)
{
    int status = (int)syscall(SYS_connect, fd, addr, len);

    if (status == 0 && stalls_once) {
        stalls_once = false;
        REQUIRE_EQ(poll(&(struct pollfd){.fd = fd}, 1, TEST_PATIENCE_S * 1000), 1);
    }
    return status;
}

TEST(a_client_that_is_stopped_until_the_daemon_hangs_up_still_connects)
{
    daemon_start("1M");
    stalls_once = true;
    shmheap *heap = client_connect();

    REQUIRE(!stalls_once);
    pattern_free(heap, pattern_alloc(heap, 100, 1), 100, 1);
    shmheap_close(heap);
}
