/* ListChannels and RemoveChannel. */
#include "common/json_text.h"
#include "daemon/describe.h"
#include "daemon/objects.h"
#include "daemon/served.h"
#include "lib/channel.h"

static json_t *subscribers_describe(const struct served_heap *heap, const struct ring *ring)
{
    json_t *subscribers = json_array();
    for (uint32_t i = 0, end = subscribers_end(ring); i < end; i++) {
        struct subscriber_counts counts;
        if (!channel_count_subscriber(ring, &ring->subscribers[i], &counts))
            continue;

        const struct served_client *client = heap->reaper.clients[counts.client];
        json_t *object = json_set_name(json_object(), client ? client->info.name : "");
        json_set_count(object, "client", counts.client);
        json_set_count(object, "pid", client ? client->info.pid : 0);
        json_set_count(object, "position", counts.position);
        json_set_count(object, "depth", counts.depth);
        json_set_count(object, "dropped", counts.missed);
        json_array_append_new(subscribers, object);
    }
    return subscribers;
}

bool channel_describe(const struct served_heap *heap, uint64_t ref, json_t *object)
{
    struct channel_counts counts;
    struct ring ring;
    if (!ring_peek(&ring, &heap->heap, ref))
        return false;
    channel_count(&ring, &counts);

    json_object_set_new(object, "kind", json_string(channel_kind_name(ring.settings.kind)));
    json_object_set_new(object, "policy", json_string(channel_policy_name(ring.settings.policy)));
    json_set_count(object, "capacity", ring.settings.capacity);
    json_set_count(object, "max_subscribers", ring.settings.max_subscribers);
    json_object_set_new(object, "keeps_latest", json_boolean(ring.settings.keeps_latest));
    json_set_count(object, "depth", counts.depth);
    json_set_count(object, "sent", counts.sent);
    json_set_count(object, "dropped", counts.dropped);
    json_object_set_new(object, "subscribers", subscribers_describe(heap, &ring));
    return true;
}

static enum description describe(struct call *call, uint64_t ref, json_t *object)
{
    return channel_describe(call->heap, ref, object) ? DESCRIPTION_DONE : DESCRIPTION_GONE;
}

static void list_channels_step(struct call *call)
{
    objects_list_step(call, NAMES_CHANNELS, "channels", describe);
}

const struct method method_list_channels = {
    .name = "ListChannels",
    .declaration =
        "# position counts the messages that came before the next one that it will ask for.\n"
        "type Subscriber (\n"
        "  name: string,\n"
        "  name_hex: ?string,\n"
        "  client: int,\n"
        "  pid: int,\n"
        "  position: int,\n"
        "  depth: int,\n"
        "  dropped: int\n"
        ")\n"
        "\n"
        "# kind is queue or broadcast, and policy is wait, fail or drop-oldest. depth is the\n"
        "# number of messages waiting, in a broadcast for its slowest subscriber.\n"
        "type Channel (\n"
        "  name: string,\n"
        "  name_hex: ?string,\n"
        "  kind: string,\n"
        "  policy: string,\n"
        "  capacity: int,\n"
        "  max_subscribers: int,\n"
        "  keeps_latest: bool,\n"
        "  depth: int,\n"
        "  sent: int,\n"
        "  dropped: int,\n"
        "  subscribers: []Subscriber\n"
        ")\n"
        "\n"
        "# Lists a page of channels, in the way of ListNames.\n"
        "method ListChannels(heap: ?string, cursor: ?int) -> (channels: []Channel, cursor: ?int)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct object_listing),
    .begin = objects_list_begin,
    .step = list_channels_step,
    .end = objects_list_end,
};

static void remove_channel_begin(struct call *call)
{
    objects_remove_with(call, NAMES_CHANNELS, "channel", channel_remove);
}

const struct method method_remove_channel = {
    .name = "RemoveChannel",
    .declaration = "# Removes a channel. Its messages are freed once no client has it open.\n"
                   "method RemoveChannel(heap: ?string, name: string, name_hex: ?string) -> ()\n",
    .right = RIGHT_WRITE,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .begin = remove_channel_begin,
};
