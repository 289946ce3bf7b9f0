/* Kills and stops at random moments, among clients that do a bit of everything. */
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/crash/stamp.h"
#include "tests/harness/harness.h"

#define HEAP_SIZE (64 * MIB)
#define HEAP_SIZE_TEXT "64M"

enum {
    WORKERS = 8,
    KILLS = TEST_SCALED(1000),
    SLOTS = 64,
    MAILBOXES = 16,
    STEPS_PER_TURN = 50,
};

struct board {
    _Atomic shmheap_ref mailboxes[MAILBOXES];
    struct seat {
        struct board *board;
        uint64_t seed;
        atomic_ulong steps;
    } seats[WORKERS];
};

struct worker {
    struct seat *seat;
    shmheap *heap;
    struct random random;
    struct stamp *slots[SLOTS];
    uint64_t tags[SLOTS];
};

static void mailbox_name(char name[static 16], size_t mailbox)
{
    snprintf(name, 16, "box-%zu", mailbox);
}

static size_t worker_size(struct worker *worker)
{
    size_t max = random_below(&worker->random, 16) ? 4 * KIB : 512 * KIB;

    return sizeof(struct stamp) + random_size(&worker->random, max);
}

/* The heap is big enough for all the workers, but not for any backlog of dead ones. */
static struct stamp *worker_gain(struct worker *worker, size_t mailbox, const char *name)
{
    shmheap_ref ref = atomic_load(&worker->seat->board->mailboxes[mailbox]);
    size_t size = worker_size(worker);
    struct stamp *stamp;

    switch (random_below(&worker->random, 4)) {
    case 0:
        stamp = shmheap_lookup(worker->heap, name, NULL);
        REQUIRE(stamp || errno == ENOENT);
        return stamp;
    case 1:
        stamp = ref ? shmheap_acquire(worker->heap, ref) : NULL;
        REQUIRE(stamp || !ref || errno == ESTALE);
        return stamp;
    default:
        stamp = shmheap_alloc(worker->heap, size);
        REQUIRE(stamp || errno == ENOMEM);
        if (stamp)
            stamp_write(stamp, size, random_next(&worker->random));
        return stamp;
    }
}

/* Returns the block if the worker still holds it. */
static struct stamp *worker_use(struct worker *worker, struct stamp *stamp, size_t mailbox,
                                const char *name)
{
    shmheap *heap = worker->heap;
    size_t size = worker_size(worker);
    struct stamp *moved;
    shmheap_ref ref;

    switch (random_below(&worker->random, 8)) {
    case 0:
        REQUIRE(shmheap_publish(heap, name, stamp, stamp->size) == 0);
        return stamp;
    case 1:
        REQUIRE(shmheap_unpublish(heap, name) == 0 || errno == ENOENT);
        return stamp;
    case 2:
        REQUIRE((ref = shmheap_share(heap, stamp)));
        atomic_store(&worker->seat->board->mailboxes[mailbox], ref);
        return stamp;
    case 3:
        moved = shmheap_realloc(heap, stamp, size);
        REQUIRE(moved || errno == EBUSY || errno == ENOMEM);
        if (moved)
            stamp_write(moved, size, moved->tag);
        return moved ? moved : stamp;
    default:
        REQUIRE(shmheap_free(heap, stamp) == 0);
        return NULL;
    }
}

static void worker_run(void *seat)
{
    struct worker worker = {.seat = seat, .heap = client_connect()};
    char name[16];

    worker.random.state = worker.seat->seed;
    for (;;) {
        size_t slot = random_below(&worker.random, SLOTS);
        size_t mailbox = random_below(&worker.random, MAILBOXES);

        mailbox_name(name, mailbox);
        if (worker.slots[slot]) {
            stamp_verify(worker.slots[slot], worker.tags[slot]);
            worker.slots[slot] = worker_use(&worker, worker.slots[slot], mailbox, name);
        } else if ((worker.slots[slot] = worker_gain(&worker, mailbox, name))) {
            worker.tags[slot] = worker.slots[slot]->tag;
        }
        atomic_fetch_add(&worker.seat->steps, 1);
    }
}

static pid_t worker_start(struct board *board, size_t index, struct random *random)
{
    struct seat *seat = &board->seats[index];

    seat->board = board;
    seat->seed = random_next(random);
    atomic_store(&seat->steps, 0);
    return child_start(worker_run, seat);
}

static void require_progress(struct seat *seat)
{
    unsigned long goal = atomic_load(&seat->steps) + STEPS_PER_TURN;

    WAIT_FOR(atomic_load(&seat->steps) >= goal);
}

static void require_nothing_is_lost(size_t fresh_largest)
{
    shmheap *heap = client_connect();
    char name[16];

    WAIT_FOR(ctl_stat("clients") == 1);
    for (size_t mailbox = 0; mailbox < MAILBOXES; mailbox++) {
        mailbox_name(name, mailbox);
        struct stamp *stamp = shmheap_lookup(heap, name, NULL);
        if (!stamp)
            continue;
        stamp_verify(stamp, stamp->tag);
        REQUIRE(shmheap_unpublish(heap, name) == 0 && shmheap_free(heap, stamp) == 0);
    }
    require_usage(USAGE_EMPTY);
    REQUIRE_EQ(largest_block(heap, HEAP_SIZE), fresh_largest);
}

TEST(a_thousand_kills_among_eight_busy_clients_lose_nothing)
{
    struct random random = random_new();
    struct board *board = shared_new(sizeof(*board));
    pid_t workers[WORKERS];

    daemon_start(HEAP_SIZE_TEXT);
    size_t fresh_largest = ctl_stat("largest_free_bytes");
    for (size_t i = 0; i < WORKERS; i++)
        workers[i] = worker_start(board, i, &random);

    for (int kills = 0; kills < KILLS; kills++) {
        size_t chosen = random_below(&random, WORKERS);

        test_context("kill %d", kills);
        WAIT_FOR(atomic_load(&board->seats[chosen].steps) >= STEPS_PER_TURN);
        child_kill(workers[chosen]);
        workers[chosen] = worker_start(board, chosen, &random);
        if (kills % 100 != 0)
            continue;
        for (size_t i = 0; i < WORKERS; i++)
            require_progress(&board->seats[i]);
        require_check_passes();
    }

    for (size_t i = 0; i < WORKERS; i++) {
        require_progress(&board->seats[i]);
        child_kill(workers[i]);
    }
    require_nothing_is_lost(fresh_largest);
}

TEST(a_client_carries_on_while_all_the_others_are_stopped)
{
    struct random random = random_new();
    struct board *board = shared_new(sizeof(*board));
    pid_t workers[WORKERS];

    daemon_start(HEAP_SIZE_TEXT);
    size_t fresh_largest = ctl_stat("largest_free_bytes");
    for (size_t i = 0; i < WORKERS; i++) {
        workers[i] = worker_start(board, i, &random);
        require_progress(&board->seats[i]);
        child_stop(workers[i]);
    }

    for (int turn = 0; turn < TEST_SCALED(1000); turn++) {
        size_t chosen = random_below(&random, WORKERS);

        child_continue(workers[chosen]);
        require_progress(&board->seats[chosen]);
        child_stop(workers[chosen]);
        if (turn % 100 == 0)
            require_check_passes();
    }

    for (size_t i = 0; i < WORKERS; i++)
        child_kill(workers[i]);
    require_nothing_is_lost(fresh_largest);
}

struct tenant {
    uint64_t tag;
    struct gate ready;
    struct gate go;
};

static void tenant_run(void *context)
{
    struct tenant *tenant = context;
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, 1000, tenant->tag);

    REQUIRE_EQ(getpid(), 1);
    gate_open(&tenant->ready);
    gate_wait(&tenant->go, 1);
    pattern_free(heap, block, 1000, tenant->tag);
}

static bool pid_namespace_enter(void)
{
    return unshare(CLONE_NEWPID) == 0 || unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0;
}

/* The tenant dies with this process, which stands in for a container's runtime. */
static void container_run(void *context)
{
    struct tenant *tenant = context;

    REQUIRE(pid_namespace_enter());
    child_run(tenant_run, tenant);
}

static void pid_namespace_try(void *allowed)
{
    *(bool *)allowed = pid_namespace_enter();
}

TEST(clients_that_are_each_pid_1_are_told_apart)
{
    enum {
        TENANTS = 3
    };
    struct tenant *tenants = shared_new(TENANTS * sizeof(*tenants));
    bool *allowed = shared_new(sizeof(*allowed));
    pid_t containers[TENANTS];

    child_run(pid_namespace_try, allowed);
    if (!*allowed)
        atf_tc_skip("this process may not make a pid namespace");

    daemon_start("4M");
    for (size_t i = 0; i < TENANTS; i++) {
        tenants[i].tag = i;
        containers[i] = child_start(container_run, &tenants[i]);
        gate_wait(&tenants[i].ready, 1);
    }
    REQUIRE_EQ(ctl_stat("clients"), TENANTS);

    child_kill(containers[1]);
    WAIT_FOR(ctl_stat("clients") == TENANTS - 1);
    REQUIRE_EQ(ctl_stat("used_blocks"), TENANTS - 1);
    shmheap *heap = client_connect();
    fill_free(heap, fill_heap(heap, 1000));

    for (size_t i = 0; i < TENANTS; i += 2) {
        gate_open(&tenants[i].go);
        child_join(containers[i]);
    }
    wait_for_usage(USAGE_EMPTY);
}
