#include <limits.h>

#include "client/ctl/objects.h"
#include "client/ctl/output.h"

static void channel_add_cells(struct table *table, const json_t *channel)
{
    table_add(table, json_get_text(channel, "kind"));
    table_add(table, json_get_text(channel, "policy"));
    table_add_count(table, json_get_count(channel, "depth"));
    table_add_count(table, json_get_count(channel, "capacity"));
    table_add_count(table, json_get_count(channel, "sent"));
    table_add_count(table, json_get_count(channel, "dropped"));
    if (json_get_count(channel, "max_subscribers") != 0)
        table_add_count(table, json_array_size(json_object_get(channel, "subscribers")));
    else
        table_add(table, "-");
}

static int channels_run(const struct invocation *invocation)
{
    static const struct column columns[] = {
        {"KIND", ALIGN_LEFT},         {"WHEN FULL", ALIGN_LEFT}, {"DEPTH", ALIGN_RIGHT},
        {"CAPACITY", ALIGN_RIGHT},    {"SENT", ALIGN_RIGHT},     {"DROPPED", ALIGN_RIGHT},
        {"SUBSCRIBERS", ALIGN_RIGHT}, {"NAME", ALIGN_LEFT},      {0},
    };

    return objects_run(invocation,
                       &(struct object_command){"ListChannels", "channels", "RemoveChannel",
                                                columns, channel_add_cells});
}

const struct command command_channels = {
    .name = "channels",
    .arguments = "[--remove NAME...]",
    .summary = "list the channels with their depths and drops, or remove some",
    .details =
        "A channel that is removed loses its name at once and takes no more messages. Those\n"
        "that it has are freed when nobody has it open.\n",
    .arguments_max = INT_MAX,
    .options = object_options,
    .run = channels_run,
};
