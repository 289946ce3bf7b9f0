#include "tests/soak/client.h"

#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "tests/soak/hand.h"

enum {
    SHIFT_STEPS_MAX = 20000, /* of a second thread, before it exits */
    FORKED_STEPS_MAX = 500,
    FORK_ONE_IN = 10000, /* steps */
    READ_ONE_IN = 10000,
    RECONNECT_ONE_IN = 8, /* shifts */
    RETRY_US = 20 * 1000,
    NICENESS = 15,
};

/* Only a daemon that is down may fail a call that needs it. */
static void await_daemon(unsigned epoch)
{
    REQUIRE(daemon_was_down(epoch));
    usleep(RETRY_US);
}

static shmheap *connect_when_possible(unsigned flags)
{
    struct shmheap_connect_opts opts = {
        .size = sizeof(opts), .timeout_ms = TEST_PATIENCE_S * 1000, .flags = flags};

    for (;;) {
        unsigned epoch = atomic_load(&board->daemon_epoch);
        shmheap *heap = shmheap_connect(NULL, &opts);

        if (heap)
            return heap;
        await_daemon(epoch);
    }
}

static void visit_read_only(struct hand *hand)
{
    shmheap *heap = connect_when_possible(SHMHEAP_CONNECT_READ_ONLY);
    unsigned epoch = atomic_load(&board->daemon_epoch);
    struct stamp *stamp = box_lookup(heap, hand_pick(hand, BOXES));

    REQUIRE(stamp || errno == ENOENT || daemon_was_down(epoch));
    if (stamp) {
        REQUIRE(hand_one_in(hand, 2) || shmheap_free(heap, stamp) == 0 || daemon_was_down(epoch));
        hand_count(hand, DEED_READ_ONLY);
    }
    shmheap_close(heap);
}

/* The child goes on with its parent's handles, and leaves by exit or exec with its hands full. */
static void forked_run(void *context)
{
    struct hand *hand = context;

    for (;;) {
        unsigned epoch = atomic_load(&board->daemon_epoch);

        if (shmheap_alloc(hand->heap, 1) || errno == ENOMEM)
            break;
        await_daemon(epoch);
    }
    memset(hand->held, 0, sizeof(hand->held));
    hand->random.state = random_next(&hand->random);
    for (uint64_t steps = hand_pick(hand, FORKED_STEPS_MAX); steps > 0; steps--)
        hand_step(hand);
    hand_count(hand, DEED_FORK);
    if (hand_one_in(hand, 2))
        REQUIRE(execlp("true", "true", NULL) == 0);
}

/* Its blocks and handles pass to the next thread that takes the shift. */
static void *shift_run(void *context)
{
    struct hand *hand = context;

    for (uint64_t steps = 1 + hand_pick(hand, SHIFT_STEPS_MAX); steps > 0; steps--) {
        hand_step(hand);
        atomic_fetch_add(&hand->berth->steps[1], 1);
    }
    hand_count(hand, DEED_THREAD);
    return NULL;
}

static void work_beside(struct hand *hand, pthread_t shift)
{
    while (pthread_tryjoin_np(shift, NULL) == EBUSY) {
        hand_step(hand);
        if (hand_one_in(hand, FORK_ONE_IN))
            child_run(forked_run, hand);
        if (hand_one_in(hand, READ_ONE_IN))
            visit_read_only(hand);
        atomic_fetch_add(&hand->berth->steps[0], 1);
    }
}

void client_run(void *berth)
{
    struct hand first = {.berth = berth}, second = {.berth = berth};

    /* So many busy threads would starve the daemon, and the process that kills them. */
    REQUIRE(setpriority(PRIO_PROCESS, 0, NICENESS) == 0);
    atomic_store(&first.berth->has_begun, true);
    first.random.state = first.berth->seed;
    second.random.state = random_next(&first.random);
    for (;;) {
        first.heap = second.heap = connect_when_possible(0);
        hand_count(&first, DEED_CONNECT);
        do
            work_beside(&first, thread_start(shift_run, &second));
        while (!hand_one_in(&first, RECONNECT_ONE_IN));
        hand_empty(&first);
        hand_empty(&second);
        shmheap_close(first.heap);
    }
}
