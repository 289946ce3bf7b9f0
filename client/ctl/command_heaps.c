/* heaps, create, grow, reset and remove. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "client/ctl/table.h"
#include "common/json_text.h"
#include "common/size.h"

static void heap_add(struct table *table, const json_t *heap)
{
    table_add(table, json_get_text(heap, "name"));
    table_add_size(table, json_get_count(heap, "size_bytes"));
    table_add_size(table, json_get_count(heap, "max_size_bytes"));
    table_add_size(table, json_get_count(heap, "resident_bytes"));
    table_add_count(table, json_get_count(heap, "clients"));
    table_add(table, json_get_text(heap, "access"));
    if (json_object_get(heap, "fault"))
        table_add_format(table, "%s; not served: %s", json_get_text(heap, "origin"),
                         json_get_text(heap, "fault"));
    else
        table_add(table, json_get_text(heap, "origin"));
}

/* Of an array of heaps, or of one. */
static void heaps_print(const json_t *heaps)
{
    static const struct column columns[] = {
        {"NAME", ALIGN_LEFT},      {"SIZE", ALIGN_RIGHT},
        {"MAX SIZE", ALIGN_RIGHT}, {"RESIDENT", ALIGN_RIGHT},
        {"CLIENTS", ALIGN_RIGHT},  {"ACCESS", ALIGN_LEFT},
        {"ORIGIN", ALIGN_LEFT},    {0},
    };
    struct table table;
    table_init(&table, columns);
    if (json_is_object(heaps))
        heap_add(&table, heaps);
    for (size_t i = 0; i < json_array_size(heaps); i++)
        heap_add(&table, json_array_get(heaps, i));
    table_print(&table);
}

static int heaps_run(const struct invocation *invocation)
{
    return control_show(invocation, "ListHeaps", json_object(), "heaps", heaps_print);
}

const struct command command_heaps = {
    .name = "heaps",
    .summary = "list the heaps that you may use",
    .run = heaps_run,
};

static json_t *parameters_new(const struct invocation *invocation)
{
    return need_memory(json_pack("{so}", "heap", json_text(invocation->arguments[0])));
}

static int create_run(const struct invocation *invocation)
{
    json_t *settings = need_memory(json_object());
    for (char **argument = invocation->arguments + 1; *argument; argument++) {
        const char *equals = strchr(*argument, '=');
        const char *key = equals ? *argument : "size";
        size_t length = equals ? (size_t)(equals - key) : strlen(key);
        if (json_object_getn(settings, key, length))
            usage_exit("%.*s is given twice", (int)length, key);
        if (json_object_setn_new(settings, key, length, json_text(equals ? equals + 1 : *argument)))
            usage_exit("\"%s\" is not KEY=VALUE", *argument);
    }

    json_t *parameters = parameters_new(invocation);
    json_object_set_new(parameters, "settings", settings);
    return control_show(invocation, "CreateHeap", parameters, "heap", heaps_print);
}

const struct command command_create = {
    .name = "create",
    .arguments = "HEAP [SIZE] [KEY=VALUE...]",
    .summary = "make a heap (administrators)",
    .details = "The keys are those of a [heap] section of the configuration:\n"
               "  shmheapctl create frames 1G max_size=4G read_groups=video\n",
    .arguments_min = 1,
    .arguments_max = INT_MAX,
    .run = create_run,
};

static int grow_run(const struct invocation *invocation)
{
    uint64_t size;
    if (!size_parse(invocation->arguments[1], &size))
        usage_exit("\"%s\" is not a size such as " SIZE_EXAMPLES, invocation->arguments[1]);

    json_t *parameters = parameters_new(invocation);
    json_object_set_new(parameters, "size_bytes", json_integer((json_int_t)size));
    return control_show(invocation, "GrowHeap", parameters, "heap", heaps_print);
}

const struct command command_grow = {
    .name = "grow",
    .arguments = "HEAP SIZE",
    .summary = "enlarge a heap up to its max_size (administrators)",
    .arguments_min = 2,
    .arguments_max = 2,
    .run = grow_run,
};

static int reset_run(const struct invocation *invocation)
{
    return control_show(invocation, "ResetHeap", parameters_new(invocation), "heap", heaps_print);
}

const struct command command_reset = {
    .name = "reset",
    .arguments = "HEAP",
    .summary = "empty a heap that has no clients (administrators)",
    .details = "Every name, arena, channel and pool goes. The heap's size and settings stay.\n",
    .arguments_min = 1,
    .arguments_max = 1,
    .run = reset_run,
};

static int remove_run(const struct invocation *invocation)
{
    json_t *reply = control_call_once(invocation, "RemoveHeap", parameters_new(invocation));
    int status = reply ? EXIT_SUCCESS : EXIT_FAILURE;
    json_decref(reply);
    return status;
}

const struct command command_remove = {
    .name = "remove",
    .arguments = "HEAP",
    .summary = "destroy a heap that has no clients (administrators)",
    .arguments_min = 1,
    .arguments_max = 1,
    .run = remove_run,
};
