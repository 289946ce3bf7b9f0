/* Scenarios in which the survivor waits for what the victim does to a channel. */
#include <unistd.h>

#include "tests/crash/channel_role.h"

static void open_narrow_queue(struct role *role)
{
    open_with(role, QUEUE_OF(1));
}

static void open_narrow_queue_to_send(struct role *role)
{
    open_narrow_queue(role);
    role->block = message_new(role);
}

/* A second thread of the survivor, which waits without a timeout. */
static _Atomic pid_t sleeper_id;
static pthread_t sleeper;

static bool sleeper_is_done(const struct role *role)
{
    return __atomic_load_n(&role->props->values[SLEEPER_DONE], __ATOMIC_SEQ_CST);
}

static void *sleeper_receive(void *role)
{
    sleeper_id = gettid();
    while (take(role, -1) != AUTHOR_COUNT)
        continue;
    return NULL;
}

/* Sends one message more than an empty channel has room for. */
static void *sleeper_send(void *context)
{
    struct role *role = context;

    sleeper_id = gettid();
    for (unsigned i = 0; i <= stats_of(role).capacity; i++)
        REQUIRE_EQ(shmheap_send(role->extra, message_new(role), RIVAL, -1), 0);
    __atomic_store_n(&role->props->values[SLEEPER_DONE], true, __ATOMIC_SEQ_CST);
    WAIT_FOR(sleeper_id == 0); /* its entry in /proc may be being read */
    return NULL;
}

static void start_sleeper(struct role *role, void *(*body)(void *role))
{
    sleeper_id = 0;
    sleeper = thread_start(body, role);
    WAIT_FOR(sleeper_id != 0 && (sleeper_is_done(role) || sleeps_on_futex(sleeper_id)));
}

static void start_receiver(struct role *role)
{
    start_sleeper(role, sleeper_receive);
}

static void start_sender(struct role *role)
{
    start_sleeper(role, sleeper_send);
}

static void await_empty_queue(struct role *role)
{
    WAIT_FOR(stats_of(role).depth == 0);
}

/* If the victim's message fills the queue, only this can tell the receiver of it. */
static void send_and_await_receiver(struct role *role)
{
    REQUIRE_EQ(shmheap_send(role->extra, message_new(role), RIVAL, -1), 0);
    await_empty_queue(role);
}

static void require_receiver_woke(struct role *role)
{
    await_empty_queue(role);
    remove_channel(role);
    thread_join(sleeper);
    close_channel(role);
}

/* If the victim has emptied the queue, only this can tell the sender so. */
static void await_message(struct role *role)
{
    take(role, -1);
}

static void drain_and_await_sender(struct role *role)
{
    drain(role);
    WAIT_FOR(sleeper_is_done(role));
    close_channel(role);
}

static void require_sender_woke(struct role *role)
{
    WAIT_FOR(sleeper_is_done(role));
    sleeper_id = 0;
    thread_join(sleeper);
    leave_and_remove(role);
}

static void start_polling(struct role *role)
{
    REQUIRE_GE(shmheap_channel_recv_fd(role->extra), 0);
    REQUIRE_EQ(take(role, 0), AUTHOR_COUNT);
}

static void require_poller_knows(struct role *role)
{
    REQUIRE(stats_of(role).depth == 0 || is_readable(shmheap_channel_recv_fd(role->extra), 0));
    require_delivered(role);
}

/* If the removal took effect, the receiver must leave with no further help. */
static void require_receiver_left(struct role *role)
{
    struct stamp *block = message_new(role);

    if (shmheap_send(role->extra, block, RIVAL, 0) == 0)
        remove_channel(role);
    else
        REQUIRE(errno == EPIPE && shmheap_free(role->heap, block) == 0);
    thread_join(sleeper);
    leave_and_remove(role);
}

SCENARIO(sending_to_a_sleeper, .arrange = open_queue, .prepare = open_queue_to_send,
         .meet = start_receiver, .operate = send_own, .resume = close_channel,
         .verify = require_receiver_woke)

SCENARIO(sending_to_a_sleeper_while_another_waits_for_room, .arrange = open_narrow_queue,
         .prepare = open_narrow_queue_to_send, .meet = start_receiver, .operate = send_own,
         .rival = send_and_await_receiver, .resume = close_channel, .verify = require_receiver_woke)

SCENARIO(making_room_for_a_sleeper_while_another_waits_for_a_message, .arrange = open_narrow_queue,
         .prepare = open_narrow_queue, .meet = start_sender, .operate = receive,
         .rival = await_message, .resume = close_channel, .verify = require_sender_woke)

SCENARIO(subscribing_while_a_sender_fills_the_channel, .arrange = open_broadcast,
         .operate = subscribe, .rival = start_sender, .resume = drain_and_await_sender,
         .verify = require_sender_woke)

SCENARIO(sending_to_a_poller, .arrange = open_queue, .prepare = open_queue_to_send,
         .meet = start_polling, .operate = send_own, .resume = close_channel,
         .verify = require_poller_knows)

SCENARIO(unsubscribing_while_a_sender_sleeps, .arrange = open_broadcast, .prepare = subscribe,
         .meet = start_sender, .operate = close_channel, .verify = require_sender_woke)

SCENARIO(removing_a_channel_while_a_receiver_sleeps, .arrange = open_queue, .meet = start_receiver,
         .operate = remove_channel, .verify = require_receiver_left)
