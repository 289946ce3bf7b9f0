/* Pools between threads and processes, some of which sleep, stop or die. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/pool/widget.h"

struct scene {
    shmheap *heap;
    shmheap_pool *pool;
    struct shmheap_pool_opts opts;
    struct gate ready;
    atomic_int until_stuck; /* the construct that takes this to 0 never returns */
    atomic_bool done;
    _Atomic uint64_t rounds;
};

static int construct_or_stick(void *context, void *object)
{
    struct scene *scene = context;

    if (atomic_fetch_sub(&scene->until_stuck, 1) == 1) {
        memset(object, 0xff, sizeof(struct widget));
        gate_open(&scene->ready);
        child_park();
    }
    return widget_construct(NULL, object);
}

static struct scene *scene_prepare(size_t size, size_t initial, size_t max)
{
    struct scene *scene = shared_new(sizeof(*scene));

    scene->heap = heap_start("32M");
    scene->opts = widget_opts(size, initial, max);
    scene->opts.construct = construct_or_stick;
    scene->opts.context = scene;
    return scene;
}

static struct scene *scene_new(size_t size, size_t initial, size_t max)
{
    struct scene *scene = scene_prepare(size, initial, max);

    scene->pool = widgets_open(scene->heap, scene->opts);
    return scene;
}

static pid_t start_and_wait(void (*body)(void *context), struct scene *scene)
{
    unsigned before = scene->ready.count;
    pid_t child = child_start(body, scene);

    gate_wait(&scene->ready, before + 1);
    return child;
}

/* Of eight objects: two private, one shared, and the rest used and put back. */
static void use_and_park(void *context)
{
    struct scene *scene = context;

    widgets_cycle(scene->pool, 8);
    widget_get(scene->pool);
    widget_get(scene->pool);
    REQUIRE(shmheap_share(scene->heap, widget_get(scene->pool)));
    gate_open(&scene->ready);
    child_park();
}

TEST_ON_BOTH_SIZES(a_dead_clients_objects_return_and_are_reset)
{
    struct scene *scene = scene_new(size, 8, 8);
    pid_t child = start_and_wait(use_and_park, scene);

    REQUIRE_EQ(stats_of(scene->pool).free_count, 5);
    child_kill(child);
    WAIT_FOR(stats_of(scene->pool).free_count == 8);
    widgets_cycle(scene->pool, 8);
    widgets_finish(scene->heap, scene->pool);
}

TEST_ON_BOTH_SIZES(a_stopped_client_keeps_only_the_objects_that_it_holds)
{
    struct scene *scene = scene_new(size, 8, 8);
    pid_t child = start_and_wait(use_and_park, scene);
    struct widget *widgets[5];

    child_stop(child);
    for (size_t i = 0; i < COUNT_OF(widgets); i++)
        widgets[i] = widget_get(scene->pool);
    REQUIRE_REFUSED(shmheap_pool_get(scene->pool), EAGAIN);
    for (size_t i = 0; i < COUNT_OF(widgets); i++)
        REQUIRE_EQ(shmheap_pool_put(scene->pool, widgets[i]), 0);
    child_kill(child);
    widgets_finish(scene->heap, scene->pool);
}

static void *cycle_eight(void *pool)
{
    widgets_cycle(pool, 8);
    return NULL;
}

TEST(the_objects_of_a_thread_that_has_exited_are_used_before_the_pool_grows)
{
    struct scene *scene = scene_new(64, 8, 0);

    thread_join(thread_start(cycle_eight, scene->pool));
    widgets_cycle(scene->pool, 8);
    REQUIRE_EQ(stats_of(scene->pool).count, 8);
    widgets_finish(scene->heap, scene->pool);
}

static void open_pool(void *context)
{
    struct scene *scene = context;

    widgets_open(scene->heap, scene->opts);
}

TEST_ON_BOTH_SIZES(a_pool_whose_maker_is_killed_in_construct_never_existed)
{
    struct scene *scene = scene_prepare(size, 100, 0);

    scene->until_stuck = 70;
    pid_t child = start_and_wait(open_pool, scene);
    REQUIRE_REFUSED(shmheap_pool_open(scene->heap, "widgets", NULL), ENOENT);
    child_kill(child);
    wait_for_usage(USAGE_EMPTY);
    shmheap_close(scene->heap);
}

static void drain(void *context)
{
    for (;;)
        widget_get(((struct scene *)context)->pool);
}

TEST_ON_BOTH_SIZES(growth_that_is_stuck_in_construct_delays_nobody_and_a_kill_loses_nothing)
{
    struct scene *scene = scene_new(size, 60, 90);

    scene->until_stuck = 10;
    pid_t child = start_and_wait(drain, scene);
    widgets_cycle(scene->pool, 29);
    child_kill(child);
    REQUIRE_EQ(ctl_stat("clients"), 1);
    widgets_cycle(scene->pool, 90);
    REQUIRE_EQ(stats_of(scene->pool).count, 90);
    widgets_finish(scene->heap, scene->pool);
}

static void churn(void *context)
{
    struct scene *scene = context;

    gate_open(&scene->ready);
    while (!scene->done) {
        widgets_cycle(scene->pool, 2);
        atomic_fetch_add(&scene->rounds, 1);
    }
}

static void wait_for_rounds(struct scene *scene, uint64_t more)
{
    uint64_t goal = scene->rounds + more;

    WAIT_FOR(scene->rounds >= goal);
}

TEST_ON_BOTH_SIZES(rivals_who_need_exactly_the_maximum_are_never_refused)
{
    struct scene *scene = scene_new(size, 0, 8);
    pid_t children[4];

    /* This thread sets them all aside, and then sleeps. */
    widgets_cycle(scene->pool, 8);
    for (size_t i = 0; i < COUNT_OF(children); i++)
        children[i] = start_and_wait(churn, scene);
    wait_for_rounds(scene, 300000);
    scene->done = true;
    for (size_t i = 0; i < COUNT_OF(children); i++)
        child_join(children[i]);
    widgets_cycle(scene->pool, 8);
    widgets_finish(scene->heap, scene->pool);
}

TEST(a_thread_stopped_anywhere_strands_no_more_than_it_is_using)
{
    struct scene *scene = scene_prepare(64, 8, 8);
    struct random random = random_new();

    for (int round = 0; round < 10; round++) {
        scene->done = false;
        scene->pool = shmheap_pool_open(scene->heap, NULL, &scene->opts);
        pid_t child = start_and_wait(churn, scene);
        wait_for_rounds(scene, 1 + random_below(&random, 1000));
        child_stop(child);
        widgets_cycle(scene->pool, 6);
        child_continue(child);
        for (int i = 0; i < 1000; i++)
            widgets_cycle(scene->pool, 6);
        scene->done = true;
        child_join(child);
        shmheap_pool_close(scene->pool);
    }
    wait_for_usage(USAGE_EMPTY);
    shmheap_close(scene->heap);
}

static void open_and_take_fifty(void *context)
{
    struct scene *scene = context;

    gate_open(&scene->ready);
    gate_wait(&scene->ready, 4);

    shmheap_pool *pool = widgets_open(scene->heap, scene->opts);
    for (int i = 0; i < 50; i++)
        widget_get(pool);
    gate_open(&scene->ready);
    gate_wait(&scene->ready, 8);
    REQUIRE_REFUSED(shmheap_pool_get(pool), EAGAIN);
    gate_open(&scene->ready);
    gate_wait(&scene->ready, 12);
}

TEST_ON_BOTH_SIZES(rivals_make_and_grow_one_pool_to_exactly_its_maximum)
{
    struct scene *scene = scene_prepare(size, 10, 200);
    pid_t children[4];

    for (size_t i = 0; i < COUNT_OF(children); i++)
        children[i] = child_start(open_and_take_fifty, scene);
    for (size_t i = 0; i < COUNT_OF(children); i++)
        child_join(children[i]);
    REQUIRE_EQ(usage_read().used_blocks, 200);
    widgets_finish(scene->heap, widgets_open(scene->heap, scene->opts));
}

static void get_when_gone(void *context)
{
    struct scene *scene = context;

    gate_wait(&scene->ready, 1);
    REQUIRE_REFUSED(shmheap_pool_get(scene->pool), ESTALE);
    shmheap_pool_close(scene->pool);
}

TEST(a_forked_child_is_told_if_the_pool_went_before_its_first_use)
{
    struct scene *scene = scene_new(64, 8, 0);

    widgets_cycle(scene->pool, 8);
    pid_t child = child_start(get_when_gone, scene);
    widgets_finish(scene->heap, scene->pool);
    gate_open(&scene->ready);
    child_join(child);
}

/* From here on any system call but these kills the process. */
static void forbid_system_calls(void)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getrusage, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    REQUIRE_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    REQUIRE_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                     &((struct sock_fprog){COUNT_OF(filter), filter})),
               0);
}

static long faults_so_far(void)
{
    struct rusage usage;

    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_minflt + usage.ru_majflt;
}

static void fill_and_return(struct scene *scene, shmheap_pool *pool, size_t count)
{
    struct widget *widgets[500];

    for (size_t i = 0; i < count; i++) {
        widgets[i] = widget_get(pool);
        memset(widgets[i] + 1, 1, scene->opts.object_size - sizeof(struct widget));
    }
    for (size_t i = 0; i < count; i++)
        REQUIRE_EQ(
            i % 2 ? shmheap_free(scene->heap, widgets[i]) : shmheap_pool_put(pool, widgets[i]), 0);
}

static void run_steadily(void *context)
{
    struct scene *scene = context;
    shmheap_pool *pool = widgets_open(scene->heap, scene->opts);
    shmheap_pool *rehearsal = shmheap_pool_open(scene->heap, NULL, &scene->opts);

    /* Another pool pages in the code and the stack. This one is measured from its first get. */
    for (int round = 0; round < 2; round++)
        fill_and_return(scene, rehearsal, 500);
    faults_so_far();
    forbid_system_calls();

    long before = faults_so_far();
    for (int round = 0; round < 10; round++)
        fill_and_return(scene, pool, 500);
    scene->rounds = (uint64_t)(faults_so_far() - before);
    syscall(SYS_exit_group, 0);
}

TEST_ON_BOTH_SIZES(get_and_put_neither_fault_nor_make_a_system_call)
{
    if (prctl(PR_GET_SECCOMP) < 0)
        atf_tc_skip("the kernel or the emulator has no seccomp");

    struct scene *scene = scene_new(size, 500, 500);

    child_run(run_steadily, scene);
    /* A sanitizer's shadow memory faults on its own account. */
    if (!TEST_SANITIZED)
        REQUIRE_EQ(scene->rounds, 0);
    widgets_finish(scene->heap, scene->pool);
}
