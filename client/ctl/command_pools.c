#include <limits.h>

#include "client/ctl/objects.h"
#include "client/ctl/output.h"

static void pool_add_cells(struct table *table, const json_t *pool)
{
    table_add_count(table, json_get_count(pool, "object_size"));
    table_add_count(table, json_get_count(pool, "count"));
    table_add_count(table, json_get_count(pool, "free_count"));
    if (json_get_count(pool, "max_count") != 0)
        table_add_count(table, json_get_count(pool, "max_count"));
    else
        table_add(table, "none");
    table_add_size(table, json_get_count(pool, "size_bytes"));
}

static int pools_run(const struct invocation *invocation)
{
    static const struct column columns[] = {
        {"OBJECT SIZE", ALIGN_RIGHT},
        {"COUNT", ALIGN_RIGHT},
        {"FREE", ALIGN_RIGHT},
        {"MAX", ALIGN_RIGHT},
        {"SIZE", ALIGN_RIGHT},
        {"NAME", ALIGN_LEFT},
        {0},
    };

    return objects_run(invocation, &(struct object_command){"ListPools", "pools", "RemovePool",
                                                            columns, pool_add_cells});
}

const struct command command_pools = {
    .name = "pools",
    .arguments = "[--remove NAME...]",
    .summary = "list the pools, or remove some",
    .details = "A pool that is removed loses its name at once, and goes when nobody has it open.\n",
    .arguments_max = INT_MAX,
    .options = object_options,
    .run = pools_run,
};
