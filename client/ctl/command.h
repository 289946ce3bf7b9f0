/* The commands of shmheapctl. To add one, define a struct command in a command_*.c file, declare it
 * here, and list it in command.c. */
#pragma once

#include <stdbool.h>

/* Beside EXIT_SUCCESS, and EXIT_FAILURE for a failure or an unhealthy heap. */
enum {
    EXIT_USAGE = 2
};

enum {
    OPTIONS_GIVEN_MAX = 32
};

struct command_option {
    const char *name;  /* without the dashes; NULL ends a table */
    const char *value; /* what to call its value in the help, or NULL if it takes none */
    const char *help;
};

struct invocation {
    const struct command *command;
    char **arguments; /* after the command's name; NULL ends them */
    int argument_count;
    const char *heap;        /* never NULL */
    const char *socket_path; /* NULL unless given */
    bool json;
    int option_count;
    struct {
        const char *name, *value;
    } options[OPTIONS_GIVEN_MAX];
};

struct command {
    const char *name;
    const char *arguments; /* for the help; may be NULL */
    const char *summary;
    const char *details; /* more for its own help, in whole lines; may be NULL */
    int arguments_min, arguments_max;
    const struct command_option *options;            /* its own; may be NULL */
    int (*run)(const struct invocation *invocation); /* returns the exit status */
};

extern const struct command *const commands[]; /* NULL ends it */
extern const struct command_option common_options[];

extern const struct command command_stats;
extern const struct command command_top, command_map, command_blocks, command_inspect;
extern const struct command command_events, command_metrics;
extern const struct command command_clients;
extern const struct command command_ls;
extern const struct command command_channels;
extern const struct command command_pools;
extern const struct command command_arenas;
extern const struct command command_leaks;
extern const struct command command_reset;
extern const struct command command_trace;
extern const struct command command_check;
extern const struct command command_compact;
extern const struct command command_suggest;
extern const struct command command_snapshot;
extern const struct command command_put, command_get, command_rm;
extern const struct command command_heaps, command_create, command_grow, command_remove;

/* The last value given for an option, "" for one that takes none, or NULL. */
const char *invocation_option(const struct invocation *invocation, const char *name);

/* Prints the help of one command, or with NULL of the whole program. */
void command_print_help(const struct command *command);
