#include <limits.h>

#include "client/ctl/objects.h"
#include "client/ctl/output.h"

static void arena_add_cells(struct table *table, const json_t *arena)
{
    table_add_size(table, json_get_count(arena, "used_bytes"));
    table_add_count(table, json_get_count(arena, "used_blocks"));
    table_add(table, json_get_count(arena, "root") != 0 ? "yes" : "no");
    table_add_count(table, json_get_count(arena, "clients"));
}

static int arenas_run(const struct invocation *invocation)
{
    static const struct column columns[] = {
        {"USED", ALIGN_RIGHT},    {"BLOCKS", ALIGN_RIGHT}, {"ROOT", ALIGN_RIGHT},
        {"CLIENTS", ALIGN_RIGHT}, {"NAME", ALIGN_LEFT},    {0},
    };

    return objects_run(invocation, &(struct object_command){"ListArenas", "arenas", "RemoveArena",
                                                            columns, arena_add_cells});
}

const struct command command_arenas = {
    .name = "arenas",
    .arguments = "[--remove NAME...]",
    .summary = "list the named arenas, or remove some",
    .details = "An arena that is removed loses its name at once. It and its blocks go when nobody\n"
               "has it open.\n",
    .arguments_max = INT_MAX,
    .options = object_options,
    .run = arenas_run,
};
