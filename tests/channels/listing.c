/* Channels as shmheapctl shows them, and as the check judges them. */
#include <stdlib.h>
#include <unistd.h>

#include "client/channel.h"
#include "tests/channels/support.h"

static const char *text_field(const json_t *object, const char *field)
{
    return json_string_value(json_object_get(object, field));
}

TEST(the_listing_shows_depths_drops_and_subscribers)
{
    struct end end = end_start(BROADCAST_OPTS(.capacity = 2, .policy = SHMHEAP_FULL_DROP_OLDEST,
                                              .flags = SHMHEAP_CHANNEL_SUBSCRIBE));
    char *table;

    for (uint64_t i = 0; i < 5; i++)
        number_send(end, i);

    json_t *channels = ctl_json("channels");
    const json_t *channel = json_array_get(channels, 0);
    const json_t *subscriber = json_array_get(json_object_get(channel, "subscribers"), 0);

    REQUIRE_EQ(json_array_size(channels), 1);
    REQUIRE_CONTAINS(text_field(channel, "name"), "test");
    REQUIRE_CONTAINS(text_field(channel, "kind"), "broadcast");
    REQUIRE_CONTAINS(text_field(channel, "policy"), "drop-oldest");
    REQUIRE_EQ(json_field(channel, "capacity"), 2);
    REQUIRE_EQ(json_field(channel, "depth"), 2);
    REQUIRE_EQ(json_field(channel, "sent"), 5);
    REQUIRE_EQ(json_field(channel, "dropped"), 3);
    REQUIRE_EQ(json_field(subscriber, "pid"), getpid());
    REQUIRE_EQ(json_field(subscriber, "depth"), 2);
    REQUIRE_EQ(json_field(subscriber, "dropped"), 3);
    json_decref(channels);

    REQUIRE_EQ(ctl_run((const char *[]){"channels", NULL}, &table), 0);
    REQUIRE_CONTAINS(table, "drop-oldest");
    free(table);
    end_close(end);
}

TEST(many_channels_are_listed_once_each_in_order)
{
    daemon_start("64M");

    shmheap *heap = client_connect();
    char name[16];

    for (int i = 0; i < 700; i++) {
        snprintf(name, sizeof(name), "%04d", i);
        shmheap_channel_close(shmheap_channel_open(heap, name, CHANNEL_OPTS(.capacity = 1)));
    }

    json_t *channels = ctl_json("channels");

    REQUIRE_EQ(json_array_size(channels), 700);
    for (int i = 0; i < 700; i++) {
        snprintf(name, sizeof(name), "%04d", i);
        REQUIRE_CONTAINS(text_field(json_array_get(channels, i), "name"), name);
    }
    json_decref(channels);
    shmheap_close(heap);
}

TEST(an_odd_name_is_listed_as_text_and_can_be_removed_with_its_messages)
{
    const char *name = "\033[2J\xff\"";
    struct end end = {(daemon_start("16M"), client_connect()), NULL};
    char *table;

    REQUIRE(end.channel = shmheap_channel_open(end.heap, name, NULL));
    number_send(end, 1);
    end_close(end);
    REQUIRE_EQ(ctl_run((const char *[]){"channels", NULL}, &table), 0);
    REQUIRE(!strchr(table, '\033') && strstr(table, "[2J"));
    free(table);
    REQUIRE_EQ(ctl_run((const char *[]){"channels", "--remove", name, NULL}, NULL), 0);
    REQUIRE_EQ(ctl_run((const char *[]){"channels", "--remove", name, NULL}, NULL), 1);
    require_usage(USAGE_EMPTY);
}

static void require_damage_is_found(void *word, uint32_t flip, const char *report)
{
    char *output;

    *(uint32_t *)word ^= flip;
    REQUIRE_EQ(ctl_run((const char *[]){"check", NULL}, &output), 1);
    REQUIRE_CONTAINS(output, report);
    free(output);
    REQUIRE_EQ(ctl_run((const char *[]){"channels", NULL}, NULL), 0);
}

TEST(the_check_finds_damage_to_each_part_of_a_channel)
{
    for (int part = 0; part < 6; part++) {
        struct end end = end_start(BROADCAST_OPTS(.flags = SHMHEAP_CHANNEL_SUBSCRIBE));
        struct channel *shared = end.channel->ring.shared;
        void *words[] = {
            &shared->settings.capacity,
            &shared->head,
            &shared->tail,
            &shared->slots[9].word,
            &end.channel->subscriber->cursor,
            &shared->slots[0].word,
        };

        test_context("part %d", part);
        number_send(end, 1);
        require_check_passes();
        require_damage_is_found(words[part], part < 5 ? 1 << 30 : 1 << 3,
                                part < 5 ? "are garbled" : "a holder that does not have it");
        end_close(end);
        daemon_stop();
    }
}
