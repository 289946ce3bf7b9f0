#include <stdlib.h>
#include <unistd.h>

#include "tests/channels/support.h"
#include "tests/harness/process.h"

TEST(a_message_is_the_very_block_that_was_sent)
{
    struct end end = end_start(NULL);
    const size_t sizes[] = {0, 1, 64, 5000, 100 * KIB, 40 * MIB};

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        void *block = shmheap_alloc(end.heap, sizes[i]);
        size_t length = SIZE_MAX;

        REQUIRE_EQ(shmheap_send(end.channel, block, sizes[i], 0), 0);
        REQUIRE_ERROR(shmheap_free(end.heap, block), EPERM);
        REQUIRE(shmheap_recv(end.channel, &length, 0) == block);
        REQUIRE_EQ(length, sizes[i]);
        REQUIRE_EQ(shmheap_free(end.heap, block), 0);
    }
    end_finish(end);
}

static void send_three_and_park(void *gate)
{
    struct end end = end_open(NULL);

    for (uint64_t i = 1; i <= 3; i++)
        number_send(end, i);
    gate_open(gate);
    child_park();
}

TEST(messages_outlive_their_sender_while_nobody_has_the_channel_open)
{
    struct gate *sent = shared_new(sizeof(*sent));

    daemon_start("16M");

    pid_t sender = child_start(send_three_and_park, sent);

    gate_wait(sent, 1);
    child_kill(sender);
    WAIT_FOR(ctl_stat("clients") == 0);
    REQUIRE_EQ(ctl_stat("used_blocks"), 3);
    require_check_passes();

    struct end end = end_open(NULL);

    for (uint64_t i = 1; i <= 3; i++)
        REQUIRE_EQ(number_recv(end), i);
    end_finish(end);
}

TEST(a_full_queue_refuses_and_the_sender_keeps_its_block)
{
    struct end end = end_start(CHANNEL_OPTS(.capacity = 3));

    for (uint64_t i = 0; i < 3; i++)
        number_send(end, i);

    uint64_t *block = number_new(end, 3);

    REQUIRE_ERROR(shmheap_send(end.channel, block, 8, 0), EAGAIN);
    REQUIRE_ERROR(shmheap_send(end.channel, block, 8, 5), ETIMEDOUT);
    REQUIRE(block = shmheap_realloc(end.heap, block, 4096));
    REQUIRE_EQ(end_stats(end).depth, 3);
    REQUIRE_EQ(number_recv(end), 0);
    REQUIRE_EQ(shmheap_send(end.channel, block, 8, 0), 0);
    for (uint64_t i = 1; i <= 3; i++)
        REQUIRE_EQ(number_recv(end), i);
    REQUIRE_REFUSED(shmheap_recv(end.channel, NULL, 0), EAGAIN);
    end_finish(end);
}

TEST(the_fail_policy_does_not_wait)
{
    struct end end = end_start(CHANNEL_OPTS(.capacity = 1, .policy = SHMHEAP_FULL_FAIL));

    number_send(end, 1);
    REQUIRE_ERROR(shmheap_send(end.channel, number_new(end, 2), 8, -1), EAGAIN);
    REQUIRE_CONTAINS(shmheap_last_error(), "full");
    end_close(end);
}

TEST(a_queue_can_drop_its_oldest_and_counts_them)
{
    struct end end = end_start(CHANNEL_OPTS(.capacity = 4, .policy = SHMHEAP_FULL_DROP_OLDEST));

    for (uint64_t i = 0; i < 100; i++)
        number_send(end, i);
    REQUIRE_EQ(ctl_stat("used_blocks"), 4);
    REQUIRE_EQ(end_stats(end).dropped, 96);
    REQUIRE_EQ(end_stats(end).sent, 100);
    for (uint64_t i = 96; i < 100; i++)
        REQUIRE_EQ(number_recv(end), i);
    end_finish(end);
}

TEST(one_block_can_be_many_messages_of_different_lengths)
{
    struct end end = end_start(NULL);
    shmheap_channel *channels[] = {end.channel, shmheap_channel_open(end.heap, "other", NULL)};
    void *block = shmheap_alloc(end.heap, 100);
    shmheap_ref ref = shmheap_share(end.heap, block);
    size_t length;

    for (size_t i = 0; i < 40; i++)
        REQUIRE_EQ(shmheap_send(channels[i % 2], shmheap_acquire(end.heap, ref), i, 0), 0);
    REQUIRE_EQ(shmheap_free(end.heap, block), 0);
    REQUIRE_ERROR(shmheap_free(end.heap, block), EPERM);
    require_check_passes();
    for (size_t i = 0; i < 40; i++) {
        REQUIRE(shmheap_recv(channels[i % 2], &length, 0) == block);
        REQUIRE_EQ(length, i);
    }
    for (size_t i = 0; i < 40; i++)
        REQUIRE_EQ(shmheap_free(end.heap, block), 0);
    shmheap_channel_close(channels[1]);
    end_finish(end);
}

TEST(sending_what_one_does_not_hold_is_refused_even_when_the_queue_is_full)
{
    struct end end = end_start(CHANNEL_OPTS(.capacity = 1));
    struct end other = end_open(NULL);
    char *mine = shmheap_alloc(end.heap, 64);
    uint64_t *sent = number_new(end, 1);
    char *ours = (char *)shmheap_acquire(other.heap, shmheap_share(end.heap, mine));
    char *theirs = mine + ((char *)number_new(other, 2) - ours);

    for (int full = 0; full < 2; full++) {
        REQUIRE_ERROR(shmheap_send(end.channel, theirs, 8, -1), EPERM);
        REQUIRE_CONTAINS(shmheap_last_error(), "does not hold it");
        REQUIRE_ERROR(shmheap_send(end.channel, NULL, 0, -1), EINVAL);
        REQUIRE_ERROR(shmheap_send(end.channel, &end, 8, -1), EINVAL);
        REQUIRE_ERROR(shmheap_send(end.channel, mine + 16, 8, -1), EINVAL);
        REQUIRE_ERROR(shmheap_send(end.channel, mine, 65, -1), EINVAL);
        REQUIRE_ERROR(shmheap_send(end.channel, mine, 8, -2), EINVAL);
        REQUIRE_EQ(shmheap_send(end.channel, sent, 8, -1), full ? -EPERM : 0);
    }
    REQUIRE_EQ(end_stats(end).sent, 1);
    end_close(other);
    end_close(end);
}

static void require_open_fails(shmheap *heap, const struct shmheap_channel_opts *opts, int error,
                               const char *text)
{
    REQUIRE_REFUSED(shmheap_channel_open(heap, "test", opts), error);
    REQUIRE_CONTAINS(shmheap_last_error(), text);
}

TEST(options_that_conflict_are_refused_with_the_difference)
{
    struct end end = end_start(BROADCAST_OPTS(.capacity = 5, .policy = SHMHEAP_FULL_FAIL));

    require_open_fails(end.heap, NULL, EEXIST, "\"test\" exists as a broadcast, not a queue");
    require_open_fails(end.heap, BROADCAST_OPTS(.capacity = 6), EEXIST, "capacity of 5, not 6");
    require_open_fails(end.heap, BROADCAST_OPTS(.policy = SHMHEAP_FULL_WAIT), EEXIST,
                       "policy fail, not wait");
    require_open_fails(end.heap, BROADCAST_OPTS(.max_subscribers = 2), EEXIST, "32, not 2");
    require_open_fails(end.heap, BROADCAST_OPTS(.flags = SHMHEAP_CHANNEL_FROM_LATEST), EEXIST,
                       "without SHMHEAP_CHANNEL_KEEP_LATEST");

    struct end plain = end_open(BROADCAST_OPTS());

    REQUIRE_EQ(end_stats(plain).capacity, 5);
    REQUIRE_EQ(end_stats(plain).policy, SHMHEAP_FULL_FAIL);
    end_close(plain);
    end_finish(end);
}

TEST(bad_options_are_refused_and_make_no_channel)
{
    daemon_start("16M");

    shmheap *heap = client_connect();

    require_open_fails(heap, CHANNEL_OPTS(.capacity = 65537), EINVAL, "at most 65536");
    require_open_fails(heap, BROADCAST_OPTS(.max_subscribers = 1025), EINVAL, "at most 1024");
    require_open_fails(heap, CHANNEL_OPTS(.kind = 2), EINVAL, "unknown");
    require_open_fails(heap, CHANNEL_OPTS(.flags = 1 << 20), EINVAL, "unknown");
    require_open_fails(heap, CHANNEL_OPTS(.flags = SHMHEAP_CHANNEL_SUBSCRIBE), EINVAL, "a queue");
    require_open_fails(heap, CHANNEL_OPTS(.flags = SHMHEAP_CHANNEL_EXISTING), ENOENT, "no such");
    REQUIRE_REFUSED(shmheap_channel_open(heap, "", NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_channel_open(NULL, "test", NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_recv(NULL, NULL, 0), EINVAL);
    REQUIRE_ERROR(shmheap_send(NULL, NULL, 0, 0), EINVAL);
    shmheap_close(heap);
}

TEST(the_largest_queue_fills_and_removing_it_frees_every_message)
{
    struct end end = end_start(CHANNEL_OPTS(.capacity = SHMHEAP_CHANNEL_CAPACITY_MAX));

    for (uint64_t i = 0; i < SHMHEAP_CHANNEL_CAPACITY_MAX; i++)
        number_send(end, i);
    shmheap_channel_close(end.channel);
    end.channel = NULL;
    REQUIRE_EQ(ctl_stat("used_blocks"), SHMHEAP_CHANNEL_CAPACITY_MAX);
    REQUIRE_EQ(shmheap_channel_remove(end.heap, "test"), 0);
    REQUIRE_ERROR(shmheap_channel_remove(end.heap, "test"), ENOENT);
    end_finish(end);
}

TEST(a_removed_channel_is_drained_and_then_fails_while_its_name_starts_afresh)
{
    struct end old = end_start(NULL);
    uint64_t *block = number_new(old, 2);

    number_send(old, 1);
    REQUIRE_EQ(shmheap_channel_remove(old.heap, "test"), 0);

    struct end fresh = end_open(BROADCAST_OPTS());

    REQUIRE_ERROR(shmheap_send(old.channel, block, 8, -1), EPIPE);
    REQUIRE_EQ(number_recv(old), 1);
    REQUIRE_REFUSED(shmheap_recv(old.channel, NULL, -1), EPIPE);
    end_close(old);
    end_finish(fresh);
}

TEST(a_channel_can_be_closed_after_its_heap)
{
    struct end end = end_start(NULL);

    shmheap_close(end.heap);
    REQUIRE_REFUSED(shmheap_recv(end.channel, NULL, 0), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "heap has been closed");
    shmheap_channel_close(end.channel);
}

static void echo_plus_one(void *context)
{
    struct end *end = context;

    number_send(*end, number_recv(*end) + 1);
    end_close(*end);
}

TEST(a_forked_child_uses_and_closes_an_inherited_channel_without_harm_to_its_parent)
{
    struct end end = end_start(NULL);

    number_send(end, 1);
    child_run(echo_plus_one, &end);
    REQUIRE_EQ(shmheap_channel_remove(end.heap, "test"), 0);
    REQUIRE_EQ(number_recv(end), 2);
    end_finish(end);
}

TEST(a_message_counts_towards_the_quota_of_whoever_holds_it)
{
    file_write("config", "[heap default]\nsize = 16M\nquota = 1M\n");
    daemon_start_with((const char *[]){"--config", "config", NULL});

    struct end end = end_open(NULL);

    for (int i = 0; i < 4; i++)
        REQUIRE_EQ(shmheap_send(end.channel, shmheap_alloc(end.heap, MIB), 0, 0), 0);
    for (int i = 0; i < 4; i++) {
        void *block = shmheap_recv(end.channel, NULL, 0);

        REQUIRE_REFUSED(shmheap_alloc(end.heap, 1), EDQUOT);
        REQUIRE_EQ(shmheap_free(end.heap, block), 0);
    }
    REQUIRE_EQ(shmheap_free(end.heap, number_new(end, 0)), 0);
    end_finish(end);
}

TEST(a_block_that_is_received_twice_counts_once_towards_the_quota)
{
    daemon_start("16M");
    daemon_renew_heap_with("16M", "'quota':'2M'");

    struct end end = end_open(NULL);
    void *block = shmheap_alloc(end.heap, MIB);

    for (int i = 0; i < 2; i++) {
        REQUIRE(shmheap_acquire(end.heap, shmheap_share(end.heap, block)));
        REQUIRE_EQ(shmheap_send(end.channel, block, 0, 0), 0);
        REQUIRE(shmheap_recv(end.channel, NULL, 0) == block);
    }

    void *rest = shmheap_alloc(end.heap, MIB);

    REQUIRE(rest);
    for (int holds = 3; holds > 0; holds--) {
        REQUIRE_REFUSED(shmheap_alloc(end.heap, 1), EDQUOT);
        REQUIRE_EQ(shmheap_free(end.heap, block), 0);
    }
    REQUIRE_EQ(shmheap_free(end.heap, shmheap_alloc(end.heap, MIB)), 0);
    REQUIRE_EQ(shmheap_free(end.heap, rest), 0);
    end_finish(end);
}

static void receive_and_exit(void *end)
{
    REQUIRE(shmheap_recv(((struct end *)end)->channel, NULL, 0));
}

TEST(an_object_returns_to_its_pool_from_a_receiver_alive_or_dead)
{
    struct end end = end_start(NULL);

    for (size_t size = 64; size <= MIB; size *= 128) {
        struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = size, .max_count = 1};
        shmheap_pool *pool = shmheap_pool_open(end.heap, NULL, &opts);
        void *object = shmheap_pool_get(pool);

        REQUIRE_EQ(shmheap_send(end.channel, object, size, 0), 0);
        REQUIRE_REFUSED(shmheap_pool_get(pool), EAGAIN);
        REQUIRE_EQ(shmheap_free(end.heap, shmheap_recv(end.channel, NULL, 0)), 0);
        REQUIRE(shmheap_pool_get(pool) == object);

        REQUIRE_EQ(shmheap_send(end.channel, object, size, 0), 0);
        child_run(receive_and_exit, &end);
        WAIT_FOR(shmheap_pool_get(pool) == object);
        REQUIRE_EQ(shmheap_pool_put(pool, object), 0);
        shmheap_pool_close(pool);
    }
    end_finish(end);
}
