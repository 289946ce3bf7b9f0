/* Scenarios for every operation on a broadcast. */
#include "tests/crash/channel_role.h"

static void subscribe_to_full_lossy(struct role *role)
{
    open_with(role, SUBSCRIBER(.policy = SHMHEAP_FULL_DROP_OLDEST));
    flood(role);
}

static void subscribe_from_latest(struct role *role)
{
    open_with(role, LATECOMER);
}

static void keep_first(struct role *role)
{
    subscribe_from_latest(role);
    send_first(role);
    drain(role);
}

static void require_a_message(struct role *role)
{
    REQUIRE(take(role, 0) != AUTHOR_COUNT);
    close_channel(role);
}

static void open_broadcast_to_send(struct role *role)
{
    open_broadcast(role);
    role->block = message_new(role);
}

static void require_received_by_both(struct role *role)
{
    require_flowing(role);
    REQUIRE_GE(role->props->values[FIRST], 1 + role->props->finished);
}

SCENARIO(broadcasting_while_a_subscriber_receives, .arrange = subscribe,
         .prepare = open_broadcast_to_send, .operate = send_own, .rival = go_round,
         .resume = close_channel, .verify = require_delivered)

SCENARIO(broadcasting_over_the_oldest, .arrange = subscribe_to_full_lossy,
         .prepare = open_broadcast_to_send, .operate = send_own, .rival = flood,
         .resume = close_channel, .verify = require_flowing)

SCENARIO(receiving_a_broadcast_while_another_does, .arrange = subscribe, .prepare = subscribe,
         .meet = send_first, .operate = receive, .rival = drain, .resume = close_channel,
         .verify = require_received_by_both)

SCENARIO(receiving_a_broadcast_while_it_is_dropped, .arrange = subscribe_to_full_lossy,
         .prepare = subscribe, .meet = flood, .operate = receive, .rival = flood,
         .resume = close_channel, .verify = require_flowing)

SCENARIO(subscribing_from_the_latest_while_it_is_replaced, .arrange = keep_first,
         .operate = subscribe_from_latest, .rival = send_rival, .resume = require_a_message,
         .verify = require_flowing)

SCENARIO(unsubscribing_with_a_message_waiting, .arrange = subscribe, .prepare = subscribe,
         .meet = send_first, .operate = close_channel, .rival = drain, .verify = require_flowing)
