#include "client/ctl/command.h"

#include <stdio.h>
#include <string.h>

/* In the order that the help shows them. */
/* clang-format off */
const struct command *const commands[] = {
    &command_stats,
    &command_top,
    &command_clients,
    &command_ls,
    &command_channels,
    &command_arenas,
    &command_pools,
    &command_map,
    &command_blocks,
    &command_inspect,
    &command_events,
    &command_metrics,
    &command_trace,
    &command_leaks,
    &command_check,
    &command_compact,
    &command_suggest,
    &command_snapshot,
    &command_put,
    &command_get,
    &command_rm,
    &command_heaps,
    &command_create,
    &command_grow,
    &command_reset,
    &command_remove,
    NULL,
};
/* clang-format on */

const struct command_option common_options[] = {
    {"heap", "NAME", "use this heap instead of \"default\""},
    {"socket", "PATH", "use this socket instead of $SHMHEAP_SOCKET"},
    {"json", NULL, "print JSON instead of a table"},
    {"help", NULL, "show the help of the program, or of a command"},
    {"version", NULL, "show the version"},
    {0},
};

const char *invocation_option(const struct invocation *invocation, const char *name)
{
    for (int i = invocation->option_count; i-- > 0;) {
        if (strcmp(invocation->options[i].name, name) == 0)
            return invocation->options[i].value;
    }
    return NULL;
}

static void help_print_line(const char *dashes, const char *name, const char *value,
                            const char *help)
{
    enum {
        HELP_COLUMN = 24
    };
    int width = printf("  %s%s %s", dashes, name, value ? value : "");
    if (width >= HELP_COLUMN) {
        putchar('\n');
        width = 0;
    }
    printf("%*s%s\n", HELP_COLUMN - width, "", help);
}

static void help_print_options(const struct command_option *option)
{
    for (; option && option->name; option++)
        help_print_line("--", option->name, option->value, option->help);
}

void command_print_help(const struct command *command)
{
    if (command) {
        printf("usage: shmheapctl [OPTION...] %s%s%s\n\n%s: %s.\n", command->name,
               command->arguments ? " " : "", command->arguments ? command->arguments : "",
               command->name, command->summary);
        if (command->details)
            printf("\n%s", command->details);
    } else {
        puts("usage: shmheapctl [OPTION...] COMMAND [ARGUMENT...]\n\nCommands:");
        for (const struct command *const *each = commands; *each; each++)
            help_print_line("", (*each)->name, (*each)->arguments, (*each)->summary);
    }
    puts("\nOptions, before or after the command:");
    help_print_options(command ? command->options : NULL);
    help_print_options(common_options);
    puts("\nExit status: 0 good, 1 a failure or an unhealthy heap, 2 wrong usage.");
}
