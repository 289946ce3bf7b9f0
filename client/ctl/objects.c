#include "client/ctl/objects.h"

#include <shmheap.h>
#include <stdlib.h>
#include <string.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "common/json_text.h"

const struct command_option object_options[] = {
    {"remove", NULL, "remove those that are named"},
    {0},
};

static bool objects_fetch(struct control *control, const struct object_command *command,
                          json_t *objects)
{
    for (json_t *cursor = json_null(); cursor;) {
        json_t *parameters = control_parameters(control);
        json_object_set_new(parameters, "cursor", cursor);
        json_t *page = control_call(control, command->list_method, parameters);
        if (!page)
            return false;
        json_array_extend(objects, json_object_get(page, command->member));
        cursor = json_incref(json_object_get(page, "cursor"));
        json_decref(page);
    }
    return true;
}

static int name_compare(const void *left, const void *right, void *unused)
{
    (void)unused;
    return strcmp(json_get_text(*(json_t *const *)left, "name"),
                  json_get_text(*(json_t *const *)right, "name"));
}

static void objects_print(const json_t *objects, const struct object_command *command)
{
    char name[SHMHEAP_NAME_MAX + 1];
    struct table table;

    table_init(&table, command->columns);
    for (size_t i = 0; i < json_array_size(objects); i++) {
        command->add_cells(&table, json_array_get(objects, i));
        table_add(&table, json_get_name(json_array_get(objects, i), name, sizeof(name)));
    }
    table_print(&table);
}

static bool objects_list(struct control *control, const struct object_command *command, bool json)
{
    json_t *objects = need_memory(json_array());
    bool good = objects_fetch(control, command, objects);

    json_array_sort(objects, name_compare, NULL);
    if (good && json)
        json_print(objects);
    else if (good)
        objects_print(objects, command);
    json_decref(objects);
    return good;
}

static bool objects_remove(struct control *control, const char *method, char **names)
{
    bool good = true;

    for (; *names; names++) {
        json_t *reply =
            control_call(control, method, json_set_name(control_parameters(control), *names));
        good = good && reply;
        json_decref(reply);
    }
    return good;
}

int objects_run(const struct invocation *invocation, const struct object_command *command)
{
    bool removing = invocation_option(invocation, "remove") != NULL;
    struct control control;

    if (removing != (invocation->argument_count > 0))
        usage_exit("%s takes no arguments, or --remove and one or more names",
                   invocation->command->name);

    bool good = control_open(&control, invocation) &&
                (removing ? objects_remove(&control, command->remove_method, invocation->arguments)
                          : objects_list(&control, command, invocation->json));

    control_close(&control);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
