/* Scenarios for making and removing a channel, and for every operation on a queue. */
#include "tests/crash/channel_role.h"

static void open_queue_with_message(struct role *role)
{
    open_queue(role);
    send_first(role);
}

static void open_full_lossy_queue(struct role *role)
{
    open_with(role, LOSSY_QUEUE);
    flood(role);
}

/* The survivor's hold takes the record's first cell, so the message needs an extension. */
static void open_queue_and_share(struct role *role)
{
    open_queue(role);
    role->block = role_alloc(role, BLOCK_SIZE);
    role->props->refs[0] = role_share(role, role->block);
}

static void open_queue_and_acquire(struct role *role)
{
    open_queue(role);
    REQUIRE(role->block = shmheap_acquire(role->heap, role->props->refs[0]));
}

static void send_shared_rival(struct role *role)
{
    REQUIRE(offer(role, shmheap_acquire(role->heap, role->props->refs[0]), RIVAL));
}

static void leave_a_message(struct role *role)
{
    open_queue_with_message(role);
    close_channel(role);
}

static void open_queue_and_send(struct role *role)
{
    open_queue(role);
    send_rival(role);
}

static void open_queue_and_send_shared(struct role *role)
{
    open_queue_and_share(role);
    REQUIRE(offer(role, shmheap_acquire(role->heap, role->props->refs[0]), FIRST));
}

static void open_queue_and_hold(struct role *role)
{
    open_queue(role);
    REQUIRE(role_try_acquire(role, role->props->refs[0]));
}

static void drain_and_let_go(struct role *role)
{
    drain(role);
    role_free_since(role, 0);
}

static void require_received_once(struct role *role)
{
    require_flowing(role);
    REQUIRE_LE(role->props->values[FIRST], 1);
    REQUIRE_GE(role->props->values[FIRST], role->props->finished);
}

SCENARIO(making_a_channel_while_another_does, .operate = open_queue, .rival = open_queue_and_send,
         .resume = close_channel, .verify = require_flowing)

SCENARIO(sending_while_the_ring_goes_round, .arrange = open_queue, .prepare = open_queue_to_send,
         .operate = send_own, .rival = go_round, .resume = close_channel,
         .verify = require_delivered, .races_on_reads = true)

SCENARIO(sending_while_another_fills_the_queue, .arrange = open_queue,
         .prepare = open_queue_to_send, .operate = send_own, .rival = flood,
         .resume = close_channel, .verify = require_delivered)

SCENARIO(sending_a_shared_block_while_another_sends_it_too, .arrange = open_queue_and_share,
         .prepare = open_queue_and_acquire, .operate = send_own, .rival = send_shared_rival,
         .resume = close_channel, .verify = require_delivered)

SCENARIO(sending_in_place_of_the_oldest, .arrange = open_full_lossy_queue,
         .prepare = open_queue_to_send, .operate = send_own, .rival = flood,
         .resume = close_channel, .verify = require_flowing)

SCENARIO(sending_while_the_channel_is_removed, .arrange = open_queue, .prepare = open_queue_to_send,
         .operate = send_own, .rival = leave_and_remove, .resume = close_channel)

SCENARIO(receiving_while_the_ring_goes_round, .arrange = open_queue_with_message,
         .prepare = open_queue, .operate = receive, .rival = go_round, .resume = close_channel,
         .verify = require_received_once, .races_on_reads = true)

SCENARIO(removing_a_channel_with_a_message_while_another_opens_it, .arrange = leave_a_message,
         .operate = remove_channel, .rival = open_queue_and_send, .verify = leave_and_remove)

SCENARIO(closing_a_removed_channel_with_a_message, .prepare = open_queue_with_message,
         .meet = remove_channel, .operate = close_channel, .rival = open_queue_and_send,
         .verify = require_flowing)

SCENARIO(receiving_a_held_block_under_a_quota, .arrange = open_queue_and_send_shared,
         .prepare = open_queue_and_hold, .operate = receive, .rival = drain_and_let_go,
         .resume = close_channel, .verify = require_received_once, .settings = "'quota':'4M'")
