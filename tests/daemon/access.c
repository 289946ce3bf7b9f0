/* Who gets in, and how much each may take. */
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

/* None of these need exist. */
enum {
    WRITER = 4001,
    READER = 4002,
    ADMIN = 4003,
    STRANGER = 4004,
    WRITERS = 5001,
    READERS = 5002,
};

static const char config[] = "[daemon]\n"
                             "admin_users = 4003\n"
                             "connections_per_user = 4\n"
                             "[heap default]\n"
                             "size = 4M\n"
                             "write_users = 4001\n"
                             "write_groups = 5001\n"
                             "read_users = 4002\n"
                             "read_groups = 5002\n"
                             "[heap private]\n"
                             "size = 1M\n";

static void start(const char *text)
{
    file_write("conf", text);
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
}

struct attempt {
    uid_t uid;
    gid_t extra_group;
    const char *heap;
    int error; /* 0 to write, EROFS to read, EACCES to be kept out */
};

static void attempt_run(void *context)
{
    const struct attempt *attempt = context;
    test_context("user %u in group %u", attempt->uid, attempt->extra_group);
    user_become(attempt->uid, attempt->extra_group);
    shmheap *heap = shmheap_connect(attempt->heap, NULL);
    REQUIRE_EQ(heap && shmheap_alloc(heap, 100) ? 0 : errno, attempt->error);
    REQUIRE_EQ(!heap, attempt->error == EACCES);
    if (!heap)
        REQUIRE_CONTAINS(shmheap_last_error(), "permission denied");
}

TEST(by_default_only_the_daemons_user_and_root_get_in)
{
    struct attempt stranger = {STRANGER, 0, NULL, EACCES};
    users_require();
    umask(0);
    daemon_start("4M");
    child_run(attempt_run, &stranger);
    REQUIRE(chmod("socket", 0666) == 0); /* as under socket activation */
    child_run(attempt_run, &stranger);
}

TEST(users_and_groups_get_what_they_are_granted_in_any_order_and_under_any_umask)
{
    static const struct attempt attempts[] = {
        {WRITER, 0, NULL, 0},        {READER, 0, NULL, EROFS},
        {STRANGER, 0, NULL, EACCES}, {STRANGER, WRITERS, NULL, 0},
        {WRITERS, 0, NULL, 0},       {STRANGER, READERS, NULL, EROFS},
        {READER, WRITERS, NULL, 0},  {WRITER, 0, "private", EACCES},
        {ADMIN, 0, "private", 0},
    };
    users_require();
    for (size_t pass = 0; pass < 2; pass++) {
        umask(pass ? 0 : 0777);
        start(config);
        for (size_t i = 0; i < COUNT_OF(attempts); i++)
            child_run(attempt_run, (void *)&attempts[pass ? i : COUNT_OF(attempts) - 1 - i]);
        daemon_stop();
    }
}

static void call_as_writer(void *context)
{
    (void)context;
    user_become(WRITER, 0);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.GetStats", "{}"), "'size_bytes':4194304");
    REQUIRE(!strstr(varlink_call("io.shmheap.ListHeaps", "{}"), "private"));
    REQUIRE_CONTAINS(varlink_call("io.shmheap.ListNames", "{'heap':'private'}"),
                     "PermissionDenied");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.CreateHeap", "{'heap':'mine'}"), "PermissionDenied");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.GrowHeap", "{'size_bytes':1}"), "PermissionDenied");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.RemoveHeap", "{'heap':'default'}"),
                     "PermissionDenied");
}

static void call_as_admin(void *context)
{
    (void)context;
    user_become(ADMIN, 0);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.CreateHeap",
                                  "{'heap':'made','settings':{'size':'1M','read_users':'*'}}"),
                     "'origin':'created'");
}

TEST(only_administrators_manage_heaps_and_their_grants_outlive_the_daemon)
{
    users_require();
    start(config);
    child_run(call_as_writer, NULL);
    child_run(call_as_admin, NULL);
    daemon_kill();
    start(config);
    child_run(attempt_run, &(struct attempt){STRANGER, 0, "made", EROFS});
}

TEST(a_reload_grants_and_withdraws_access)
{
    users_require();
    start("[heap default]\nsize = 4M\n");
    file_write("conf", config);
    REQUIRE(kill(daemon_pid(), SIGHUP) == 0);
    WAIT_FOR(strstr(varlink_call("io.shmheap.ListHeaps", "{}"), "private"));
    child_run(attempt_run, &(struct attempt){WRITER, 0, NULL, 0});

    file_write("conf", "[heap private]\nsize = 1M\nread_users = *\n");
    REQUIRE(kill(daemon_pid(), SIGHUP) == 0);
    WAIT_FOR(strstr(varlink_call("io.shmheap.ListHeaps", "{}"), "undeclared"));
    child_run(attempt_run, &(struct attempt){WRITER, 0, NULL, EACCES});
}

static void connect_up_to_the_limit(void *ready)
{
    user_become(WRITER, 0);
    for (int i = 0; i < 4; i++)
        client_connect();
    for (int pass = 0; pass < 2; pass++) {
        REQUIRE_REFUSED(shmheap_connect(NULL, NULL), EUSERS);
        REQUIRE_CONTAINS(shmheap_last_error(), "limit of 4 connections");
        if (pass == 0)
            REQUIRE_CONTAINS(varlink_call("io.shmheap.GetStats", "{}"), "LimitReached");
        closefrom(STDERR_FILENO + 1); /* which does not detach */
    }
    gate_open(ready);
    child_park();
}

TEST(one_user_cannot_take_every_connection)
{
    struct gate *ready = shared_new(sizeof *ready);
    users_require();
    start(config);
    pid_t greedy = child_start(connect_up_to_the_limit, ready);
    gate_wait(ready, 1);
    child_run(attempt_run, &(struct attempt){READER, 0, NULL, EROFS});
    child_kill(greedy);
    require_usage(USAGE_EMPTY);
    child_run(attempt_run, &(struct attempt){WRITER, 0, NULL, 0});
}

TEST(each_client_has_its_own_quota)
{
    start("[heap default]\nsize = 16M\nquota = 1M\n");
    shmheap *first = client_connect(), *second = client_connect();
    void *block = pattern_alloc(first, MIB, 1);
    REQUIRE_REFUSED(shmheap_alloc(first, 16), EDQUOT);
    pattern_alloc(second, MIB, 2);
    pattern_free(first, block, MIB, 1);
    pattern_alloc(first, 16, 3);
    shmheap_close(first);
    shmheap_close(second);
}

TEST(a_heap_grows_under_its_clients_without_moving_a_pointer)
{
    start("[heap default]\nsize = 4M\nmax_size = 64M\n");
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, 3 * MIB, 1);
    REQUIRE_REFUSED(shmheap_alloc(heap, 8 * MIB), ENOMEM);
    REQUIRE_EQ(ctl_run((const char *const[]){"grow", "default", "16M", NULL}, NULL), 0);
    pattern_free(heap, pattern_alloc(heap, 8 * MIB, 2), 8 * MIB, 2);
    pattern_free(heap, block, 3 * MIB, 1);
    shmheap_close(heap);
    require_usage(USAGE_EMPTY);
}
