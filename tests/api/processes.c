/* fork, exec, exit, and other things that processes do to a library. */
#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "tests/harness/harness.h"

struct scene {
    shmheap *heap;
    void *block;
    shmheap_ref ref;
    pid_t grandchild;
    atomic_bool stop;
    struct gate ready;
    struct gate go;
};

/* The test's own process holds one shared block. */
static struct scene *scene_new(void)
{
    struct scene *scene = shared_new(sizeof(*scene));

    daemon_start("64M");
    scene->heap = client_connect();
    scene->block = pattern_alloc(scene->heap, 100, 1);
    scene->ref = shmheap_share(scene->heap, scene->block);
    return scene;
}

static void scene_end(struct scene *scene)
{
    WAIT_FOR(ctl_stat("clients") == 1);
    pattern_free(scene->heap, scene->block, 100, 1);
    require_usage(USAGE_EMPTY);
}

/* Takes two blocks of its own and a hold on the test's. */
static void take_holds(void *context)
{
    struct scene *scene = context;

    pattern_alloc(scene->heap, 100, 2);
    pattern_alloc(scene->heap, MIB, 3);
    REQUIRE(shmheap_acquire(scene->heap, scene->ref) == scene->block);
}

static void look_around_after_fork(void *context)
{
    struct scene *scene = context;

    REQUIRE_PATTERN(scene->block, 100, 1);
    REQUIRE_EQ(ctl_stat("clients"), 1);
    REQUIRE_ERROR(shmheap_free(scene->heap, scene->block), EPERM);
    take_holds(scene);
    REQUIRE_EQ(ctl_stat("clients"), 2);
    REQUIRE_EQ(shmheap_free(scene->heap, scene->block), 0);
    REQUIRE_ERROR(shmheap_free(scene->heap, scene->block), EPERM);
}

TEST(a_forked_child_is_a_new_client_at_the_same_address_with_no_holds)
{
    struct scene *scene = scene_new();

    child_run(look_around_after_fork, scene);
    scene_end(scene);
}

static void close_at_once(void *scene)
{
    shmheap_close(((struct scene *)scene)->heap);
}

TEST(a_child_that_closes_the_handle_leaves_its_parents_holds)
{
    struct scene *scene = scene_new();

    child_run(close_at_once, scene);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    scene_end(scene);
}

static void allocate_many(void *context)
{
    struct scene *scene = context;
    void *blocks[2000];

    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = pattern_alloc(scene->heap, 100, getpid() + i);
    gate_open(&scene->ready);
    gate_wait(&scene->ready, 3);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        pattern_free(scene->heap, blocks[i], 100, getpid() + i);
}

static void fork_again_and_allocate(void *scene)
{
    take_holds(scene);
    pid_t child = child_start(allocate_many, scene);
    allocate_many(scene);
    child_join(child);
}

TEST(parent_child_and_grandchild_never_get_the_same_block)
{
    struct scene *scene = scene_new();
    pid_t child = child_start(fork_again_and_allocate, scene);

    allocate_many(scene);
    child_join(child);
    scene_end(scene);
}

static void *keep_busy(void *context)
{
    struct scene *scene = context;

    for (size_t i = 0; !atomic_load(&scene->stop); i++) {
        shmheap *own = client_connect();

        pattern_alloc(own, 100, i);
        shmheap_close(own);
        pattern_free(scene->heap, pattern_alloc(scene->heap, i % 50000, i), i % 50000, i);
    }
    return NULL;
}

TEST(fork_is_safe_while_other_threads_are_inside_the_library)
{
    struct scene *scene = scene_new();
    pthread_t busy = thread_start(keep_busy, scene);

    for (int i = 0; i < TEST_SCALED(100); i++)
        child_run(take_holds, scene);
    atomic_store(&scene->stop, true);
    thread_join(busy);
    scene_end(scene);
}

static void fail_to_attach(void *context)
{
    struct scene *scene = context;

    REQUIRE(!shmheap_alloc(scene->heap, 100));
    REQUIRE_CONTAINS(shmheap_last_error(), "socket");
    REQUIRE_PATTERN(scene->block, 100, 1);
    shmheap_close(scene->heap);
}

TEST(a_child_that_finds_no_daemon_gets_an_error)
{
    struct scene *scene = scene_new();

    daemon_stop();
    child_run(fail_to_attach, scene);
    pattern_free(scene->heap, scene->block, 100, 1);
}

static void refuse_the_new_heap(void *context)
{
    struct scene *scene = context;

    REQUIRE(!shmheap_alloc(scene->heap, 100));
    REQUIRE_PATTERN(scene->block, 100, 1);
}

TEST(a_child_does_not_take_a_new_daemons_heap_for_its_own)
{
    struct scene *scene = scene_new();

    daemon_stop();
    daemon_start("64M");
    child_run(refuse_the_new_heap, scene);
    require_usage(USAGE_EMPTY);
}

TEST(exit_without_close_gives_everything_back)
{
    struct scene *scene = scene_new();

    child_run(take_holds, scene);
    scene_end(scene);
}

static void take_holds_and_exec(void *context)
{
    struct scene *scene = context;

    take_holds(scene);
    gate_open(&scene->ready);
    execlp("sleep", "sleep", "1000", NULL);
    FAIL("cannot run sleep: %m");
}

TEST(exec_drops_the_holds_of_a_process_that_lives_on)
{
    struct scene *scene = scene_new();
    pid_t child = child_start(take_holds_and_exec, scene);

    gate_wait(&scene->ready, 1);
    scene_end(scene);
    child_kill(child);
}

static void take_holds_and_leave_a_child(void *context)
{
    struct scene *scene = context;

    take_holds(scene);
    /* No fork handler runs, so the grandchild keeps every descriptor. */
    pid_t grandchild = _Fork();
    if (grandchild == 0)
        child_park();
    scene->grandchild = grandchild;
}

TEST(a_dead_client_is_reaped_while_its_idle_child_lives)
{
    if (prctl(PR_SET_CHILD_SUBREAPER, 1) < 0)
        atf_tc_skip("the kernel or the emulator has no PR_SET_CHILD_SUBREAPER");

    struct scene *scene = scene_new();

    child_run(take_holds_and_leave_a_child, scene);
    REQUIRE(scene->grandchild > 0);
    scene_end(scene);
    child_kill(scene->grandchild);
}

static void close_every_descriptor(void *context)
{
    struct scene *scene = context;
    void *block = pattern_alloc(scene->heap, 1000, 2);

    closefrom(STDERR_FILENO + 1);
    gate_open(&scene->ready);
    gate_wait(&scene->go, 1);
    pattern_free(scene->heap, block, 1000, 2);
    take_holds(scene);
}

TEST(a_client_that_closes_its_descriptors_and_stops_keeps_its_holds)
{
    struct scene *scene = scene_new();
    pid_t child = child_start(close_every_descriptor, scene);

    gate_wait(&scene->ready, 1);
    child_stop(child);

    /* Once a client that died later is reaped, the daemon has seen the first one's socket close. */
    child_run(take_holds, scene);
    WAIT_FOR(ctl_stat("clients") == 2);
    fill_free(scene->heap, fill_heap(scene->heap, 1000));
    REQUIRE_EQ(ctl_stat("used_blocks"), 2);

    gate_open(&scene->go);
    child_continue(child);
    child_join(child);
    scene_end(scene);
}

static void close_after_reusing_descriptors(void *context)
{
    shmheap *heap = client_connect();
    int reused[32];

    (void)context;
    closefrom(STDERR_FILENO + 1);
    for (size_t i = 0; i < COUNT_OF(reused); i++)
        reused[i] = open("/dev/null", O_RDONLY);
    shmheap_close(heap);
    for (size_t i = 0; i < COUNT_OF(reused); i++)
        REQUIRE(fcntl(reused[i], F_GETFD) >= 0);
}

TEST(close_spares_a_descriptor_number_that_the_program_has_reused)
{
    daemon_start("1M");
    child_run(close_after_reusing_descriptors, NULL);
}

static shmheap *handlers_heap;

static void use_a_new_connection(void)
{
    shmheap *heap = client_connect();

    pattern_free(heap, pattern_alloc(heap, 100, 1), 100, 1);
    shmheap_close(heap);
}

static void use_the_handlers_heap(void *unused)
{
    (void)unused;
    pattern_free(handlers_heap, pattern_alloc(handlers_heap, 100, 1), 100, 1);
}

/* Handlers that are registered first run while the library has its own locks for the fork. */
TEST(fork_handlers_may_use_the_library)
{
    pid_t child;

    daemon_start("4M");
    REQUIRE_EQ(pthread_atfork(use_a_new_connection, use_a_new_connection, use_a_new_connection), 0);
    handlers_heap = client_connect();
    child = child_start(use_the_handlers_heap, NULL);
    child_join(child);
    use_the_handlers_heap(NULL);
}
