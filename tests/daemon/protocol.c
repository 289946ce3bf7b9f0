/* What the daemon's socket accepts, and what it does with everything else. */
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/message.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

#define GET_INFO "{\"method\":\"org.varlink.service.GetInfo\"}"
#define GET_STATS "{\"method\":\"io.shmheap.GetStats\"}"

static void require_still_serving(void)
{
    shmheap *heap = client_connect();
    pattern_free(heap, pattern_alloc(heap, 100, 1), 100, 1);
    shmheap_close(heap);
    require_usage(USAGE_EMPTY);
}

/* The only sleep here: it is the time over which use of the processor is measured. */
static void require_daemon_rests(void)
{
    enum {
        WINDOW_MS = 200
    };
    uint64_t before = process_cpu_ns(daemon_pid());
    poll(NULL, 0, WINDOW_MS);
    REQUIRE_LE(process_cpu_ns(daemon_pid()) - before, WINDOW_MS * 1000000 / 4);
}

TEST_ON_BOTH_LOOPS(the_service_describes_itself)
{
    daemon_start("4M");
    REQUIRE_CONTAINS(varlink_call("org.varlink.service.GetInfo", "{}"),
                     "'interfaces':['org.varlink.service','io.shmheap']");
    const char *description =
        varlink_call("org.varlink.service.GetInterfaceDescription", "{'interface':'io.shmheap'}");
    REQUIRE_CONTAINS(description, "\\ninterface io.shmheap\\n");
    REQUIRE_CONTAINS(description, "\\nmethod GetStats(heap: ?string)");
}

TEST(a_host_that_refuses_io_uring_is_served_all_the_same)
{
    struct sock_filter refuse[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {COUNT_OF(refuse), refuse};
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) < 0)
        atf_tc_skip("the kernel has no seccomp filters");
    unsetenv("SHMHEAPD_LOOP");
    daemon_start("4M");
    require_still_serving();
}

TEST(every_field_of_a_reply_is_declared)
{
    static const char *const methods[] = {"GetStats", "ListClients", "ListNames", "Check",
                                          "ListHeaps"};
    daemon_start("4M");
    shmheap *heap = client_connect();
    REQUIRE_EQ(shmheap_publish(heap, "\xff", pattern_alloc(heap, 10, 1), 10), 0);
    char *description = strdup(
        varlink_call("org.varlink.service.GetInterfaceDescription", "{'interface':'io.shmheap'}"));

    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        char method[64], key[64], declared[80];
        snprintf(method, sizeof method, "io.shmheap.%s", methods[i]);
        const char *reply = varlink_call(method, "{}");
        REQUIRE(strncmp(reply, "{'parameters':{", strlen("{'parameters':{")) == 0);
        for (reply = strchr(reply, ':'); (reply = strpbrk(reply + 1, "{,"));) {
            char colon = 0;
            if (sscanf(reply + 1, "'%63[a-z_]'%c", key, &colon) != 2 || colon != ':')
                continue;
            snprintf(declared, sizeof declared, "%s: ", key);
            REQUIRE_CONTAINS(description, declared);
        }
    }
    free(description);
    shmheap_close(heap);
}

TEST_ON_BOTH_LOOPS(a_wrong_call_gets_its_error)
{
    static const struct {
        const char *method, *parameters, *error;
    } calls[] = {
        {"no.such.Thing", "{}", "InterfaceNotFound','parameters':{'interface':'no.such'}"},
        {"", "{}", "InterfaceNotFound"},
        {"io.shmheap.Nothing", "{}", "MethodNotFound','parameters':{'method':'io.shmheap.Nothing'"},
        {"io.shmheap.GetStats", "{'heap':1}", "InvalidParameter','parameters':{'parameter':'heap'"},
        {"io.shmheap.GetStats", "{'hep':''}", "InvalidParameter','parameters':{'parameter':'hep'"},
        {"io.shmheap.GetStats", "{'heap':'other'}", "io.shmheap.NotFound"},
        {"io.shmheap.GetStats", "[]", "parameters are not a JSON object"},
        {"io.shmheap.GetStats", "{'heap':'a\\u0000'}", "io.shmheap.InvalidRequest"},
        {"io.shmheap.ListNames", "{'cursor':-1}", "'parameter':'cursor'"},
        {"io.shmheap.ListNames", "{'cursor':4294967296}", "'parameter':'cursor'"},
        {"io.shmheap.ListNames", "{'cursor':4294967295}", "{'parameters':{'names':[]}}"},
        {"io.shmheap.GrowHeap", "{}", "'parameter':'size_bytes'"},
        {"io.shmheap.CreateHeap", "{'heap':'a','settings':{'size':1}}", "must be a string"},
        {"io.shmheap.Check", "{'a':[[[[[[[[[[[[[[[]]]]]]]]]]]]]]]}", "limit of 16 levels"},
        {"io.shmheap.Check", "{'heap':'[[[[[[[[[[[[[[[[[[\\'[['}", "io.shmheap.NotFound"},
    };
    daemon_start("4M");
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        REQUIRE_CONTAINS(varlink_call(calls[i].method, calls[i].parameters), calls[i].error);
    require_still_serving();
}

TEST_ON_BOTH_LOOPS(a_request_may_fill_the_limit_but_not_pass_it)
{
    static char request[64 * KIB];
    daemon_start("4M");
    int fd = daemon_dial();

    snprintf(request, sizeof request, "%-*s", (int)sizeof request - 1, GET_INFO);
    varlink_send(fd, request);
    REQUIRE_CONTAINS(varlink_receive_text(fd), "'product':'shmheapd'");

    request[sizeof request - 1] = ' ';
    socket_send(fd, request, sizeof request);
    REQUIRE_CONTAINS(varlink_receive_text(fd), "larger than the limit of 65536 bytes");
    socket_require_end(fd);
}

TEST_ON_BOTH_LOOPS(calls_sent_together_are_answered_in_order_even_after_a_half_close)
{
    static const char calls[] = GET_STATS "\0{\"method\":\"io.shmheap.Check\",\"oneway\":true}"
                                          "\0{\"method\":\"a.B\"}\0" GET_INFO;
    daemon_start("4M");
    int fd = daemon_dial();
    socket_send(fd, calls, sizeof calls);
    REQUIRE(shutdown(fd, SHUT_WR) == 0);

    REQUIRE_CONTAINS(varlink_receive_text(fd), "'size_bytes':4194304");
    REQUIRE_CONTAINS(varlink_receive_text(fd), "InterfaceNotFound");
    REQUIRE_CONTAINS(varlink_receive_text(fd), "'product':'shmheapd'");
    socket_require_end(fd);
}

TEST_ON_BOTH_LOOPS(slow_and_silent_peers_stall_nobody)
{
    struct hello_request hello = hello_request_new();
    daemon_start("4M");
    for (int i = 0; i < 100; i++)
        daemon_dial();
    int half_call = daemon_dial(), half_hello = daemon_dial(), deaf = daemon_dial();
    socket_send(half_call, GET_INFO, 10);
    socket_send(half_hello, &hello, 10);

    size_t unread = 0;
    while (send(deaf, GET_INFO, sizeof GET_INFO, MSG_DONTWAIT) == sizeof GET_INFO)
        unread++;
    REQUIRE(shutdown(deaf, SHUT_WR) == 0);
    require_still_serving();
    require_daemon_rests();

    varlink_send(half_call, &GET_INFO[10]);
    REQUIRE_CONTAINS(varlink_receive_text(half_call), "'product':'shmheapd'");
    socket_send(half_hello, (char *)&hello + 10, sizeof hello - 10);
    REQUIRE_EQ(hello_receive(half_hello).error, 0);
    while (unread-- > 0)
        REQUIRE_CONTAINS(varlink_receive_text(deaf), "'product':'shmheapd'");
}

TEST(a_peer_that_never_finishes_a_request_is_dropped_and_an_idle_one_is_not)
{
    daemon_start("4M");
    int idle = daemon_dial();
    varlink_send(idle, GET_INFO);
    varlink_receive_text(idle);
    int silent = daemon_dial(), halfway = daemon_dial();
    socket_send(halfway, GET_INFO, 10);

    socket_require_end(silent);
    socket_require_end(halfway);
    varlink_send(idle, GET_INFO);
    REQUIRE_CONTAINS(varlink_receive_text(idle), "'product':'shmheapd'");
}

static void require_hello_refused(const struct hello_request *request, size_t size, int error,
                                  const char *message)
{
    int fd = daemon_dial();
    socket_send(fd, request, size);
    struct hello_reply reply = hello_receive(fd);
    REQUIRE_EQ(reply.error, error);
    REQUIRE_CONTAINS(reply.message, message);
    socket_require_end(fd);
}

TEST_ON_BOTH_LOOPS(a_wrong_hello_is_told_the_cause)
{
    const struct hello_request good = hello_request_new();
    struct hello_request request = good;
    daemon_start("4M");

    request.magic[1] = 'x';
    require_hello_refused(&request, 2, EPROTO, "neither an attach request nor");
    request = good, request.version = 99;
    require_hello_refused(&request, 8, EPROTO, "handshake version 99");
    request = good, request.layout = 99;
    require_hello_refused(&request, sizeof request, EPROTO, "layout version 99");
    request = good, request.flags = 0x8000;
    require_hello_refused(&request, sizeof request, EINVAL, "flags 0x8000");
    request = good, memset(request.heap_name, 'a', sizeof request.heap_name);
    require_hello_refused(&request, sizeof request, EINVAL, "has no end");
    request = good, strcpy(request.heap_name, "\033[2J");
    require_hello_refused(&request, sizeof request, ENOENT, "no heap \"\\x1b[2J\"");
    REQUIRE_EQ(ctl_stat("clients"), 0);
}

TEST(the_segment_is_sealed_and_private)
{
    struct hello_request request = hello_request_new();
    struct hello_reply reply;
    struct stat status;
    int segment;

    umask(0);
    daemon_start("4M");
    int fd = daemon_dial();
    socket_send(fd, &request, sizeof request);
    REQUIRE_EQ(message_receive(fd, &reply, sizeof reply, &segment), sizeof reply);
    REQUIRE(fstat(segment, &status) == 0);
    REQUIRE_EQ(status.st_mode & 0777, 0600);
    REQUIRE_EQ(status.st_size, reply.segment_bytes);
    REQUIRE(ftruncate(segment, 0) < 0 && errno == EPERM);
    REQUIRE(fcntl(segment, F_ADD_SEALS, F_SEAL_FUTURE_WRITE) < 0 && errno == EPERM);
}

TEST_ON_BOTH_LOOPS(garbage_leaves_the_daemon_and_the_heap_as_they_were)
{
    static const char call[] =
        "{\"method\":\"io.shmheap.ListNames\",\"parameters\":{\"cursor\":1}}";
    struct random random = random_new();
    struct hello_request hello = hello_request_new();
    daemon_start("4M");
    size_t descriptors = descriptor_count(daemon_pid());

    for (int round = 0; round < 600; round++) {
        char data[512];
        size_t size = round % 3 == 0 ? sizeof call : round % 3 == 1 ? sizeof hello : sizeof data;
        pattern_fill(data, sizeof data, random_next(&random));
        if (size < sizeof data)
            memcpy(data, round % 3 == 0 ? (const void *)call : &hello, size);
        data[random_below(&random, size)] = (char)random_next(&random);
        if (size == sizeof data)
            data[0] = (char)(round / 3 % 4);

        int fd = daemon_dial();
        REQUIRE_EQ(message_send(fd, data, size, &(int){STDIN_FILENO}, round % 2), size);
        REQUIRE(shutdown(fd, SHUT_WR) == 0);
        socket_require_end(fd);
    }
    require_still_serving();
    WAIT_FOR(descriptor_count(daemon_pid()) <= descriptors);
}

static struct rlimit descriptor_limit_swap(rlim_t soft)
{
    struct rlimit old;
    REQUIRE(prlimit(daemon_pid(), RLIMIT_NOFILE, NULL, &old) == 0);
    REQUIRE(prlimit(daemon_pid(), RLIMIT_NOFILE, &(struct rlimit){soft, old.rlim_max}, NULL) == 0);
    return old;
}

TEST_ON_BOTH_LOOPS(short_of_descriptors_it_says_so_and_recovers)
{
    int silent[100];
    daemon_start("4M");
    descriptor_limit_swap(64);
    for (size_t i = 0; i < COUNT_OF(silent); i++)
        silent[i] = daemon_dial();

    REQUIRE_REFUSED(shmheap_connect(NULL, NULL), EMFILE);
    REQUIRE_CONTAINS(shmheap_last_error(), "out of descriptors (its limit is 64)");
    require_daemon_rests();

    for (size_t i = 0; i < COUNT_OF(silent); i++)
        close(silent[i]);
    WAIT_FOR(descriptor_count(daemon_pid()) < 32);
    require_still_serving();
}

TEST_ON_BOTH_LOOPS(unable_to_accept_it_neither_spins_nor_loses_the_peer)
{
    daemon_start("4M");
    struct rlimit old = descriptor_limit_swap(3);
    int fd = daemon_dial();
    varlink_send(fd, GET_INFO);
    require_daemon_rests();

    descriptor_limit_swap(old.rlim_cur);
    REQUIRE_CONTAINS(varlink_receive_text(fd), "'product':'shmheapd'");
}
