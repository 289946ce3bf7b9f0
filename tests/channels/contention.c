/* Several senders and receivers at once on a small channel, left alone or killed at random. */
#include "tests/channels/support.h"

enum {
    SENDERS = 3,
    RECEIVERS = 3,
    MESSAGES = 20000, /* from each sender that is left alone */
    KILLS = 40,
    NUMBER_LIMIT = 1 << 22,
    SENDER_SHIFT = 32,
};

#define NUMBER_LAST UINT64_MAX

struct play {
    struct shmheap_channel_opts opts;
    uint64_t quota; /* of messages for each sender */
    struct gate subscribed;
    atomic_uint_least64_t begun[SENDERS]; /* numbers that a send has been started for */
    atomic_uint_least64_t progress;
    atomic_uchar sent[SENDERS][NUMBER_LIMIT]; /* whether that returned */
    atomic_uchar received[SENDERS][NUMBER_LIMIT];
};

static struct play *play;

static void play_start(const struct shmheap_channel_opts *opts, uint64_t quota)
{
    play = shared_new(sizeof(*play));
    play->opts = *opts;
    play->quota = quota;
}

static void sender_run(void *context)
{
    uint64_t sender = (uintptr_t)context;
    struct end end = end_open(&play->opts);

    while (play->begun[sender] < play->quota) {
        uint64_t number = play->begun[sender]++;

        number_send(end, sender << SENDER_SHIFT | number);
        play->sent[sender][number] = true;
    }
    child_park();
}

/* Odd receivers wait on their descriptor. */
static uint64_t receive_next(struct end end, bool polls)
{
    int fd = polls ? shmheap_channel_recv_fd(end.channel) : -1;
    uint64_t number;

    if (!polls)
        return number_recv(end);
    while (!number_try(end, 0, &number))
        REQUIRE(is_readable(fd, PATIENCE_MS));
    return number;
}

static void receiver_run(void *context)
{
    struct shmheap_channel_opts opts = play->opts;
    uint64_t next[SENDERS] = {0};

    if (opts.kind == SHMHEAP_CHANNEL_BROADCAST)
        opts.flags |= SHMHEAP_CHANNEL_SUBSCRIBE;

    struct end end = end_open(&opts);

    gate_open(&play->subscribed);
    for (uint64_t message; (message = receive_next(end, (uintptr_t)context % 2)) != NUMBER_LAST;) {
        uint64_t sender = message >> SENDER_SHIFT, number = (uint32_t)message;

        REQUIRE(sender < SENDERS && number < play->begun[sender]);
        REQUIRE_GE(number, next[sender]);
        next[sender] = number + 1;
        play->received[sender][number]++;
        play->progress++;
    }
}

struct cast {
    struct end end;
    pid_t players[RECEIVERS + SENDERS];
};

static pid_t player_start(uintptr_t player)
{
    return player < RECEIVERS ? child_start(receiver_run, (void *)player)
                              : child_start(sender_run, (void *)(player - RECEIVERS));
}

static struct cast cast_start(void)
{
    struct cast cast = {.end = end_start(&play->opts)};

    for (uintptr_t i = 0; i < COUNT_OF(cast.players); i++) {
        if (i == RECEIVERS)
            gate_wait(&play->subscribed, RECEIVERS);
        cast.players[i] = player_start(i);
    }
    return cast;
}

static void cast_finish(struct cast *cast)
{
    bool broadcast = play->opts.kind == SHMHEAP_CHANNEL_BROADCAST;

    for (size_t i = RECEIVERS; i < COUNT_OF(cast->players); i++)
        child_kill(cast->players[i]);
    for (int i = 0; i < (broadcast ? 1 : RECEIVERS); i++)
        number_send(cast->end, NUMBER_LAST);
    for (size_t i = 0; i < RECEIVERS; i++)
        child_join(cast->players[i]);
    end_finish(cast->end);
}

static void require_each_is_received(const struct shmheap_channel_opts *opts, unsigned times)
{
    play_start(opts, MESSAGES);

    struct cast cast = cast_start();

    while (play->progress < (uint64_t)times * SENDERS * MESSAGES) {
        require_check_passes();
        test_poll_children();
    }
    cast_finish(&cast);
    for (int sender = 0; sender < SENDERS; sender++)
        for (int number = 0; number < MESSAGES; number++)
            REQUIRE_EQ(play->received[sender][number], times);
}

TEST(a_queue_gives_each_message_to_one_receiver_in_its_senders_order)
{
    require_each_is_received(CHANNEL_OPTS(.capacity = 64), 1);
}

TEST(a_broadcast_gives_each_message_to_every_subscriber_in_its_senders_order)
{
    require_each_is_received(BROADCAST_OPTS(.capacity = 63), RECEIVERS);
}

/* Kills any of the players from `first` on. Returns how many messages were sent and not seen. */
static uint64_t kill_at_random(const struct shmheap_channel_opts *opts, size_t first)
{
    struct random random = random_new();
    unsigned most = opts->kind == SHMHEAP_CHANNEL_BROADCAST ? RECEIVERS : 1;
    unsigned subscriptions = RECEIVERS;
    uint64_t lost = 0;

    play_start(opts, NUMBER_LIMIT);

    struct cast cast = cast_start();

    for (int kills = 0; kills < KILLS; kills++) {
        uint64_t goal = play->progress + 1 + random_below(&random, 200);
        size_t victim = first + random_below(&random, COUNT_OF(cast.players) - first);

        WAIT_FOR(play->progress >= goal || play->begun[0] == NUMBER_LIMIT);
        child_kill(cast.players[victim]);
        cast.players[victim] = player_start(victim);
        gate_wait(&play->subscribed, subscriptions += victim < RECEIVERS);
    }
    cast_finish(&cast);
    for (int sender = 0; sender < SENDERS; sender++) {
        for (uint64_t number = 0; number < play->begun[sender]; number++) {
            REQUIRE_LE(play->received[sender][number], most);
            lost += play->sent[sender][number] && play->received[sender][number] == 0;
        }
    }
    return lost;
}

TEST(killing_senders_loses_no_message_that_was_sent)
{
    REQUIRE_EQ(kill_at_random(CHANNEL_OPTS(.capacity = 4), RECEIVERS), 0);
}

TEST(killing_anyone_on_a_queue_loses_only_what_a_victim_had_in_hand)
{
    REQUIRE_LE(kill_at_random(CHANNEL_OPTS(.capacity = 4), 0), KILLS);
}

TEST(killing_anyone_on_a_broadcast_leaks_nothing_and_jams_nobody)
{
    REQUIRE_LE(kill_at_random(BROADCAST_OPTS(.capacity = 3), 0), KILLS);
}

TEST(killing_anyone_while_messages_are_dropped_leaks_nothing)
{
    REQUIRE_GE(kill_at_random(BROADCAST_OPTS(.capacity = 3, .policy = SHMHEAP_FULL_DROP_OLDEST), 0),
               1);
}
