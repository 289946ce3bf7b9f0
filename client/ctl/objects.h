/* What the commands that list and remove the heap's named objects have in common. */
#pragma once

#include <jansson.h>

#include "client/ctl/command.h"
#include "client/ctl/table.h"

struct object_command {
    const char *list_method;
    const char *member; /* of that method's reply */
    const char *remove_method;
    const struct column *columns;                                 /* the last is the name's */
    void (*add_cells)(struct table *table, const json_t *object); /* all but the name */
};

/* --remove, which makes the command's arguments the names to remove. */
extern const struct command_option object_options[];

/* Lists the objects by name, or removes some. Returns the exit status. */
int objects_run(const struct invocation *invocation, const struct object_command *command);
