/* Objects that leave through channels. */
#include "tests/pool/widget.h"

enum {
    MESSAGES = 1000
};

static shmheap_channel *channel_open(shmheap *heap, unsigned kind, unsigned flags)
{
    struct shmheap_channel_opts opts = {.size = sizeof(opts), .kind = kind, .flags = flags};
    shmheap_channel *channel = shmheap_channel_open(heap, "widgets", &opts);

    REQUIRE(channel);
    return channel;
}

static void send_widget(shmheap_channel *channel, shmheap_pool *pool, uint64_t number)
{
    struct widget *widget = widget_get(pool);

    widget->user = number;
    REQUIRE_EQ(shmheap_send(channel, widget, sizeof(*widget), -1), 0);
}

static void channel_finish(shmheap *heap, shmheap_channel *channel)
{
    REQUIRE_EQ(shmheap_channel_remove(heap, "widgets"), 0);
    shmheap_channel_close(channel);
}

static void receive_all(void *unused)
{
    shmheap *heap = client_connect();
    shmheap_channel *channel = channel_open(heap, SHMHEAP_CHANNEL_QUEUE, 0);

    (void)unused;
    for (uint64_t number = 1; number <= MESSAGES; number++) {
        struct widget *widget = shmheap_recv(channel, NULL, -1);

        REQUIRE(widget && widget->user == number);
        REQUIRE_EQ(shmheap_free(heap, widget), 0);
    }
}

TEST_ON_BOTH_SIZES(objects_return_from_a_receiver_that_knows_nothing_of_the_pool)
{
    shmheap *heap = heap_start("16M");
    shmheap_pool *pool = widgets_open(heap, widget_opts(size, 100, 100));
    shmheap_channel *channel = channel_open(heap, SHMHEAP_CHANNEL_QUEUE, 0);
    pid_t receiver = child_start(receive_all, NULL);

    for (uint64_t number = 1; number <= MESSAGES; number++) {
        WAIT_FOR(stats_of(pool).free_count != 0);
        send_widget(channel, pool, number);
    }
    child_join(receiver);
    widgets_cycle(pool, 100);
    channel_finish(heap, channel);
    widgets_finish(heap, pool);
}

TEST_ON_BOTH_SIZES(objects_return_from_a_channel_that_is_removed)
{
    shmheap *heap = heap_start("16M");
    shmheap_pool *pool = widgets_open(heap, widget_opts(size, 2, 2));
    shmheap_channel *channel = channel_open(heap, SHMHEAP_CHANNEL_QUEUE, 0);

    send_widget(channel, pool, 1);
    send_widget(channel, pool, 2);
    REQUIRE_REFUSED(shmheap_pool_get(pool), EAGAIN);
    channel_finish(heap, channel);
    widgets_cycle(pool, 2);
    widgets_finish(heap, pool);
}

static void subscribe_and_keep_one(void *gate)
{
    shmheap_channel *channel =
        channel_open(client_connect(), SHMHEAP_CHANNEL_BROADCAST, SHMHEAP_CHANNEL_SUBSCRIBE);

    gate_open(gate);
    REQUIRE(shmheap_recv(channel, NULL, -1));
    gate_open(gate);
    child_park();
}

TEST_ON_BOTH_SIZES(broadcast_objects_return_when_the_last_subscriber_is_killed)
{
    shmheap *heap = heap_start("16M");
    shmheap_pool *pool = widgets_open(heap, widget_opts(size, 2, 2));
    shmheap_channel *channel = channel_open(heap, SHMHEAP_CHANNEL_BROADCAST, 0);
    struct gate *gate = shared_new(sizeof(*gate));
    pid_t first = child_start(subscribe_and_keep_one, gate);
    pid_t second = child_start(subscribe_and_keep_one, gate);

    gate_wait(gate, 2);
    send_widget(channel, pool, 1);
    send_widget(channel, pool, 2);
    gate_wait(gate, 4);
    child_kill(first);
    REQUIRE_EQ(ctl_stat("clients"), 2);
    REQUIRE_REFUSED(shmheap_pool_get(pool), EAGAIN);
    child_kill(second);
    WAIT_FOR(stats_of(pool).free_count == 2);
    widgets_cycle(pool, 2);
    channel_finish(heap, channel);
    widgets_finish(heap, pool);
}
