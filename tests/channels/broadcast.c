#include "tests/channels/support.h"

#define SUBSCRIBER_OPTS BROADCAST_OPTS(.flags = SHMHEAP_CHANNEL_SUBSCRIBE)

TEST(every_subscriber_gets_the_same_block_and_the_last_to_let_go_frees_it)
{
    struct end sender = end_start(BROADCAST_OPTS());
    struct end subscribers[7];
    void *received[COUNT_OF(subscribers)];
    void *block = pattern_alloc(sender.heap, MIB, 1);
    shmheap_ref ref = shmheap_share(sender.heap, block);

    for (size_t i = 0; i < COUNT_OF(subscribers); i++)
        subscribers[i] = end_open(SUBSCRIBER_OPTS);
    REQUIRE_EQ(shmheap_send(sender.channel, block, MIB, 0), 0);
    for (size_t i = 0; i < COUNT_OF(subscribers); i++) {
        REQUIRE(received[i] = shmheap_recv(subscribers[i].channel, NULL, 0));
        REQUIRE_EQ(shmheap_share(subscribers[i].heap, received[i]), ref);
        REQUIRE_REFUSED(shmheap_recv(subscribers[i].channel, NULL, 0), EAGAIN);
    }
    for (size_t i = 0; i < COUNT_OF(subscribers); i++) {
        REQUIRE_EQ(ctl_stat("used_blocks"), 1);
        pattern_free(subscribers[i].heap, received[i], MIB, 1);
    }
    require_usage(USAGE_EMPTY);
    for (size_t i = 0; i < COUNT_OF(subscribers); i++)
        end_close(subscribers[i]);
    end_close(sender);
}

TEST(a_message_with_no_subscriber_is_freed_at_once)
{
    struct end sender = end_start(BROADCAST_OPTS(.capacity = 1));

    for (uint64_t i = 0; i < 10; i++)
        number_send(sender, i);
    REQUIRE_REFUSED(shmheap_recv(sender.channel, NULL, 0), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "SHMHEAP_CHANNEL_SUBSCRIBE");
    REQUIRE_EQ(end_stats(sender).dropped, 0);
    end_finish(sender);
}

TEST(the_slowest_subscriber_fills_the_channel_until_it_leaves)
{
    struct end quick = end_start(BROADCAST_OPTS(.capacity = 2, .flags = SHMHEAP_CHANNEL_SUBSCRIBE));
    struct end slow = end_open(SUBSCRIBER_OPTS);
    uint64_t *block = number_new(quick, 2);

    for (uint64_t i = 0; i < 2; i++) {
        number_send(quick, i);
        REQUIRE_EQ(number_recv(quick), i);
    }
    REQUIRE_ERROR(shmheap_send(quick.channel, block, 8, 0), EAGAIN);
    REQUIRE_EQ(end_stats(slow).depth, 2);
    REQUIRE_EQ(end_stats(quick).depth, 0);
    shmheap_channel_close(slow.channel);
    REQUIRE_EQ(shmheap_send(quick.channel, block, 8, 0), 0);
    REQUIRE_EQ(number_recv(quick), 2);
    end_finish(quick);
    shmheap_close(slow.heap);
}

TEST(only_the_slow_subscriber_misses_what_is_dropped)
{
    struct end sender =
        end_start(BROADCAST_OPTS(.capacity = 4, .policy = SHMHEAP_FULL_DROP_OLDEST));
    struct end quick = end_open(SUBSCRIBER_OPTS);
    struct end slow = end_open(SUBSCRIBER_OPTS);

    for (uint64_t i = 0; i < 50; i++) {
        number_send(sender, i);
        REQUIRE_EQ(number_recv(quick), i);
    }
    REQUIRE_EQ(ctl_stat("used_blocks"), 4);
    REQUIRE_EQ(end_stats(slow).dropped, 46);
    for (uint64_t i = 46; i < 50; i++)
        REQUIRE_EQ(number_recv(slow), i);
    REQUIRE_EQ(end_stats(slow).dropped, 46);
    REQUIRE_EQ(end_stats(quick).dropped, 0);
    REQUIRE_EQ(end_stats(sender).dropped, 46);
    end_finish(sender);
    end_close(quick);
    end_close(slow);
}

TEST(a_late_subscriber_gets_the_latest_message_only_if_it_asks)
{
    struct end sender =
        end_start(BROADCAST_OPTS(.capacity = 1, .flags = SHMHEAP_CHANNEL_KEEP_LATEST));

    for (uint64_t i = 0; i < 10; i++)
        number_send(sender, i);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);

    struct end plain = end_open(SUBSCRIBER_OPTS);
    struct end asking = end_open(BROADCAST_OPTS(.flags = SHMHEAP_CHANNEL_FROM_LATEST));

    REQUIRE_REFUSED(shmheap_recv(plain.channel, NULL, 0), EAGAIN);
    REQUIRE_EQ(number_recv(asking), 9);
    number_send(sender, 10);
    REQUIRE_EQ(number_recv(plain), 10);
    REQUIRE_EQ(number_recv(asking), 10);
    require_usage((struct usage){16, 1});
    end_close(plain);
    end_close(asking);
    REQUIRE_EQ(shmheap_channel_remove(sender.heap, "test"), 0);
    end_close(sender);
    require_usage(USAGE_EMPTY);
}

static void subscribe_and_park(void *gate)
{
    end_open(SUBSCRIBER_OPTS);
    gate_open(gate);
    child_park();
}

static void send_two(void *unused)
{
    struct end end = end_open(BROADCAST_OPTS());

    (void)unused;
    number_send(end, 1);
    number_send(end, 2);
}

TEST(the_death_of_a_subscriber_frees_its_messages_and_wakes_the_sender)
{
    struct end end = end_start(BROADCAST_OPTS(.capacity = 1));
    struct gate *subscribed = shared_new(sizeof(*subscribed));
    pid_t subscriber = child_start(subscribe_and_park, subscribed);

    gate_wait(subscribed, 1);

    pid_t sender = child_start(send_two, NULL);

    WAIT_FOR(end_stats(end).sent == 1 && sleeps_on_futex(sender));
    child_kill(subscriber);
    child_join(sender);
    REQUIRE_EQ(end_stats(end).subscribers, 0);
    end_finish(end);
}

TEST(subscribers_are_limited_and_a_place_is_reused)
{
    struct end end = end_start(BROADCAST_OPTS(.max_subscribers = 1));
    struct end first = end_open(SUBSCRIBER_OPTS);

    REQUIRE_REFUSED(shmheap_channel_open(end.heap, "test", SUBSCRIBER_OPTS), EUSERS);
    shmheap_close(first.heap);
    shmheap_channel_close(first.channel);
    end_close(end_open(SUBSCRIBER_OPTS));
    end_finish(end);
}

static void send_and_receive(void *context)
{
    struct end *end = context;

    number_send(*end, 7);
    REQUIRE_EQ(end_stats(*end).subscribers, 2);
    REQUIRE_EQ(number_recv(*end), 7);
}

TEST(a_forked_child_becomes_a_subscriber_of_its_own)
{
    struct end end = end_start(SUBSCRIBER_OPTS);

    child_run(send_and_receive, &end);
    REQUIRE_EQ(number_recv(end), 7);
    WAIT_FOR(end_stats(end).subscribers == 1);
    end_finish(end);
}

TEST(the_fail_policy_does_not_wait_for_a_subscriber)
{
    struct end end = end_start(BROADCAST_OPTS(.capacity = 1, .policy = SHMHEAP_FULL_FAIL,
                                              .flags = SHMHEAP_CHANNEL_SUBSCRIBE));
    uint64_t *second = number_new(end, 2);

    number_send(end, 1);
    REQUIRE_ERROR(shmheap_send(end.channel, second, 8, -1), EAGAIN);
    REQUIRE_EQ(number_recv(end), 1);
    REQUIRE_EQ(shmheap_send(end.channel, second, 8, -1), 0);
    REQUIRE_EQ(number_recv(end), 2);
    end_finish(end);
}
